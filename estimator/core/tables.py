"""Looking values up in a cell's tables."""

import math

from estimator.core.parameters import Tables
from estimator.core.state import Circuit, Model
from estimator.schema import Table, Vector

SEARCH_DEPTH = 7  # Halvings that cover the longest table
MIN_LAG = 1e-4  # A surface nearer than this to the mean gives no slope in float32
OVERRANGE = 0.05  # SOC past either end over which the OCV curve is continued


def clamp(value: float, low: float, high: float) -> float:
    """The nearest number to `value` between two bounds."""
    return min(max(value, low), high)


def blend(start: float, end: float, share: float) -> float:
    """The point that lies `share` of the way from `start` to `end`."""
    return start + share * (end - start)


def find_segment(grid: Vector, count: int, value: float) -> int:
    """Index of the segment of a rising grid that holds `value`, or of the nearer end segment."""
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
    return low


def share_along(grid: Vector, segment: int, value: float) -> float:
    """How far along a segment `value` lies: 0 at its start, 1 at its end."""
    share: float = (value - grid[segment]) / (grid[segment + 1] - grid[segment])
    return share


def along(values: Vector, segment: int, share: float) -> float:
    """Linear interpolation within one segment."""
    return blend(values[segment], values[segment + 1], share)


def across(table: Table, row: int, row_share: float, column: int, column_share: float) -> float:
    """Bilinear interpolation within one square of a table."""
    colder = blend(table[row, column], table[row, column + 1], column_share)
    warmer = blend(table[row + 1, column], table[row + 1, column + 1], column_share)
    return blend(colder, warmer, row_share)


def ocv_at(tables: Tables, soc: float) -> float:
    """The OCV curve, continued a little past both ends so that the voltage can pull an estimate back."""
    inside = clamp(soc, -OVERRANGE, 1.0 + OVERRANGE)
    segment = find_segment(tables.ocv_soc, tables.ocv_count, inside)
    return along(tables.ocv_v, segment, share_along(tables.ocv_soc, segment, inside))


def ocv_slope(tables: Tables, soc: float, reach: float) -> float:
    """Mean slope of the OCV curve within `reach` of `soc`, inside the curve's ends."""
    low = clamp(soc - reach, 0.0, 1.0 - reach)
    high = clamp(soc + reach, reach, 1.0)
    return (ocv_at(tables, high) - ocv_at(tables, low)) / (high - low)


def soc_at(tables: Tables, ocv_v: float) -> float:
    """The inverse of the OCV curve, from 0 to 1."""
    segment = find_segment(tables.ocv_v, tables.ocv_count, ocv_v)
    return along(tables.ocv_soc, segment, clamp(share_along(tables.ocv_v, segment, ocv_v), 0.0, 1.0))


def energy_at(tables: Tables, soc: float) -> float:
    """Open-circuit energy between empty and `soc`, in Wh for each Ah of capacity."""
    segment = find_segment(tables.ocv_soc, tables.ocv_count, soc)
    halfway_v = along(tables.ocv_v, segment, 0.5 * share_along(tables.ocv_soc, segment, soc))
    energy_v: float = tables.ocv_energy_v[segment] + halfway_v * (soc - tables.ocv_soc[segment])
    return energy_v


def shift_at(tables: Tables, model: Model, soc: float) -> float:
    """What the model's temperature and hysteresis add to the OCV curve at `soc`."""
    row = find_segment(tables.temperature_c, tables.temperature_count, model.core_c)
    warm = clamp(share_along(tables.temperature_c, row, model.core_c), 0.0, 1.0)
    column = find_segment(tables.soc, tables.soc_count, soc)
    full = clamp(share_along(tables.soc, column, soc), 0.0, 1.0)
    hysteresis_v = model.hysteresis * across(tables.hysteresis_v, row, warm, column, full)
    return across(tables.ocv_shift_v, row, warm, column, full) + hysteresis_v


def surface_soc(circuit: Circuit, model: Model) -> float:
    """The SOC at the particles' surface, which diffusion leaves behind the mean under load."""
    return model.soc - circuit.lag1_per_a * model.branch1_a - circuit.lag2_per_a * model.branch2_a


def look_up_ocv(tables: Tables, model: Model, circuit: Circuit) -> None:
    """Fill in the OCV at the mean SOC, and its slopes at and toward the surface."""
    surface = surface_soc(circuit, model)
    inside = clamp(surface, -OVERRANGE, 1.0 + OVERRANGE)
    point = find_segment(tables.ocv_soc, tables.ocv_count, inside)
    width = tables.ocv_soc[point + 1] - tables.ocv_soc[point]
    circuit.soc = model.soc
    circuit.ocv_v = ocv_at(tables, model.soc)
    circuit.ocv_slope_v = (tables.ocv_v[point + 1] - tables.ocv_v[point]) / width
    circuit.lag_slope_v = circuit.ocv_slope_v
    if abs(model.soc - surface) > MIN_LAG:
        surface_v = tables.ocv_v[point] + circuit.ocv_slope_v * (inside - tables.ocv_soc[point])
        circuit.lag_slope_v = (circuit.ocv_v - surface_v) / (model.soc - surface)


def look_up(tables: Tables, model: Model, circuit: Circuit) -> None:
    """Fill `circuit` for the model's surface SOC and core temperature. Tables hold their edge values."""
    scale = model.resistance_scale
    row = find_segment(tables.temperature_c, tables.temperature_count, model.core_c)
    warm = clamp(share_along(tables.temperature_c, row, model.core_c), 0.0, 1.0)
    circuit.lag1_per_a = scale * math.exp(along(tables.log_lag1, row, warm))
    circuit.lag2_per_a = scale * math.exp(along(tables.log_lag2, row, warm))
    circuit.knee0_a = math.exp(along(tables.log_knee0, row, warm))
    circuit.knee1_a = math.exp(along(tables.log_knee1, row, warm))
    circuit.knee2_a = math.exp(along(tables.log_knee2, row, warm))
    circuit.ohmic_share = along(tables.ohmic_share, row, warm)
    circuit.error_fraction = along(tables.error_fraction, row, warm)
    look_up_ocv(tables, model, circuit)

    surface = surface_soc(circuit, model)
    column = find_segment(tables.soc, tables.soc_count, surface)
    full = clamp(share_along(tables.soc, column, surface), 0.0, 1.0)
    circuit.ocv_v += across(tables.ocv_shift_v, row, warm, column, full)
    circuit.hysteresis_v = across(tables.hysteresis_v, row, warm, column, full)
    circuit.r0_ohm = scale * math.exp(across(tables.log_r0, row, warm, column, full))
    circuit.r1_ohm = scale * math.exp(across(tables.log_r1, row, warm, column, full))
    circuit.r2_ohm = scale * math.exp(across(tables.log_r2, row, warm, column, full))
    circuit.tau1_s = math.exp(across(tables.log_tau1, row, warm, column, full))
    circuit.tau2_s = math.exp(across(tables.log_tau2, row, warm, column, full))
    circuit.charge_factor = math.exp(across(tables.log_charge_factor, row, warm, column, full))
    circuit.entropy_v_per_k = along(tables.entropy_v_per_k, column, full)
    circuit.error_v = across(tables.error_v, row, warm, column, full)
