"""How wrong the cell file's voltage may be, here and now. All hypotheses share these sizes."""

import math

from estimator.core.circuit import branch1_slope
from estimator.core.parameters import Parameters
from estimator.core.state import State
from estimator.core.tables import blend, clamp, has_plateau

# Against the errors that the cell file gives.
TABLE_ERROR_GAIN = 1.3  # The slow error is larger on data that the fit has not seen
LOAD_ERROR_GAIN = 0.55  # The part of the quick error that lasts for minutes
NOISE_GAIN = 12.0  # The rest is far from white, so a second of it says little
INDEPENDENT_S = 18.0  # Readings this far apart no longer share it
MISPLACED_SOC = 0.007  # Error of the OCV curve along its SOC axis
LEAST_ERROR_V = 0.006  # No cell in service is nearer its file than this, however well that fitted
AGED_ERROR_V = 0.066  # Error of the aged curve, for each unit of lithium lost
UNSEEN_GAIN = 3.0  # Both branches remember a load that passed unseen

UNCALIBRATED_PER_K = 0.1  # Growth of the errors outside the fitted temperatures
UNKNOWN_TEMPERATURE_SHARE = 0.2  # An unknown temperature is off by this much of the fitted range
RESISTANCE_PER_K = 0.03  # Usual relative change of a resistance
FITTING_MISFIT = 3.1  # The mean square error, over a fitting file's, up to which the file is believed
OTHER_CELL_GAIN = 4.4  # Growth of the errors with the logarithm of an unexplained resistance;
OTHER_PLATEAU_GAIN = 10.0  # a plateau fits its own cell so closely that the next one is off by more
STEEP_V = 1.5  # An OCV of this slope shows the SOC, even through its error


def unknown_temperature_k(parameters: Parameters, state: State) -> float:
    """Standard deviation of a temperature that was never given; 0 once one was."""
    limits = parameters.limits
    span_k = limits.max_fitted_temperature_c - limits.min_fitted_temperature_c
    return 0.0 if state.temperature_known else UNKNOWN_TEMPERATURE_SHARE * span_k


def resistance_sigma(parameters: Parameters, state: State) -> float:
    """Relative doubt in the resistance of a cell that is as fitted, allowing for an unknown temperature."""
    return parameters.tuning.resistance_sigma + RESISTANCE_PER_K * unknown_temperature_k(parameters, state)


def extrapolation_error_gain(parameters: Parameters, state: State) -> float:
    """How many times larger the model's error is at a temperature that was not fitted, or is not known."""
    limits = parameters.limits
    core_c = state.model.core_c
    off_k = abs(core_c - clamp(core_c, limits.min_fitted_temperature_c, limits.max_fitted_temperature_c))
    return 1.0 + UNCALIBRATED_PER_K * (off_k + unknown_temperature_k(parameters, state))


def misfit_gain(parameters: Parameters, state: State) -> float:
    """How many times larger than the cell file says the model's errors are taken to be; at least 1.

    They are as large as they have lately been, and a cell with another resistance has another OCV too.
    """
    model = state.model
    unexplained = abs(math.log(model.resistance_scale / (1.0 + model.lost_lithium)))
    other = max(unexplained - resistance_sigma(parameters, state), 0.0)
    flat = clamp(STEEP_V - state.circuit.ocv_slope_v, 0.0, 1.0) if has_plateau(parameters.tables) else 0.0
    other *= blend(OTHER_CELL_GAIN, OTHER_PLATEAU_GAIN, flat)
    return math.sqrt(max(state.filter.misfit / FITTING_MISFIT, 1.0)) + other


def size_errors(parameters: Parameters, state: State, slope_v: float, since_s: float) -> None:
    """Set the sigmas of the two error states, and R, given the OCV's slope and the time between readings.

    Were they not shared, the hypothesis that claimed the least error would win by that alone.
    """
    filter = state.filter
    correction = filter.correction
    circuit = state.circuit
    sensor_v = parameters.tuning.voltage_sigma_v
    unfitted = extrapolation_error_gain(parameters, state)
    gain = misfit_gain(parameters, state)
    table_v = TABLE_ERROR_GAIN * unfitted * circuit.error_v
    load_v = LOAD_ERROR_GAIN * unfitted * circuit.error_fraction * filter.recent_drop_v
    # Where the OCV is steep, the smallest error along the SOC axis is a large one in volts.
    steep_v = MISPLACED_SOC * slope_v
    aged_v = AGED_ERROR_V * state.model.lost_lithium
    correction.table_sigma_v = gain * math.sqrt(
        max(table_v**2 + steep_v**2 + aged_v**2 + sensor_v**2, LEAST_ERROR_V**2)
    )
    correction.load_sigma_v = gain * math.sqrt(load_v**2 + 0.5 * steep_v**2)

    drop_v = max(abs(correction.sums.drop_v) / correction.sums.voltages, filter.recent_drop_v)
    quick_v2 = (gain * circuit.error_fraction * drop_v) ** 2
    # What the load did between sparse readings is unknown, and the fast branch remembers it.
    unseen_v2 = UNSEEN_GAIN * filter.unseen_a2 * branch1_slope(circuit, state.model.branch1_a, slope_v) ** 2
    correction.quick_sigma_v = math.sqrt(quick_v2 + unseen_v2)
    # Readings a second apart share their quick error; a sparse one has it to itself, and counts for more.
    shared_v2 = (NOISE_GAIN**2 * quick_v2 + correction.bend_v**2) / clamp(since_s, 1.0, INDEPENDENT_S)
    correction.noise_v2 = sensor_v**2 + unseen_v2 + shared_v2
