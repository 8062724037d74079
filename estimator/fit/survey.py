"""What the logs show before any model: the chemistry, the voltage limits and the capacity."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from estimator.cell import Cell, Ocv, load_cell
from estimator.core.parameters import ROOM_C
from estimator.errors import InputError
from estimator.fit.chemistry import OTHER, chemistry_of, recognise
from estimator.fit.ends import Ends, find_ends
from estimator.fit.inputs import Notes, Settings
from estimator.fit.rows import SLOW_C_RATE, Rows, step_resistance
from estimator.generic import resized

_NEEDED = (
    "Give --capacity with the Ah on one cell's label, or add a discharge from full to the cut-off voltage "
    "at about 25 °C (slow, or in pulses with rests), or logs with a reference_soc column."
)
_RECOGNISED = {
    "lfp": "The voltage's plateau is LFP's, so the generic LFP cell gives what the logs lack.",
    "nmc": "The voltages are those of NMC or NCA, so the generic NMC cell gives what the logs lack.",
    OTHER: "The voltages are not those of NMC, NCA or LFP (check --pack), so the logs' own ends are used.",
}
# How far the capacity may be off, by where it came from.
_SLOW_TEST_SIGMA = 0.005
_SLOW_CHARGE_SIGMA = 0.015
_OTHER_TEST_SIGMA = 0.04  # A drive meets the cut-off with up to a tenth of the charge left
_REFERENCE_SIGMA = 0.01
_DOUBTFUL_SIGMA = 0.05


@dataclass(frozen=True)
class Swing:
    """A run from full to empty, or a charge from empty to full."""

    name: str
    depth_ah: float
    empty_s: float
    """When the cell was empty."""
    c_rate: float
    temperature_c: float
    is_charge: bool
    surely_full: bool


@dataclass(frozen=True)
class Survey:
    """Facts about the cell that the model is built on."""

    capacity_ah: float
    capacity_sigma: float
    min_voltage_v: float
    max_voltage_v: float
    capacity_test: Swing | None
    ends: Ends
    generic: Cell
    """What is expected of a cell of this chemistry and size."""
    kept_ocv: Ocv | None

    @property
    def knows_chemistry(self) -> bool:
        return self.ends.chemistry.name != OTHER

    @property
    def soc_sigma(self) -> float:
        """A doubtful capacity stretches the SOC scale, and the OCV is fitted on that scale."""
        return 0.5 * self.capacity_sigma if self.capacity_sigma >= _OTHER_TEST_SIGMA else 0.0

    @property
    def energy_wh(self) -> float:
        """Roughly: enough to size a typical thermal model."""
        return self.capacity_ah * (self.min_voltage_v + 0.65 * self.window_v)

    @property
    def window_v(self) -> float:
        return self.max_voltage_v - self.min_voltage_v


def charge_span(rows: Rows) -> float:
    """Ah between a log's fullest and emptiest moments, in one unbroken run."""
    starts = np.flatnonzero(np.append(True, rows.lost[1:] > 0))
    spans = np.maximum.reduceat(rows.discharged_ah, starts) - np.minimum.reduceat(rows.discharged_ah, starts)
    return float(spans.max())


def survey(logs: dict[str, Rows], settings: Settings, notes: Notes) -> Survey:
    """Find the limits and the capacity, or refuse with the test that is needed."""
    _check_signs(logs)
    every = list(logs.values())
    chemistry = chemistry_of(_chemistry(every, settings, notes), every)
    referenced = [rows for rows in every if np.isfinite(rows.reference_soc).any()]
    if referenced:
        notes.assumed.append("SOC follows the logs' own reference SOC, and is only as true as it is.")
    stated_ah = settings.capacity_ah or (_capacity_by_reference(referenced) if referenced else None)
    ends = find_ends(every, chemistry, stated_ah or max(map(charge_span, every)), settings)
    swings = [swing for name, rows in logs.items() for swing in _swings(name, rows, ends)]
    if stated_ah is None:
        test = _capacity_test(swings, notes)
        capacity_ah, sigma = test.depth_ah, _test_sigma(test)
    else:
        test, capacity_ah = None, stated_ah
        sigma = _REFERENCE_SIGMA if referenced else _check_stated(stated_ah, swings, notes)
    generic = settings.generic or load_cell(f"{'nmc' if chemistry.name == OTHER else chemistry.name}:1Ah")
    generic = Cell.model_validate(resized(generic.model_dump(), capacity_ah))
    limits_v = _voltage_limits(logs, ends, generic, settings, notes)
    return Survey(capacity_ah, sigma, *limits_v, test, ends, generic, settings.ocv)


