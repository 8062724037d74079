"""Looking values up in a cell's tables, and the OCV of a cell that has lost lithium."""

import math

from estimator.core.parameters import MAX_OCV_POINTS, OCV_BINS, Tables
from estimator.core.state import Circuit, Model
from estimator.schema import Table, Vector

SEARCH_DEPTH = 7  # Halvings that cover the longest table
MIN_LAG = 1e-4  # A surface nearer than this to the mean gives no slope in float32
OVERRANGE = 0.05  # SOC past either end over which the OCV curve is continued
MAX_LOST_LITHIUM = 0.6
MIN_RISE_V = 1e-6

# How much of a circuit to look up. Each includes the one before.
FOR_VOLTAGE = 0  # What the terminal voltage needs, which is the surface alone
FOR_HEAT = 1  # The OCV at the mean SOC too
WHOLE = 2  # And all that changes slowly


def clamp(value: float, low: float, high: float) -> float:
    """The nearest number to `value` between two bounds."""
    return min(max(value, low), high)


def blend(start: float, end: float, share: float) -> float:
    """The point that lies `share` of the way from `start` to `end`."""
    return start + share * (end - start)


def find_segment(grid: Vector, count: int, value: float) -> int:
    """Index of the segment of a rising grid that holds `value`, or of the nearer end segment.

    An index that is plainly not negative saves numba from allowing for one at every use.
    """
    low = 0
    high = count - 1
    for _ in range(SEARCH_DEPTH):
        if high - low <= 1:
            break
        middle = (low + high) // 2
        if grid[middle] <= value:
            low = middle
        else:
            high = middle
    return max(low, 0)


def ocv_segment(tables: Tables, soc: float) -> int:
    """`find_segment` on the OCV's points. It is needed so often that an index gives it a start."""
    last = tables.ocv_count - 2
    place = max(int(min(soc * OCV_BINS, OCV_BINS - 1.0)), 0) if soc > 0.0 else 0
    segment = max(min(int(tables.ocv_bins[place]), last), 0)
    # Most bins hold one point, and this passes it without a branch that would be guessed wrong.
    segment = max(min(segment + (1 if tables.ocv_soc[segment + 1] <= soc else 0), last), 0)
    for _ in range(MAX_OCV_POINTS):
        if segment == last or not tables.ocv_soc[segment + 1] <= soc:
            break
        segment += 1
    return max(segment, 0)


def share_along(grid: Vector, segment: int, value: float) -> float:
    """How far along a segment `value` lies: 0 at its start, 1 at its end."""
    share: float = (value - grid[segment]) / (grid[segment + 1] - grid[segment])
    return share


def interp1(values: Vector, segment: int, share: float) -> float:
    """Linear interpolation within one segment."""
    return blend(values[segment], values[segment + 1], share)


def interp2(table: Table, row: int, row_share: float, column: int, column_share: float) -> float:
    """Bilinear interpolation within one square of a table."""
    colder = blend(table[row, column], table[row, column + 1], column_share)
    warmer = blend(table[row + 1, column], table[row + 1, column + 1], column_share)
    return blend(colder, warmer, row_share)


def curve_at(tables: Tables, values: Vector, soc: float) -> float:
    """A curve on the OCV's points, continued a little past its ends so a voltage can pull the SOC back."""
    inside = clamp(soc, -OVERRANGE, 1.0 + OVERRANGE)
    segment = ocv_segment(tables, inside)
    return interp1(values, segment, share_along(tables.ocv_soc, segment, inside))


def cathode_soc(soc: float, lost_lithium: float) -> float:
    """The new cell's SOC that has the same cathode: full is where it was, and the rest is never reached."""
    return soc + lost_lithium * (1.0 - soc)


def has_plateau(tables: Tables) -> bool:
    """Whether the cathode is flat, as LFP's is. Only then is no anode taken to be lost with the lithium."""
    return tables.anode_loss <= 0.0


def anode_span(tables: Tables, lost_lithium: float) -> float:
    """The share of the anode's curve that is still used, from empty up."""
    return (1.0 - lost_lithium) / (1.0 - tables.anode_loss * lost_lithium)


def ocv_at(tables: Tables, soc: float, lost_lithium: float) -> float:
    """The OCV in V of a cell that has lost lithium: OCV(x) + Un(x) - Un(a), at cathode x and anode a."""
    inside = clamp(soc, -OVERRANGE, 1.0 + OVERRANGE)
    cathode = cathode_soc(inside, lost_lithium)
    segment = ocv_segment(tables, cathode)
    share = share_along(tables.ocv_soc, segment, cathode)
    ocv_v = interp1(tables.ocv_v, segment, share)
    if abs(lost_lithium) > 0.0:
        ocv_v += interp1(tables.anode_v, segment, share)
        ocv_v -= curve_at(tables, tables.anode_v, inside * anode_span(tables, lost_lithium))
    return ocv_v


