"""Screening the inputs, and flagging what lies outside the cell's limits."""

import math

from estimator.core.flags import (
    CURRENT_LIMIT,
    IMPLAUSIBLE_CURRENT,
    IMPLAUSIBLE_TEMPERATURE,
    IMPLAUSIBLE_VOLTAGE,
    MODEL_MISMATCH,
    NOT_CONVERGED,
    STALE_CURRENT,
    STALE_TEMPERATURE,
    STALE_VOLTAGE,
    STUCK_CURRENT,
    STUCK_VOLTAGE,
    TEMPERATURE_LIMIT,
    UNCALIBRATED,
    VOLTAGE_LIMIT,
)
from estimator.core.parameters import Limits, Parameters
from estimator.core.ports import Sample
from estimator.core.state import Sensors, State, Watch
from estimator.core.thermal import COLDEST_C, HOTTEST_C

# Times lie between whole steps, so that float32 and float64 pass them on the same step.
STALE_PERIODS = 5.0  # A reading is stale after this many of its usual periods,
STALE_AFTER_S = 2.0025  # but not before this,
STALE_TEMPERATURE_AFTER_S = 30.0
LONGEST_PERIOD_S = 60.0
LONGEST_AGE_S = 10000.0  # Ages stop here, where float32 can still add a step
IMPOSSIBLE_CURRENT = 5.0  # Times the cell's limit
IMPOSSIBLE_LOW_VOLTAGE = 0.5
IMPOSSIBLE_HIGH_VOLTAGE = 1.25
STUCK_AFTER_S = 2.0025
SAME_WITHIN = 2e-6  # Readings this close are the same, so that float32 and float64 see the same freezes
STUCK_SWING_V = 0.04  # What a frozen voltage should have moved by, or one beside a frozen current did
SUDDEN_V = 0.012  # A change of voltage between readings that needs a change of current
VOLTAGE_SLACK_V = 0.02  # A charger that holds the limit is not past it
FITTED_SLACK_K = 3.0
FITTED_SLACK = 0.02
CONVERGED_SIGMA = 0.05
MISMATCH_AFTER_S = 5.25


def plausible_voltage(limits: Limits, voltage_v: float) -> bool:
    """Whether a cell can have this voltage at all; false for NaN."""
    low_v = IMPOSSIBLE_LOW_VOLTAGE * limits.min_voltage_v
    return voltage_v > low_v and voltage_v < IMPOSSIBLE_HIGH_VOLTAGE * limits.max_voltage_v


def plausible_temperature(temperature_c: float) -> bool:
    """Whether a cell or its surroundings can have this temperature; false for NaN."""
    return temperature_c > COLDEST_C and temperature_c < HOTTEST_C


def observe(watch: Watch, value: float, plausible: bool, dt_s: float) -> None:
    """Take in one step's reading, or its absence."""
    watch.age_s = min(watch.age_s + dt_s, LONGEST_AGE_S)
    watch.fresh = plausible
    if plausible:
        # The period may only grow a few times a reading, so one dropout does not become the norm.
        watch.period_s = min(watch.age_s, min(max(4.0 * watch.period_s, 1.0), LONGEST_PERIOD_S))
        same = abs(value - watch.value) <= SAME_WITHIN * abs(value)
        watch.frozen_s = min(watch.frozen_s + watch.age_s, LONGEST_AGE_S) if same else 0.0
        watch.value = value
        watch.age_s = 0.0
        watch.seen = True


def is_stale(watch: Watch, after_s: float) -> bool:
    """Whether a sensor has been silent for too long."""
    return not watch.seen or watch.age_s > max(after_s, STALE_PERIODS * watch.period_s)


def stuck_flags(limits: Limits, sensors: Sensors, r0_ohm: float, voltage_change_v: float) -> int:
    """Current and voltage move together, so one that stands still while the other swings is stuck."""
    flags = 0
    if sensors.current.frozen_s <= 0.0:
        sensors.voltage_rise_v = 0.0
        sensors.voltage_fall_v = 0.0
    elif voltage_change_v > SUDDEN_V:
        sensors.voltage_rise_v = min(sensors.voltage_rise_v + voltage_change_v, 4.0 * STUCK_SWING_V)
    elif voltage_change_v < -SUDDEN_V:
        sensors.voltage_fall_v = min(sensors.voltage_fall_v - voltage_change_v, 4.0 * STUCK_SWING_V)
    swing_v = min(sensors.voltage_rise_v, sensors.voltage_fall_v)
    if sensors.current.frozen_s > STUCK_AFTER_S and swing_v > STUCK_SWING_V:
        flags |= STUCK_CURRENT

    if sensors.voltage.fresh:
        if sensors.voltage.frozen_s <= 0.0:
            sensors.frozen_load_a = sensors.current.value
            sensors.load_swing_a = 0.0
        sensors.load_swing_a = max(sensors.load_swing_a, abs(sensors.current.value - sensors.frozen_load_a))
    # A charger or a load may hold the voltage at a limit while the current moves.
    from_limit_v = min(
        limits.max_voltage_v - sensors.voltage.value, sensors.voltage.value - limits.min_voltage_v
    )
    frozen = sensors.voltage.frozen_s > STUCK_AFTER_S and abs(from_limit_v) > VOLTAGE_SLACK_V
    if frozen and sensors.load_swing_a * r0_ohm > STUCK_SWING_V:
        flags |= STUCK_VOLTAGE
    return flags


