"""Screening the inputs: which readings are impossible, stale or stuck."""

import math

from estimator.core.flags import (
    IMPLAUSIBLE_CURRENT,
    IMPLAUSIBLE_TEMPERATURE,
    IMPLAUSIBLE_VOLTAGE,
    STALE_CURRENT,
    STALE_TEMPERATURE,
    STALE_VOLTAGE,
    STUCK_CURRENT,
    STUCK_VOLTAGE,
)
from estimator.core.parameters import Limits, Parameters
from estimator.core.ports import Sample
from estimator.core.state import Sensors, State, Watch
from estimator.core.tables import clamp
from estimator.core.thermal import COLDEST_C, HOTTEST_C

# Times lie between whole steps, so that float32 and float64 pass them on the same step.
STALE_PERIODS = 5.0  # A reading is stale after this many of its usual periods,
STALE_AFTER_S = 2.0025  # but not before this,
STALE_TEMPERATURE_AFTER_S = 30.0025
LOST_AFTER_SILENCE_S = 10.0025  # A current or a voltage is lost after this, and closes the limits
PERIOD_GROWTH = 4.0
PERIOD_FADING = 0.5  # For each second of quicker readings
LONGEST_PERIOD_S = 150.0
LONGEST_AGE_S = 10000.0  # Ages stop here, where float32 can still add a step
IMPOSSIBLE_CURRENT = 5.0  # Times the cell's limit,
IMPOSSIBLE_C_RATE = 20.0  # and at least this
IMPOSSIBLE_LOW_VOLTAGE = 0.5
IMPOSSIBLE_HIGH_VOLTAGE = 1.25
VOLTAGE_SLACK_V = 0.02  # A charger that holds the limit is not past it

STUCK_AFTER_S = 2.0025
SAME_WITHIN = 2e-6  # Readings this close are the same, so that float32 and float64 see the same freezes
SMOOTHING = 0.6  # The share of each reading in a smoothed one
JITTER_SMOOTHING = 0.03
STUCK_SWING_V = 0.04  # What a frozen voltage should have moved by, or one beside a frozen current did;
STUCK_SWING_JITTERS = 4.0  # but more than this many times its own noise
STUCK_SWINGS = 1.5  # Two swings in quick succession: one may be the voltage's own fault
MOST_SWINGS = 4.0
SWING_MEMORY_S = 40.0


def impossible_current(capacity_ah: float, limit_a: float) -> float:
    """The size of a current that no such cell can pass, however cautious its limit."""
    return max(IMPOSSIBLE_CURRENT * limit_a, IMPOSSIBLE_C_RATE * capacity_ah)


def plausible_voltage(limits: Limits, voltage_v: float) -> bool:
    """Whether a cell can have this voltage at all; false for NaN."""
    low_v = IMPOSSIBLE_LOW_VOLTAGE * limits.min_voltage_v
    return voltage_v > low_v and voltage_v < IMPOSSIBLE_HIGH_VOLTAGE * limits.max_voltage_v


def plausible_temperature(temperature_c: float) -> bool:
    """Whether a cell or its surroundings can have this temperature; false for NaN."""
    return temperature_c > COLDEST_C and temperature_c < HOTTEST_C


def observe(watch: Watch, value: float, plausible: bool, dt_s: float) -> bool:
    """Take in one step's reading, or its absence. True if it was impossible."""
    if plausible:
        if watch.seen:
            # The first gap sets the period. It then grows only in steps, so one dropout is not the norm.
            gap_s = watch.age_s + dt_s
            longest_s = max(PERIOD_GROWTH * watch.period_s, 1.0) if watch.period_s > 0.0 else gap_s
            period_s = max(min(gap_s, longest_s), watch.period_s - PERIOD_FADING * gap_s)
            watch.period_s = min(period_s, LONGEST_PERIOD_S)
        watch.value = value
        watch.age_s = 0.0
        watch.present = True
        watch.seen = True
        watch.suspect = False
        watch.failed = False
        return False
    watch.age_s = min(watch.age_s + dt_s, LONGEST_AGE_S)
    if math.isnan(value):
        return False
    watch.failed = watch.suspect or not watch.seen
    watch.suspect = True
    watch.present = True
    return True