def ocv_slope(tables: Tables, soc: float, lost_lithium: float, reach: float) -> float:
    """Mean slope of the OCV curve within `reach` of `soc`, inside the curve's ends."""
    low = clamp(soc - reach, 0.0, 1.0 - reach)
    high = clamp(soc + reach, reach, 1.0)
    return (ocv_at(tables, high, lost_lithium) - ocv_at(tables, low, lost_lithium)) / (high - low)


def soc_at(tables: Tables, ocv_v: float, lost_lithium: float) -> float:
    """The inverse of the OCV curve, from 0 to 1."""
    low = 0
    high = tables.ocv_count - 1
    low_v = 0.0
    high_v = 0.0
    for _ in range(SEARCH_DEPTH):
        if high - low <= 1:
            break
        middle = (low + high) // 2
        middle_v = ocv_at(tables, tables.ocv_soc[middle], lost_lithium)
        if middle_v <= ocv_v:
            low = middle
            low_v = middle_v
        else:
            high = middle
            high_v = middle_v
    if low == 0:
        low_v = ocv_at(tables, 0.0, lost_lithium)
    if high == tables.ocv_count - 1:
        high_v = ocv_at(tables, 1.0, lost_lithium)
    rise_v = max(high_v - low_v, MIN_RISE_V)
    return interp1(tables.ocv_soc, low, clamp((ocv_v - low_v) / rise_v, 0.0, 1.0))


def new_soc_at(tables: Tables, ocv_v: float) -> float:
    """`soc_at` for a new cell, which is a tenth of the work."""
    segment = find_segment(tables.ocv_v, tables.ocv_count, ocv_v)
    return interp1(tables.ocv_soc, segment, clamp(share_along(tables.ocv_v, segment, ocv_v), 0.0, 1.0))


def integral_at(tables: Tables, values: Vector, integrals: Vector, soc: float) -> float:
    """The integral of a curve on the OCV's points, from empty to `soc`."""
    segment = ocv_segment(tables, soc)
    halfway = interp1(values, segment, 0.5 * share_along(tables.ocv_soc, segment, soc))
    integral: float = integrals[segment] + halfway * (soc - tables.ocv_soc[segment])
    return integral


def cathode_energy(tables: Tables, soc: float) -> float:
    """The integral of the cathode's potential over the new cell's SOC."""
    anode_v = integral_at(tables, tables.anode_v, tables.anode_energy_v, soc)
    return integral_at(tables, tables.ocv_v, tables.ocv_energy_v, soc) + anode_v


def energy_at(tables: Tables, soc: float, lost_lithium: float) -> float:
    """Open-circuit energy between empty and `soc`, in Wh for each Ah of capacity."""
    span = anode_span(tables, lost_lithium)
    cathode_v = cathode_energy(tables, cathode_soc(soc, lost_lithium)) - cathode_energy(tables, lost_lithium)
    anode_v = integral_at(tables, tables.anode_v, tables.anode_energy_v, soc * span)
    return cathode_v / (1.0 - lost_lithium) - anode_v / span


def shift_at(tables: Tables, model: Model, soc: float) -> float:
    """What the model's temperature and hysteresis add to the OCV curve at `soc`."""
    row = find_segment(tables.temperature_c, tables.temperature_count, model.core_c)
    warm = clamp(share_along(tables.temperature_c, row, model.core_c), 0.0, 1.0)
    column = find_segment(tables.soc, tables.soc_count, soc)
    full = clamp(share_along(tables.soc, column, soc), 0.0, 1.0)
    hysteresis_v = model.hysteresis * interp2(tables.hysteresis_v, row, warm, column, full)
    return interp2(tables.ocv_shift_v, row, warm, column, full) + hysteresis_v


def surface_soc(circuit: Circuit, model: Model) -> float:
    """The SOC at the particles' surface, which diffusion leaves behind the mean under load."""
    return model.soc - circuit.lag1_per_a * model.branch1_a - circuit.lag2_per_a * model.branch2_a


def segment_slope(tables: Tables, values: Vector, segment: int) -> float:
    """The slope over SOC of one segment of a curve on the OCV's points."""
    width = tables.ocv_soc[segment + 1] - tables.ocv_soc[segment]
    slope: float = (values[segment + 1] - values[segment]) / width
    return slope


