"""Frames from a text log, a block of lines at a time, by its format's pattern."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import polars as pl

from hil.logs.can.formats import Format
from hil.logs.can.lines import NEVER_IN_A_LINE, UNREADABLE, blocks
from hil.logs.log import Findings
from hil.signals.dbc import EXTENDED, MAX_EXTENDED_ID, MAX_FRAME_BYTES, MAX_STANDARD_ID

NOT_DATA = "error frames and loss markers"
_EXAMPLE = "The first unreadable line is"


def frames(
    path: Path, form: Format, findings: Findings, ids: list[int] | None = None
) -> Iterator[pl.DataFrame]:
    """All frames, or at least those with these IDs: taking a line apart costs far more than searching it."""
    elapsed = 0.0
    for block in blocks(path, findings.dropped, form.base):
        lines = _split(block)
        is_frame = lines.str.contains(form.pattern())
        if not is_frame.all():
            others = lines.filter(~is_frame)
            _drop(others.filter(~others.str.contains(form.remark_pattern())), findings)
        if ids is not None:
            digits = [format(number, "x" if form.base == 16 else "d") for number in ids]
            is_frame &= lines.str.contains(f"(?i){'|'.join(digits)}")
        lines = lines.filter(is_frame).rechunk()
        if len(lines):
            chunk = _frames_of(lines, form, findings)
            if form.relative and len(chunk):
                stamps = np.cumsum(np.append(elapsed, chunk["stamp"].to_numpy()))[1:]
                chunk, elapsed = chunk.with_columns(stamp=stamps), stamps[-1]
            yield chunk


def _split(block: bytes) -> pl.Series:
    table = pl.read_csv(
        block,
        has_header=False,
        separator=NEVER_IN_A_LINE,
        quote_char=None,
        schema={"line": pl.String},
        raise_if_empty=False,
    )
    return table["line"].drop_nulls()


def _drop(lines: pl.Series, findings: Findings) -> None:
    if len(lines):
        findings.dropped[UNREADABLE] += len(lines)
        if not any(warning.startswith(_EXAMPLE) for warning in findings.warnings):
            findings.warnings.append(f"{_EXAMPLE} {lines[0][:80]!r}.")


def _frames_of(lines: pl.Series, form: Format, findings: Findings) -> pl.DataFrame:
    parts = lines.str.extract_groups(form.fields_pattern()).struct.unnest()
    number = parts["id"].str.to_integer(base=form.base)
    extended = number > MAX_STANDARD_ID
    if "extended" in parts:
        extended |= parts["extended"].is_not_null()
    elif form.wide_ids_extended:
        extended |= parts["id"].str.len_bytes() == 8
    data = _hex_digits(parts["data"], form.base)
    held = data.str.len_bytes().cast(pl.Int64)
    stated = 2 * parts["length"].cast(pl.Int64) if "length" in parts else held
    chunk = parts.select(
        stamp=_stamps(parts["time"], form) if "time" in parts else pl.lit(0.0),
        bus=pl.col("bus") if "bus" in parts else pl.lit(""),
        key=number + EXTENDED * extended.cast(pl.Int64),
        data=data.str.slice(0, stated) if (held > stated).any() else data,
    )
    whole = ((held >= stated) & (stated <= 2 * MAX_FRAME_BYTES) & chunk["stamp"].is_finite()).fill_null(False)
    _drop(lines.filter(~whole), findings)
    is_data = number < MAX_EXTENDED_ID
    if not is_data.all():
        findings.dropped[NOT_DATA] += int((whole & ~is_data).sum())
    return chunk.filter(whole & is_data)


def _stamps(written: pl.Series, form: Format) -> pl.Series:
    if form.stamps == "date":
        return written.str.to_datetime("%Y-%m-%d %H:%M:%S%.f", time_unit="us", strict=False).dt.epoch() / 1e6
    if form.stamps == "time of day":
        parts = written.str.splitn(":", 4).struct.unnest().cast(pl.Int64)
        hours, minutes, seconds, fraction = parts.get_columns()
        per_s: int = 10**form.fraction_digits
        return ((3600 * hours + 60 * minutes + seconds) * per_s + fraction) / per_s
    stamps = written.cast(pl.Float64, strict=False)
    if stamps.null_count():
        return written.str.replace(",", ".", literal=True).cast(pl.Float64, strict=False)
    return stamps


def _hex_digits(written: pl.Series, base: int) -> pl.Series:
    """Data bytes, however they are separated and padded, as two hex digits each."""
    if base == 10:
        names = {str(byte).zfill(width): f"{byte:02x}" for byte in range(256) for width in (1, 2, 3)}
        pairs = written.str.extract_all("[0-9]+").list.eval(pl.element().replace_strict(names, default=None))
        return pairs.list.join("", ignore_nulls=False)
    separator = (written[0] or " ")[0]
    if separator.isalnum():
        return written
    if written.str.contains(f"^(?:{separator}[0-9a-fA-F]{{2}})*{separator}?$").all():
        return written.str.replace_all(separator, "", literal=True)
    padded = written.str.replace_all("0[xX]", "").str.replace_all(r"(?-u:\b)([0-9a-fA-F])(?-u:\b)", "0$1")
    return padded.str.replace_all("[^0-9a-fA-F]+", "")
