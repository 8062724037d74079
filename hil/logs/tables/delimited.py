"""Delimited text: finding the separator, and parsing blocks of lines without misreading a damaged one."""

import csv
import re
from collections import Counter
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np
import polars as pl

from estimator.errors import InputError
from hil.logs.lines import line_blocks
from hil.logs.log import Findings
from hil.logs.tables.grid import HEAD_ROWS, Cells, check_width
from hil.logs.tables.numbers import TOTALS_ROW, is_reading, is_totals, is_value, to_floats

_SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
_CLEAN_SEPARATOR = "\x1f"
_RECENT_LINES = 20
_BLANK_LINES = re.compile(rb"\n\n+")
_QUOTED_CELL = re.compile(rb'(?<![^\n\t;,|])"(?:[^"]|""){0,2000}+"(?![^\n\t;,|])')
_QUOTED_ROW = re.compile(rb'(?m)^"((?:[^"\n]|"")*+)"[;,\t]*$')
_NEITHER_QUOTE_NOR_LF = bytes(set(range(256)) - set(b'"\n'))
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19\ufffd]")
_SPACED_CELL = re.compile(r'"([^"]*)"|(\S+(?: +[(\[][^)\]]*[)\]]| \d+:\d\d:\d\d\S*)?)')


class DelimitedText:
    """A text file as a grid."""

    sheet: str | None = None

    def __init__(self, path: Path, typed: bool) -> None:
        self._path, self._typed = path, typed
        block = next(_blocks(path), b"")
        self._rows_quoted = _are_rows_quoted(block.split(b"\n", HEAD_ROWS)[:HEAD_ROWS])
        lines = [line.decode() for line in self._unquoted(block).split(b"\n", HEAD_ROWS)[:HEAD_ROWS]]
        _check_is_text(path, "\n".join(lines)[:10_000])
        self._separator = _likeliest_separator(lines)
        self.kind = f"text separated by {_SEPARATORS[self._separator]}"
        self.head = [_split(line, self._separator) for line in lines]
        check_width(path, max(map(len, self.head)))

    def batches(self, first_row: int, as_text: Mapping[int, bool], findings: Findings) -> Iterator[Cells]:
        lines = _Lines(self._separator, self.head[first_row:], set(as_text), findings)
        skip = first_row
        for block in map(self._unquoted, _blocks(self._path)):
            if skip:
                block, skip = b"".join(block.split(b"\n", skip)[skip:]), 0
            if self._typed and not block.endswith(b"\n"):
                block += b"\n"
            if cells := lines.parse(block, as_text):
                yield cells

    def _unquoted(self, block: bytes) -> bytes:
        return _QUOTED_ROW.sub(rb"\1", block).replace(b'""', b'"') if self._rows_quoted else block


def _are_rows_quoted(lines: list[bytes]) -> bool:
    """A spreadsheet that expected another separator saves each whole line as one quoted cell."""
    filled = [line for line in lines if line.strip()][-50:]
    return 2 * sum(bool(_QUOTED_ROW.fullmatch(line)) for line in filled) > len(filled)


def _blocks(path: Path) -> Iterator[bytes]:
    """Whole lines, without the line breaks that spreadsheets put inside quoted cells."""
    for block in line_blocks(path):
        if b'"' in block and b'"' in block.translate(None, _NEITHER_QUOTE_NOR_LF).replace(b'""', b""):
            block = _QUOTED_CELL.sub(lambda cell: cell[0].replace(b"\n", b" "), block)
        yield block


def _check_is_text(path: Path, start: str) -> None:
    if not start.strip():
        raise InputError(f"{path}: the file is empty. Check the path, or export it again.")
    if len(_CONTROL.findall(start)) > 0.05 * len(start):
        raise InputError(
            f"{path}: this is binary data in no known format. "
            "Export it from the program that wrote it as CSV, text or a workbook."
        )


def _split(line: str, separator: str) -> list[str]:
    if separator == " ":
        return [quoted or bare for quoted, bare in _SPACED_CELL.findall(line)]
    if '"' in line:
        try:
            return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        except csv.Error:
            pass  # A cell too long for the csv module is no number anyway.
    return line.split(separator)


def _likeliest_separator(lines: list[str]) -> str:
    """The one that leaves the most numbers. Spaces must win clearly, as they also occur inside cells."""
    filled = [line[:5000] for line in lines if line.strip()][-50:]
    split = {separator: [_split(line, separator) for line in filled] for separator in _SEPARATORS}
    counts = {separator: [sum(map(is_reading, row)) for row in rows] for separator, rows in split.items()}
    # In a short log the last lines reach back into the preamble, which may be laid out in another way.
    start = max(
        (
            at
            for separator, rows in split.items()
            for at in range(len(rows) - 2)
            if not counts[separator][at]
            and len(rows[at]) > 2
            and all(len(row) == len(rows[at]) for row in rows[at:-1])
            and min(counts[separator][at + 1 : -1]) > 1
        ),
        default=0,
    )

    def score(separator: str) -> tuple[float, int]:
        rows = zip(split[separator][start:], counts[separator][start:], strict=True)
        numbers = [count for row, count in rows if len(row) > 1]
        return (sum(numbers) / 1.4, 0) if separator == " " else (sum(numbers), len(numbers))

    return max(_SEPARATORS, key=score)


