"""The estimator's entry points: `start`, `step`, `rest` and `sleep`, and those of the learned record.

Every step counts charge, runs the circuit and passes the limits through the supervisor. The rest works on
sums, over a window of about a second or a few of them, so that the step size hardly changes the estimate.
That work is cut into jobs, and a short step takes on only one, so that no step takes long.
"""

import math

from estimator.core.circuit import (
    add_soc,
    advance_circuit,
    move_hysteresis,
    relax_branches,
    relaxation,
    respond,
    soc_per_as,
)
from estimator.core.correct import correct, prepare_correction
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
    count_cycles,
    follow_load,
    is_charging,
    move_display,
    reset_display,
    time_to_empty_s,
)
from estimator.core.extremes import follow_extreme, note_extreme, start_extreme
from estimator.core.flags import IMPLAUSIBLE_TEMPERATURE, STALE_CURRENT, STUCK_CURRENT, STUCK_VOLTAGE
from estimator.core.gauge import PAUSE_S, follow_targets, guess_cutoff, note_load, project_further, start_gauge
from estimator.core.kalman import variance_of
from estimator.core.learned import adopt_learned, known, start_filter
from estimator.core.mixture import mix_hypotheses, weigh_evidence
from estimator.core.model import start_model
from estimator.core.parameters import ROOM_C, Parameters
from estimator.core.ports import Learned, Output, Sample
from estimator.core.power import guess_limits, solve_limit
from estimator.core.predict import UNKNOWN_SOC_SIGMA, predict, prepare_decay
from estimator.core.start import GUESS_SIGMA, anchor
from estimator.core.state import CONTINUOUS, EXTREME_SOC, PEAK, SOC, TEN_SECONDS, Hypothesis, State
from estimator.core.supervisor import supervise
from estimator.core.sweeps import (
    clear_state,
    clear_sums,
    clear_window,
    copy_learned,
    copy_sums,
    output_is_sound,
    state_is_sound,
)
from estimator.core.tables import clamp, energy_at, look_up, look_up_part
from estimator.core.thermal import (
    AMBIENT_HOLDS_S,
    COLDEST_C,
    COOLING_STEPS,
    HOTTEST_C,
    advance_thermal,
    correct_thermal,
    infer_temperature,
    seed_thermal,
)

# The jobs, in the order in which they are done.
JOB_AS_FITTED = 1
JOB_DIFFERENT = 2
JOB_FULL = 4
JOB_WORN = 8
JOB_MIX = 16
JOB_EXTREMES = 32
JOB_DISCHARGE = 64
JOB_CHARGE = 128
JOB_DISCHARGE_PEAK = 256
JOB_CHARGE_PEAK = 512
JOB_DISCHARGE_CONTINUOUS = 1024
JOB_CHARGE_CONTINUOUS = 2048
JOB_PROJECT = 4096
JOBS = 13
CORRECTION_JOBS = 63
GAUGE_JOBS = 8128
WINDOW_JOBS = 8  # The most that one window brings
TURNS = 8
LONG_WINDOW_S = 1.5  # A longer window does all the gauge's jobs

CORRECTION_S = 2.5  # The filter corrects at the first window that ends after this long
SETTLED_CORRECTION_S = 7.5
SETTLED_SIGMA = 0.04
ALIAS_S = 20.0  # A load has forgotten itself after about this long
ALIAS_GAIN = 0.5
OFF_VARIANCE_PER_S = 1e-9  # SOC variance from self-discharge and standby loads: a point a day
SLEEP_CURRENT_SIGMA = 0.1  # Relative error of a mean current that is known, but not measured
LONGEST_REST_S = 3e7
DAMAGE_FLAGGED_S = 10.0025


def set_gains(parameters: Parameters, state: State) -> None:
    """How far each branch moves in a step, by the circuit as last looked up."""
    state.gain1 = relaxation(parameters.dt_s, state.circuit.tau1_s)
    state.gain2 = relaxation(parameters.dt_s, state.circuit.tau2_s)


def refresh(parameters: Parameters, state: State) -> None:
    """Look the circuit up again for the present SOC and temperature."""
    look_up(parameters.tables, state.model, state.circuit)
    set_gains(parameters, state)
    state.gauge.energy_v = energy_at(parameters.tables, state.model.soc, state.model.lost_lithium)


