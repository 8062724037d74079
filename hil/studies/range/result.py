"""Range, consumption and energy balance of a simulated trip."""

import math
from dataclasses import dataclass

import numpy as np

from estimator.arrays import Floats
from estimator.core.parameters import SECONDS_PER_HOUR
from hil.plant.vehicle.road import motor_power
from hil.studies.range.trip import DT_S, Ending, Trip

_LEVEL_ENOUGH = 0.002  # A lap's climb over its length
_NOTABLE_SHORTFALL = 0.005  # Of the energy drawn
_SINK_NAMES = {
    "drag": "Air drag",
    "rolling": "Rolling",
    "climbing": "Climbing",
    "kinetic": "Speed left at the end",
    "brakes": "Friction brakes",
    "drivetrain": "Drivetrain loss",
    "accessories": "Accessories",
    "cabin": "Cabin",
    "battery": "Battery loss",
}


@dataclass(frozen=True)
class Fuel:
    """A plug-in hybrid's consumption: UF x depleting + (1 - UF) x sustaining."""

    utility_factor: float
    depleting_l_per_100km: float
    sustaining_l_per_100km: float
    weighted_l_per_100km: float
    weighted_wh_per_km: float


@dataclass(frozen=True)
class Result:
    """A trip's figures, named as in the JSON. `drawn_wh` and `shortfall_wh` add up to all of `energy_wh`."""

    ambient_c: float
    range_km: float
    wh_per_km: float
    terminal_wh_per_km: float
    ended_by: Ending
    duration_s: float
    laps: float
    end_soc: float
    drawn_wh: float
    shortfall_wh: float
    energy_wh: dict[str, float]
    balance_error: float
    regen_wh: float
    regen_refused_wh: float
    grid_wh: float
    peak_cell_power_w: float
    peak_cell_current_a: float
    min_cell_voltage_v: float
    max_core_temperature_c: float
    hybrid: Fuel | None

    def sinks(self) -> dict[str, float]:
        """`energy_wh` with the labels that reports show."""
        return {_SINK_NAMES[name]: energy_wh for name, energy_wh in self.energy_wh.items()}


def summarise(trip: Trip) -> Result:
    """Total a trip's steps."""
    case, demands, truths = trip.case, trip.demands, trip.truths
    range_km = float(demands["speed_m_s"].sum()) * DT_S / 1000.0
    per_km = 1.0 / range_km if range_km else math.nan
    refused_w = np.maximum(demands["served_w"] - demands["asked_w"], 0.0)
    sinks_wh = _sinks_wh(trip, refused_w)
    drawn_wh = trip.start_wh - float(truths["stored_wh"][-1])
    terminal_wh = float(truths["delivered_wh"][-1])
    shortfall_wh = _wh(demands["asked_w"] + refused_w - truths["power_w"])
    supplied_wh = drawn_wh + shortfall_wh
    return Result(
        ambient_c=case.ambient_c,
        range_km=range_km,
        wh_per_km=drawn_wh * per_km,
        terminal_wh_per_km=terminal_wh * per_km,
        ended_by=trip.ending,
        duration_s=len(demands) * DT_S,
        laps=len(demands) / len(trip.lap.speed_m_s),
        end_soc=float(truths["soc"][-1]),
        drawn_wh=drawn_wh,
        shortfall_wh=shortfall_wh,
        energy_wh=sinks_wh,
        balance_error=sum(sinks_wh.values()) / supplied_wh - 1.0 if supplied_wh else 0.0,
        regen_wh=_wh(np.maximum(-truths["power_w"], 0.0)),
        regen_refused_wh=_wh(refused_w),
        grid_wh=trip.grid_wh,
        peak_cell_power_w=float(truths["power_w"].max()) / case.pack.cells,
        peak_cell_current_a=float(truths["current_a"].max()) / case.pack.parallel,
        min_cell_voltage_v=float(truths["cell_min_v"].min()),
        max_core_temperature_c=float(truths["core_temperature_c"].max()),
        hybrid=_fuel(trip, drawn_wh * per_km, terminal_wh * per_km, shortfall_wh * per_km),
    )


