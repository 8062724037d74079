"""Clears, copies and checks records. Written by `python -m estimator.sweeps`; do not edit."""

from estimator.core.ports import Learned, Output
from estimator.core.state import (
    Allowance,
    Circuit,
    Correction,
    Display,
    Extreme,
    Filter,
    Gauge,
    Hypothesis,
    Model,
    Response,
    Sensors,
    State,
    Sums,
    Watch,
    Window,
)
from estimator.schema import Vector

LARGEST_SOUND = 1e36  # No square of a quantity comes near this


def clear_vector(values: Vector, size: int) -> None:
    """Zero an array."""
    for index in range(size):
        values[index] = 0.0


def copy_vector(values: Vector, target: Vector, size: int) -> None:
    """Copy an array."""
    for index in range(size):
        target[index] = values[index]


def vector_size(values: Vector, size: int) -> float:
    """The sum of an array's squares."""
    total = 0.0
    for index in range(size):
        total += values[index] * values[index]
    return total


def clear_model(model: Model) -> None:
    """Zero every member."""
    model.soc = 0.0
    model.branch1_a = 0.0
    model.branch2_a = 0.0
    model.hysteresis = 0.0
    model.core_c = 0.0
    model.surface_c = 0.0
    model.inverse_soh = 0.0
    model.lost_lithium = 0.0
    model.resistance_scale = 0.0


def clear_circuit(circuit: Circuit) -> None:
    """Zero every member."""
    circuit.soc = 0.0
    circuit.ocv_v = 0.0
    circuit.ocv_slope_v = 0.0
    circuit.hysteresis_v = 0.0
    circuit.r0_ohm = 0.0
    circuit.r1_ohm = 0.0
    circuit.r2_ohm = 0.0
    circuit.tau1_s = 0.0
    circuit.tau2_s = 0.0
    circuit.knee0_a = 0.0
    circuit.knee1_a = 0.0
    circuit.knee2_a = 0.0
    circuit.lag1_per_a = 0.0
    circuit.lag2_per_a = 0.0
    circuit.lag_slope_v = 0.0
    circuit.ohmic_share = 0.0
    circuit.charge_factor = 0.0
    circuit.entropy_v_per_k = 0.0
    circuit.error_v = 0.0
    circuit.error_fraction = 0.0


def clear_response(response: Response) -> None:
    """Zero every member."""
    response.voltage_v = 0.0
    response.drop_v = 0.0
    response.heat_w = 0.0


def clear_watch(watch: Watch) -> None:
    """Zero every member."""
    watch.value = 0.0
    watch.age_s = 0.0
    watch.period_s = 0.0
    watch.present = False
    watch.seen = False
    watch.suspect = False
    watch.failed = False


def clear_sensors(sensors: Sensors) -> None:
    """Zero every member."""
    clear_watch(sensors.current)
    clear_watch(sensors.voltage)
    clear_watch(sensors.temperature)
    clear_watch(sensors.cell_min)
    clear_watch(sensors.cell_max)
    clear_watch(sensors.coldest)
    clear_watch(sensors.hottest)
    sensors.voltage_gap_s = 0.0
    sensors.earlier_c = 0.0
    sensors.current_frozen_s = 0.0
    sensors.voltage_frozen_s = 0.0
    sensors.smooth_a = 0.0
    sensors.frozen_load_a = 0.0
    sensors.smooth_v = 0.0
    sensors.turning_v = 0.0
    sensors.jitter_v = 0.0
    sensors.swings = 0.0
    sensors.probe_flags = 0
    sensors.rising = False
    sensors.voltage_stuck = False


def clear_window(window: Window) -> None:
    """Zero every member."""
    window.steps = 0
    window.temperatures = 0
    window.charge_as = 0.0
    window.heat_j = 0.0
    window.temperature_c = 0.0


def clear_hypothesis(hypothesis: Hypothesis) -> None:
    """Zero every member."""
    clear_vector(hypothesis.mean, 9)
    clear_vector(hypothesis.covariance, 45)
    hypothesis.log_weight = 0.0
    hypothesis.evidence = 0.0
    hypothesis.pull_per_a = 0.0
    hypothesis.narrowing = 0.0