def refresh_ageing(parameters: Parameters, state: State) -> None:
    """The same after the estimate has moved."""
    refresh(parameters, state)
    state.gauge.full_energy_v = energy_at(parameters.tables, 1.0, state.model.lost_lithium)


def start(parameters: Parameters, state: State, soc_guess: float, ambient_c: float) -> None:
    """Begin. Either number may be NaN, for unknown."""
    clear_state(state)
    state.soc_known = soc_guess >= 0.0 and soc_guess <= 1.0
    state.guessing = state.soc_known
    state.temperature_known = plausible_temperature(ambient_c)
    state.ambient_c = ambient_c if state.temperature_known else ROOM_C
    state.ambient_fresh_s = AMBIENT_HOLDS_S if state.temperature_known else 0.0
    start_model(state.model, soc_guess if state.soc_known else 0.5, state.ambient_c)
    soc_sigma = GUESS_SIGMA if state.soc_known else UNKNOWN_SOC_SIGMA
    start_filter(parameters, state, soc_sigma, parameters.tuning.fault_offset_sigma_a, 0.0)
    state.filter.misfit = START_MISFIT
    mix_hypotheses(parameters, state)
    state.display.soh = 1.0
    start_extreme(state.lowest)
    start_extreme(state.highest)
    start_gauge(parameters, state.gauge)
    refresh_ageing(parameters, state)


START_MISFIT = 1.0


def get_learned(state: State, learned: Learned) -> None:
    """Give what is worth keeping across a firmware update or a refit."""
    copy_learned(state.learned, learned)
    learned.soc = clamp(state.model.soc, 0.0, 1.0) if state.soc_known else math.nan
    learned.capacity_ah = state.display.soh * learned.file_capacity_ah
    learned.equivalent_cycles = state.display.cycles


def set_learned(parameters: Parameters, state: State, learned: Learned) -> None:
    """After `start`, continue from a learned record. Follow it with `rest` for the time that has passed."""
    adopt_learned(parameters, state, learned)
    refresh_ageing(parameters, state)


def set_health(parameters: Parameters, state: State, soh: float) -> None:
    """After `start`, take a known state of health: the capacity over the cell file's."""
    learned = state.learned
    learned.soc = math.nan
    learned.capacity_ah = soh * parameters.capacity_ah
    learned.capacity_sigma_ah = math.nan
    learned.lost_lithium = math.nan
    learned.lost_lithium_sigma = math.nan
    learned.resistance_ohm = math.nan
    learned.resistance_sigma_ohm = math.nan
    set_learned(parameters, state, learned)


def repair(parameters: Parameters, state: State) -> None:
    """Rebuild a damaged state from the last sound mixture. The next voltage checks its SOC."""
    learned = state.learned
    soc = learned.soc
    capacity_ah = learned.capacity_ah
    capacity_sigma_ah = learned.capacity_sigma_ah
    lost_lithium = learned.lost_lithium
    resistance_ohm = learned.resistance_ohm
    offset_a = learned.offset_a
    cycles = known(state.display.cycles, learned.equivalent_cycles, 0.0, 1e6)
    if not math.isfinite(capacity_ah):
        capacity_ah = state.display.soh * parameters.capacity_ah
    thermometer = state.sensors.temperature.present
    start(parameters, state, soc, state.ambient_c if state.temperature_known else math.nan)
    learned.soc = math.nan
    learned.capacity_ah = capacity_ah
    learned.capacity_sigma_ah = capacity_sigma_ah
    learned.lost_lithium = lost_lithium
    learned.lost_lithium_sigma = math.nan
    learned.resistance_ohm = resistance_ohm
    learned.resistance_sigma_ohm = math.nan
    learned.offset_a = offset_a
    learned.equivalent_cycles = cycles
    set_learned(parameters, state, learned)
    state.sensors.temperature.present = thermometer
    state.damaged_s = DAMAGE_FLAGGED_S


def mend(parameters: Parameters, state: State) -> None:
    """Rebuild the state if it is damaged. Call it before saving one."""
    if not state_is_sound(state):
        repair(parameters, state)


