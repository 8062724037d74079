"""Frames from a text log, a block of lines at a time, by its format's pattern."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import polars as pl

from hil.logs.can.chunk import Frames, joined
from hil.logs.can.formats import Format
from hil.logs.can.lines import NEVER_IN_A_LINE, UNREADABLE, blocks
from hil.logs.can.shapes import Block, Places
from hil.logs.log import Findings
from hil.signals.dbc import EXTENDED, MAX_EXTENDED_ID, MAX_FRAME_BYTES, MAX_STANDARD_ID
from hil.signals.rules import FrameRule

NOT_DATA = "error frames and loss markers"
_EXAMPLE = "The first unreadable line is"


def frames(
    path: Path, form: Format, findings: Findings, rules: Sequence[FrameRule] | None = None
) -> Iterator[Frames]:
    """All frames, or at least those of these rules."""
    elapsed = 0.0
    for text in blocks(path, findings.dropped, form.base, padded=form.data == "base64"):
        block = Block(text)
        parts = block.read(form, rules)
        if block.unread.any():
            parts += _by_pattern(*block.unread_lines(), form, findings, rules)
        if not (parts := [part for part in parts if len(part[0])]):
            continue
        chunk = joined(part for _, part in parts)
        if len(parts) > 1:
            chunk = chunk[np.concatenate([lines for lines, _ in parts]).argsort(kind="stable")]
        if form.relative:
            chunk = chunk.at(np.cumsum(np.append(elapsed, chunk.stamp))[1:])
            elapsed = chunk.stamp[-1]
        yield chunk.at(chunk.stamp / 1000 + form.origin_s) if form.origin_s is not None else chunk


def _by_pattern(
    numbers: Places, text: bytes, form: Format, findings: Findings, rules: Sequence[FrameRule] | None
) -> list[tuple[Places, Frames]]:
    lines = pl.read_csv(
        text, has_header=False, separator=NEVER_IN_A_LINE, quote_char=None, schema={"line": pl.String}
    )["line"]
    is_frame = lines.str.contains(form.pattern())
    damaged = ~is_frame if is_frame.all() else ~(is_frame | lines.str.contains(form.remark_pattern()))
    if rules is not None and (form.base == 16 or not any(map(_is_by_pgn, rules))):
        # Taking a line apart costs far more than searching it.
        is_frame &= lines.str.contains(f"(?i){'|'.join(_digits(rule, form.base) for rule in rules)}")
    found, unreadable = [], damaged.to_numpy().copy()
    if len(places := np.flatnonzero(is_frame.to_numpy())):
        chunk, whole = _frames_of(lines.gather(places), form)
        unreadable[places[~whole]] = True
        is_data = (chunk.key & ~EXTENDED) < MAX_EXTENDED_ID
        if lost := int((whole & ~is_data).sum()):
            findings.dropped[NOT_DATA] += lost
        found.append((numbers[places[whole & is_data]], chunk[whole & is_data]))
    if unreadable.any():
        findings.dropped[UNREADABLE] += int(unreadable.sum())
        if not any(warning.startswith(_EXAMPLE) for warning in findings.warnings):
            findings.warnings.append(f"{_EXAMPLE} {lines[int(unreadable.argmax())][:80]!r}.")
    return found


def _is_by_pgn(rule: FrameRule) -> bool:
    return rule.key_bits & MAX_EXTENDED_ID != MAX_EXTENDED_ID


def _digits(rule: FrameRule, base: int) -> str:
    """Digits that every line of the rule's frames has."""
    number = rule.key & MAX_EXTENDED_ID
    return format((number >> 16) & 0xFF if _is_by_pgn(rule) else number, "x" if base == 16 else "d")


