"""The unknowns of the circuit fit: their grids, their places in one vector, and what is expected of them."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse, special

from estimator.arrays import Floats
from estimator.cell import Cell
from estimator.core.parameters import MAX_TEMPERATURES
from estimator.core.thermal import COLDEST_C
from estimator.fit.segments import STARTING_FULL, Kind, Segment
from estimator.fit.survey import Survey
from estimator.parameters import LOGARITHMS

OCV_SOC = np.unique(
    np.round(
        [0, 0.004, 0.008, 0.014, 0.021, 0.03, 0.04, 0.05, 0.065, *np.arange(0.08, 0.961, 0.02), 0.97, 0.98,
         0.986, 0.991, 0.994, 0.997, 1],
        3,
    )
)  # fmt: skip
TABLE_SOC = np.array(
    [
        0,
        0.025,
        0.05,
        0.08,
        0.12,
        0.16,
        0.2,
        0.25,
        0.3,
        0.36,
        0.43,
        0.5,
        0.58,
        0.66,
        0.74,
        0.82,
        0.88,
        0.93,
        0.97,
        1,
    ]
)
DEFAULT_HYSTERESIS_RATE = 50.0
_OCV_DOUBT = 2.0  # A cell's OCV strays from the generic by this many of its errors,
_OCV_DOUBT_SOC = 0.3  # and to the same side over this much SOC
_STEADY_SLACK = 0.1
_MEAN_SHIFT_V = 3e-4
_SERVICE_OFFSET_C_RATE = 0.001
_MOST_GROWTH = 12.0
_MIN_OCV_SLOPE_V = 0.01
_STEEP_ENDS = (0.04, 0.98)
_MIN_SPACING_K = 6.0


@dataclass(frozen=True)
class Expectation:
    """How far a table may stray from the generic's, as sigmas; roughness is for 0.1 SOC and 10 K."""

    level: float
    soc_slope: float
    soc_bend: float
    temperature_slope: float
    temperature_bend: float
    twist: float
    """Change of the slope over SOC between temperatures."""
    near_empty: float = 0.0
    """How many times further it may stray at an empty cell."""


TABLES = {
    "ocv_shift_v": Expectation(0.02, 0.015, 0.015, 0.015, 0.03, 0.015, near_empty=15.0),
    "log_hysteresis": Expectation(1.0, 0.6, 0.6, 0.6, 0.5, 0.4),
    "log_r0": Expectation(10.0, 0.6, 0.3, 1.2, 0.45, 0.15, near_empty=1.5),
    "log_r1": Expectation(5.0, 1.2, 0.75, 0.8, 0.6, 0.45, near_empty=1.5),
    "log_r2": Expectation(3.0, 1.2, 0.75, 0.8, 0.6, 0.45, near_empty=1.5),
    "log_tau1": Expectation(2.0, 0.45, 0.3, 0.6, 0.4, 0.15),
    "log_tau2": Expectation(2.0, 0.45, 0.3, 0.6, 0.4, 0.15),
    "log_charge_factor": Expectation(1.0, 0.5, 0.4, 0.5, 0.5, 0.3),
}
_KNEE = Expectation(2.0, 1.0, 1.0, 0.5, 0.3, 1.0)
_LAG = Expectation(3.0, 1.0, 1.0, 0.5, 0.3, 1.0)
ROWS = {
    "log_knee0": _KNEE,
    "log_knee1": _KNEE,
    "log_knee2": _KNEE,
    "log_lag1": _LAG,
    "log_lag2": _LAG,
    "logit_ohmic": Expectation(3.0, 1.0, 1.0, 0.6, 0.4, 1.0),
}
"""The tables over temperature alone."""
NUISANCES = ("soc0", "depletion", "charge_gain", "offset", "log_scale", "hysteresis0")
_DYNAMICS = ("log_tau1", "log_tau2", *ROWS)