def clear_sums(sums: Sums) -> None:
    """Zero every member."""
    sums.duration_s = 0.0
    sums.blind_s = 0.0
    sums.charge_as = 0.0
    sums.throughput_as = 0.0
    sums.missed_a2s2 = 0.0
    sums.voltages = 0.0
    sums.residual_v = 0.0
    sums.drop_v = 0.0
    sums.drop_v2 = 0.0
    sums.product_v2 = 0.0


def clear_correction(correction: Correction) -> None:
    """Zero every member."""
    clear_sums(correction.sums)
    correction.surface_soc = 0.0
    correction.equilibrium_v = 0.0
    correction.table_sigma_v = 0.0
    correction.load_sigma_v = 0.0
    correction.quick_sigma_v = 0.0
    correction.bend_v = 0.0
    correction.noise_v2 = 0.0
    correction.novelty = 0.0
    correction.shift_slope_v = 0.0
    correction.knee = 0.0
    correction.least_surprise = 0.0
    correction.misfit = 0.0
    correction.weight = 0.0
    clear_vector(correction.jacobian, 9)
    clear_vector(correction.cross, 9)


def clear_filter(filter: Filter) -> None:
    """Zero every member."""
    clear_hypothesis(filter.as_fitted)
    clear_hypothesis(filter.different)
    clear_hypothesis(filter.worn)
    clear_hypothesis(filter.full)
    filter.full_parent = 0
    filter.knee_log_weight = 0.0
    clear_vector(filter.weights, 4)
    filter.offset_a = 0.0
    filter.error_v = 0.0
    filter.residual_v = 0.0
    filter.recent_drop_v = 0.0
    filter.misfit = 0.0
    filter.sampled_a = 0.0
    filter.unseen_a2 = 0.0
    filter.service = 0.0
    filter.blind_s = 0.0
    filter.mismatch_s = 0.0
    clear_vector(filter.visits, 8)
    clear_sums(filter.sums)
    clear_correction(filter.correction)


def clear_learned(learned: Learned) -> None:
    """Zero every member."""
    learned.soc = 0.0
    learned.soc_sigma = 0.0
    learned.capacity_ah = 0.0
    learned.capacity_sigma_ah = 0.0
    learned.file_capacity_ah = 0.0
    learned.lost_lithium = 0.0
    learned.lost_lithium_sigma = 0.0
    learned.resistance_ohm = 0.0
    learned.resistance_sigma_ohm = 0.0
    learned.offset_a = 0.0
    learned.offset_sigma_a = 0.0
    learned.equivalent_cycles = 0.0


def clear_extreme(extreme: Extreme) -> None:
    """Zero every member."""
    clear_vector(extreme.mean, 3)
    clear_vector(extreme.covariance, 6)
    extreme.difference_v = 0.0
    extreme.drop_v = 0.0
    extreme.error_v = 0.0
    extreme.fresh = False


def clear_allowance(allowance: Allowance) -> None:
    """Zero every member."""
    clear_vector(allowance.current_a, 3)
    allowance.voltage_v = 0.0
    allowance.closed_s = 0.0
    allowance.share = 0.0


def clear_gauge(gauge: Gauge) -> None:
    """Zero every member."""
    gauge.load_weight_s = 0.0
    gauge.load_as = 0.0
    gauge.load_squared_a2s = 0.0
    gauge.idle_s = 0.0
    clear_model(gauge.ahead)
    gauge.ahead_tau1_s = 0.0
    gauge.ahead_tau2_s = 0.0
    gauge.ahead_voltage_v = 0.0
    gauge.ahead_cutoff_soc = 0.0
    gauge.ahead_drawn = 0.0
    gauge.ahead_loss_v = 0.0
    gauge.target_cutoff_soc = 0.0
    gauge.target_loss_v = 0.0
    gauge.target_energy_v = 0.0
    gauge.cutoff_soc = 0.0
    gauge.loss_v = 0.0
    gauge.energy_v = 0.0
    gauge.cutoff_energy_v = 0.0
    gauge.full_energy_v = 0.0