def _check_signs(logs: dict[str, Rows]) -> None:
    for name, rows in logs.items():
        highest_v = float(np.nanmax(rows.voltage_v))
        if not 0.5 < highest_v < 5.5:
            raise InputError(
                f"{name}: its voltage reaches {highest_v:.4g} V a cell. "
                "For a pack's log, give --pack, as in 96s2p; otherwise check the voltage's unit."
            )
        if step_resistance(rows) < 0.0 and np.count_nonzero(np.diff(rows.current_a)) > 1:
            raise InputError(
                f"{name}: the voltage rises with discharge current, so the current's sign is reversed. "
                "Give --current-sign, or correct the log."
            )
    if max(charge_span(rows) for rows in logs.values()) <= 0.0:
        raise InputError("no charge flows in these logs. Add a charge, a discharge or a drive.")


def _chemistry(logs: list[Rows], settings: Settings, notes: Notes) -> str:
    seen = recognise(logs)
    if settings.chemistry is None:
        notes.assumed.append(f"{_RECOGNISED[seen]} --chemistry overrides that.")
    elif settings.chemistry not in (OTHER, seen) and (settings.chemistry, seen) != ("nca", "nmc"):
        notes.warnings.append(
            f"The voltages do not look like {settings.chemistry.upper()}'s. Check --chemistry and --pack."
        )
    return settings.chemistry or seen


def _voltage_limits(
    logs: dict[str, Rows], ends: Ends, generic: Cell, settings: Settings, notes: Notes
) -> tuple[float, float]:
    """The user's; else where discharges meet the knee and charges end; else the chemistry's."""
    lows = np.array([np.nanmin(rows.voltage_v) for rows in logs.values()])
    emptied = lows[[_reaches_knee(rows, ends) for rows in logs.values()]]
    known, guesses = ends.chemistry.name != OTHER, []
    if len(emptied):
        low_v = round(float(np.median(emptied[emptied < emptied.min() + 0.25])) * 20) / 20
    else:
        usual_v = generic.limits.min_voltage_v if known else 0.9 * lows.min()
        low_v = float(np.floor(min(usual_v, lows.min()) * 20 + 0.01)) / 20
    at_limit = ends.charged_to_v is not None and ends.charged_to_v >= ends.chemistry.least_limit_v
    high_v = float(np.ceil(ends.highest_v * 20 - 0.25)) / 20
    if known and not at_limit:
        high_v = max(high_v, generic.limits.max_voltage_v)
    for given, value_v, shown, option, evidence in (
        (settings.min_voltage_v, low_v, len(emptied) > 0, "min", "discharge reaches the knee"),
        (settings.max_voltage_v, high_v, at_limit, "max", "charge ends at the cell's limit"),
    ):
        if given is None:
            origin = f"is where the logs' {evidence}" if shown else f"is assumed, as no {evidence}"
            guesses.append(f"The {option}imum voltage, {value_v:g} V, {origin}. Give --{option}-voltage.")
    notes.assumed += guesses
    low_v, high_v = settings.min_voltage_v or low_v, settings.max_voltage_v or high_v
    if high_v <= low_v:
        raise InputError(
            f"the voltage limits, {low_v:g} to {high_v:g} V, leave no range. Give both for one cell, "
            "with --min-voltage and --max-voltage."
        )
    highest_v = max(float(np.nanmax(rows.voltage_v)) for rows in logs.values())
    if low_v > lows.min() + 0.5 or not highest_v - 0.5 < high_v < 1.5 * highest_v:
        notes.warnings.append(
            f"The limits are {low_v:g} to {high_v:g} V, but the logs run from {lows.min():.2f} to "
            f"{highest_v:.2f} V a cell. Check that the limits are for one cell."
        )
    return low_v, high_v


def _reaches_knee(rows: Rows, ends: Ends) -> bool:
    """Whether a discharge ends on the knee; a log that only starts there shows no cut-off."""
    fallen_ah = rows.discharged_ah - np.minimum.accumulate(rows.discharged_ah)
    return ends.is_empty(rows, fallen_ah > 0.1 * ends.scale_ah)


def _swings(name: str, rows: Rows, ends: Ends) -> Iterator[Swing]:
    """Every run between full and empty, each within one script and between two full charges."""
    full = ends.full_rows(rows)
    broken = np.flatnonzero((rows.lost > 0) | (np.diff(rows.part, prepend=-1.0) != 0)).tolist()
    starts = sorted({*broken, *full})
    for first, stop in zip(starts, [*starts[1:], len(rows)], strict=True):
        run = rows[first:stop]
        if np.isfinite(run.voltage_v).sum() < 10:
            continue
        empty = int(np.argmax(run.discharged_ah))
        top = int(np.argmin(run.discharged_ah[: empty + 1]))
        surely = first in full or ends.starts_full(run, True)
        if surely or ends.starts_full(run, False) or ends.ends_a_charge(run, top):
            yield from _swing(name, run[top : empty + 1], run, ends, surely)
        if stop in full and stop not in broken:
            yield from _swing(name, rows[first + empty : stop + 1], run, ends, True)


