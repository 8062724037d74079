"""What the logs show before any model: the voltage limits, the capacity and the currents used."""

from dataclasses import dataclass

import numpy as np

from estimator.core.parameters import ROOM_C
from estimator.errors import InputError
from estimator.fit.inputs import Notes, Settings
from estimator.fit.rows import Rows

SLOW_C_RATE = 0.125
_NEEDED = (
    "Add a discharge from full to the cut-off voltage at about 25 °C (slow, or in pulses with rests), "
    "or logs with a reference_soc column, or give --capacity and --soc0."
)


@dataclass(frozen=True)
class Discharge:
    """A log's deepest run from high charge to low."""

    name: str
    depth_ah: float
    end_s: float
    c_rate: float
    temperature_c: float
    whole: bool
    """It ran from full to the cut-off."""


@dataclass(frozen=True)
class Survey:
    """Facts about the cell that the model is built on."""

    capacity_ah: float
    min_voltage_v: float
    max_voltage_v: float
    capacity_test: Discharge | None

    @property
    def energy_wh(self) -> float:
        """Roughly: enough to size a typical thermal model."""
        return self.capacity_ah * (self.min_voltage_v + 0.65 * self.window_v)

    @property
    def window_v(self) -> float:
        return self.max_voltage_v - self.min_voltage_v


def charge_span(rows: Rows) -> float:
    """Ah between a log's fullest and emptiest moments."""
    return float(np.ptp(rows.discharged_ah))


def step_resistance(rows: Rows) -> float:
    """Voltage change over current change between neighbouring rows, or NaN if the load never changes."""
    change_a, change_v = np.diff(rows.current_a), np.diff(rows.voltage_v)
    large = (np.abs(change_a) > 0.2 * np.abs(rows.current_a).max()) & np.isfinite(change_v)
    return float(np.median(-change_v[large] / change_a[large])) if large.any() else np.nan


def survey(logs: dict[str, Rows], settings: Settings, notes: Notes) -> Survey:
    """Find the limits and the capacity, or refuse with the test that is needed."""
    _check_signs(logs)
    referenced = [rows for rows in logs.values() if np.isfinite(rows.reference_soc).any()]
    low_v, high_v = _voltage_limits(list(logs.values()), settings)
    discharges = [_deepest(name, rows, low_v, high_v) for name, rows in logs.items()]
    if referenced:
        capacity_ah = settings.capacity_ah or _capacity_by_reference(referenced, notes)
        return Survey(capacity_ah, *_widened(referenced, low_v, high_v, settings, notes), None)
    if settings.capacity_ah is not None:
        return Survey(settings.capacity_ah, low_v, high_v, None)
    test = _capacity_test(discharges, notes)
    return Survey(test.depth_ah, low_v, high_v, test)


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
        raise InputError(f"no charge flows in these logs. {_NEEDED}")


def _voltage_limits(logs: list[Rows], settings: Settings) -> tuple[float, float]:
    """The usual extremes of the logs that come near the overall ones, to the nearest 0.05 V."""
    lows = np.array([np.nanmin(rows.voltage_v) for rows in logs])
    small_a = SLOW_C_RATE * max(map(charge_span, logs))
    highs = np.array([_highest_quiet(rows, small_a) for rows in logs])
    low_v = settings.min_voltage_v or round(float(np.median(lows[lows < lows.min() + 0.25])) * 20) / 20
    # A cell at rest lies a little under the voltage that it was charged to.
    top_v = float(np.median(highs[highs > highs.max() - 0.1]))
    high_v = settings.max_voltage_v or float(np.ceil(top_v * 20 - 0.3)) / 20
    if high_v <= low_v:
        raise InputError(f"the voltage limits, {low_v:g} to {high_v:g} V, leave no range. {_NEEDED}")
    return low_v, high_v


def _highest_quiet(rows: Rows, small_a: float) -> float:
    """A log's highest voltage away from charge pulses, which a test may let overshoot the limit."""
    pulsed_s = np.maximum.accumulate(np.where(rows.current_a < -small_a, rows.time_s, -np.inf))
    quiet = (rows.time_s - pulsed_s > 120.0) & np.isfinite(rows.voltage_v)
    return float(np.nanmax(rows.voltage_v[quiet] if quiet.any() else rows.voltage_v))