def clear_display(display: Display) -> None:
    """Zero every member."""
    display.soc = 0.0
    display.soc_carry = 0.0
    display.soh = 0.0
    display.net_a = 0.0
    display.to_full = 0.0
    display.to_full_s = 0.0
    display.cycles = 0.0
    display.cycles_carry = 0.0


def clear_state(state: State) -> None:
    """Zero every member."""
    state.running = False
    state.anchored = False
    state.soc_known = False
    state.guessing = False
    state.temperature_known = False
    state.shown = False
    state.poor_fit = False
    state.jobs = 0
    state.turn = 0
    state.ambient_c = 0.0
    state.ambient_fresh_s = 0.0
    state.off_s = 0.0
    state.damaged_s = 0.0
    state.soc_carry = 0.0
    state.surface_soc = 0.0
    state.gain1 = 0.0
    state.gain2 = 0.0
    clear_model(state.model)
    clear_circuit(state.circuit)
    clear_model(state.trial)
    clear_circuit(state.spare)
    clear_response(state.response)
    clear_sensors(state.sensors)
    clear_window(state.window)
    clear_filter(state.filter)
    clear_learned(state.learned)
    clear_extreme(state.lowest)
    clear_extreme(state.highest)
    clear_allowance(state.discharge)
    clear_allowance(state.charge)
    clear_gauge(state.gauge)
    clear_display(state.display)


def model_size(model: Model) -> float:
    """The sum of the members' squares; NaN if one is."""
    total = 0.0
    total += model.soc * model.soc
    total += model.branch1_a * model.branch1_a
    total += model.branch2_a * model.branch2_a
    total += model.hysteresis * model.hysteresis
    total += model.core_c * model.core_c
    total += model.surface_c * model.surface_c
    total += model.inverse_soh * model.inverse_soh
    total += model.lost_lithium * model.lost_lithium
    total += model.resistance_scale * model.resistance_scale
    return total


def circuit_size(circuit: Circuit) -> float:
    """The sum of the members' squares; NaN if one is."""
    total = 0.0
    total += circuit.soc * circuit.soc
    total += circuit.ocv_v * circuit.ocv_v
    total += circuit.ocv_slope_v * circuit.ocv_slope_v
    total += circuit.hysteresis_v * circuit.hysteresis_v
    total += circuit.r0_ohm * circuit.r0_ohm
    total += circuit.r1_ohm * circuit.r1_ohm
    total += circuit.r2_ohm * circuit.r2_ohm
    total += circuit.tau1_s * circuit.tau1_s
    total += circuit.tau2_s * circuit.tau2_s
    total += circuit.knee0_a * circuit.knee0_a
    total += circuit.knee1_a * circuit.knee1_a
    total += circuit.knee2_a * circuit.knee2_a
    total += circuit.lag1_per_a * circuit.lag1_per_a
    total += circuit.lag2_per_a * circuit.lag2_per_a
    total += circuit.lag_slope_v * circuit.lag_slope_v
    total += circuit.ohmic_share * circuit.ohmic_share
    total += circuit.charge_factor * circuit.charge_factor
    total += circuit.entropy_v_per_k * circuit.entropy_v_per_k
    total += circuit.error_v * circuit.error_v
    total += circuit.error_fraction * circuit.error_fraction
    return total


def response_size(response: Response) -> float:
    """The sum of the members' squares; NaN if one is."""
    total = 0.0
    total += response.voltage_v * response.voltage_v
    total += response.drop_v * response.drop_v
    total += response.heat_w * response.heat_w
    return total


def watch_size(watch: Watch) -> float:
    """The sum of the members' squares; NaN if one is."""
    total = 0.0
    total += watch.value * watch.value
    total += watch.age_s * watch.age_s
    total += watch.period_s * watch.period_s
    return total