class _Lines:
    """Parses blocks in turn. Regular ones go straight to polars; others are evened out line by line first."""

    def __init__(self, separator: str, sample: list[list[str]], used: set[int], findings: Findings) -> None:
        self._separator, self._used, self._findings = separator, used, findings
        counts = Counter(len(row) for row in sample if any(map(is_value, row)))
        self._usual = max(counts, key=lambda width: (counts[width], width), default=max(used) + 1)
        self._common = {self._usual} | {w for w, count in counts.items() if count > 2 + counts.total() / 50}
        self._width = max(*self._common, max(used) + 1)
        # A separator that closes every line may be missing from one.
        closed = self._usual - 1 not in used and all(
            row[-1:] == [""] for row in sample if len(row) == self._usual
        )
        self._shortest = min(*self._common, self._usual - closed)
        self._previous_width = self._usual
        self._recent = b""
        self._not_structure = bytes(set(range(256)) - set(f"{separator}\n".encode()))

    def parse(self, block: bytes, as_text: Mapping[int, bool]) -> Cells | None:
        if block and not block.endswith(b"\n") and self._is_torn(_split(block.decode(), self._separator)):
            self._findings.dropped["last line, cut short"] += 1
            return None
        last_start = block.rfind(b"\n", 0, -2) + 1
        if is_totals(_split(block[last_start:].decode(), self._separator)):
            self._findings.dropped[TOTALS_ROW] += 1
            block = block[:last_start]
        rows = self._regular_rows(block)
        if not rows:
            block = _BLANK_LINES.sub(b"\n", block).lstrip(b"\n")
            rows = self._regular_rows(block)
        self._recent = block[-100_000:]
        cells = _parse(block, self._separator, self._usual, as_text) if rows else None
        if cells and len(next(iter(cells.values()))) == rows:
            self._previous_width = self._usual
            return cells
        evened = "".join(map(self._evened, block.decode().split("\n"))).encode()
        return _parse(evened, _CLEAN_SEPARATOR, self._width + 1, as_text) if evened else None

    def _regular_rows(self, block: bytes) -> int:
        """The number of lines if all have the usual number of cells, else 0."""
        if self._separator == " " or self._usual <= max(self._used):
            return 0
        structure = block.translate(None, self._not_structure)
        rows = len(structure) // self._usual
        return rows if structure == (self._separator * (self._usual - 1) + "\n").encode() * rows else 0

    def _evened(self, line: str) -> str:
        """The line with a fixed number of cells, or nothing if it is blank or damaged."""
        if not line.strip():
            return ""
        cells = _split(line.replace(_CLEAN_SEPARATOR, "?"), self._separator)
        previous_width, self._previous_width = self._previous_width, len(cells)
        # Some programs leave out empty cells at the end, but a lone short line was cut off.
        cut_off = len(cells) < min(previous_width, self._shortest)
        if cut_off or any(cell.strip() for cell in cells[self._width :]):
            self._findings.dropped["lines with too few or too many cells"] += 1
            return ""
        cells = cells[: self._width] + [""] * (self._width - len(cells))
        return _CLEAN_SEPARATOR.join(cells) + _CLEAN_SEPARATOR + "\n"

    def _is_torn(self, cells: list[str]) -> bool:
        """Whether a last line with no line end stops earlier than the lines before it did."""
        lines = self._recent.decode(errors="ignore").split("\n")[1:][-_RECENT_LINES - 1 :]
        recent = [row for line in lines if len(row := _split(line, self._separator)) in self._common]
        if len(cells) < self._shortest:
            return True
        last = len(cells) - 1
        if last not in self._used:
            return False
        lengths = {len(row[last].strip().lstrip("+-")) for row in recent if len(row) > last}
        text = cells[last].strip().lstrip("+-")
        if not text:
            return bool(lengths) and 0 not in lengths
        lengths.discard(0)
        # Where lengths vary anyway, a number with three decimals has lost nothing that matters.
        precise = len(lengths) > 1 and re.search(r"[.,]\d{3,}$", text)
        column = [row[last] for row in (*recent, cells) if len(row) > last]
        return len(text) < min(lengths, default=0) and not (precise or _follows_on(column))


def _follows_on(column: list[str]) -> bool:
    """Whether the last number, in a column that drops its trailing zeros, is just where the others lead."""
    if any(re.search(r"[.,]\d*0\s*$", cell) for cell in column):
        return False
    steps = np.diff(to_floats(pl.Series(column)))
    return len(steps) > 2 and bool(abs(steps[-1] - steps[-2]) < 0.1 * abs(steps[-2]))


def _parse(block: bytes, separator: str, width: int, as_text: Mapping[int, bool]) -> Cells | None:
    """The wanted columns as numbers if they all are, else as text; None if quotes upset the parser."""
    for numeric in ({index for index, text in as_text.items() if not text}, set()):
        try:
            frame = pl.read_csv(
                block,
                has_header=False,
                separator=separator,
                quote_char='"' if separator != _CLEAN_SEPARATOR and b'"' in block else None,
                schema={str(index): pl.Float64 if index in numeric else pl.String for index in range(width)},
                columns=sorted(as_text),
            )
        except pl.exceptions.PolarsError:
            if not numeric and separator == _CLEAN_SEPARATOR:
                raise
            continue
        return dict(zip(sorted(as_text), frame, strict=True))
    return None