def _swing(name: str, span: Rows, run: Rows, ends: Ends, surely_full: bool) -> Iterator[Swing]:
    depth_ah = float(np.ptp(span.discharged_ah))
    is_charge = bool(span.discharged_ah[-1] < span.discharged_ah[0])
    empty_s = float(span.time_s[0 if is_charge else -1])
    last = np.isin(run.time_s, span.time_s[span.discharged_ah > span.discharged_ah.max() - 0.1 * depth_ah])
    if depth_ah > 0.5 * ends.scale_ah and ends.is_empty(run, last):
        load_a = np.maximum(-span.load_a if is_charge else span.load_a, 0.0)[1:]
        c_rate = float(np.average(load_a, weights=load_a * span.dt_s[1:] + 1e-12)) / depth_ah
        temperature_c = float(np.nan_to_num(span.surface_c[0], nan=span.ambient_c[0]))
        yield Swing(name, depth_ah, empty_s, c_rate, temperature_c, is_charge, surely_full)


def _best(swings: list[Swing]) -> tuple[Swing, list[Swing]]:
    """The slow discharge nearest to 25 °C, or else the deepest run; and all slow ones."""
    deepest_ah = max(test.depth_ah for test in swings)
    deep = [test for test in swings if test.depth_ah > 0.8 * deepest_ah]
    whole = [test for test in deep if not test.is_charge] or deep
    slow = [test for test in whole if test.c_rate < SLOW_C_RATE]
    nearest_k = min(abs(test.temperature_c - ROOM_C) for test in slow or whole)
    near = [test for test in slow or whole if abs(test.temperature_c - ROOM_C) < nearest_k + 4.0]
    return max(near, key=lambda test: test.depth_ah), slow


def _test_sigma(test: Swing) -> float:
    if test.temperature_c < ROOM_C - 20.0 or not test.surely_full:
        return _DOUBTFUL_SIGMA
    standard = test.c_rate < SLOW_C_RATE and abs(test.temperature_c - ROOM_C) <= 7.0
    if not standard:
        return _OTHER_TEST_SIGMA
    return _SLOW_CHARGE_SIGMA if test.is_charge else _SLOW_TEST_SIGMA


def _capacity_test(swings: list[Swing], notes: Notes) -> Swing:
    if not swings:
        raise InputError(f"no log runs between full and empty, so the capacity is unknown. {_NEEDED}")
    best, slow = _best(swings)
    if _test_sigma(best) > _SLOW_TEST_SIGMA:
        notes.assumed.append(
            f"There is no slow discharge from full near 25 °C. The capacity is that of {best.name} "
            f"({'a charge of ' if best.is_charge else ''}{best.c_rate:.2g}C at {best.temperature_c:.0f} °C), "
            f"which may be {'high' if best.is_charge else 'low'}. Add one, or give --capacity."
        )
    if not best.surely_full:
        notes.assumed.append(f"{best.name} shows no full charge, but starts near enough to be taken as full.")
    for test in slow:
        colder = test.temperature_c < best.temperature_c - 4.0
        if test.name != best.name and not colder and test.depth_ah < 0.98 * best.depth_ah:
            notes.warnings.append(
                f"{test.name} gave {1 - test.depth_ah / best.depth_ah:.1%} less than {best.name} though no "
                "colder: the cell probably aged between tests. Ageing that coincides with a temperature "
                "stays in its tables."
            )
    return best


def _check_stated(capacity_ah: float, swings: list[Swing], notes: Notes) -> float:
    """How far the user's capacity may be off: as far as a test differs, or as a label may."""
    if not swings:
        notes.assumed.append(
            f"No log runs between full and empty, so nothing confirms the capacity of {capacity_ah:g} Ah."
        )
        return _DOUBTFUL_SIGMA
    test = _best(swings)[0]
    # A cold or fast test gives less than the label, and that is no contradiction.
    short = 0.0 if _test_sigma(test) < _OTHER_TEST_SIGMA else 2.0 * _test_sigma(test)
    off = max(test.depth_ah / capacity_ah - 1.0, 1.0 - short - test.depth_ah / capacity_ah, 0.0)
    if off > 0.03:
        notes.warnings.append(
            f"{test.name} holds {test.depth_ah:.4g} Ah between full and empty, not the {capacity_ah:g} Ah "
            "given, so its cut-off will not be at SOC 0. Leave out --capacity to use the measured one."
        )
    return max(_test_sigma(test), min(off / 2, 0.5))


def _capacity_by_reference(logs: list[Rows]) -> float:
    """The slope of charge against the reference SOC, pooled over every unbroken run."""
    cross = square = 0.0
    widest = 0.0
    for rows in logs:
        runs = np.cumsum(rows.lost)
        known = np.isfinite(rows.reference_soc)
        for run in np.unique(runs[known]):
            part = rows[known & (runs == run)]
            soc = part.reference_soc - part.reference_soc.mean()
            cross -= float(soc @ part.discharged_ah)
            square += float(soc @ soc)
            widest += float(np.ptp(soc))
    if widest < 0.2 or cross <= 0.0:
        raise InputError(
            f"the reference SOC follows the charge over only {widest:.0%} in all, "
            "too little to find the capacity. "
            "Add longer trips, or give --capacity."
        )
    return cross / square