def forget_reading(watch: Watch) -> None:
    """After a key-off: the sensor is still expected, but its last reading says nothing."""
    watch.age_s = 0.0
    watch.seen = False


def is_fresh(watch: Watch) -> bool:
    """Whether this step brought a plausible reading."""
    return watch.seen and watch.age_s <= 0.0


def is_silent(watch: Watch, after_s: float) -> bool:
    """Whether a sensor has given nothing usable for too long."""
    return watch.age_s > max(after_s, STALE_PERIODS * watch.period_s)


def is_stale(watch: Watch, after_s: float) -> bool:
    """Whether a sensor has no reading that can be used."""
    return not watch.seen or is_silent(watch, after_s)


def frozen_time(frozen_s: float, watch: Watch, last: float, gap_s: float) -> float:
    """For how long a reading has not changed, given a fresh one."""
    same = abs(watch.value - last) <= SAME_WITHIN * abs(watch.value)
    return min(frozen_s + gap_s, LONGEST_AGE_S) if same and frozen_s >= 0.0 else 0.0


def smoothed(smooth: float, value: float, last: float) -> float:
    """The next smoothed reading. It moves only as far as two readings agree, so a spike is lost."""
    return smooth + SMOOTHING * (clamp(smooth, min(value, last), max(value, last)) - smooth)


def count_swings(sensors: Sensors, last_v: float) -> None:
    """Count the voltage's reversals that stand clear of its noise."""
    voltage = sensors.voltage
    sensors.jitter_v += JITTER_SMOOTHING * (
        min(abs(voltage.value - last_v), STUCK_SWING_V) - sensors.jitter_v
    )
    sensors.smooth_v = smoothed(sensors.smooth_v, voltage.value, last_v)
    sensors.swings = max(sensors.swings - sensors.voltage_gap_s / SWING_MEMORY_S, 0.0)
    back_v = sensors.turning_v - sensors.smooth_v if sensors.rising else sensors.smooth_v - sensors.turning_v
    if back_v > max(STUCK_SWING_V, STUCK_SWING_JITTERS * sensors.jitter_v):
        sensors.rising = not sensors.rising
        sensors.turning_v = sensors.smooth_v
        sensors.swings = min(sensors.swings + 1.0, MOST_SWINGS)
    elif back_v < 0.0:
        sensors.turning_v = sensors.smooth_v


def stuck_flags(limits: Limits, sensors: Sensors, r0_ohm: float, last_a: float, last_v: float) -> int:
    """Current and voltage move together, so one that stands still while the other swings is stuck."""
    if is_fresh(sensors.current):
        sensors.current_frozen_s = frozen_time(
            sensors.current_frozen_s, sensors.current, last_a, sensors.current.period_s
        )
        sensors.smooth_a = smoothed(sensors.smooth_a, sensors.current.value, last_a)
    if is_fresh(sensors.voltage):
        sensors.voltage_frozen_s = frozen_time(
            sensors.voltage_frozen_s, sensors.voltage, last_v, sensors.voltage_gap_s
        )
        count_swings(sensors, last_v)
        if sensors.voltage_frozen_s <= 0.0:
            sensors.frozen_load_a = sensors.current.value
            sensors.smooth_a = sensors.current.value
            sensors.voltage_stuck = False
        elif abs(sensors.smooth_a - sensors.frozen_load_a) * r0_ohm > STUCK_SWING_V:
            sensors.voltage_stuck = True
    if sensors.current_frozen_s <= 0.0:
        sensors.swings = 0.0

    flags = STUCK_CURRENT if sensors.current_frozen_s > STUCK_AFTER_S and sensors.swings > STUCK_SWINGS else 0
    if sensors.voltage_stuck and sensors.voltage_frozen_s > STUCK_AFTER_S:
        # A charger or a load may hold the voltage at a limit while the current moves.
        voltage_v = sensors.voltage.value
        from_limit_v = min(limits.max_voltage_v - voltage_v, voltage_v - limits.min_voltage_v)
        flags |= STUCK_VOLTAGE if abs(from_limit_v) > VOLTAGE_SLACK_V else 0
    return flags


