"""The contract between a file format and the rest of the program."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

from estimator.errors import InputError
from hil.samples import Samples, concatenate

CHUNK_ROWS = 200_000
_CHOICES = {
    "time_unit": ("ns", "us", "ms", "s", "min", "h", "d"),
    "current_sign": ("discharge-positive", "charge-positive"),
    "current_unit": ("A", "mA", "uA"),
}
USER_OPTIONS = (*_CHOICES, "signals", "select", "hold", "bus", "frame_period", "frame_period_s")


DRAFT_HINT = " 'cellgauge inspect' drafts that map."


class NeedsMap(InputError):
    """A table that a signal map would make readable. `inspect` answers with a draft of one."""


@dataclass(frozen=True)
class ReadOptions:
    """What the user says about a log, where the file cannot. None leaves it to the reader."""

    signals: str | Path | None = None
    chunk_rows: int = CHUNK_ROWS
    time_unit: str | None = None
    frame_period_s: float | None = None
    bus: str | None = None
    current_sign: str | None = None
    """'discharge-positive' or 'charge-positive': how the file counts its current."""
    current_unit: str | None = None
    needs_voltage: bool = True
    """False lets a table of time and current alone through, as a load profile."""
    cell_voltages: bool = False
    """Also deliver `cell_1_v`, `cell_2_v` and so on, from a table that has every cell's voltage."""
    extra_columns: tuple[str, ...] = ()
    """Headers of a table to pass through as numbers under the same name; NaN if the table lacks one."""
    select: tuple[tuple[str, str], ...] = ()
    """Pairs of a column and a value: read only the rows, or the records, that have them."""
    hold: bool = False
    """Each value holds until the next row, however late that comes."""

    @classmethod
    def take_from(cls, options: dict[str, Any]) -> Self:
        """Remove the reading options from a command's or a call's keywords, and return them checked."""
        given = {name: value for name in USER_OPTIONS if (value := options.pop(name, None)) is not None}
        given = {name: getattr(value, "value", value) for name, value in given.items()}
        for name, choices in _CHOICES.items():
            if name in given and given[name] not in choices:
                raise InputError(f"{name} cannot be {given[name]!r}. Use one of: {', '.join(choices)}.")
        if "frame_period" in given:
            given["frame_period_s"] = given.pop("frame_period")
        if "bus" in given:
            given["bus"] = str(given["bus"])
        given["select"] = _pairs(given.get("select", ()))
        return cls(**given)


def _pairs(select: str | Mapping[str, object] | Iterable[str]) -> tuple[tuple[str, str], ...]:
    if isinstance(select, Mapping):
        return tuple((column, str(value)) for column, value in select.items())
    pairs = []
    for text in [select] if isinstance(select, str) else select:
        column, equals, value = str(text).partition("=")
        if not (column.strip() and equals):
            raise InputError(f"--select {text}: write it as COLUMN=VALUE, such as --select Channel=2.")
        pairs.append((column.strip(), value.strip()))
    return tuple(pairs)


@dataclass
class Findings:
    """What reading has shown so far; whole once the last chunk is out."""

    recognised: list[str] = field(default_factory=list)
    assumed: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    dropped: Counter[str] = field(default_factory=Counter)
    repaired: Counter[str] = field(default_factory=Counter)

    def notes(self) -> list[str]:
        """What was assumed, repaired and dropped, a line each."""
        counted = (("repaired", self.repaired), ("dropped", self.dropped))
        return self.assumed + [
            f"{verb} {what}: {count:,}" for verb, counts in counted for what, count in (+counts).items()
        ]


@dataclass
class Log:
    """An opened log. `chunks()` streams it from the start, each chunk with the same columns."""

    path: Path
    format: str
    chunks: Callable[[], Iterator[Samples]]
    findings: Findings = field(default_factory=Findings)
    start_unix_s: float | None = None
    """When the first sample was taken, if the file says. A date with no zone counts as UTC."""
    part_starts_s: list[float] = field(default_factory=list)
    """When each script begins, in a file that joins several; otherwise empty."""
    held: bool = False
    """Whether the chunks already hold each value until the next row."""

    def read(self) -> Samples:
        """The whole log in memory."""
        return concatenate(self.chunks())