def sensors_size(sensors: Sensors) -> float:
    """The sum of the members' squares; NaN if one is."""
    total = 0.0
    total += watch_size(sensors.current)
    total += watch_size(sensors.voltage)
    total += watch_size(sensors.temperature)
    total += watch_size(sensors.cell_min)
    total += watch_size(sensors.cell_max)
    total += watch_size(sensors.coldest)
    total += watch_size(sensors.hottest)
    total += sensors.voltage_gap_s * sensors.voltage_gap_s
    total += sensors.earlier_c * sensors.earlier_c
    total += sensors.current_frozen_s * sensors.current_frozen_s
    total += sensors.voltage_frozen_s * sensors.voltage_frozen_s
    total += sensors.smooth_a * sensors.smooth_a
    total += sensors.frozen_load_a * sensors.frozen_load_a
    total += sensors.smooth_v * sensors.smooth_v
    total += sensors.turning_v * sensors.turning_v
    total += sensors.jitter_v * sensors.jitter_v
    total += sensors.swings * sensors.swings
    return total


def window_size(window: Window) -> float:
    """The sum of the members' squares; NaN if one is."""
    total = 0.0
    total += window.charge_as * window.charge_as
    total += window.heat_j * window.heat_j
    total += window.temperature_c * window.temperature_c
    return total


def hypothesis_size(hypothesis: Hypothesis) -> float:
    """The sum of the members' squares; NaN if one is."""
    total = 0.0
    total += vector_size(hypothesis.mean, 9)
    total += vector_size(hypothesis.covariance, 45)
    total += hypothesis.log_weight * hypothesis.log_weight
    total += hypothesis.evidence * hypothesis.evidence
    total += hypothesis.pull_per_a * hypothesis.pull_per_a
    total += hypothesis.narrowing * hypothesis.narrowing
    return total


def sums_size(sums: Sums) -> float:
    """The sum of the members' squares; NaN if one is."""
    total = 0.0
    total += sums.duration_s * sums.duration_s
    total += sums.blind_s * sums.blind_s
    total += sums.charge_as * sums.charge_as
    total += sums.throughput_as * sums.throughput_as
    total += sums.missed_a2s2 * sums.missed_a2s2
    total += sums.voltages * sums.voltages
    total += sums.residual_v * sums.residual_v
    total += sums.drop_v * sums.drop_v
    total += sums.drop_v2 * sums.drop_v2
    total += sums.product_v2 * sums.product_v2
    return total


def correction_size(correction: Correction) -> float:
    """The sum of the members' squares; NaN if one is."""
    total = 0.0
    total += sums_size(correction.sums)
    total += correction.surface_soc * correction.surface_soc
    total += correction.equilibrium_v * correction.equilibrium_v
    total += correction.table_sigma_v * correction.table_sigma_v
    total += correction.load_sigma_v * correction.load_sigma_v
    total += correction.quick_sigma_v * correction.quick_sigma_v
    total += correction.bend_v * correction.bend_v
    total += correction.noise_v2 * correction.noise_v2
    total += correction.novelty * correction.novelty
    total += correction.shift_slope_v * correction.shift_slope_v
    total += correction.knee * correction.knee
    total += correction.least_surprise * correction.least_surprise
    total += correction.misfit * correction.misfit
    total += correction.weight * correction.weight
    total += vector_size(correction.jacobian, 9)
    total += vector_size(correction.cross, 9)
    return total


def filter_size(filter: Filter) -> float:
    """The sum of the members' squares; NaN if one is."""
    total = 0.0
    total += hypothesis_size(filter.as_fitted)
    total += hypothesis_size(filter.different)
    total += hypothesis_size(filter.worn)
    total += hypothesis_size(filter.full)
    total += filter.knee_log_weight * filter.knee_log_weight
    total += vector_size(filter.weights, 4)
    total += filter.offset_a * filter.offset_a
    total += filter.error_v * filter.error_v
    total += filter.residual_v * filter.residual_v
    total += filter.recent_drop_v * filter.recent_drop_v
    total += filter.misfit * filter.misfit
    total += filter.sampled_a * filter.sampled_a
    total += filter.unseen_a2 * filter.unseen_a2
    total += filter.service * filter.service
    total += filter.blind_s * filter.blind_s
    total += filter.mismatch_s * filter.mismatch_s
    total += vector_size(filter.visits, 8)
    total += sums_size(filter.sums)
    total += correction_size(filter.correction)
    return total


