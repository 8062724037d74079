"""The circuit fit as a least-squares problem: from the unknowns to residuals and their Jacobian."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special

from estimator import schema
from estimator.arrays import Floats
from estimator.core.parameters import Parameters
from estimator.core.state import Circuit, Model, Response
from estimator.core.tables import OVERRANGE
from estimator.fit.kernels import loops
from estimator.fit.rows import join
from estimator.fit.segments import Segment
from estimator.fit.unknowns import OCV_SOC, ROWS, TABLE_SOC, TABLES, Unknowns
from estimator.parameters import ocv_bins

Indices = NDArray[np.int32]
_NO_BRANCH = np.log(1e-12)


def corners(grid: Floats, values: Floats, overrange: float = 0.0) -> tuple[Indices, Floats]:
    """The two grid points around each value, and their shares in a linear interpolation."""
    values = np.clip(values, grid[0] - overrange, grid[-1] + overrange)
    low = np.clip(np.searchsorted(grid, values, side="right") - 1, 0, len(grid) - 2)
    share = (values - grid[low]) / np.diff(grid)[low]
    return np.stack([low, low + 1], axis=1).astype(np.int32), np.stack([1.0 - share, share], axis=1)


def square_corners(temperature_c: Floats, core_c: Floats, soc: Floats) -> tuple[Indices, Floats]:
    """The four table entries around each row, and their shares."""
    (row, warm), (column, full) = corners(temperature_c, core_c), corners(TABLE_SOC, soc)
    entries = row[:, :, None] * len(TABLE_SOC) + column[:, None, :]
    return entries.reshape(-1, 4), (warm[:, :, None] * full[:, None, :]).reshape(-1, 4)


def _counted_s(segment: Segment) -> Floats:
    """Each row's time in which the current sensor was read."""
    rows = segment.rows
    return np.where((rows.load_a == 0.0) & (rows.dt_s > 4.0 * np.median(rows.dt_s)), 0.0, rows.dt_s)


