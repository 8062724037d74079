"""The last word on the limits: what is measured overrules the estimate, and what is unseen is not offered."""

from estimator.core.diagnostics import (
    LOST_AFTER_SILENCE_S,
    STALE_TEMPERATURE_AFTER_S,
    VOLTAGE_SLACK_V,
    is_silent,
)
from estimator.core.flags import (
    CHARGE_CLOSED,
    CURRENT_LIMIT,
    DAMAGED_STATE,
    DISCHARGE_CLOSED,
    MODEL_MISMATCH,
    NOT_CONVERGED,
    POOR_FIT,
    STUCK_CURRENT,
    STUCK_VOLTAGE,
    TEMPERATURE_LIMIT,
    UNCALIBRATED,
    VOLTAGE_LIMIT,
)
from estimator.core.parameters import Limits, Parameters
from estimator.core.ports import Output
from estimator.core.state import CONTINUOUS, PEAK, TEN_SECONDS, Allowance, Sensors, State, Watch
from estimator.core.tables import blend, clamp

FAILED_AFTER_S = 0.5025  # Impossible readings, two at least, close the limits after this
HOLD_GAIN = 2.0  # Limits stay closed this many times as long as their fault lasted,
LONGEST_HOLD_S = 5.0025  # up to this,
REOPEN_S = 2.0  # and then open over this long
RELEASE_V = 0.01  # A cell must come back this far inside its limit before that time starts
DERATE_K = 5.0  # The current limits fall to zero over this much temperature,
COLD_CHARGE_DERATE_K = 20.0  # but toward the cold a charge falls sooner, as it would plate lithium
MILD_CHARGE_C_RATE = 2.0  # What a cell takes beyond this falls sooner still
CHARGING_C_RATE = 0.02
FITTED_SLACK_K = 3.0
FITTED_SLACK = 0.02
CONVERGED_SIGMA = 0.05
MISMATCH_AFTER_S = 5.25


def has_failed(watch: Watch) -> bool:
    """Whether a sensor keeps giving impossible readings, or has given nothing else."""
    return watch.failed and (watch.age_s > FAILED_AFTER_S or not watch.seen)


def is_lost(watch: Watch, after_s: float) -> bool:
    """Whether a sensor that the pack has is of no use."""
    return watch.present and (has_failed(watch) or is_silent(watch, after_s))


def is_current(watch: Watch, after_s: float) -> bool:
    """Whether a sensor's last reading still stands."""
    return watch.seen and not is_lost(watch, after_s)


def lower_reading(least: float, watch: Watch, after_s: float) -> float:
    """The lower of a value and a sensor's standing reading."""
    return min(least, watch.value) if is_current(watch, after_s) else least


def higher_reading(most: float, watch: Watch, after_s: float) -> float:
    """The higher of the two."""
    return max(most, watch.value) if is_current(watch, after_s) else most


def is_blind(sensors: Sensors, flags: int) -> bool:
    """Whether a sensor that both directions depend on is of no use."""
    if not is_current(sensors.current, LOST_AFTER_SILENCE_S):
        return True
    if (flags & STUCK_CURRENT) != 0 and sensors.current_frozen_s > LOST_AFTER_SILENCE_S:
        return True
    # An open tap reads low on one cell and high on its neighbour.
    if has_failed(sensors.voltage) or has_failed(sensors.cell_min) or has_failed(sensors.cell_max):
        return True
    return (
        is_lost(sensors.temperature, STALE_TEMPERATURE_AFTER_S)
        or is_lost(sensors.coldest, STALE_TEMPERATURE_AFTER_S)
        or is_lost(sensors.hottest, STALE_TEMPERATURE_AFTER_S)
    )


def sees_voltage(sensors: Sensors, cell: Watch, flags: int) -> bool:
    """Whether the voltage is known on one side: by that side's cell if the pack has one, else by the mean."""
    if cell.seen or is_lost(cell, LOST_AFTER_SILENCE_S):
        return is_current(cell, LOST_AFTER_SILENCE_S)
    stuck = (flags & STUCK_VOLTAGE) != 0 and sensors.voltage_frozen_s > LOST_AFTER_SILENCE_S
    return is_current(sensors.voltage, LOST_AFTER_SILENCE_S) and not stuck


def hold_limits(parameters: Parameters, state: State, allowance: Allowance, fault: bool, clear: bool) -> None:
    """Close one direction at once on a fault, and open it gradually once it has been `clear` for a while."""
    dt_s = parameters.dt_s
    if fault:
        allowance.closed_s = min(allowance.closed_s + HOLD_GAIN * dt_s, LONGEST_HOLD_S)
        allowance.share = 0.0
    elif allowance.closed_s > 0.25 * dt_s:
        allowance.closed_s -= dt_s if clear else 0.0
    else:
        allowance.closed_s = 0.0
        # A first step that sees all it needs opens at once, as there is nothing to ease.
        allowance.share = min(allowance.share + dt_s / REOPEN_S, 1.0) if state.running else 1.0


def lowest_voltage(limits: Limits, sensors: Sensors) -> float:
    """The lowest standing reading of a cell. Either extreme may be it, if the two are swapped."""
    low_v = lower_reading(limits.max_voltage_v, sensors.voltage, LOST_AFTER_SILENCE_S)
    low_v = lower_reading(low_v, sensors.cell_min, LOST_AFTER_SILENCE_S)
    return lower_reading(low_v, sensors.cell_max, LOST_AFTER_SILENCE_S)