def learned_size(learned: Learned) -> float:
    """The sum of the members' squares; NaN if one is."""
    total = 0.0
    total += learned.soc * learned.soc
    total += learned.soc_sigma * learned.soc_sigma
    total += learned.capacity_ah * learned.capacity_ah
    total += learned.capacity_sigma_ah * learned.capacity_sigma_ah
    total += learned.file_capacity_ah * learned.file_capacity_ah
    total += learned.lost_lithium * learned.lost_lithium
    total += learned.lost_lithium_sigma * learned.lost_lithium_sigma
    total += learned.resistance_ohm * learned.resistance_ohm
    total += learned.resistance_sigma_ohm * learned.resistance_sigma_ohm
    total += learned.offset_a * learned.offset_a
    total += learned.offset_sigma_a * learned.offset_sigma_a
    total += learned.equivalent_cycles * learned.equivalent_cycles
    return total


def extreme_size(extreme: Extreme) -> float:
    """The sum of the members' squares; NaN if one is."""
    total = 0.0
    total += vector_size(extreme.mean, 3)
    total += vector_size(extreme.covariance, 6)
    total += extreme.difference_v * extreme.difference_v
    total += extreme.drop_v * extreme.drop_v
    total += extreme.error_v * extreme.error_v
    return total


def allowance_size(allowance: Allowance) -> float:
    """The sum of the members' squares; NaN if one is."""
    total = 0.0
    total += vector_size(allowance.current_a, 3)
    total += allowance.voltage_v * allowance.voltage_v
    total += allowance.closed_s * allowance.closed_s
    total += allowance.share * allowance.share
    return total


def gauge_size(gauge: Gauge) -> float:
    """The sum of the members' squares; NaN if one is."""
    total = 0.0
    total += gauge.load_weight_s * gauge.load_weight_s
    total += gauge.load_as * gauge.load_as
    total += gauge.load_squared_a2s * gauge.load_squared_a2s
    total += gauge.idle_s * gauge.idle_s
    total += model_size(gauge.ahead)
    total += gauge.ahead_tau1_s * gauge.ahead_tau1_s
    total += gauge.ahead_tau2_s * gauge.ahead_tau2_s
    total += gauge.ahead_voltage_v * gauge.ahead_voltage_v
    total += gauge.ahead_cutoff_soc * gauge.ahead_cutoff_soc
    total += gauge.ahead_drawn * gauge.ahead_drawn
    total += gauge.ahead_loss_v * gauge.ahead_loss_v
    total += gauge.target_cutoff_soc * gauge.target_cutoff_soc
    total += gauge.target_loss_v * gauge.target_loss_v
    total += gauge.target_energy_v * gauge.target_energy_v
    total += gauge.cutoff_soc * gauge.cutoff_soc
    total += gauge.loss_v * gauge.loss_v
    total += gauge.energy_v * gauge.energy_v
    total += gauge.cutoff_energy_v * gauge.cutoff_energy_v
    total += gauge.full_energy_v * gauge.full_energy_v
    return total


def display_size(display: Display) -> float:
    """The sum of the members' squares; NaN if one is."""
    total = 0.0
    total += display.soc * display.soc
    total += display.soc_carry * display.soc_carry
    total += display.soh * display.soh
    total += display.net_a * display.net_a
    total += display.to_full * display.to_full
    total += display.to_full_s * display.to_full_s
    total += display.cycles * display.cycles
    total += display.cycles_carry * display.cycles_carry
    return total


