"""The estimator's three entry points: `start`, `step` and `rest`.

Every step counts charge and runs the circuit. The rest works on sums over a window of about a second,
so that the step size does not change the estimate and small steps stay cheap.
"""

import math

from estimator.core.belief import weigh
from estimator.core.circuit import (
    add_soc,
    advance_circuit,
    move_hysteresis,
    relax_branches,
    relaxation,
    respond,
    soc_per_as,
)
from estimator.core.diagnostics import (
    LONGEST_AGE_S,
    condition_flags,
    forgive,
    plausible_temperature,
    plausible_voltage,
    screen,
)
from estimator.core.extremes import follow_extreme, note_extreme, start_extreme
from estimator.core.filter import (
    UNKNOWN_SOC_SIGMA,
    add_noise,
    coast,
    correct,
    predict,
    size_errors,
    voltage_error,
)
from estimator.core.flags import STALE_CURRENT, STUCK_CURRENT, STUCK_VOLTAGE
from estimator.core.gauge import note_load, project_at_once, project_further, start_gauge
from estimator.core.kalman import reset_state
from estimator.core.model import start_model
from estimator.core.parameters import ROOM_C, Parameters
from estimator.core.ports import Output, Sample
from estimator.core.power import limit_powers
from estimator.core.start import anchor, doubt_learning
from estimator.core.state import EXTREME_SOC, SOC, STATES, State, Watch, Window
from estimator.core.tables import clamp, energy_at, look_up
from estimator.core.thermal import COLDEST_C, HOTTEST_C, advance_thermal, correct_thermal, seed_thermal

GUESS_SIGMA = 0.05  # Of a starting SOC that the first voltage does not contradict
RESTART_AFTER_S = 15.25  # A mismatch this long means that the SOC is lost
OFF_VARIANCE_PER_S = 1e-9  # SOC variance from self-discharge and standby loads: a point a day
LONGEST_REST_S = 3e7
COOLING_STEPS = 16


def clear_window(window: Window) -> None:
    """Begin new sums."""
    window.steps = 0
    window.voltages = 0
    window.temperatures = 0
    window.charge_as = 0.0
    window.throughput_as = 0.0
    window.blind_s = 0.0
    window.heat_j = 0.0
    window.innovation_v = 0.0
    window.drop_v = 0.0
    window.temperature_c = 0.0


def clear_watch(watch: Watch) -> None:
    """Forget a sensor's last reading."""
    watch.value = 0.0
    watch.age_s = 0.0
    watch.frozen_s = 0.0
    watch.seen = False
    watch.fresh = False


def refresh(parameters: Parameters, state: State) -> None:
    """Look the circuit up again for the present SOC and temperature."""
    look_up(parameters.tables, state.model, state.circuit)
    state.gain1 = relaxation(parameters.dt_s, state.circuit.tau1_s)
    state.gain2 = relaxation(parameters.dt_s, state.circuit.tau2_s)
    state.gauge.energy_v = energy_at(parameters.tables, state.model.soc)


def start(parameters: Parameters, state: State, soc_guess: float, ambient_c: float) -> None:
    """Set up a zeroed state. Either number may be NaN, for unknown."""
    filter = state.filter
    state.soc_known = soc_guess >= 0.0 and soc_guess <= 1.0
    state.guessing = state.soc_known
    state.ambient_known = plausible_temperature(ambient_c)
    state.ambient_c = ambient_c if state.ambient_known else ROOM_C
    start_model(state.model, soc_guess if state.soc_known else 0.5, state.ambient_c)
    filter.soc_sigma = GUESS_SIGMA if state.soc_known else UNKNOWN_SOC_SIGMA
    for index in range(STATES):
        reset_state(filter.covariance, STATES, index, 1.0)
    reset_state(filter.covariance, STATES, SOC, filter.soc_sigma)
    doubt_learning(parameters, state)
    start_extreme(state.lowest)
    start_extreme(state.highest)
    start_gauge(parameters, state.gauge)
    refresh(parameters, state)


