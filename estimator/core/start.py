"""Beginning: from nothing, from a known health, from a learned record, or again after damage."""

import math

from estimator.core.anchor import GUESS_SIGMA
from estimator.core.circuit import (
    relaxation,
)
from estimator.core.diagnostics import (
    plausible_temperature,
)
from estimator.core.extremes import start_extreme
from estimator.core.gauge import (
    start_gauge,
)
from estimator.core.learned import adopt_learned, known, start_filter
from estimator.core.mixture import mix_hypotheses
from estimator.core.model import start_model
from estimator.core.parameters import ROOM_C, Parameters
from estimator.core.ports import Learned
from estimator.core.predict import UNKNOWN_SOC_SIGMA
from estimator.core.state import State
from estimator.core.sweeps import (
    clear_state,
    copy_learned,
    state_is_sound,
)
from estimator.core.tables import clamp, energy_at, look_up, surface_soc
from estimator.core.thermal import (
    AMBIENT_HOLDS_S,
)

DAMAGE_FLAGGED_S = 10.0025


def refresh(parameters: Parameters, state: State) -> None:
    """Look the circuit up again for the present SOC and temperature."""
    look_up(parameters.tables, state.model, state.circuit)
    state.surface_soc = surface_soc(state.circuit, state.model)
    state.gain1 = relaxation(parameters.dt_s, state.circuit.tau1_s)
    state.gain2 = relaxation(parameters.dt_s, state.circuit.tau2_s)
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
    state.filter.misfit = 1.0
    mix_hypotheses(parameters, state)
    state.display.soh = 1.0
    start_extreme(state.lowest)
    start_extreme(state.highest)
    start_gauge(parameters, state.gauge)
    refresh_ageing(parameters, state)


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