def is_correction_due(state: State) -> bool:
    """Whether the sums are long enough. A settled filter gains nothing from short ones."""
    filter = state.filter
    settled = filter.mismatch_s <= 0.0 and variance_of(filter.as_fitted.covariance, SOC) < SETTLED_SIGMA**2
    due_s = SETTLED_CORRECTION_S if settled else CORRECTION_S
    return filter.sums.duration_s > due_s and (state.jobs & CORRECTION_JOBS) == 0


def begin_correction(parameters: Parameters, state: State) -> None:
    """Hand the sums so far to the filter's jobs."""
    filter = state.filter
    sums = filter.correction.sums
    copy_sums(filter.sums, sums)
    clear_sums(filter.sums)
    count_cycles(parameters, state, sums.throughput_as)
    prepare_decay(parameters, state)
    if sums.voltages > 0.0:
        prepare_correction(parameters, state)
    state.jobs |= CORRECTION_JOBS


def advance_hypothesis(parameters: Parameters, state: State, hypothesis: Hypothesis) -> None:
    """Predict, and correct if there was a voltage."""
    predict(parameters, state, hypothesis)
    if state.filter.correction.sums.voltages > 0.0:
        correct(parameters, state, hypothesis)


def end_correction(parameters: Parameters, state: State) -> None:
    """Move the estimate to the mixture. Voltages that came meanwhile are then counted from it."""
    sums = state.filter.sums
    if not state_is_sound(state):
        repair(parameters, state)
        return
    if sums.voltages > 0.0:
        respond(state.circuit, state.model, state.filter.sampled_a, state.response)
        sums.residual_v += sums.voltages * state.response.voltage_v
    weigh_evidence(parameters, state)
    mix_hypotheses(parameters, state)
    if not state.temperature_known:
        infer_temperature(parameters, state)
    refresh_ageing(parameters, state)
    if sums.voltages > 0.0:
        respond(state.circuit, state.model, state.filter.sampled_a, state.response)
        sums.residual_v -= sums.voltages * state.response.voltage_v


def do_job(parameters: Parameters, state: State, job: int) -> None:
    """One job."""
    filter = state.filter
    if job == JOB_AS_FITTED:
        advance_hypothesis(parameters, state, filter.as_fitted)
    elif job == JOB_DIFFERENT:
        advance_hypothesis(parameters, state, filter.different)
    elif job == JOB_FULL:
        if filter.full_parent > 0:
            advance_hypothesis(parameters, state, filter.full)
    elif job == JOB_WORN:
        advance_hypothesis(parameters, state, filter.worn)
    elif job == JOB_MIX:
        end_correction(parameters, state)
    elif job == JOB_EXTREMES:
        drawn = filter.correction.sums.charge_as * soc_per_as(parameters, state.model)
        follow_extreme(parameters, state, state.lowest, -1.0, drawn)
        follow_extreme(parameters, state, state.highest, 1.0, drawn)
    elif job <= JOB_CHARGE:
        solve_limit(parameters, state, job == JOB_DISCHARGE, TEN_SECONDS)
    elif job <= JOB_CHARGE_PEAK:
        solve_limit(parameters, state, job == JOB_DISCHARGE_PEAK, PEAK)
    elif job <= JOB_CHARGE_CONTINUOUS:
        solve_limit(parameters, state, job == JOB_DISCHARGE_CONTINUOUS, CONTINUOUS)
    else:
        project_further(parameters, state)


def gauge_jobs(parameters: Parameters, state: State, load_a: float) -> int:
    """Two of the gauge's jobs for this window. The limits that the load is using up come most often."""
    turn = state.turn
    falling = load_a > state.model.branch1_a
    if parameters.dt_s > LONG_WINDOW_S:
        return GAUGE_JOBS
    if (turn & 1) != 0:
        return (JOB_DISCHARGE_PEAK if falling else JOB_CHARGE_PEAK) | JOB_PROJECT
    if turn == 0:
        return JOB_DISCHARGE | JOB_CHARGE
    urgent = JOB_DISCHARGE if falling else JOB_CHARGE
    if turn == 4:
        return urgent | (JOB_CHARGE_PEAK if falling else JOB_DISCHARGE_PEAK)
    return urgent | (JOB_DISCHARGE_CONTINUOUS if turn == 2 else JOB_CHARGE_CONTINUOUS)


