"""Trips cut into pieces, each with a starting SOC of its own, and averaged over short blocks."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from estimator import schema
from estimator.arrays import Floats
from estimator.cell import Cell
from estimator.core.model import start_model
from estimator.core.parameters import SECONDS_PER_HOUR, Parameters
from estimator.core.state import Circuit, Model, Response
from estimator.core.tables import ocv_at
from estimator.health.loops import Drive, Trace, trace_drives
from estimator.health.trips import Trip
from estimator.parameters import build_parameters

BLOCK_CAPACITIES = 0.01  # A block ends after this much charge or this much time, in any mixture
BLOCK_S = 300.0
PIECE_BLOCKS = 260  # A whole cycle fits, and the covariance of a piece stays small
FEWEST_BLOCKS = 3
HISTORY_S = 60.0
REST_C_RATE = 0.05


def progress(trip: Trip, capacity_ah: float) -> Floats:
    """How many blocks have gone by at the end of each interval."""
    return trip.passed_ah / (BLOCK_CAPACITIES * capacity_ah) + np.cumsum(trip.dt_s) / BLOCK_S


def cut_pieces(trips: Sequence[Trip], capacity_ah: float) -> list[Trip]:
    """Parts short enough to fit. Counting errors do not carry from one into the next."""
    return [piece for trip in trips for piece in trip.split(progress(trip, capacity_ah), PIECE_BLOCKS)]


def long_enough(piece: Trip, capacity_ah: float) -> bool:
    """Whether a piece says anything beyond its own starting SOC."""
    return len(np.unique(progress(piece, capacity_ah).astype(int))) >= FEWEST_BLOCKS


class Blocks:
    """Pieces side by side. Public arrays hold one mean for each block."""

    def __init__(self, cell: Cell, pieces: Sequence[Trip]) -> None:
        self.cell = cell
        self._parameters = build_parameters(cell)
        self._row_piece = np.repeat(np.arange(len(pieces)), [len(piece.dt_s) for piece in pieces])
        self._drives = schema.zeros(Drive, len(self._row_piece))
        self._drives["first"] = np.diff(self._row_piece, prepend=-1) > 0
        for name in ("dt_s", "load_a", "current_a"):
            self._drives[name] = np.concatenate([getattr(piece, name) for piece in pieces])
        self._drives["surface_c"] = np.concatenate([piece.temperature_c for piece in pieces])
        self.history_a = np.array([_history_a(piece, cell.capacity_ah) for piece in pieces])
        self._drives["history_a"] = self.history_a[self._row_piece]
        self._row_drawn = np.concatenate([piece.drawn_ah for piece in pieces]) / cell.capacity_ah
        size = np.abs(self._drives["load_a"]) / cell.capacity_ah
        self.usual_c_rate = float(np.average(size, weights=size * self._drives["dt_s"] + 1e-12))
        self._row_time_s = np.concatenate([np.cumsum(piece.dt_s) for piece in pieces])
        self._row_voltage_v = np.concatenate([piece.voltage_v for piece in pieces])

        count = np.concatenate([progress(piece, cell.capacity_ah) for piece in pieces]).astype(int)
        self._starts = np.flatnonzero(self._drives["first"] | (np.diff(count, prepend=-1) != 0))
        self._sizes = np.diff(self._starts, append=len(count))
        self.piece = self._row_piece[self._starts]
        edges = np.searchsorted(self.piece, np.arange(len(pieces) + 1))
        self.pieces = [slice(start, end) for start, end in pairwise(edges)]
        self.voltage_v = self.mean(self._row_voltage_v)
        self.temperature_c = self.mean(self._drives["surface_c"])
        self.time_s = self.mean(self._row_time_s)
        self.drawn = self.mean(self._row_drawn)
        """Net charge since the start of the piece, in capacities of a new cell."""
        self.passed = self.mean(np.concatenate([piece.passed_ah for piece in pieces])) / cell.capacity_ah

    def mean(self, rows: Floats) -> Floats:
        """Each block's mean of a value given for every interval."""
        return np.asarray(np.add.reduceat(rows, self._starts) / self._sizes)

    def trace(
        self, soc0: Floats, inverse_soh: float, scale: float, offset_per_s: float, lost_lithium: float = 0.0
    ) -> dict[str, Floats]:
        """The members of `Trace`, with `soc`, `charge_drop_v` and `drop_size_v`, for these starting SOCs."""
        drawn = self._row_drawn - offset_per_s * self._row_time_s
        self._drives["soc"] = soc0[self._row_piece] - inverse_soh * drawn
        model, traces = schema.zeros(Model), schema.zeros(Trace, len(drawn))
        start_model(schema.view(Model, model), 0.5, 25.0)
        model["inverse_soh"], model["resistance_scale"] = inverse_soh, scale
        model["lost_lithium"] = lost_lithium
        trace_drives(
            self._parameters, model, schema.zeros(Circuit), schema.zeros(Response), self._drives, traces
        )
        rows = {member.name: traces[member.name] for member in schema.fields(Trace)}
        rows["soc"] = self._drives["soc"]
        rows["charge_drop_v"] = np.minimum(traces["drop_v"], 0.0)
        rows["drop_size_v"] = np.abs(traces["drop_v"])
        return {name: self.mean(values) for name, values in rows.items()}

    def ocv_v(self, lost_lithium: float) -> Floats:
        """The OCV at each of the cell file's points, once this much lithium is lost."""
        tables = schema.view(Parameters, self._parameters).tables
        return np.array([ocv_at(tables, soc, lost_lithium) for soc in self.cell.ocv.soc])

    def efficiency(self, ocv_v: Floats) -> float:
        """Energy out over energy in for equal charge, given each block's open-circuit voltage.

        Each direction is measured against that voltage, so the trips need not end where they began.
        """
        charge_as = self._drives["current_a"] * self._drives["dt_s"]
        ratio = self._row_voltage_v / np.repeat(ocv_v, self._sizes)
        out_as, in_as = np.maximum(charge_as, 0.0), np.maximum(-charge_as, 0.0)
        if min(out_as.sum(), in_as.sum()) < BLOCK_CAPACITIES * SECONDS_PER_HOUR * self.cell.capacity_ah:
            return np.nan
        efficiency = float(np.average(ratio, weights=out_as) / np.average(ratio, weights=in_as))
        return efficiency if efficiency < 1.0 else np.nan


def _history_a(piece: Trip, capacity_ah: float) -> float:
    """A piece that opens under load was probably under it before, as it is for the next minute."""
    if abs(piece.current_a[0]) < REST_C_RATE * capacity_ah:
        return 0.0
    opening = np.cumsum(piece.dt_s) <= piece.dt_s[0] + HISTORY_S
    return 0.5 * float(piece.current_a[opening].mean())
