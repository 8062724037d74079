"""Taking up what was stored: whether a learned record is of this cell, and a saved state of format 1."""

import math

from estimator.core.kalman import packed
from estimator.core.parameters import Parameters
from estimator.core.ports import Learned
from estimator.core.start import set_learned, start
from estimator.core.state import EXTREME_STATES, Extreme, State
from estimator.schema import Record, Vector, field

SAME_SIZE = 1.2  # Two fits of one cell at one age agree on its capacity within this factor,
SAME_OCV_V = 0.05  # and on its mean OCV within this,
WORN_OCV_V = 0.3  # which rises by up to this much for each unit of capacity lost


class Format1(Record):
    """What carries over from a saved state of format 1, under its names there."""

    soc_known: bool = field("", "The SOC is a guess or an estimate")
    guessing: bool = field("", "It is a guess that no voltage has met yet")
    ambient_known: bool = field("", "The ambient was given")
    sensors_temperature_seen: bool = field("", "A cell temperature was read")
    ambient_c: float = field("degC", "Ambient temperature")
    off_s: float = field("s", "Time switched off since the SOC was last checked")
    model_soc: float = field("1", "Charge left")
    model_branch1_a: float = field("A", "Current in the fast branch's resistor")
    model_branch2_a: float = field("A", "Current in the slow branch's resistor")
    model_hysteresis: float = field("1", "The hysteresis state")
    model_core_c: float = field("degC", "Core temperature")
    model_surface_c: float = field("degC", "Surface temperature")
    model_depletion: float = field("1", "Capacity of a new cell over this one's")
    model_resistance_scale: float = field("1", "Resistance over that of the tables")
    filter_offset_a: float = field("A", "What the current sensor reads at zero")
    filter_soc_sigma: float = field("1", "Standard deviation of the SOC")
    lowest_mean: Vector = field("1", "The lowest cell's states", EXTREME_STATES)
    lowest_covariance: Vector = field("1", "Their covariance, in full", EXTREME_STATES * EXTREME_STATES)
    highest_mean: Vector = field("1", "The highest cell's states", EXTREME_STATES)
    highest_covariance: Vector = field("1", "Their covariance, in full", EXTREME_STATES * EXTREME_STATES)
    gauge_load_weight_s: float = field("s", "Fading sum of time in use")
    gauge_load_as: float = field("As", "Fading sum of discharge current")
    gauge_load_squared_a2s: float = field("A2s", "Fading sum of its square")
    gauge_idle_s: float = field("s", "Time since the last discharge")


def mean_ocv(parameters: Parameters) -> float:
    """The OCV in V averaged over the SOC, which tells one chemistry from another."""
    mean_v: float = parameters.tables.ocv_energy_v[parameters.tables.ocv_count - 1]
    return mean_v


def is_same_size(first_ah: float, second_ah: float) -> bool:
    """Whether two capacities can be fits of one cell."""
    return first_ah < SAME_SIZE * second_ah and second_ah < SAME_SIZE * first_ah


def is_same_cell(
    parameters: Parameters, learned: Learned, series: float, parallel: float, mean_ocv_v: float
) -> bool:
    """Whether a record from a pack of that wiring and mean OCV can be of this one, fitted new or worn."""
    new_ah = parameters.capacity_ah
    wired = abs(series - parameters.series) < 0.5 and abs(parallel - parameters.parallel) < 0.5
    sized = is_same_size(learned.file_capacity_ah, new_ah) or is_same_size(learned.capacity_ah, new_ah)
    allowed_v = SAME_OCV_V + WORN_OCV_V * abs(1.0 - learned.file_capacity_ah / new_ah)
    return wired and sized and abs(mean_ocv_v - mean_ocv(parameters)) < allowed_v


def resume_extreme(extreme: Extreme, mean: Vector, square: Vector) -> None:
    """Take up an extreme cell whose covariance was stored in full."""
    for row in range(EXTREME_STATES):
        extreme.mean[row] = mean[row]
        for column in range(row + 1):
            extreme.covariance[packed(row, column)] = square[row * EXTREME_STATES + column]


def resume_format_1(parameters: Parameters, state: State, old: Format1, learned: Learned) -> None:
    """Continue from format 1, through `learned`. It was too sure of the capacity, so that doubt is new."""
    soc = old.model_soc if old.soc_known else math.nan
    learned.soc = math.nan if old.guessing else soc
    learned.soc_sigma = old.filter_soc_sigma
    learned.capacity_ah = parameters.capacity_ah / max(old.model_depletion, 0.1)
    learned.capacity_sigma_ah = math.nan
    learned.file_capacity_ah = parameters.capacity_ah
    learned.lost_lithium = 0.0
    learned.lost_lithium_sigma = math.nan
    learned.resistance_ohm = parameters.reference_ohm * old.model_resistance_scale
    learned.resistance_sigma_ohm = math.nan
    learned.offset_a = old.filter_offset_a
    learned.offset_sigma_a = math.nan
    learned.equivalent_cycles = math.nan

    start(parameters, state, soc if old.guessing else math.nan, math.nan)
    state.temperature_known = old.ambient_known or old.sensors_temperature_seen
    state.ambient_c = old.ambient_c
    state.off_s = old.off_s
    state.model.branch1_a = old.model_branch1_a
    state.model.branch2_a = old.model_branch2_a
    state.model.hysteresis = old.model_hysteresis
    state.model.core_c = old.model_core_c
    state.model.surface_c = old.model_surface_c
    resume_extreme(state.lowest, old.lowest_mean, old.lowest_covariance)
    resume_extreme(state.highest, old.highest_mean, old.highest_covariance)
    state.gauge.load_weight_s = old.gauge_load_weight_s
    state.gauge.load_as = old.gauge_load_as
    state.gauge.load_squared_a2s = old.gauge_load_squared_a2s
    state.gauge.idle_s = old.gauge_idle_s
    set_learned(parameters, state, learned)