def do_jobs(parameters: Parameters, state: State, wanted: int, count: int) -> None:
    """Up to `count` of the waiting jobs among `wanted`, in order."""
    job = 1
    left = count
    for _ in range(JOBS):
        if left <= 0 or job > state.jobs:
            break
        if (state.jobs & wanted & job) != 0:
            state.jobs ^= job
            do_job(parameters, state, job)
            left -= 1
        job *= 2


def close_window(parameters: Parameters, state: State) -> None:
    """Use a window's sums: advance and correct the heat, note the load, and look the circuit up again."""
    window = state.window
    model = state.model
    duration_s = window.steps * parameters.dt_s
    advance_thermal(parameters.thermal, model, window.heat_j / duration_s, state.ambient_c, duration_s)
    if window.temperatures > 0:
        since_s = max(duration_s, state.sensors.temperature.period_s)
        correct_thermal(parameters.thermal, state, window.temperature_c / window.temperatures, since_s)
    model.core_c = clamp(model.core_c, COLDEST_C, HOTTEST_C)
    model.surface_c = clamp(model.surface_c, COLDEST_C, HOTTEST_C)
    state.ambient_fresh_s = max(state.ambient_fresh_s - duration_s, 0.0)
    state.damaged_s = max(state.damaged_s - duration_s, 0.0)
    note_load(parameters, state.gauge, window.charge_as / duration_s, duration_s)
    follow_load(parameters, state, window.charge_as / duration_s, duration_s)
    follow_targets(state.gauge, duration_s)
    state.turn = state.turn + 1 if state.turn + 1 < TURNS else 0
    state.jobs |= gauge_jobs(parameters, state, window.charge_as / duration_s)
    clear_window(window)
    # What depends on the temperature alone changes slowly, and waits for the next correction.
    state.gauge.energy_v += state.circuit.ocv_v * (model.soc - state.circuit.soc)
    look_up_part(parameters.tables, model, state.circuit, False)
    set_gains(parameters, state)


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
    filter.sums.residual_v += voltage_v - state.response.voltage_v
    filter.sums.drop_v += drop_v
    # A logger that reads the voltage seldom reads the current as seldom, and misses what lies between.
    period_s = sensors.voltage_gap_s
    if state.running:
        unseen_a2 = ALIAS_GAIN * (load_a - filter.sampled_a) ** 2 * period_s / (period_s + ALIAS_S)
        filter.unseen_a2 += min(period_s / (10.0 * ALIAS_S), 0.2) * (unseen_a2 - filter.unseen_a2)
        filter.sums.missed_a2s2 += filter.unseen_a2 * period_s * period_s
    filter.sampled_a = load_a
    if is_fresh(sensors.cell_min):
        note_extreme(state.lowest, sensors.cell_min.value - voltage_v, drop_v)
    if is_fresh(sensors.cell_max):
        note_extreme(state.highest, sensors.cell_max.value - voltage_v, drop_v)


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
    output.time_to_full_s = display.to_full_s if is_charging(parameters, state) else math.nan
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
        # The next steps solve these, unless one step is long enough for every job.
        guess_limits(parameters, state)
        guess_cutoff(parameters, state)
        state.jobs |= GAUGE_JOBS
        if parameters.window_steps == 1:
            do_jobs(parameters, state, GAUGE_JOBS, JOBS)
        follow_load(parameters, state, 0.0, 0.0)
        if not state.shown:
            reset_display(state)
            state.shown = anchoring

    respond(state.circuit, state.model, load_a, state.response)
    output.voltage_model_v = (state.response.voltage_v + state.filter.error_v) * parameters.series
    output.heat_w = state.response.heat_w * parameters.series * parameters.parallel
    if state.running:
        state.window.heat_j += state.response.heat_w * parameters.dt_s
    if measured:
        take_voltages(parameters, state, voltage_v, load_a)

    # A starting step has done enough work.
    if not starting:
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