def close_window(parameters: Parameters, state: State) -> None:
    """Use a window's sums: advance the heat and the filter, and correct both."""
    window = state.window
    model = state.model
    sensors = state.sensors
    duration_s = window.steps * parameters.dt_s
    advance_thermal(parameters.thermal, model, window.heat_j / duration_s, state.ambient_c, duration_s)
    if window.temperatures > 0:
        since_s = max(duration_s, sensors.temperature.period_s)
        correct_thermal(parameters.thermal, state, window.temperature_c / window.temperatures, since_s)
    model.core_c = clamp(model.core_c, COLDEST_C, HOTTEST_C)
    model.surface_c = clamp(model.surface_c, COLDEST_C, HOTTEST_C)

    predict(parameters, state, duration_s)
    coast(parameters, state, window.blind_s)
    if window.voltages > 0:
        since_s = max(duration_s, sensors.voltage.period_s)
        correct(
            parameters, state, window.innovation_v / window.voltages, window.drop_v / window.voltages, since_s
        )
    weigh(parameters, state)
    if state.filter.mismatch_s > RESTART_AFTER_S:
        state.anchored = False
        state.soc_known = False
        state.filter.mismatch_s = 0.0
        doubt_learning(parameters, state)

    drawn = window.charge_as * soc_per_as(parameters, model)
    follow_extreme(parameters, state, state.lowest, -1.0, drawn)
    follow_extreme(parameters, state, state.highest, 1.0, drawn)
    note_load(parameters, state.gauge, window.charge_as / duration_s, duration_s)
    forgive(sensors, duration_s)
    clear_window(window)


def rest(parameters: Parameters, state: State, duration_s: float) -> None:
    """A key-off: no charge moves, the cell relaxes and cools, and the uncertainty grows."""
    if not duration_s > 0.0:
        return
    off_s = min(duration_s, LONGEST_REST_S)
    if state.window.steps > 0:
        close_window(parameters, state)
    advance_circuit(parameters, state.circuit, state.model, 0.0, off_s)
    for _ in range(COOLING_STEPS):
        advance_thermal(parameters.thermal, state.model, 0.0, state.ambient_c, off_s / COOLING_STEPS)
    state.window.blind_s = off_s
    predict(parameters, state, off_s)
    clear_window(state.window)
    add_noise(state.filter, SOC, OFF_VARIANCE_PER_S * off_s, UNKNOWN_SOC_SIGMA * UNKNOWN_SOC_SIGMA)
    state.filter.recent_drop_v *= math.exp(-off_s / state.circuit.tau2_s)
    weigh(parameters, state)
    state.gauge.idle_s = LONGEST_AGE_S
    clear_watch(state.sensors.current)
    clear_watch(state.sensors.voltage)
    clear_watch(state.sensors.temperature)
    state.off_s = min(state.off_s + off_s, LONGEST_REST_S)
    state.running = False
    state.anchored = False
    refresh(parameters, state)


def take_temperatures(state: State, sample: Sample, first: bool) -> None:
    """Use this step's ambient and surface temperature."""
    if plausible_temperature(sample.ambient_c):
        if not state.running and not state.ambient_known:
            seed_thermal(state, sample.ambient_c)
        state.ambient_c = sample.ambient_c
        state.ambient_known = True
    if state.sensors.temperature.fresh:
        if first:
            seed_thermal(state, sample.temperature_c)
        state.window.temperatures += 1
        state.window.temperature_c += sample.temperature_c


def take_voltages(parameters: Parameters, state: State, sample: Sample, predicted_v: float) -> None:
    """Add this step's voltages to the window."""
    voltage_v = state.sensors.voltage.value
    drop_v = state.response.drop_v
    state.window.voltages += 1
    state.window.innovation_v += voltage_v - predicted_v
    state.window.drop_v += drop_v
    if plausible_voltage(parameters.limits, sample.cell_min_v):
        note_extreme(state.lowest, sample.cell_min_v - voltage_v, drop_v)
    if plausible_voltage(parameters.limits, sample.cell_max_v):
        note_extreme(state.highest, sample.cell_max_v - voltage_v, drop_v)