def on_grid(cell: Cell, values: Floats, temperature_c: Floats) -> Floats:
    """One of a cell's tables at these temperatures, and at `TABLE_SOC` if it is by SOC."""
    table = np.apply_along_axis(
        lambda column: np.interp(temperature_c, cell.circuit.temperature_c, column), 0, values
    )
    return (
        table if table.ndim == 1 else np.array([np.interp(TABLE_SOC, cell.circuit.soc, row) for row in table])
    )


def grid_around(temperatures_c: Floats) -> Floats:
    """The tested temperatures, and one beyond each end so that the tables go on falling or rising."""
    ordered_c = np.sort(temperatures_c)
    spacing_k = max(_MIN_SPACING_K, 1.01 * float(np.ptp(ordered_c)) / (MAX_TEMPERATURES - 2))
    groups = [[ordered_c[0]]]
    for each_c in ordered_c[1:]:
        if each_c - groups[-1][0] < spacing_k:
            groups[-1].append(each_c)
        else:
            groups.append([each_c])
    tested_c = np.unique(np.round([np.median(group) for group in groups])) + 0.0
    return np.array(
        [max(min(tested_c[0] - 10.0, -20.0), COLDEST_C), *tested_c, max(tested_c[-1] + 15.0, 45.0)]
    )


