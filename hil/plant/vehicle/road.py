"""The backward-facing vehicle: the speed is given, and the power follows from it."""

import math
from dataclasses import dataclass

import numpy as np

from estimator.arrays import Floats
from estimator.core.parameters import ZERO_CELSIUS_K
from estimator.errors import InputError
from hil.plant.vehicle.cabin import CabinModel
from hil.plant.vehicle.cycle import Cycle
from hil.plant.vehicle.file import Vehicle

GRAVITY_M_S2 = 9.81
WARM_TYRE_C = 25.0
SEA_LEVEL_PA = 101_325.0
DRY_AIR_J_PER_KG_K = 287.05


@dataclass(frozen=True)
class RoadLoad:
    """One lap in equal steps, with the mean of each quantity over each step."""

    dt_s: float
    speed_m_s: Floats
    drag_w: Floats
    rolling_w: Floats
    climbing_w: Floats
    inertia_w: Floats

    @property
    def wheel_w(self) -> Floats:
        return self.drag_w + self.rolling_w + self.climbing_w + self.inertia_w


def road_load(vehicle: Vehicle, cycle: Cycle, ambient_c: float, dt_s: float = 1.0) -> RoadLoad:
    """The power at the wheels. The last speed is held to the end of the last step."""
    body = vehicle.body
    edges_s = dt_s * np.arange(math.ceil(cycle.duration_s / dt_s - 1e-6) + 1)
    edge_m_s = np.interp(edges_s, cycle.time_s, cycle.speed_m_s)
    speed_m_s = (edge_m_s[1:] + edge_m_s[:-1]) / 2
    angle = np.arctan(np.interp(edges_s[1:] - dt_s / 2, cycle.time_s, cycle.grade))
    density_kg_m3 = body.air_density_kg_m3 or SEA_LEVEL_PA / (
        DRY_AIR_J_PER_KG_K * (ambient_c + ZERO_CELSIUS_K)
    )
    rolling = body.rolling_coefficient * (1.0 + body.rolling_rise_per_k * max(WARM_TYRE_C - ambient_c, 0.0))
    weight_n = body.mass_kg * GRAVITY_M_S2
    load = RoadLoad(
        dt_s,
        speed_m_s,
        drag_w=0.5 * density_kg_m3 * body.drag_coefficient * body.frontal_area_m2 * speed_m_s**3,
        rolling_w=rolling * weight_n * np.cos(angle) * speed_m_s,
        climbing_w=weight_n * np.sin(angle) * speed_m_s,
        inertia_w=body.mass_kg * (1.0 + body.rotating_mass_fraction) * np.diff(edge_m_s) / dt_s * speed_m_s,
    )
    limit_w, peak = vehicle.drivetrain.max_power_w, int(np.argmax(load.wheel_w))
    if limit_w is not None and load.wheel_w[peak] > limit_w:
        raise InputError(
            f"cycle '{cycle.name}', at {edges_s[peak]:g} s: it needs {load.wheel_w[peak]:.0f} W at the "
            f"wheels, and '{vehicle.name}' has a max_power_w of {limit_w:.0f}. "
            "Check the cycle's units, or raise the limit."
        )
    return load


def motor_power(vehicle: Vehicle, wheel_w: Floats) -> Floats:
    """Electrical power into the drivetrain, if the pack accepts all that it offers."""
    drivetrain = vehicle.drivetrain
    most_w = math.inf if drivetrain.max_regen_w is None else drivetrain.max_regen_w
    regen_w = np.maximum(wheel_w * drivetrain.regen_fraction * drivetrain.efficiency, -most_w)
    return np.where(wheel_w > 0.0, wheel_w / drivetrain.efficiency, regen_w)


def battery_power(
    vehicle: Vehicle, cycle: Cycle, ambient_c: float, dt_s: float = 1.0, *, laps: int = 1
) -> Floats:
    """Watts asked of the pack in each step of `dt_s`, cabin included; discharge is positive."""
    load = road_load(vehicle, cycle.closed() if laps > 1 else cycle, ambient_c, dt_s)
    power_w = np.tile(motor_power(vehicle, load.wheel_w), laps) + vehicle.drivetrain.accessories_w
    if vehicle.cabin is not None:
        power_w += CabinModel(vehicle.cabin, ambient_c).run(len(power_w), dt_s)
    return power_w
