"""The contract between a file format and the rest of the program."""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

from hil.samples import Samples, concatenate

CHUNK_ROWS = 200_000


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

    def read(self) -> Samples:
        """The whole log in memory."""
        return concatenate(self.chunks())