def _wh(power_w: Floats) -> float:
    return float(power_w.sum()) * DT_S / SECONDS_PER_HOUR


def _sinks_wh(trip: Trip, refused_w: Floats) -> dict[str, float]:
    vehicle, lap, steps = trip.case.vehicle, trip.lap, len(trip.demands)
    wheel_w = np.resize(lap.wheel_w, steps)
    # The friction brakes take over whatever the pack refuses.
    motor_w = motor_power(vehicle, wheel_w) + refused_w
    shaft_w = np.where(wheel_w > 0.0, wheel_w, motor_w / vehicle.drivetrain.efficiency)
    return {
        "drag": _wh(np.resize(lap.drag_w, steps)),
        "rolling": _wh(np.resize(lap.rolling_w, steps)),
        "climbing": _wh(np.resize(lap.climbing_w, steps)),
        "kinetic": _wh(np.resize(lap.inertia_w, steps)),
        "brakes": _wh(shaft_w - wheel_w),
        "drivetrain": _wh(motor_w - shaft_w),
        "accessories": _wh(np.full(steps, vehicle.drivetrain.accessories_w)),
        "cabin": _wh(trip.demands["cabin_w"]),
        "battery": float(trip.truths["lost_wh"][-1]),
    }


def _fuel(trip: Trip, drawn_wh_km: float, terminal_wh_km: float, shortfall_wh_km: float) -> Fuel | None:
    """Fuel use. While sustaining, the engine supplies all that it and the pack did while depleting."""
    hybrid = trip.case.vehicle.hybrid
    if hybrid is None:
        return None
    l_per_100wh = 100.0 / (hybrid.engine_efficiency * hybrid.fuel_wh_per_l)
    depleting = max(shortfall_wh_km, 0.0) * l_per_100wh
    sustaining = (terminal_wh_km + shortfall_wh_km) * l_per_100wh
    share = hybrid.utility_factor
    return Fuel(
        share, depleting, sustaining, share * depleting + (1.0 - share) * sustaining, share * drawn_wh_km
    )


def trip_warnings(trip: Trip, result: Result) -> list[str]:
    """Warnings about the cycle, unmet power and temperatures out of range."""
    case, at = trip.case, f"at {result.ambient_c:g} °C"
    found = []
    if abs(case.cycle.climb_m) > _LEVEL_ENOUGH * case.cycle.distance_m:
        found.append(f"cycle '{case.cycle.name}' climbs {case.cycle.climb_m:.0f} m on every lap.")
    if result.ended_by == "power" and result.laps < 1.0:
        last = trip.demands[-1]
        found.append(
            f"{at} the pack cannot finish one lap: after {result.duration_s:g} s it gave "
            f"{last['served_w']:.0f} W of {last['asked_w']:.0f} W. "
            "Try a larger --pack, a warmer battery or a gentler cycle."
        )
    elif case.control == "power" and result.shortfall_wh > _NOTABLE_SHORTFALL * result.drawn_wh:
        found.append(f"{at} the pack fell {result.shortfall_wh:.0f} Wh short of what the cycle asked.")
    tabulated_c = case.cell.circuit.temperature_c
    low_c, high_c = case.cell.source.temperature_range_c or (tabulated_c[0], tabulated_c[-1])
    if not low_c <= result.ambient_c <= high_c:
        found.append(f"{at} the cell is outside its calibration, which runs from {low_c:g} to {high_c:g} °C.")
    if result.max_core_temperature_c > case.cell.limits.max_temperature_c:
        found.append(
            f"{at} the cells reach {result.max_core_temperature_c:.0f} °C, over their limit. "
            "No cooling system or derating for heat is modelled."
        )
    return found