def look_up_surface(tables: Tables, circuit: Circuit, surface: float, lost: float) -> None:
    """Fill in the OCV as its tangent at the surface's SOC."""
    inside = clamp(surface, -OVERRANGE, 1.0 + OVERRANGE)
    cathode = cathode_soc(inside, lost)
    point = ocv_segment(tables, cathode)
    share = share_along(tables.ocv_soc, point, cathode)
    surface_v = interp1(tables.ocv_v, point, share)
    slope_v = segment_slope(tables, tables.ocv_v, point)
    if abs(lost) > 0.0:
        span = anode_span(tables, lost)
        surface_v += interp1(tables.anode_v, point, share)
        slope_v = (1.0 - lost) * (slope_v + segment_slope(tables, tables.anode_v, point))
        point = ocv_segment(tables, inside * span)
        surface_v -= interp1(tables.anode_v, point, share_along(tables.ocv_soc, point, inside * span))
        slope_v -= span * segment_slope(tables, tables.anode_v, point)
    circuit.soc = surface
    circuit.ocv_v = surface_v
    circuit.ocv_slope_v = slope_v
    circuit.lag_slope_v = slope_v


def look_up_mean(tables: Tables, model: Model, circuit: Circuit) -> None:
    """Move the OCV from the surface's SOC to the mean. The voltage stays, and the fall between is a loss."""
    mean_v = ocv_at(tables, model.soc, model.lost_lithium)
    if abs(model.soc - circuit.soc) > MIN_LAG:
        circuit.lag_slope_v = (mean_v - circuit.ocv_v) / (model.soc - circuit.soc)
    circuit.soc = model.soc
    circuit.ocv_v = mean_v


def look_up(tables: Tables, model: Model, circuit: Circuit) -> None:
    """Fill `circuit` for the model's surface SOC and core temperature. Tables hold their edge values."""
    look_up_part(tables, model, circuit, WHOLE)


def look_up_near(tables: Tables, model: Model, like: Model, known: Circuit, circuit: Circuit) -> None:
    """What the voltage needs, for a cell as warm as `like`, whose circuit is `known`."""
    ratio = model.resistance_scale / like.resistance_scale
    circuit.lag1_per_a = ratio * known.lag1_per_a
    circuit.lag2_per_a = ratio * known.lag2_per_a
    circuit.knee0_a = known.knee0_a
    circuit.knee1_a = known.knee1_a
    circuit.knee2_a = known.knee2_a
    circuit.ohmic_share = known.ohmic_share
    look_up_part(tables, model, circuit, FOR_VOLTAGE)


def look_up_part(tables: Tables, model: Model, circuit: Circuit, part: int) -> None:
    """Some of `look_up`. Short of `WHOLE`, the circuit was last looked up at this temperature and scale."""
    scale = model.resistance_scale
    row = find_segment(tables.temperature_c, tables.temperature_count, model.core_c)
    warm = clamp(share_along(tables.temperature_c, row, model.core_c), 0.0, 1.0)
    if part == WHOLE:
        circuit.lag1_per_a = scale * math.exp(interp1(tables.log_lag1, row, warm))
        circuit.lag2_per_a = scale * math.exp(interp1(tables.log_lag2, row, warm))
        circuit.knee0_a = math.exp(interp1(tables.log_knee0, row, warm))
        circuit.knee1_a = math.exp(interp1(tables.log_knee1, row, warm))
        circuit.knee2_a = math.exp(interp1(tables.log_knee2, row, warm))
        circuit.ohmic_share = interp1(tables.ohmic_share, row, warm)
        circuit.error_fraction = interp1(tables.error_fraction, row, warm)
    surface = surface_soc(circuit, model)
    look_up_surface(tables, circuit, surface, model.lost_lithium)
    if part >= FOR_HEAT:
        look_up_mean(tables, model, circuit)

    column = find_segment(tables.soc, tables.soc_count, surface)
    full = clamp(share_along(tables.soc, column, surface), 0.0, 1.0)
    circuit.ocv_v += interp2(tables.ocv_shift_v, row, warm, column, full)
    circuit.hysteresis_v = interp2(tables.hysteresis_v, row, warm, column, full)
    circuit.r0_ohm = scale * math.exp(interp2(tables.log_r0, row, warm, column, full))
    circuit.r1_ohm = scale * math.exp(interp2(tables.log_r1, row, warm, column, full))
    circuit.r2_ohm = scale * math.exp(interp2(tables.log_r2, row, warm, column, full))
    circuit.charge_factor = math.exp(interp2(tables.log_charge_factor, row, warm, column, full))
    if part == WHOLE:
        circuit.tau1_s = math.exp(interp2(tables.log_tau1, row, warm, column, full))
        circuit.tau2_s = math.exp(interp2(tables.log_tau2, row, warm, column, full))
        circuit.entropy_v_per_k = interp1(tables.entropy_v_per_k, column, full)
        circuit.error_v = interp2(tables.error_v, row, warm, column, full)
