"""A log's extent, gathered while it streams past."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

import numpy as np

from estimator.arrays import Floats
from hil.logs.log import Log
from hil.samples import Samples


@dataclass
class Summary:
    rows: int = 0
    net_ah: float = 0.0
    """By the trapezoid rule over every interval, however long."""
    longest_gap_s: float = 0.0
    readings: dict[str, int] = field(default_factory=dict)
    ranges: dict[str, tuple[float, float]] = field(default_factory=dict)
    _last_s: float = np.nan
    _last_reading: tuple[float, float] = (np.nan, np.nan)

    @property
    def duration_s(self) -> float:
        first_s, last_s = self.ranges.get("time_s", (0.0, 0.0))
        return last_s - first_s

    def watching(self, chunks: Iterable[Samples]) -> Iterator[Samples]:
        """The same chunks, each counted on its way."""
        for chunk in chunks:
            self.add(chunk)
            yield chunk

    def add(self, chunk: Samples) -> None:
        self.rows += len(chunk["time_s"])
        for name, column in chunk.items():
            known = column[np.isfinite(column)]
            self.readings[name] = self.readings.get(name, 0) + len(known)
            if len(known):
                low, high = self.ranges.get(name, (np.inf, -np.inf))
                self.ranges[name] = min(low, float(known.min())), max(high, float(known.max()))
        with np.errstate(all="ignore"):
            self._add_intervals(chunk["time_s"], chunk["current_a"])

    def _add_intervals(self, time_s: Floats, current_a: Floats) -> None:
        steps_s = np.diff(time_s, prepend=self._last_s)
        self.longest_gap_s = float(np.fmax.reduce(steps_s, initial=self.longest_gap_s))
        self._last_s = time_s[-1] if len(time_s) else self._last_s
        known = np.isfinite(current_a)
        time = np.append(self._last_reading[0], time_s[known])
        current = np.append(self._last_reading[1], current_a[known])
        self._last_reading = time[-1], current[-1]
        self.net_ah += float(np.nansum(np.diff(time) * (current[1:] + current[:-1]))) / 7200.0


def describe(log: Log, summary: Summary) -> dict[str, object]:
    """All that is known once the log has been read through, as `convert` and `inspect` give it in JSON."""
    findings = log.findings
    return {
        "log": str(log.path),
        "log_format": log.format,
        "rows": summary.rows,
        "duration_s": summary.duration_s,
        "longest_gap_s": summary.longest_gap_s,
        "net_ah": summary.net_ah,
        "start_unix_s": log.start_unix_s,
        "readings": summary.readings,
        "ranges": summary.ranges,
        "recognised": findings.recognised,
        "assumed": findings.assumed,
        "warnings": findings.warnings,
        "dropped": +findings.dropped,
        "repaired": +findings.repaired,
    }