class Problem:
    """Every segment's rows, end to end. The thermal fit supplies `surface_c` and `outflow_w`."""

    def __init__(
        self, segments: list[Segment], unknowns: Unknowns, capacity_ah: float, branches: int
    ) -> None:
        self.segments = segments
        self.unknowns = unknowns
        self.capacity_ah = capacity_ah
        self.branches = branches
        self.rows = join([segment.rows for segment in segments])
        lengths = [len(segment.rows) for segment in segments]
        ends = np.cumsum(lengths)
        self.spans = [slice(end - length, end) for end, length in zip(ends, lengths, strict=True)]
        self.owner = np.repeat(np.arange(len(segments)), lengths)
        self.first = np.diff(self.owner, prepend=-1) > 0
        self.weight = np.concatenate([segment.weight for segment in segments])
        self.surface_c = np.where(np.isfinite(self.rows.surface_c), self.rows.surface_c, self.rows.ambient_c)
        self.outflow_w = np.zeros(len(self.rows))
        self._drawn = np.concatenate([segment.drawn_ah for segment in segments]) / capacity_ah
        self._recharged = np.concatenate([segment.recharged_ah for segment in segments]) / capacity_ah
        self._hours = np.concatenate([np.cumsum(_counted_s(segment)) for segment in segments]) / 3600.0

    def soc(self, vector: Floats) -> Floats:
        """Each row's SOC, by its segment's start, capacity, charge gain and current offset."""
        soc0, depletion, gain = (
            self._nuisance(vector, name) for name in ("soc0", "depletion", "charge_gain")
        )
        drift = self._nuisance(vector, "offset") * self._hours
        soc: Floats = soc0 + drift - depletion * (self._drawn + (1.0 - gain) * self._recharged)
        return soc

    def single(self, vector: Floats, name: str) -> float:
        """The value of an unknown that is one logarithm."""
        return float(np.exp(vector[self.unknowns.slices[name]][0]))

    def core_c(self, vector: Floats) -> Floats:
        """Each row's core temperature. Only the voltage shows how far that lies above the surface's."""
        return self.surface_c + self.outflow_w * self.single(vector, "log_inner")

    def trace(self, vector: Floats, soc: Floats | None = None, span: slice = slice(None)) -> NDArray[Any]:
        """The model along the rows, as `loops.Trace` records."""
        rows = self.rows[span]
        drives = schema.zeros(loops.Drive, len(rows))
        for name in ("dt_s", "lead_s", "load_a", "ramp_a", "current_a"):
            drives[name] = getattr(rows, name)
        drives["first"] = self.first[span]
        drives["soc"] = self.soc(vector)[span] if soc is None else soc
        drives["core_c"] = self.core_c(vector)[span]
        drives["resistance_scale"] = np.exp(self._nuisance(vector, "log_scale")[span])
        drives["hysteresis0"] = self._nuisance(vector, "hysteresis0")[span]
        traces = schema.zeros(loops.Trace, len(rows))
        scratch = schema.zeros(Model, 2), schema.zeros(Circuit, 2), schema.zeros(Response)
        loops.trace_rows(self._parameters(vector), *scratch, drives, traces)
        return traces

    def residual_v(self, traces: NDArray[Any], span: slice = slice(None)) -> Floats:
        """Measured less modelled voltage; zero where nothing was measured."""
        residual_v: Floats = np.nan_to_num(self.rows.voltage_v[span] - traces["voltage_v"])
        return residual_v

    def jacobian(self, vector: Floats, traces: NDArray[Any]) -> tuple[Indices, Floats]:
        """The columns and values of each row's few non-zero derivatives, in rising order of column."""
        soc, grid_c = traces["surface_soc"], self.unknowns.temperature_c
        core_c = self.core_c(vector)
        one = np.ones(len(soc))
        square, line = square_corners(grid_c, core_c, soc), corners(grid_c, core_c)
        point, own = (np.zeros((len(soc), 1), np.int32), one[:, None]), (self.owner[:, None], one[:, None])
        depletion, gain = self._nuisance(vector, "depletion"), self._nuisance(vector, "charge_gain")
        blocks = {
            "ocv_v": (corners(OCV_SOC, soc, OVERRANGE), one),
            **{name: (square, one if name == "ocv_shift_v" else traces[name]) for name in TABLES},
            **{name: (line, traces[name]) for name in ROWS},
            "log_rate": (point, traces["log_rate"]),
            "log_inner": (point, traces["core_c"] * (core_c - self.surface_c)),
            "soc0": (own, traces["soc"]),
            "depletion": (own, -traces["soc"] * (self._drawn + (1.0 - gain) * self._recharged)),
            "charge_gain": (own, traces["soc"] * depletion * self._recharged),
            "offset": (own, traces["soc"] * self._hours),
            "log_scale": (own, traces["log_scale"]),
            "hysteresis0": (own, traces["hysteresis0"]),
        }
        columns = [self.unknowns.slices[name].start + where for name, ((where, _), _) in blocks.items()]
        values = [shares * slope[:, None] for (_, shares), slope in blocks.values()]
        return np.hstack(columns, dtype=np.int32), np.hstack(values)

    def tables(self, vector: Floats) -> dict[str, Floats]:
        """The core's tables that the unknowns stand for."""
        tables = {name: self.unknowns.table(vector, name) for name in TABLES}
        tables |= {name: vector[self.unknowns.slices[name]] for name in ("ocv_v", *ROWS)}
        tables["ohmic_share"] = special.expit(tables.pop("logit_ohmic"))
        tables["hysteresis_v"] = np.exp(tables.pop("log_hysteresis"))
        for name in ("log_r1", "log_lag1", "log_r2", "log_lag2")[2 * self.branches :]:
            tables[name] = np.full_like(tables[name], _NO_BRANCH)
        return tables

    def _nuisance(self, vector: Floats, name: str) -> Floats:
        return vector[self.unknowns.slices[name]][self.owner]

    def _parameters(self, vector: Floats) -> NDArray[np.void]:
        array = schema.zeros(Parameters)
        parameters = schema.view(Parameters, array)
        parameters.capacity_ah = self.capacity_ah
        parameters.hysteresis_rate = self.single(vector, "log_rate")
        tables, grid_c = parameters.tables, self.unknowns.temperature_c
        tables.ocv_count, tables.soc_count, tables.temperature_count = (
            len(OCV_SOC),
            len(TABLE_SOC),
            len(grid_c),
        )
        grids = {"ocv_soc": OCV_SOC, "soc": TABLE_SOC, "temperature_c": grid_c}
        tables.ocv_bins[:] = ocv_bins(OCV_SOC)
        for name, values in (grids | self.tables(vector)).items():
            getattr(tables, name)[tuple(map(slice, values.shape))] = values
        return array
