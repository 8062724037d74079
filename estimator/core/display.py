"""The figures for people: a SOC that only follows the current, the times to empty and to full, and cycles."""

import math

from estimator.core.circuit import branch1_slope, branch2_slope, series_slope, soc_per_as
from estimator.core.gauge import PAUSE_S
from estimator.core.parameters import SECONDS_PER_HOUR, Parameters
from estimator.core.state import EXTREME_SOC, State
from estimator.core.tables import clamp

NET_LOAD_S = 30.0  # Memory of the load that tells a charge from braking
CATCH_UP = 3.0  # A display that is off closes its gap this many times sooner than by the end
FASTEST = 8.0  # It moves at most this many times as fast as the SOC
RESERVE = 0.08
LEAST_LEFT = 1e-4
END_C_RATE = 0.02  # Where a charger ends its taper
LEAST_CHARGE_C_RATE = 0.01
TAPER_SLOPE_V = 0.7  # Usual slope of the OCV over the taper,
TAPER_SHARE = 0.3  # and its usual current over the steady one
FULL_MARGIN = 0.01  # The display reads full this far short of it, as chargers end at different points
SOH_RATE_PER_S = 1.5e-4  # The reported capacity moves no faster: about a point a minute


def shown_cutoff(state: State) -> float:
    """The SOC at which the display reads 0. An early cut-off is an unsure one, so it keeps a reserve."""
    return state.gauge.cutoff_soc * (1.0 + RESERVE * (1.0 - state.gauge.cutoff_soc))


def usable_share(state: State) -> float:
    """The share of the charge between cut-off and full that is left."""
    cutoff = shown_cutoff(state)
    return clamp((state.model.soc - cutoff) / max(1.0 - cutoff, LEAST_LEFT), 0.0, 1.0)


def reset_display(state: State) -> None:
    """Show the estimate as it is, when there is no earlier figure to follow."""
    state.display.soc = usable_share(state)
    state.display.soc_carry = 0.0


def move_display(state: State, drawn: float) -> None:
    """Move with the charge, at the pace that arrives at 0 at cut-off and at 1 at full."""
    display = state.display
    target = usable_share(state)
    if drawn > 0.0:
        shown = display.soc
        left = state.model.soc - shown_cutoff(state)
        excess = shown - target
    else:
        shown = 1.0 - display.soc
        left = display.to_full
        excess = target - display.soc
    pace = clamp((shown + (CATCH_UP - 1.0) * excess) / max(left, LEAST_LEFT), 0.0, FASTEST)
    if left <= LEAST_LEFT:
        pace = FASTEST
    # A compensated sum, as for the SOC.
    owed = display.soc_carry - pace * drawn
    total = display.soc + owed
    if (total - display.soc) * drawn <= 0.0:
        display.soc_carry = owed - (total - display.soc)
        display.soc = clamp(total, 0.0, 1.0)
    else:
        display.soc_carry = 0.0


def count_cycles(parameters: Parameters, state: State, throughput_as: float) -> None:
    """Add charge passed either way, as a compensated sum."""
    display = state.display
    owed = display.cycles_carry + throughput_as / (2.0 * SECONDS_PER_HOUR * parameters.capacity_ah)
    total = display.cycles + owed
    display.cycles_carry = owed - (total - display.cycles)
    display.cycles = total


def charge_time_s(parameters: Parameters, state: State, current_a: float) -> float:
    """A constant current, then a taper that falls with tau = R Q / (dOCV/dz) until the charger ends it."""
    circuit = state.circuit
    per_as = soc_per_as(parameters, state.model)
    end_a = END_C_RATE * parameters.capacity_ah
    start_a = max(current_a, end_a)
    taper_a = -TAPER_SHARE * start_a
    resistance_ohm = series_slope(circuit, taper_a) + branch1_slope(circuit, taper_a, TAPER_SLOPE_V)
    resistance_ohm += branch2_slope(circuit, taper_a, TAPER_SLOPE_V)
    tau_s = resistance_ohm / (TAPER_SLOPE_V * per_as)
    return max(state.display.to_full / (per_as * start_a) - tau_s, 0.0) + tau_s * math.log(start_a / end_a)


def follow_load(parameters: Parameters, state: State, load_a: float, duration_s: float) -> None:
    """Take in a window's mean load, and work out what a charge at that current has left to do."""
    display = state.display
    model = state.model
    largest = SOH_RATE_PER_S * duration_s
    display.soh += clamp(1.0 / model.inverse_soh - display.soh, -largest, largest)
    display.net_a += min(duration_s / NET_LOAD_S, 1.0) * (load_a - display.net_a)
    highest = model.soc + max(state.highest.mean[EXTREME_SOC], 0.0)
    display.to_full = max(parameters.limits.max_soc - FULL_MARGIN - highest, 0.0)
    # A charge that has just begun is taken at its own current, and one that has stopped is over.
    charge_a = min(-load_a, -state.sensors.current.value)
    display.to_full_s = -1.0
    if min(charge_a, -display.net_a) > LEAST_CHARGE_C_RATE * parameters.capacity_ah:
        display.to_full_s = charge_time_s(parameters, state, max(charge_a, -display.net_a))


def time_to_empty_s(parameters: Parameters, state: State) -> float:
    """At the recent load; NaN at rest and on charge."""
    gauge = state.gauge
    if gauge.idle_s > PAUSE_S or is_charging(state):
        return math.nan
    left = max(state.model.soc - gauge.cutoff_soc, 0.0)
    return left * gauge.load_weight_s / (gauge.load_as * soc_per_as(parameters, state.model))


def is_charging(state: State) -> bool:
    """Whether a charger is at work, rather than a moment of braking."""
    return state.display.to_full_s >= 0.0 and state.gauge.idle_s > NET_LOAD_S
