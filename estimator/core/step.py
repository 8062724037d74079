"""The estimator's entry points: `step`, `note_probes`, `rest` and `sleep`. `start` has the others.

Every step counts charge, runs the circuit and passes the limits through the supervisor. The rest works on
sums, over a window of about a second or a few of them, so that the step size hardly changes the estimate.
"""

import math

from estimator.core.anchor import anchor
from estimator.core.circuit import (
    add_soc,
    advance_circuit,
    move_hysteresis,
    relax_branches,
    respond,
    soc_per_as,
)
from estimator.core.diagnostics import (
    STALE_AFTER_S,
    forget_reading,
    is_fresh,
    is_stale,
    plausible_temperature,
    screen,
    screen_probes,
)
from estimator.core.display import (
    follow_load,
    is_charging,
    move_display,
    reset_display,
    time_to_empty_s,
)
from estimator.core.evidence import reopen
from estimator.core.extremes import note_extreme
from estimator.core.flags import IMPLAUSIBLE_TEMPERATURE, STALE_CURRENT, STUCK_CURRENT, STUCK_VOLTAGE
from estimator.core.gauge import (
    PAUSE_S,
    guess_cutoff,
)
from estimator.core.jobs import (
    CORRECTION_JOBS,
    GAUGE_JOBS,
    JOBS,
    begin_correction,
    close_window,
    do_jobs,
    is_correction_due,
)
from estimator.core.parameters import Parameters
from estimator.core.ports import Output, Sample
from estimator.core.power import guess_limits
from estimator.core.start import mend, refresh, repair
from estimator.core.state import EXTREME_SOC, State
from estimator.core.supervisor import supervise
from estimator.core.sweeps import (
    clear_window,
    output_is_sound,
)
from estimator.core.tables import clamp
from estimator.core.thermal import (
    AMBIENT_HOLDS_S,
    COOLING_STEPS,
    advance_thermal,
    seed_thermal,
)

ALIAS_S = 30.0  # A load has forgotten itself after about this long
ALIAS_GAIN = 1.2
OFF_VARIANCE_PER_S = 1e-9  # SOC variance from self-discharge and standby loads: a point a day
SLEEP_CURRENT_SIGMA = 0.1  # Relative error of a mean current that is known, but not measured
UNSEEN_AGEING_S = 4e5  # After this long off, the cell may have been used and aged unseen;
FULL_AGEING_S = 2e6  # after this long, by any amount
LONGEST_REST_S = 3e7


def sleep(parameters: Parameters, state: State, duration_s: float, current_a: float) -> None:
    """Time switched off under a known mean current, at pack level: the cell relaxes, cools and is doubted."""
    if not duration_s > 0.0:
        return
    mend(parameters, state)
    filter = state.filter
    sensors = state.sensors
    model = state.model
    off_s = min(duration_s, LONGEST_REST_S)
    do_jobs(parameters, state, CORRECTION_JOBS, JOBS)
    if state.window.steps > 0:
        close_window(parameters, state)
    if filter.sums.duration_s > 0.0 or filter.sums.voltages > 0.0:
        begin_correction(parameters, state)
        do_jobs(parameters, state, CORRECTION_JOBS, JOBS)

    # No more can be drawn than the cell holds, nor put in than it takes.
    per_as = soc_per_as(parameters, model)
    wanted = current_a / parameters.parallel * off_s * per_as if math.isfinite(current_a) else 0.0
    drawn = clamp(wanted, min(model.soc - 1.0, 0.0), max(model.soc, 0.0))
    advance_circuit(parameters, state.circuit, model, drawn / (per_as * off_s), off_s)
    move_display(state, drawn)
    for _ in range(COOLING_STEPS):
        advance_thermal(parameters.thermal, model, 0.0, state.ambient_c, off_s / COOLING_STEPS)
    sums = filter.sums
    sums.duration_s = off_s
    sums.blind_s = off_s
    sums.charge_as = drawn / per_as
    sums.throughput_as = abs(sums.charge_as)
    sums.missed_a2s2 = (OFF_VARIANCE_PER_S * off_s + (SLEEP_CURRENT_SIGMA * drawn) ** 2) / (per_as * per_as)
    filter.recent_drop_v *= math.exp(-off_s / state.circuit.tau2_s)
    filter.blind_s = 0.0
    if off_s > UNSEEN_AGEING_S:
        reopen(state, min(off_s / FULL_AGEING_S, 1.0))
    begin_correction(parameters, state)
    do_jobs(parameters, state, CORRECTION_JOBS, JOBS)

    follow_load(parameters, state, 0.0, off_s)
    state.gauge.idle_s = 2.0 * PAUSE_S
    forget_reading(sensors.current)
    forget_reading(sensors.voltage)
    forget_reading(sensors.temperature)
    forget_reading(sensors.cell_min)
    forget_reading(sensors.cell_max)
    forget_reading(sensors.coldest)
    forget_reading(sensors.hottest)
    sensors.current_frozen_s = 0.0
    clear_window(state.window)
    state.discharge.closed_s = max(state.discharge.closed_s - off_s, 0.0)
    state.charge.closed_s = max(state.charge.closed_s - off_s, 0.0)
    state.ambient_fresh_s = max(state.ambient_fresh_s - off_s, 0.0)
    state.off_s = min(state.off_s + off_s, LONGEST_REST_S)
    state.running = False
    state.anchored = False


