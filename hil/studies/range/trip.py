"""Trip simulation: lap after lap until the SOC window ends, or the pack cannot follow."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from estimator.arrays import Floats
from estimator.core.parameters import SECONDS_PER_HOUR
from estimator.errors import InputError
from hil.plant.build import Build
from hil.plant.pack import Plant
from hil.plant.vehicle.cabin import CabinModel
from hil.plant.vehicle.road import RoadLoad, motor_power, road_load
from hil.studies.range.case import Case

DT_S = 1.0
SPEED_TOLERANCE_M_S = 0.894  # 2 mph, as a dynamometer driver is allowed
LAG_MEMORY_STEPS = 10
ENGINE_MEMORY_STEPS = 600
LONGEST_DAYS = 10
_BLOCK_STEPS = 2000

Ending = Literal["soc", "power"]
# What each step asked for. `served_w` is the part of `asked_w` that the pack's limits allowed.
_DEMAND = np.dtype([(name, float) for name in ("speed_m_s", "cabin_w", "asked_w", "served_w")])


@dataclass(frozen=True)
class Trip:
    """Every step of one drive."""

    case: Case
    lap: RoadLoad
    demands: NDArray[np.void]
    truths: NDArray[np.void]
    """The plant's record of each step."""
    start_wh: float
    grid_wh: float
    ending: Ending


def drive(case: Case) -> Trip:
    """Precondition the vehicle, then simulate it to the end of its range."""
    vehicle = case.vehicle
    lap = road_load(vehicle, case.cycle.closed(), case.ambient_c, DT_S)
    cabin = None if vehicle.cabin is None else CabinModel(vehicle.cabin, case.ambient_c, case.sun_w_m2)
    start_c, grid_wh = _precondition_battery(case)
    if cabin is not None:
        waiting_w = cabin.run(round(case.precondition_cabin_s / DT_S), DT_S, occupied=False)
        grid_wh += float(waiting_w.sum()) * DT_S / SECONDS_PER_HOUR
    plant = Plant(
        case.installed_cell,
        case.pack,
        Build(self_heating=case.self_heating),
        soc0=case.start_soc,
        ambient_c=case.ambient_c,
        temperature_c=start_c,
    )
    start_wh = plant.truth.stored_wh
    demand_blocks, truth_blocks = [], []
    for block in _demand_blocks(case, lap, cabin):
        truth_blocks.append(_apply_demand(case, plant, block))
        demand_blocks.append(block)
        # The block before is needed too, since the rules for an ending look back.
        earlier = demand_blocks[-2] if len(demand_blocks) > 1 else block[:0]
        if found := _find_end(case, np.concatenate([earlier, block]), truth_blocks[-1]["soc"]):
            last, ending = found
            steps = (len(demand_blocks) - 1) * len(block) + last + 1
            demands, truths = (np.concatenate(blocks)[:steps] for blocks in (demand_blocks, truth_blocks))
            return Trip(case, lap, demands, truths, start_wh, grid_wh, ending)
    raise InputError(
        f"the pack is not empty after {LONGEST_DAYS} days on cycle '{case.cycle.name}'. "
        "Check the pack's size, the vehicle and the cycle's units."
    )


def _precondition_battery(case: Case) -> tuple[float, float]:
    """The cells' temperature after their heater has run from the grid, and the Wh that it took."""
    battery, thermal = case.vehicle.battery, case.installed_cell.thermal
    j_per_k = case.pack.cells * (thermal.core_j_per_k + thermal.surface_j_per_k)
    w_per_k = case.pack.cells / thermal.surface_to_ambient_k_per_w
    cell_c, used_j = case.ambient_c, 0.0
    for _ in range(round(case.precondition_battery_s / DT_S)):
        lost_w = w_per_k * (cell_c - case.ambient_c)
        heater_w = min(
            max(lost_w + j_per_k * (battery.precondition_c - cell_c) / DT_S, 0.0), battery.heater_w
        )
        cell_c += (heater_w - lost_w) / w_per_k * -math.expm1(-DT_S * w_per_k / j_per_k)
        used_j += heater_w * DT_S
    return cell_c, used_j / SECONDS_PER_HOUR


def _demand_blocks(case: Case, lap: RoadLoad, cabin: CabinModel | None) -> Iterator[NDArray[np.void]]:
    """The demand, in equal blocks of whole laps."""
    driving_w = motor_power(case.vehicle, lap.wheel_w) + case.vehicle.drivetrain.accessories_w
    if not driving_w.sum() > 0.0:
        raise InputError(
            f"a lap of cycle '{case.cycle.name}' climbs {case.cycle.climb_m:.0f} m and takes no energy, so "
            "the range has no end. Add the way back to the cycle, or check the vehicle's road load."
        )
    laps = math.ceil(_BLOCK_STEPS / len(driving_w))
    steps = laps * len(driving_w)
    for _ in range(0, round(LONGEST_DAYS * 24 * SECONDS_PER_HOUR / DT_S), steps):
        block = np.zeros(steps, _DEMAND)
        block["speed_m_s"] = np.tile(lap.speed_m_s, laps)
        block["cabin_w"] = 0.0 if cabin is None else cabin.run(steps, DT_S)
        block["asked_w"] = np.tile(driving_w, laps) + block["cabin_w"]
        yield block


def _apply_demand(case: Case, plant: Plant, block: NDArray[np.void]) -> NDArray[np.void]:
    if case.control == "power":
        truths = plant.run(DT_S, power_w=block["asked_w"])
        block["served_w"] = truths["power_w"]
    else:
        truths = plant.run(DT_S, current_a=block["asked_w"] / case.nominal_v, derate=True)
        block["served_w"] = truths["current_a"] * case.nominal_v
    return truths


def _find_end(case: Case, recent: NDArray[np.void], soc: Floats) -> tuple[int, Ending] | None:
    """The trip's last step, if it is among those of `soc`, which are the last of `recent`."""
    emptied = soc <= case.last_soc
    ends = np.flatnonzero(emptied | _cannot_follow(case, recent)[-len(soc) :])
    if not ends.size:
        return None
    return int(ends[0]), "soc" if emptied[ends[0]] else "power"


def _cannot_follow(case: Case, demands: NDArray[np.void]) -> NDArray[np.bool_]:
    vehicle = case.vehicle
    short_w = np.maximum(demands["asked_w"] - demands["served_w"], 0.0)
    if vehicle.hybrid is not None:
        # The engine makes up for the pack, until it is doing most of the work.
        given_j = _recent_j(np.maximum(demands["served_w"], 0.0), ENGINE_MEMORY_STEPS)
        return _recent_j(short_w, ENGINE_MEMORY_STEPS) > given_j
    # What the pack withholds is missing from the car's kinetic energy.
    speed_m_s = np.maximum(demands["speed_m_s"], SPEED_TOLERANCE_M_S)
    allowed_j = 0.5 * vehicle.body.mass_kg * (speed_m_s**2 - (speed_m_s - SPEED_TOLERANCE_M_S) ** 2)
    return np.asarray(vehicle.drivetrain.efficiency * _recent_j(short_w, LAG_MEMORY_STEPS) > allowed_j)


def _recent_j(power_w: Floats, steps: int) -> Floats:
    return DT_S * np.convolve(power_w, np.ones(steps))[: len(power_w)]
