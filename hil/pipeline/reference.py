"""The reference SOC of a log, and the error against it. The estimator never sees either."""

import numpy as np
from pydantic import BaseModel

from estimator.arrays import Floats
from estimator.cell import Cell
from estimator.pack import Pack
from hil.pipeline.errors import Errors
from hil.pipeline.rows import Rows
from hil.samples import Samples

SETTLING_S = 300.0
_FULL_SOC = 0.985  # A cell that rests above the open-circuit voltage here has just been charged
_RESTING_C_RATE = 0.1
_FRACTION_SLACK = 0.5


class Score(BaseModel):
    """The SOC against a reference, once the first 300 s are over; None if the log is shorter."""

    source: str
    final_soc: float
    soc_rmse: float | None
    soc_max_error: float | None
    outside_3_sigma: float | None


class Reference:
    """The log's `reference_soc`, or else its `discharged_ah` if the start is given or is plainly full."""

    def __init__(self, cell: Cell, pack: Pack, start_soc: float | None, soh: float | None = None) -> None:
        self.notes: list[str] = []
        self._capacity_ah = cell.capacity_ah * pack.parallel * (soh or 1.0)
        self._full_v = float(np.interp(_FULL_SOC, cell.ocv.soc, cell.ocv.voltage_v)) * pack.series
        self._start_soc = start_soc
        self._source: str | None = None
        self._decided = False
        self._start_ah = self._last_soc = np.nan
        self._errors = Errors()
        self._outside = 0

    def follow(self, steps: Samples, rows: Rows) -> Floats | None:
        """The reference for the next block, which is also scored; None if this log has none."""
        if not self._decided:
            self._source, self._decided = self._choose(steps), True
        if self._source is None:
            return None
        soc = steps["reference_soc"] if "reference_soc" in steps else self._counted(steps["discharged_ah"])
        soc = np.where(abs(soc - 0.5) <= 0.5 + _FRACTION_SLACK, soc, np.nan)
        known = np.flatnonzero(~np.isnan(soc))
        self._last_soc = soc[known[-1]] if len(known) else self._last_soc
        scored = slice(np.searchsorted(rows["time_s"], SETTLING_S), None)
        errors = rows["soc"][scored] - soc[scored]
        self._errors.add(errors)
        self._outside += int(np.count_nonzero(abs(errors) > 3.0 * rows["soc_sigma"][scored]))
        return soc

    def score(self) -> Score | None:
        if self._source is None or np.isnan(self._last_soc):
            return None
        return Score(
            source=self._source,
            final_soc=self._last_soc,
            soc_rmse=self._errors.rms,
            soc_max_error=self._errors.largest,
            outside_3_sigma=self._outside / self._errors.count if self._errors.count else None,
        )

    def _choose(self, steps: Samples) -> str | None:
        if self._start_soc is not None and ("reference_soc" in steps or "discharged_ah" not in steps):
            self.notes.append("--reference-soc0 was not used: it is for a log whose only reference counts Ah")
        if "reference_soc" in steps:
            return "the log's own SOC"
        if "discharged_ah" not in steps:
            return None
        count = f"the log's Ah counter over {self._capacity_ah:.4g} Ah"
        if self._start_soc is not None:
            return f"{count}, from {100 * self._start_soc:g}% as given"
        resting = abs(steps["current_a"][0]) < _RESTING_C_RATE * self._capacity_ah
        if resting and steps["voltage_v"][0] >= self._full_v:
            self._start_soc = 1.0
            return f"{count}, from full by its first voltage"
        self.notes.append(
            "the log counts Ah, but does not start at rest and full. To compare with that count, "
            "give the true starting SOC with --reference-soc0"
        )
        return None

    def _counted(self, discharged_ah: Floats) -> Floats:
        assert self._start_soc is not None
        if np.isnan(self._start_ah):
            self._start_ah = discharged_ah[np.isfinite(discharged_ah).argmax()]
        return self._start_soc - (discharged_ah - self._start_ah) / self._capacity_ah