def rest(parameters: Parameters, state: State, duration_s: float) -> None:
    """A key-off in which no charge moves."""
    sleep(parameters, state, duration_s, 0.0)


def note_probes(parameters: Parameters, state: State, coldest_c: float, hottest_c: float) -> None:
    """Before each step, give the pack's coldest and hottest thermometer. NaN means no new reading."""
    state.sensors.probe_flags = screen_probes(parameters, state.sensors, coldest_c, hottest_c)


def take_temperatures(parameters: Parameters, state: State, sample: Sample, first: bool) -> None:
    """Use this step's ambient and surface temperature."""
    if plausible_temperature(sample.ambient_c):
        if not state.temperature_known:
            seed_thermal(parameters.thermal, state, sample.ambient_c)
        state.ambient_c = sample.ambient_c
        state.ambient_fresh_s = AMBIENT_HOLDS_S
    if is_fresh(state.sensors.temperature):
        if first:
            seed_thermal(parameters.thermal, state, sample.temperature_c)
        state.window.temperatures += 1
        state.window.temperature_c += sample.temperature_c


def mean_voltage(state: State, flags: int) -> float:
    """This step's voltage of the mean cell, or NaN. Without the pack's, the extreme cells' stand in."""
    sensors = state.sensors
    if is_fresh(sensors.voltage) and (flags & STUCK_VOLTAGE) == 0:
        return sensors.voltage.value
    if (is_fresh(sensors.cell_min) or is_fresh(sensors.cell_max)) and is_stale(
        sensors.voltage, STALE_AFTER_S
    ):
        low_v = sensors.cell_min.value if sensors.cell_min.seen else sensors.cell_max.value
        return 0.5 * (low_v + (sensors.cell_max.value if sensors.cell_max.seen else low_v))
    return math.nan


def take_voltages(parameters: Parameters, state: State, voltage_v: float, load_a: float) -> None:
    """Add this step's voltages to the sums, with `state.response` under this step's load."""
    filter = state.filter
    sensors = state.sensors
    drop_v = state.response.drop_v
    filter.sums.voltages += 1.0
    residual_v = voltage_v - state.response.voltage_v
    filter.sums.residual_v += residual_v
    filter.sums.drop_v += drop_v
    filter.sums.drop_v2 += drop_v * drop_v
    filter.sums.product_v2 += drop_v * residual_v
    # A logger that reads the voltage seldom reads the current as seldom, and misses what lies between.
    period_s = sensors.voltage_gap_s
    if state.running:
        unseen_a2 = ALIAS_GAIN * (load_a - filter.sampled_a) ** 2 * period_s / (period_s + ALIAS_S)
        filter.unseen_a2 += min(period_s / (10.0 * ALIAS_S), 0.2) * (unseen_a2 - filter.unseen_a2)
        filter.sums.missed_a2s2 += filter.unseen_a2 * period_s * period_s
    filter.sampled_a = load_a
    if is_fresh(sensors.cell_min):
        note_extreme(state.lowest, -1.0, sensors.cell_min.value - voltage_v, drop_v)
    if is_fresh(sensors.cell_max):
        note_extreme(state.highest, 1.0, sensors.cell_max.value - voltage_v, drop_v)


def count_charge(parameters: Parameters, state: State, load_a: float, blind: bool) -> None:
    """Advance the circuit by one step."""
    filter = state.filter
    model = state.model
    dt_s = parameters.dt_s
    charge_as = load_a * dt_s
    drawn = charge_as * soc_per_as(parameters, model)
    add_soc(state, -drawn)
    move_hysteresis(parameters, model, drawn)
    relax_branches(model, load_a, state.gain1, state.gain2)
    # The display follows only what the sensor itself shows to be a charge or a discharge.
    if load_a * state.sensors.current.value > 0.0:
        move_display(state, drawn)
    state.window.steps += 1
    state.window.charge_as += charge_as
    filter.sums.duration_s += dt_s
    filter.sums.charge_as += charge_as
    filter.sums.throughput_as += abs(charge_as)
    if blind:
        # An unseen load is steady, so the SOC's sigma grows with time, not with its root.
        filter.sums.missed_a2s2 += parameters.typical_load_a**2 * dt_s * (2.0 * filter.blind_s + dt_s)
        filter.sums.blind_s += dt_s
    filter.blind_s = min(filter.blind_s + dt_s, LONGEST_REST_S) if blind else 0.0


