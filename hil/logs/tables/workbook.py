"""Excel and OpenDocument workbooks. A sheet cannot be streamed, so each is read whole."""

import io
import logging
import re
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import IO

import fastexcel
import polars as pl

from estimator.errors import InputError
from hil.logs.log import Findings
from hil.logs.streams import UNPACKING_ERRORS, ZIP_MARK, check_unpacked_size, open_bytes
from hil.logs.tables.grid import HEAD_ROWS, Cells, check_width
from hil.logs.tables.numbers import TOTALS_ROW, is_totals

_OLD_EXCEL_MARK = b"\xd0\xcf\x11\xe0"
_CELL_BYTES = 32  # What the parser sets aside for every cell up to the farthest one, filled or not.
_CELL_COLUMN = re.compile(rb'<(?:\w+:)?c r="([A-Z]+)\d+"[^>/]*>')
_ROW_NUMBER = re.compile(rb'<(?:\w+:)?row r="(\d+)"[^>]*[^/]?>\s*<(?:\w+:)?c ')

# It reports every empty column, and with no handler that would go to standard error.
logging.getLogger("fastexcel").addHandler(logging.NullHandler())


def recognise(head: bytes) -> bool:
    return head.startswith((ZIP_MARK, _OLD_EXCEL_MARK))


def sheets(path: Path) -> Iterator["Sheet"]:
    with open_bytes(path) as stream:
        content = stream.read()
    with _reporting_damage(path):
        if content.startswith(ZIP_MARK):
            _check_size(path, content)
        reader = fastexcel.read_excel(content)
    return (Sheet(path, reader, name) for name in reader.sheet_names)


class Sheet:
    """One sheet as a grid."""

    def __init__(self, path: Path, reader: fastexcel.ExcelReader, name: str) -> None:
        self._path, self._reader, self._name = path, reader, name
        self._bodies: dict[int, pl.DataFrame] = {}
        self.sheet: str | None = name
        self.kind = f"sheet '{name}'"

    @cached_property
    def head(self) -> list[list[str]]:
        with _reporting_damage(self._path):
            sheet = self._reader.load_sheet(
                self._name, header_row=None, skip_rows=0, n_rows=HEAD_ROWS, dtypes="string"
            )
            return [[cell or "" for cell in row] for row in sheet.to_polars().rows()]

    def batches(self, first_row: int, as_text: Mapping[int, bool], findings: Findings) -> Iterator[Cells]:
        if first_row >= len(self.head):
            return
        if first_row not in self._bodies:
            with _reporting_damage(self._path):
                self._bodies[first_row] = self._reader.load_sheet(
                    self._name, header_row=None, skip_rows=first_row, schema_sample_rows=None
                ).to_polars()
        body = self._bodies[first_row]
        if len(body) and is_totals(body.row(-1)):
            findings.dropped[TOTALS_ROW] += 1
            body = body.head(-1)
        yield {index: body.to_series(index) for index in as_text}


@contextmanager
def _reporting_damage(path: Path) -> Iterator[None]:
    try:
        yield
    except (InputError, KeyboardInterrupt):
        raise
    except BaseException as error:
        # A panic in the parser is no Exception, and its class cannot be imported.
        panic = type(error).__name__ == "PanicException"
        if not (panic or isinstance(error, (fastexcel.FastExcelError, *UNPACKING_ERRORS))):
            raise
        cause = str(error).partition("\n")[0]
        raise InputError(
            f"{path}: this workbook is cut short, damaged or locked ({cause}). Save it again, or as CSV."
        ) from error


def _check_size(path: Path, content: bytes) -> None:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        check_unpacked_size(path, sum(member.file_size for member in archive.infolist()))
        for member in archive.infolist():
            with archive.open(member) as part:
                rows, columns = _extent(part)
            check_width(path, columns)
            check_unpacked_size(path, rows * columns * _CELL_BYTES)


def _extent(part: IO[bytes]) -> tuple[int, int]:
    """How far a sheet's cells reach. Reading it through also proves its declared size and checksum."""
    rows = columns = 0
    overlap = b""
    while piece := part.read(4_000_000):
        xml, overlap = overlap + piece, piece[-300:]
        rows = max(rows, max(map(int, _ROW_NUMBER.findall(xml)), default=0))
        for letters in set(_CELL_COLUMN.findall(xml)):
            columns = max(columns, sum((code - 64) * 26**at for at, code in enumerate(letters[:-5:-1])))
    return rows, columns