def highest_voltage(limits: Limits, sensors: Sensors) -> float:
    """The highest."""
    high_v = higher_reading(limits.min_voltage_v, sensors.voltage, LOST_AFTER_SILENCE_S)
    high_v = higher_reading(high_v, sensors.cell_min, LOST_AFTER_SILENCE_S)
    return higher_reading(high_v, sensors.cell_max, LOST_AFTER_SILENCE_S)


def write_limits(
    parameters: Parameters, state: State, coldest_c: float, hottest_c: float, output: Output
) -> None:
    """The limits at pack level, derated toward the temperature limits."""
    limits = parameters.limits
    hot = clamp((limits.max_temperature_c - hottest_c) / DERATE_K, 0.0, 1.0)
    cold = clamp((coldest_c - limits.min_temperature_c) / DERATE_K, 0.0, 1.0)
    largest_a = limits.max_discharge_a * min(hot, cold)
    output.discharge_peak_a = offered(parameters, state.discharge, PEAK, largest_a)
    output.discharge_limit_a = offered(parameters, state.discharge, TEN_SECONDS, largest_a)
    output.discharge_continuous_a = offered(parameters, state.discharge, CONTINUOUS, largest_a)
    output.discharge_power_w = output.discharge_limit_a * state.discharge.voltage_v * parameters.series

    cold = clamp((coldest_c - limits.min_charge_temperature_c) / COLD_CHARGE_DERATE_K, 0.0, 1.0)
    mild_a = min(limits.max_charge_a, MILD_CHARGE_C_RATE * parameters.capacity_ah)
    largest_a = min(limits.max_charge_a * hot, cold * blend(mild_a, limits.max_charge_a, cold * cold))
    output.charge_peak_a = offered(parameters, state.charge, PEAK, largest_a)
    output.charge_limit_a = offered(parameters, state.charge, TEN_SECONDS, largest_a)
    output.charge_continuous_a = offered(parameters, state.charge, CONTINUOUS, largest_a)
    output.charge_power_w = output.charge_limit_a * state.charge.voltage_v * parameters.series


def supervise(parameters: Parameters, state: State, load_a: float, screened: int, output: Output) -> int:
    """Write the limits, as far as the measurements allow them, and return the flags on the cell."""
    limits = parameters.limits
    sensors = state.sensors
    low_v = lowest_voltage(limits, sensors)
    high_v = highest_voltage(limits, sensors)
    coldest_c = lower_reading(state.model.surface_c, sensors.coldest, STALE_TEMPERATURE_AFTER_S)
    hottest_c = higher_reading(state.model.surface_c, sensors.hottest, STALE_TEMPERATURE_AFTER_S)
    if is_current(sensors.temperature, STALE_TEMPERATURE_AFTER_S):
        # The model lags a thermometer, so one that reads the same twice running overrules it.
        coldest_c = min(coldest_c, max(sensors.temperature.value, sensors.earlier_c))
        hottest_c = max(hottest_c, min(sensors.temperature.value, sensors.earlier_c))

    too_hot = hottest_c > limits.max_temperature_c
    both = is_blind(sensors, screened) or not state.anchored or too_hot
    fault = both or not sees_voltage(sensors, sensors.cell_min, screened)
    fault = fault or low_v < limits.min_voltage_v or coldest_c < limits.min_temperature_c
    hold_limits(parameters, state, state.discharge, fault, low_v > limits.min_voltage_v + RELEASE_V)
    fault = both or not sees_voltage(sensors, sensors.cell_max, screened)
    fault = fault or high_v > limits.max_voltage_v or coldest_c < limits.min_charge_temperature_c
    hold_limits(parameters, state, state.charge, fault, high_v < limits.max_voltage_v - RELEASE_V)
    write_limits(parameters, state, coldest_c, hottest_c, output)

    flags = estimate_flags(parameters, state)
    flags |= DISCHARGE_CLOSED if state.discharge.share <= 0.0 else 0
    flags |= CHARGE_CLOSED if state.charge.share <= 0.0 else 0
    if low_v < limits.min_voltage_v - VOLTAGE_SLACK_V or high_v > limits.max_voltage_v + VOLTAGE_SLACK_V:
        flags |= VOLTAGE_LIMIT
    if load_a > limits.max_discharge_a or -load_a > limits.max_charge_a:
        flags |= CURRENT_LIMIT
    charging = load_a < -CHARGING_C_RATE * parameters.capacity_ah
    if too_hot or coldest_c < (limits.min_charge_temperature_c if charging else limits.min_temperature_c):
        flags |= TEMPERATURE_LIMIT
    return flags


def offered(parameters: Parameters, allowance: Allowance, horizon: int, largest_a: float) -> float:
    """One limit at pack level."""
    current_a: float = min(allowance.current_a[horizon], largest_a) * allowance.share * parameters.parallel
    return current_a


def estimate_flags(parameters: Parameters, state: State) -> int:
    """The flags on the estimate itself."""
    limits = parameters.limits
    model = state.model
    flags = POOR_FIT if state.poor_fit else 0
    if (
        model.core_c < limits.min_fitted_temperature_c - FITTED_SLACK_K
        or model.core_c > limits.max_fitted_temperature_c + FITTED_SLACK_K
        or model.soc < limits.min_fitted_soc - FITTED_SLACK
        or model.soc > limits.max_fitted_soc + FITTED_SLACK
    ):
        flags |= UNCALIBRATED
    if not state.anchored or state.learned.soc_sigma > CONVERGED_SIGMA:
        flags |= NOT_CONVERGED
    if state.filter.mismatch_s > MISMATCH_AFTER_S:
        flags |= MODEL_MISMATCH
    if state.damaged_s > 0.0:
        flags |= DAMAGED_STATE
    return flags