def report(parameters: Parameters, state: State, output: Output) -> None:
    """Scale the estimate to the pack."""
    model = state.model
    gauge = state.gauge
    display = state.display
    new_ah = parameters.capacity_ah * parameters.parallel
    capacity_ah = new_ah / model.inverse_soh
    soc = clamp(model.soc, 0.0, 1.0)
    energy_v = gauge.energy_v + state.circuit.ocv_v * (soc - state.circuit.soc)
    usable = max(soc - gauge.cutoff_soc, 0.0)
    usable_v = max(energy_v - gauge.cutoff_energy_v - gauge.loss_v * usable, 0.0) if usable > 0.0 else 0.0

    output.soc = soc
    output.soc_sigma = state.learned.soc_sigma
    output.soe = clamp(energy_v / gauge.full_energy_v, 0.0, 1.0)
    output.usable_ah = usable * capacity_ah
    output.usable_wh = usable_v * capacity_ah * parameters.series
    output.core_temperature_c = model.core_c
    output.surface_temperature_c = model.surface_c
    output.current_offset_a = state.filter.offset_a * parameters.parallel
    output.resistance_scale = model.resistance_scale
    output.capacity_ah = display.soh * new_ah
    output.soh = display.soh
    output.soc_min = clamp(model.soc + state.lowest.mean[EXTREME_SOC], 0.0, soc)
    output.soc_max = clamp(model.soc + state.highest.mean[EXTREME_SOC], soc, 1.0)
    # The reported capacity may still be on its way to the estimate.
    behind_ah = abs(output.capacity_ah - capacity_ah)
    output.capacity_sigma_ah = state.learned.capacity_sigma_ah * parameters.parallel + behind_ah
    output.innovation_ratio = math.sqrt(max(state.filter.misfit, 0.0))
    output.soc_display = display.soc
    output.time_to_empty_s = time_to_empty_s(parameters, state)
    output.time_to_full_s = display.to_full_s if is_charging(state) else math.nan
    output.equivalent_cycles = display.cycles


def take_step(parameters: Parameters, state: State, sample: Sample, output: Output) -> None:
    """One step on a sound state."""
    sensors = state.sensors
    had_temperature = sensors.temperature.seen
    flags = screen(parameters, state, sample) | sensors.probe_flags
    sensors.probe_flags &= ~IMPLAUSIBLE_TEMPERATURE
    take_temperatures(parameters, state, sample, not had_temperature)
    blind = (flags & (STALE_CURRENT | STUCK_CURRENT)) != 0
    load_a = 0.0 if blind else sensors.current.value - state.filter.offset_a
    voltage_v = mean_voltage(state, flags)
    measured = not blind and not math.isnan(voltage_v)
    # The first step marks the starting instant, so no time has passed.
    if state.running:
        count_charge(parameters, state, load_a, blind)

    anchoring = measured and not state.anchored
    starting = anchoring or not state.running
    if starting:
        if anchoring:
            anew = anchor(parameters, state, load_a, voltage_v)
            state.shown = state.shown and not anew
        refresh(parameters, state)
        guess_limits(parameters, state)
        guess_cutoff(parameters, state)
        state.jobs |= GAUGE_JOBS

    respond(state.circuit, state.model, load_a, state.response)
    output.voltage_model_v = (state.response.voltage_v + state.filter.error_v) * parameters.series
    output.heat_w = state.response.heat_w * parameters.series * parameters.parallel
    if state.running:
        state.window.heat_j += state.response.heat_w * parameters.dt_s
    if measured:
        take_voltages(parameters, state, voltage_v, load_a)

    if starting:
        # The next steps solve what was guessed, unless one step is long enough for every job.
        if parameters.window_steps == 1:
            do_jobs(parameters, state, GAUGE_JOBS, JOBS)
        follow_load(parameters, state, 0.0, 0.0)
        if not state.shown:
            reset_display(state)
            state.shown = anchoring
    else:
        count = parameters.jobs_per_step
        if state.window.steps >= parameters.window_steps:
            close_window(parameters, state)
            if is_correction_due(state):
                begin_correction(parameters, state)
            count -= 1
        if state.jobs != 0:
            do_jobs(parameters, state, state.jobs, count)
    report(parameters, state, output)
    output.flags = flags | supervise(parameters, state, load_a, flags, output)
    state.running = True


def step(parameters: Parameters, state: State, sample: Sample, output: Output) -> None:
    """Take one sample and give the estimates. It never fails: bad input only sets flags."""
    for _ in range(2):
        take_step(parameters, state, sample, output)
        if output_is_sound(output):
            break
        repair(parameters, state)