def state_size(state: State) -> float:
    """The sum of the members' squares; NaN if one is."""
    total = 0.0
    total += state.ambient_c * state.ambient_c
    total += state.ambient_fresh_s * state.ambient_fresh_s
    total += state.off_s * state.off_s
    total += state.damaged_s * state.damaged_s
    total += state.soc_carry * state.soc_carry
    total += state.surface_soc * state.surface_soc
    total += state.gain1 * state.gain1
    total += state.gain2 * state.gain2
    total += model_size(state.model)
    total += circuit_size(state.circuit)
    total += model_size(state.trial)
    total += circuit_size(state.spare)
    total += response_size(state.response)
    total += sensors_size(state.sensors)
    total += window_size(state.window)
    total += filter_size(state.filter)
    total += learned_size(state.learned)
    total += extreme_size(state.lowest)
    total += extreme_size(state.highest)
    total += allowance_size(state.discharge)
    total += allowance_size(state.charge)
    total += gauge_size(state.gauge)
    total += display_size(state.display)
    return total


def output_size(output: Output) -> float:
    """The sum of the members' squares; NaN if one is."""
    total = 0.0
    total += output.soc * output.soc
    total += output.soc_sigma * output.soc_sigma
    total += output.soe * output.soe
    total += output.usable_ah * output.usable_ah
    total += output.usable_wh * output.usable_wh
    total += output.discharge_power_w * output.discharge_power_w
    total += output.charge_power_w * output.charge_power_w
    total += output.voltage_model_v * output.voltage_model_v
    total += output.core_temperature_c * output.core_temperature_c
    total += output.surface_temperature_c * output.surface_temperature_c
    total += output.heat_w * output.heat_w
    total += output.current_offset_a * output.current_offset_a
    total += output.resistance_scale * output.resistance_scale
    total += output.capacity_ah * output.capacity_ah
    total += output.soh * output.soh
    total += output.soc_min * output.soc_min
    total += output.soc_max * output.soc_max
    total += output.capacity_sigma_ah * output.capacity_sigma_ah
    total += output.innovation_ratio * output.innovation_ratio
    total += output.soc_display * output.soc_display
    total += output.discharge_limit_a * output.discharge_limit_a
    total += output.charge_limit_a * output.charge_limit_a
    total += output.discharge_peak_a * output.discharge_peak_a
    total += output.charge_peak_a * output.charge_peak_a
    total += output.discharge_continuous_a * output.discharge_continuous_a
    total += output.charge_continuous_a * output.charge_continuous_a
    total += output.equivalent_cycles * output.equivalent_cycles
    return total


def copy_sums(sums: Sums, target: Sums) -> None:
    """Copy every member."""
    target.duration_s = sums.duration_s
    target.blind_s = sums.blind_s
    target.charge_as = sums.charge_as
    target.throughput_as = sums.throughput_as
    target.missed_a2s2 = sums.missed_a2s2
    target.voltages = sums.voltages
    target.residual_v = sums.residual_v
    target.drop_v = sums.drop_v
    target.drop_v2 = sums.drop_v2
    target.product_v2 = sums.product_v2


def copy_hypothesis(hypothesis: Hypothesis, target: Hypothesis) -> None:
    """Copy every member."""
    copy_vector(hypothesis.mean, target.mean, 9)
    copy_vector(hypothesis.covariance, target.covariance, 45)
    target.log_weight = hypothesis.log_weight
    target.evidence = hypothesis.evidence
    target.pull_per_a = hypothesis.pull_per_a
    target.narrowing = hypothesis.narrowing


def copy_learned(learned: Learned, target: Learned) -> None:
    """Copy every member."""
    target.soc = learned.soc
    target.soc_sigma = learned.soc_sigma
    target.capacity_ah = learned.capacity_ah
    target.capacity_sigma_ah = learned.capacity_sigma_ah
    target.file_capacity_ah = learned.file_capacity_ah
    target.lost_lithium = learned.lost_lithium
    target.lost_lithium_sigma = learned.lost_lithium_sigma
    target.resistance_ohm = learned.resistance_ohm
    target.resistance_sigma_ohm = learned.resistance_sigma_ohm
    target.offset_a = learned.offset_a
    target.offset_sigma_a = learned.offset_sigma_a
    target.equivalent_cycles = learned.equivalent_cycles


def state_is_sound(state: State) -> bool:
    """Whether every member is a possible number."""
    return state_size(state) < LARGEST_SOUND


def output_is_sound(output: Output) -> bool:
    """Whether every member is a possible number."""
    return output_size(output) < LARGEST_SOUND
