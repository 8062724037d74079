"""The work that is done on sums, cut into jobs so that no step takes long."""

from estimator.core.circuit import (
    respond,
    soc_per_as,
)
from estimator.core.correct import correct, prepare_correction
from estimator.core.display import (
    count_cycles,
    follow_load,
)
from estimator.core.evidence import weigh_evidence
from estimator.core.extremes import follow_extreme
from estimator.core.gauge import (
    IDLE_C_RATE,
    follow_targets,
    note_load,
    project_further,
)
from estimator.core.kalman import variance_of
from estimator.core.mixture import mix_hypotheses
from estimator.core.parameters import Parameters
from estimator.core.power import solve_limit
from estimator.core.predict import predict
from estimator.core.start import refresh_ageing, repair
from estimator.core.state import CONTINUOUS, PEAK, SOC, TEN_SECONDS, Hypothesis, State
from estimator.core.sweeps import (
    clear_sums,
    clear_window,
    copy_sums,
    state_is_sound,
)
from estimator.core.tables import FOR_HEAT, clamp, look_up_part, surface_soc
from estimator.core.thermal import (
    COLDEST_C,
    HOTTEST_C,
    advance_thermal,
    correct_thermal,
    infer_temperature,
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
TURNS = 8  # Windows in which all the gauge's jobs come round
LONG_WINDOW_S = 1.5  # A longer window does all the gauge's jobs
LOOK_UP_SPAN = 0.001  # SOC within which the OCV's slope is as good as a look-up

CORRECTION_S = 2.5  # The filter corrects at the first window that ends after this long
SETTLED_CORRECTION_S = 7.5  # or this long,
SETTLED_SIGMA = 0.04  # once it knows the SOC this well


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
    respond(state.circuit, state.model, state.filter.sampled_a, state.response)
    moved_v = state.response.voltage_v
    weigh_evidence(parameters, state)
    mix_hypotheses(parameters, state)
    if not state.temperature_known:
        infer_temperature(parameters, state)
    refresh_ageing(parameters, state)
    respond(state.circuit, state.model, state.filter.sampled_a, state.response)
    moved_v -= state.response.voltage_v
    sums.residual_v += sums.voltages * moved_v
    sums.product_v2 += sums.drop_v * moved_v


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
    """Up to two of the gauge's jobs for this window. The limits that the load is using up come most often."""
    turn = state.turn
    falling = load_a > state.model.branch1_a
    if parameters.dt_s > LONG_WINDOW_S:
        return GAUGE_JOBS
    if (turn & 1) != 0:
        # At rest and on charge the last load stands, so its cut-off hardly moves.
        projecting = turn == 1 or state.display.net_a > IDLE_C_RATE * parameters.capacity_ah
        return (JOB_DISCHARGE_PEAK if falling else JOB_CHARGE_PEAK) | (JOB_PROJECT if projecting else 0)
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


def follow_surface(parameters: Parameters, state: State) -> None:
    """Look up what depends on the surface's SOC, once that has moved. The rest waits for a correction."""
    surface = surface_soc(state.circuit, state.model)
    if abs(surface - state.surface_soc) > LOOK_UP_SPAN:
        state.surface_soc = surface
        state.gauge.energy_v += state.circuit.ocv_v * (state.model.soc - state.circuit.soc)
        look_up_part(parameters.tables, state.model, state.circuit, FOR_HEAT)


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
    follow_surface(parameters, state)