def screen_probes(parameters: Parameters, sensors: Sensors, coldest_c: float, hottest_c: float) -> int:
    """Pass the pack's coldest and hottest thermometer to their watches, and return the flags on them."""
    cold = observe(sensors.coldest, coldest_c, plausible_temperature(coldest_c), parameters.dt_s)
    hot = observe(sensors.hottest, hottest_c, plausible_temperature(hottest_c), parameters.dt_s)
    flags = IMPLAUSIBLE_TEMPERATURE if cold or hot else 0
    if has_dropped_out(sensors.coldest, STALE_TEMPERATURE_AFTER_S) or has_dropped_out(
        sensors.hottest, STALE_TEMPERATURE_AFTER_S
    ):
        flags |= STALE_TEMPERATURE
    return flags


def has_dropped_out(watch: Watch, after_s: float) -> bool:
    """Whether a sensor that a pack need not have was there, and has fallen silent."""
    return watch.present and is_silent(watch, after_s)


def screen(parameters: Parameters, state: State, sample: Sample) -> int:
    """Pass a sample to the sensors' watches, per cell, and return the flags on its readings."""
    sensors = state.sensors
    limits = parameters.limits
    dt_s = parameters.dt_s
    current_a = sample.current_a / parameters.parallel
    voltage_v = sample.voltage_v / parameters.series
    last_a = sensors.current.value
    last_v = sensors.voltage.value
    if sensors.voltage.seen and plausible_voltage(limits, voltage_v):
        longest_s = max(PERIOD_GROWTH * sensors.voltage.period_s, 1.0)
        sensors.voltage_gap_s = min(sensors.voltage.age_s + dt_s, longest_s)
    elif plausible_voltage(limits, voltage_v):
        sensors.smooth_v = voltage_v
        sensors.turning_v = voltage_v
        sensors.jitter_v = 0.25 * STUCK_SWING_V
        sensors.swings = 0.0
        sensors.voltage_frozen_s = -LONGEST_PERIOD_S
        last_v = voltage_v

    flags = 0
    largest_a = impossible_current(parameters.capacity_ah, max(limits.max_discharge_a, limits.max_charge_a))
    if observe(sensors.current, current_a, abs(current_a) < largest_a, dt_s):
        flags |= IMPLAUSIBLE_CURRENT
    if observe(sensors.voltage, voltage_v, plausible_voltage(limits, voltage_v), dt_s):
        flags |= IMPLAUSIBLE_VOLTAGE
    if observe(sensors.cell_min, sample.cell_min_v, plausible_voltage(limits, sample.cell_min_v), dt_s):
        flags |= IMPLAUSIBLE_VOLTAGE
    if observe(sensors.cell_max, sample.cell_max_v, plausible_voltage(limits, sample.cell_max_v), dt_s):
        flags |= IMPLAUSIBLE_VOLTAGE
    if plausible_temperature(sample.temperature_c):
        sensors.earlier_c = sensors.temperature.value if sensors.temperature.seen else sample.temperature_c
    if observe(sensors.temperature, sample.temperature_c, plausible_temperature(sample.temperature_c), dt_s):
        flags |= IMPLAUSIBLE_TEMPERATURE

    flags |= stuck_flags(limits, sensors, state.circuit.r0_ohm, last_a, last_v)
    flags |= STALE_CURRENT if is_stale(sensors.current, STALE_AFTER_S) else 0
    flags |= STALE_VOLTAGE if is_stale(sensors.voltage, STALE_AFTER_S) else 0
    flags |= STALE_TEMPERATURE if is_stale(sensors.temperature, STALE_TEMPERATURE_AFTER_S) else 0
    if has_dropped_out(sensors.cell_min, LOST_AFTER_SILENCE_S) or has_dropped_out(
        sensors.cell_max, LOST_AFTER_SILENCE_S
    ):
        flags |= STALE_VOLTAGE
    return flags