def _widened(
    logs: list[Rows], low_v: float, high_v: float, settings: Settings, notes: Notes
) -> tuple[float, float]:
    """Field logs stop short of the limits, so theirs are pushed out by the SOC that was not used."""
    soc = np.concatenate([rows.reference_soc for rows in logs])
    limits_v = [low_v, high_v]
    if settings.min_voltage_v is None and np.nanmin(soc) > 0.05:
        limits_v[0] = round(0.85 * low_v, 1)
    if settings.max_voltage_v is None and np.nanmax(soc) < 0.95:
        limits_v[1] = round(
            max(np.nanmax(rows.voltage_v) for rows in logs) + 0.5 * (1.0 - float(np.nanmax(soc))), 2
        )
    if limits_v != [low_v, high_v]:
        notes.assumed.append(
            f"The logs do not reach the voltage limits: {limits_v[0]:g} to {limits_v[1]:g} V is a guess. "
            "Give --min-voltage and --max-voltage."
        )
    return limits_v[0], limits_v[1]


def _deepest(name: str, rows: Rows, low_v: float, high_v: float) -> Discharge:
    best = Discharge(name, 0.0, 0.0, np.inf, ROOM_C, False)
    runs = rows.part + np.cumsum(rows.lost)
    for run in np.unique(runs):
        part = rows[(runs == run) & np.isfinite(rows.voltage_v)]
        if len(part) < 2:
            continue
        depth_ah = part.discharged_ah - np.minimum.accumulate(part.discharged_ah)
        end = int(np.argmax(depth_ah))
        if depth_ah[end] <= best.depth_ah:
            continue
        start = int(np.argmin(part.discharged_ah[: end + 1]))
        span = part[start : end + 1]
        drawn_as = np.maximum(span.load_a, 0.0) * span.dt_s
        c_rate = float(np.sum(drawn_as * span.load_a) / max(drawn_as.sum(), 1e-12) / depth_ah[end])
        window_v = high_v - low_v
        unloaded_v = span.voltage_v[0] + span.current_a[0] * np.nan_to_num(step_resistance(part))
        from_full = unloaded_v > high_v - 0.18 * window_v
        to_empty = (
            span.voltage_v[depth_ah[start : end + 1] > 0.9 * depth_ah[end]].min() < low_v + 0.06 * window_v
        )
        # A discharge that stopped early sets its own cut-off, but has no knee.
        halfway_v = np.median(span.voltage_v[depth_ah[start : end + 1] > 0.4 * depth_ah[end]][:200])
        whole = bool(from_full and to_empty and low_v < 0.9 * high_v and low_v < 0.92 * halfway_v)
        temperature_c = float(np.nan_to_num(span.surface_c[0], nan=span.ambient_c[0]))
        best = Discharge(name, float(depth_ah[end]), float(span.time_s[-1]), c_rate, temperature_c, whole)
    return best


def _capacity_test(discharges: list[Discharge], notes: Notes) -> Discharge:
    """The slow discharge nearest to 25 °C, or else the deepest discharge of any kind."""
    whole = [test for test in discharges if test.whole]
    if not whole:
        raise InputError(f"no log runs from full to empty, so the capacity is unknown. {_NEEDED}")
    deepest_ah = max(test.depth_ah for test in whole)
    slow = [test for test in whole if test.c_rate < SLOW_C_RATE and test.depth_ah > 0.8 * deepest_ah]
    nearest_k = min(abs(test.temperature_c - ROOM_C) for test in slow or whole)
    near = [test for test in slow or whole if abs(test.temperature_c - ROOM_C) < nearest_k + 4.0]
    best = max(near, key=lambda test: test.depth_ah)
    if not slow or nearest_k > 7.0:
        notes.assumed.append(
            f"There is no slow discharge near 25 °C. The capacity is that of {best.name} "
            f"({best.c_rate:.2g}C at {best.temperature_c:.0f} °C), which may be low. "
            "Add one, or give --capacity."
        )
    for test in slow:
        if test.temperature_c > best.temperature_c - 4.0 and test.depth_ah < 0.98 * best.depth_ah:
            notes.warnings.append(
                f"{test.name} gave {1 - test.depth_ah / best.depth_ah:.1%} "
                f"less than {best.name} though no colder: "
                "the cell probably aged between tests. Ageing that coincides "
                "with a temperature stays in its tables."
            )
    return best


def _capacity_by_reference(logs: list[Rows], notes: Notes) -> float:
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
    notes.assumed.append(
        "SOC and capacity follow the logs' own reference SOC, and are only as true as it is."
    )
    return cross / square