def forgive(sensors: Sensors, duration_s: float) -> None:
    """Let old swings fade, so that spikes during a steady load do not add up to a stuck current."""
    fade_v = STUCK_SWING_V * duration_s / 10.0
    sensors.voltage_rise_v = max(sensors.voltage_rise_v - fade_v, 0.0)
    sensors.voltage_fall_v = max(sensors.voltage_fall_v - fade_v, 0.0)


def screen(parameters: Parameters, state: State, sample: Sample) -> int:
    """Pass a sample to the sensors' watches, per cell, and return the flags on its readings."""
    sensors = state.sensors
    limits = parameters.limits
    current_a = sample.current_a / parameters.parallel
    voltage_v = sample.voltage_v / parameters.series
    last_voltage_v = sensors.voltage.value if sensors.voltage.seen else voltage_v
    largest_a = IMPOSSIBLE_CURRENT * max(limits.max_discharge_a, limits.max_charge_a)
    observe(sensors.current, current_a, abs(current_a) < largest_a, parameters.dt_s)
    observe(sensors.voltage, voltage_v, plausible_voltage(limits, voltage_v), parameters.dt_s)
    temperature_c = sample.temperature_c
    observe(sensors.temperature, temperature_c, plausible_temperature(temperature_c), parameters.dt_s)

    change_v = voltage_v - last_voltage_v if sensors.voltage.fresh else 0.0
    flags = stuck_flags(limits, sensors, state.circuit.r0_ohm, change_v)
    if not sensors.current.fresh:
        flags |= 0 if math.isnan(current_a) else IMPLAUSIBLE_CURRENT
        flags |= STALE_CURRENT if is_stale(sensors.current, STALE_AFTER_S) else 0
    if not sensors.voltage.fresh:
        flags |= 0 if math.isnan(voltage_v) else IMPLAUSIBLE_VOLTAGE
        flags |= STALE_VOLTAGE if is_stale(sensors.voltage, STALE_AFTER_S) else 0
    if not sensors.temperature.fresh:
        flags |= 0 if math.isnan(temperature_c) else IMPLAUSIBLE_TEMPERATURE
        flags |= STALE_TEMPERATURE if is_stale(sensors.temperature, STALE_TEMPERATURE_AFTER_S) else 0
    return flags


def past_voltage_limit(limits: Limits, voltage_v: float) -> bool:
    """Whether a plausible cell voltage is outside the limits."""
    low = voltage_v < limits.min_voltage_v - VOLTAGE_SLACK_V
    return (low or voltage_v > limits.max_voltage_v + VOLTAGE_SLACK_V) and plausible_voltage(
        limits, voltage_v
    )


def condition_flags(parameters: Parameters, state: State, sample: Sample, load_a: float) -> int:
    """The flags on the cell and the estimate."""
    limits = parameters.limits
    model = state.model
    flags = 0
    if (
        past_voltage_limit(limits, state.sensors.voltage.value)
        or past_voltage_limit(limits, sample.cell_min_v)
        or past_voltage_limit(limits, sample.cell_max_v)
    ):
        flags |= VOLTAGE_LIMIT
    if load_a > limits.max_discharge_a or -load_a > limits.max_charge_a:
        flags |= CURRENT_LIMIT
    charging = load_a < -0.02 * parameters.capacity_ah
    coldest_c = limits.min_charge_temperature_c if charging else limits.min_temperature_c
    if model.surface_c < coldest_c or model.surface_c > limits.max_temperature_c:
        flags |= TEMPERATURE_LIMIT
    if (
        model.core_c < limits.min_fitted_temperature_c - FITTED_SLACK_K
        or model.core_c > limits.max_fitted_temperature_c + FITTED_SLACK_K
        or model.soc < limits.min_fitted_soc - FITTED_SLACK
        or model.soc > limits.max_fitted_soc + FITTED_SLACK
    ):
        flags |= UNCALIBRATED
    if not state.anchored or state.filter.soc_sigma > CONVERGED_SIGMA:
        flags |= NOT_CONVERGED
    if state.filter.mismatch_s > MISMATCH_AFTER_S:
        flags |= MODEL_MISMATCH
    return flags