def report(parameters: Parameters, state: State, output: Output) -> None:
    """Scale the estimate to the pack."""
    model = state.model
    gauge = state.gauge
    tables = parameters.tables
    cells = parameters.series * parameters.parallel
    soh = 1.0 / model.depletion
    capacity_ah = soh * parameters.capacity_ah * parameters.parallel
    soc = clamp(model.soc, 0.0, 1.0)
    energy_v = gauge.energy_v + state.circuit.ocv_v * (soc - state.circuit.soc)
    usable = max(soc - gauge.cutoff_soc, 0.0)
    usable_v = max(energy_v - gauge.cutoff_energy_v - gauge.loss_v * usable, 0.0) if usable > 0.0 else 0.0

    output.soc = soc
    output.soc_sigma = state.filter.soc_sigma
    output.soe = clamp(energy_v / tables.ocv_energy_v[tables.ocv_count - 1], 0.0, 1.0)
    output.usable_ah = usable * capacity_ah
    output.usable_wh = usable_v * capacity_ah * parameters.series
    output.discharge_power_w = gauge.discharge_power_w * cells
    output.charge_power_w = gauge.charge_power_w * cells
    output.core_temperature_c = model.core_c
    output.surface_temperature_c = model.surface_c
    output.current_offset_a = state.filter.offset_a * parameters.parallel
    output.resistance_scale = model.resistance_scale
    output.capacity_ah = capacity_ah
    output.soh = soh
    output.soc_min = clamp(model.soc + state.lowest.mean[EXTREME_SOC], 0.0, soc)
    output.soc_max = clamp(model.soc + state.highest.mean[EXTREME_SOC], soc, 1.0)


def step(parameters: Parameters, state: State, sample: Sample, output: Output) -> None:
    """Take one sample and give the estimates. It never fails: bad input only sets flags."""
    window = state.window
    model = state.model
    sensors = state.sensors
    had_temperature = sensors.temperature.seen
    flags = screen(parameters, state, sample)
    take_temperatures(state, sample, not had_temperature)
    blind = (flags & (STALE_CURRENT | STUCK_CURRENT)) != 0
    load_a = 0.0 if blind else sensors.current.value - state.filter.offset_a
    measured = sensors.voltage.fresh and not blind and (flags & STUCK_VOLTAGE) == 0

    # The first step marks the starting instant, so no time has passed.
    if state.running:
        charge_as = load_a * parameters.dt_s
        drawn = charge_as * soc_per_as(parameters, model)
        add_soc(state, -drawn)
        move_hysteresis(parameters, model, drawn)
        relax_branches(model, load_a, state.gain1, state.gain2)
        window.steps += 1
        window.charge_as += charge_as
        window.throughput_as += abs(charge_as)
        window.blind_s += parameters.dt_s if blind else 0.0

    anchoring = measured and not state.anchored
    if anchoring:
        anchor(parameters, state, load_a, sensors.voltage.value)
    if anchoring or not state.running:
        refresh(parameters, state)
        size_errors(parameters, state)
        limit_powers(parameters, state)
        project_at_once(parameters, state)

    respond(state.circuit, model, load_a, state.response)
    predicted_v = state.response.voltage_v + voltage_error(state.filter)
    output.voltage_model_v = predicted_v * parameters.series
    output.heat_w = state.response.heat_w * parameters.series * parameters.parallel
    if state.running:
        window.heat_j += state.response.heat_w * parameters.dt_s
    if measured:
        take_voltages(parameters, state, sample, predicted_v)

    # The anchoring step has done enough work; its window closes one step late.
    if window.steps >= parameters.window_steps and not anchoring:
        duration_s = window.steps * parameters.dt_s
        close_window(parameters, state)
        refresh(parameters, state)
        size_errors(parameters, state)
        project_further(parameters, state, duration_s)
    # The power limits cost as much again, so they wait for the next step, if the window has another.
    if window.steps == min(parameters.window_steps - 1, 1) and not anchoring:
        limit_powers(parameters, state)
    state.running = True
    report(parameters, state, output)
    output.flags = flags | condition_flags(parameters, state, sample, load_a)