class Unknowns:
    """One vector of every unknown, with a Gaussian prior: `precision` about `expected`."""

    def __init__(
        self,
        segments: list[Segment],
        temperature_c: Floats,
        facts: Survey,
        resistance_scale: float,
        inner_k_per_w: float,
        dynamic: bool,
    ) -> None:
        self.temperature_c = temperature_c
        self.slices: dict[str, slice] = {}
        self._expected: list[Floats] = []
        self._roots: list[sparse.csr_array] = []
        self._add("ocv_v", *_ocv_prior(facts))
        typical = _typical_tables(facts.generic, temperature_c, resistance_scale)
        for name, expectation in (TABLES | ROWS).items():
            if not dynamic and name not in ("ocv_shift_v", "log_hysteresis"):
                expectation = _held_to_shape(expectation, name in _DYNAMICS)
            self._add_table(name, typical[name], expectation)
        if facts.kept_ocv is None:
            # The OCV curve is the mean over the tested temperatures, so the shifts cannot stand in for it.
            tested = np.pad(np.ones(len(temperature_c) - 2), 1)[None] / (len(temperature_c) - 2)
            mean = sparse.kron(tested, sparse.eye_array(len(TABLE_SOC))) / _MEAN_SHIFT_V
            self._roots[1] = sparse.csr_array(sparse.vstack([self._roots[1], mean]))
        self._add("log_rate", np.log([DEFAULT_HYSTERESIS_RATE]), sparse.eye_array(1) / 0.2)
        self._add("log_inner", np.log([inner_k_per_w]), sparse.eye_array(1) / 0.1)
        self._add_nuisances(segments)
        self.expected = np.concatenate(self._expected)
        root = sparse.block_diag(self._roots, format="csr")
        self.precision: Floats = (root.T @ root).toarray()
        self.conditions, self.floors = self._conditions(facts.capacity_ah, inner_k_per_w)

    def stiffen(self, factor: float) -> None:
        """Hold the tables `factor` times harder to what is expected of them."""
        tables = slice(self.slices["ocv_v"].stop, self.slices["log_rate"].start)
        self.precision[tables, tables] *= factor

    def table(self, vector: Floats, name: str) -> Floats:
        """One table's values, by temperature and SOC."""
        return vector[self.slices[name]].reshape(len(self.temperature_c), -1)

    def _conditions(self, capacity_ah: float, inner_k_per_w: float) -> tuple[Floats, Floats]:
        """`conditions @ vector >= floors`. Past these a fit gains little, and the filter suffers."""
        identity = np.eye(len(self.expected))
        slopes = np.diff(identity[self.slices["ocv_v"]], axis=0) / np.diff(OCV_SOC)[:, None]
        # The OCV rises, and toward either end ever more steeply: runs that disagree there would make stairs.
        low, high = OCV_SOC[1:] <= _STEEP_ENDS[0], OCV_SOC[:-1] >= _STEEP_ENDS[1]
        inward = np.where(low[:, None], np.roll(slopes, -1, axis=0), np.roll(slopes, 1, axis=0))
        rows = [slopes - inward * (low | high)[:, None]]
        floors = [np.where(low | high, 0.0, _MIN_OCV_SLOPE_V)]
        least = {
            **dict.fromkeys(("log_knee0", "log_knee1", "log_knee2"), 0.1 * capacity_ah),
            "log_rate": 10.0,
        }
        most = {
            "log_lag1": 0.15 / capacity_ah,
            "log_lag2": 0.25 / capacity_ah,
            "log_inner": 2.0 * inner_k_per_w,
        }
        for sign, bounds in ((1.0, least), (-1.0, most)):
            for name, bound in bounds.items():
                rows.append(sign * identity[self.slices[name]])
                floors.append(np.full(len(rows[-1]), sign * np.log(bound)))
        # Runs that end pinned at the cut-off would make the branches grow without end toward empty.
        for name in ("log_r1", "log_r2"):
            entries = identity[self.slices[name]].reshape(len(self.temperature_c), len(TABLE_SOC), -1)
            middle = entries[:, len(TABLE_SOC) // 2, None]
            rows.append((middle - entries[:, TABLE_SOC < 0.15]).reshape(-1, len(identity)))
            floors.append(np.full(len(rows[-1]), -np.log(_MOST_GROWTH)))
        return np.vstack(rows), np.concatenate(floors)

    def _add(self, name: str, expected: Floats, root: sparse.sparray) -> None:
        first = sum(map(len, self._expected))
        self.slices[name] = slice(first, first + len(expected))
        self._expected.append(expected)
        self._roots.append(sparse.csr_array(root))

    def _add_table(self, name: str, typical: Floats, expectation: Expectation) -> None:
        soc = TABLE_SOC if typical.ndim == 2 else np.zeros(1)
        warmth = _differences(self.temperature_c / 10.0)
        fullness = _differences(soc / 0.1)
        sigmas = {
            (0, 0): expectation.level,
            (0, 1): expectation.soc_slope,
            (0, 2): expectation.soc_bend,
            (1, 0): expectation.temperature_slope,
            (2, 0): expectation.temperature_bend,
            (1, 1): expectation.twist,
        }
        terms = [
            sparse.kron(warmth[down], fullness[across]) / sigma
            for (down, across), sigma in sigmas.items()
            if across < len(fullness)
        ]
        slacks = np.tile(1.0 + expectation.near_empty * np.exp(-soc / 0.1), len(self.temperature_c))
        self._add(name, typical.ravel(), sparse.vstack(terms) @ sparse.diags_array(1.0 / slacks))

    def _add_nuisances(self, segments: list[Segment]) -> None:
        """Each run's start, capacity and resistance, and its charge count, which a current offset skews."""
        # Drives are what the estimator will meet, so the tables must explain them at the stated capacity.
        pinned = [segment.kind == Kind.DRIVE for segment in segments]
        if not any(pinned):
            pinned = [segment.defines_capacity for segment in segments]
        sigmas = {
            "soc0": [segment.soc0_sigma for segment in segments],
            "depletion": [0.0005 if pin else 0.01 for pin in pinned],
            "charge_gain": [0.01] * len(segments),
            "offset": [_SERVICE_OFFSET_C_RATE if _counts_alone(segment) else 1e-7 for segment in segments],
            "log_scale": [0.002 if segment.kind == Kind.DRIVE else 0.03 for segment in segments],
            # Whether a field trip follows a charge or a drive is unknown.
            "hysteresis0": [0.01 if segment.soc0_source == STARTING_FULL else 0.3 for segment in segments],
        }
        expected = {
            "soc0": [0.5 if segment.soc0 is None else segment.soc0 for segment in segments],
            "depletion": [1.0] * len(segments),
            "charge_gain": [segment.charge_gain for segment in segments],
            "offset": [0.0] * len(segments),
            "log_scale": [0.0] * len(segments),
            "hysteresis0": [0.0] * len(segments),
        }
        for name in NUISANCES:
            self._add(name, np.array(expected[name]), sparse.diags_array(1.0 / np.array(sigmas[name])))


def _differences(grid: Floats) -> list[Floats]:
    """Value, slope and bend along a grid, each scaled so that its squares sum to an integral."""
    if len(grid) == 1:
        return [np.ones((1, 1))]
    steps = np.diff(grid)
    slope = np.diff(np.eye(len(grid)), axis=0) / steps[:, None]
    spans = (steps[1:] + steps[:-1]) / 2
    # A cell changes fast near the ends of its range, where the grid is fine: those may bend more.
    slack = np.minimum(spans / np.median(steps), 1.0)
    bend = np.diff(slope, axis=0) * (slack / np.sqrt(spans))[:, None]
    return [np.diag(np.sqrt(np.gradient(grid))), slope * np.sqrt(steps)[:, None], bend]


def _held_to_shape(expectation: Expectation, level_too: bool) -> Expectation:
    """Steady loads show the sum of the resistances, but not how it splits, nor how fast each part comes."""
    level = ("level",) if level_too else ()
    slacks = dict.fromkeys((*level, "temperature_slope", "temperature_bend", "twist"), _STEADY_SLACK)
    slacks |= dict.fromkeys(("soc_slope", "soc_bend"), 3.0 * _STEADY_SLACK) | {"near_empty": 0.0}
    return replace(
        expectation, **{name: slack * getattr(expectation, name) for name, slack in slacks.items()}
    )


def _counts_alone(segment: Segment) -> bool:
    return segment.in_service and not np.isfinite(segment.rows.reference_soc).any()


def _typical_tables(generic: Cell, temperature_c: Floats, resistance_scale: float) -> dict[str, Floats]:
    """The generic cell's tables as unknowns."""
    table = generic.circuit.table
    tables = {name: np.log(table(key)) for name, key in LOGARITHMS.items()}
    for name in ("log_r0", "log_r1", "log_r2"):
        tables[name] += np.log(resistance_scale)
    tables["ocv_shift_v"] = table("ocv_shift_v")
    tables["log_hysteresis"] = np.log(table("hysteresis_v"))
    # How it grows toward empty depends on the anode's silicon, which the chemistry does not tell.
    tables["log_hysteresis"][:] = np.median(tables["log_hysteresis"][:, len(generic.circuit.soc) // 2 :])
    tables["logit_ohmic"] = special.logit(table("ohmic_share").clip(0.05, 0.95))
    return {name: on_grid(generic, values, temperature_c) for name, values in tables.items()}


def _ocv_prior(facts: Survey) -> tuple[Floats, Floats]:
    """The OCV is smooth, except toward its ends, and goes on as the generic's where no log shows it."""
    identity = np.eye(len(OCV_SOC))
    slope = np.diff(identity, axis=0) / np.diff(OCV_SOC)[:, None]
    from_end = np.minimum(OCV_SOC, 1.0 - OCV_SOC)[1:-1]
    bends = np.diff(slope, axis=0) / (0.15 + 0.004 / from_end**2)[:, None]
    if facts.kept_ocv is not None:
        return np.interp(OCV_SOC, facts.kept_ocv.soc, facts.kept_ocv.voltage_v), identity / 1e-6
    if not facts.knows_chemistry:
        return np.zeros(len(OCV_SOC)), bends
    generic = facts.generic
    # A Gauss-Markov process along the SOC, in units of the generic's error.
    strays = identity / (_OCV_DOUBT * ocv_error_v(generic, OCV_SOC))
    kept = np.exp(-np.diff(OCV_SOC) / _OCV_DOUBT_SOC)[:, None]
    steps = (strays[1:] - kept * strays[:-1]) / np.sqrt(1.0 - kept**2)
    return np.interp(OCV_SOC, generic.ocv.soc, generic.ocv.voltage_v), np.vstack([bends, strays[:1], steps])


def ocv_error_v(generic: Cell, soc: Floats) -> Floats:
    """How far the OCV of a cell of the generic's chemistry may lie from the generic's."""
    return np.asarray(np.interp(soc, generic.circuit.soc, generic.circuit.table("error_v").min(axis=0)))