def _frames_of(lines: pl.Series, form: Format) -> tuple[Frames, np.ndarray]:
    """A frame for each line, and whether the line is whole."""
    parts = lines.str.extract_groups(form.pattern()).struct.unnest()
    number = parts["id"].str.to_integer(base=form.base).to_numpy().clip(max=MAX_EXTENDED_ID)
    extended = (number > MAX_STANDARD_ID) | (parts["id"].str.len_bytes() >= form.extended_digits).to_numpy()
    if "extended" in parts:
        extended |= parts["extended"].is_not_null().to_numpy()
    digits = _hex_digits(parts["data"], form)
    held = digits.str.len_bytes().cast(pl.Int64).fill_null(-2).to_numpy() // 2
    stated = form.data_length(parts["length"].cast(pl.Int64).to_numpy(), held) if "length" in parts else held
    stamps = _stamps(parts["time"], form).to_numpy() if "time" in parts else np.zeros(len(lines))
    whole = (stated >= 0) & (stated <= np.minimum(held, MAX_FRAME_BYTES)) & np.isfinite(stamps)
    lengths = np.where(whole, stated, 0)
    width = max(int(lengths.max()), 1)
    digits = digits.fill_null("").str.slice(0, pl.Series(2 * lengths)).str.pad_end(2 * width, "0")
    data = np.frombuffer(bytes.fromhex(digits.str.join("").item()), np.uint8).reshape(-1, width).T
    return Frames(stamps, _buses(parts, form), number + EXTENDED * extended, lengths, data), whole


def _buses(parts: pl.DataFrame, form: Format) -> np.ndarray:
    if "bus" not in parts:
        return np.full(len(parts), form.bus.encode())
    written = parts["bus"].fill_null(form.bus)
    names = written.unique().sort()
    return np.array(names.to_list(), "S").take(names.search_sorted(written).to_numpy())


def _stamps(written: pl.Series, form: Format) -> pl.Series:
    if form.stamps == "date":
        return written.str.to_datetime("%Y-%m-%d %H:%M:%S%.f", time_unit="us", strict=False).dt.epoch() / 1e6
    if form.stamps == "time of day":
        parts = written.str.splitn(":", 4).struct.unnest().cast(pl.Int64)
        hours, minutes, seconds, fraction = parts.get_columns()
        per_s: int = 10**form.fraction_digits
        return pl.Series(((3600 * hours + 60 * minutes + seconds) * per_s + fraction).to_numpy() / per_s)
    if form.stamps == "end of a date":
        return _completed_dates(written.str.replace_all("[^0-9]", ""), form)
    stamps = written.cast(pl.Float64, strict=False)
    if stamps.null_count():
        return written.str.replace(",", ".", literal=True).cast(pl.Float64, strict=False)
    return stamps


def _completed_dates(digits: pl.Series, form: Format) -> pl.Series:
    """From the last digits of YYYYMMDDhhmmsskkk. A day before the first is in the next month or year."""
    first, left_out = form.first_date, len(form.date_start)

    def dates(start: str) -> pl.Series:
        whole = (start + digits).str.replace("([0-9]{3})$", ".$1")
        return whole.str.to_datetime("%Y%m%d%H%M%S%.3f", time_unit="ms", strict=False).dt.epoch("ms")

    stamps_ms = dates(form.date_start)
    if left_out in (4, 6):
        year, month = int(first[:4]), int(first[4:6])
        later = f"{year + 1}" if left_out == 4 else f"{year + month // 12}{month % 12 + 1:02}"
        stamps_ms = dates(later).zip_with(digits.str.head(8 - left_out) < first[left_out:8], stamps_ms)
    return stamps_ms.set(digits.str.len_bytes() != len(first) - left_out, None) / 1000


def _hex_digits(written: pl.Series, form: Format) -> pl.Series:
    """Data bytes, however they are separated and padded, as two hex digits each."""
    if form.data == "base64":
        return written.str.decode("base64", strict=False).bin.encode("hex")
    if form.base == 10:
        names = {str(byte).zfill(width): f"{byte:02x}" for byte in range(256) for width in (1, 2, 3)}
        pairs = written.str.extract_all("[0-9]+").list.eval(pl.element().replace_strict(names, default=None))
        return pairs.list.join("", ignore_nulls=False)
    if written.str.contains("^(?:[^0-9a-zA-Z]*[0-9a-fA-F]{2})*$").all():
        for separator in " ,;\t":
            written = written.str.replace_all(separator, "", literal=True)
        return written
    padded = written.str.replace_all("0[xX]", "").str.replace_all(r"(?-u:\b)([0-9a-fA-F])(?-u:\b)", "0$1")
    return padded.str.replace_all("[^0-9a-fA-F]+", "")
