"""A lumped cabin under a thermostat: the air, and the interior that it warms or cools."""

import numpy as np

from estimator.arrays import Floats
from estimator.core.parameters import SECONDS_PER_HOUR, ZERO_CELSIUS_K
from hil.plant.vehicle.file import Cabin

AIR_J_PER_M3_K = 1200.0
PASSENGER_W = 100.0
EVAPORATOR_C = 5.0
CONDENSER_C = 50.0
OUTDOOR_COIL_K = 15.0  # How far the outdoor coil must lie from the ambient to pass its heat
MIN_LIFT_K = 25.0


class CabinModel:
    """A cabin that has stood in the ambient and the sun. Calls to `run` continue."""

    def __init__(self, cabin: Cabin, ambient_c: float, sun_w_m2: float = 0.0) -> None:
        self._cabin = cabin
        self._ambient_c = ambient_c
        self._sun_w = sun_w_m2 * cabin.glass_m2 * cabin.glass_transmittance
        self._air_j_per_k = AIR_J_PER_M3_K * cabin.volume_m3
        ventilation_w_per_k = self._air_j_per_k * cabin.air_changes_per_h / SECONDS_PER_HOUR
        self._outward_w_per_k = cabin.shell_w_per_k + ventilation_w_per_k
        self.air_c = ambient_c + self._sun_w / self._outward_w_per_k
        self.interior_c = self.air_c + self._sun_w / cabin.interior_w_per_k

    def run(self, steps: int, dt_s: float, *, occupied: bool = True) -> Floats:
        """The electrical power in each step."""
        if self._cabin.fixed_w is not None:
            return np.full(steps, self._cabin.fixed_w)
        people_w = PASSENGER_W * self._cabin.passengers if occupied else 0.0
        heat_w = np.array([self._step(people_w, dt_s) for _ in range(steps)])
        return np.asarray(heat_w / np.where(heat_w > 0.0, self._heating_cop(), -self._cooling_cop()))

    def _step(self, people_w: float, dt_s: float) -> float:
        """One backward-Euler step; returns the heat given to the air."""
        # Ca Ta' = heat + people - Go (Ta - T) - Gi (Ta - Ti) ;  Ci Ti' = sun + Gi (Ta - Ti)
        cabin = self._cabin
        air_w_per_k, store_w_per_k = self._air_j_per_k / dt_s, cabin.interior_j_per_k / dt_s
        sunned_c = self.interior_c + self._sun_w / store_w_per_k
        inward_w_per_k = 1.0 / (1.0 / cabin.interior_w_per_k + 1.0 / store_w_per_k)
        total_w_per_k = air_w_per_k + self._outward_w_per_k + inward_w_per_k
        pull_w = (
            air_w_per_k * self.air_c + self._outward_w_per_k * self._ambient_c + inward_w_per_k * sunned_c
        )
        free_c = (pull_w + people_w) / total_w_per_k
        wanted_c = min(max(free_c, cabin.heat_to_c), cabin.cool_to_c)
        heat_w = min(max((wanted_c - free_c) * total_w_per_k, -cabin.max_cooling_w), cabin.max_heating_w)
        self.air_c = free_c + heat_w / total_w_per_k
        self.interior_c = sunned_c + inward_w_per_k * (self.air_c - sunned_c) / store_w_per_k
        return heat_w

    def _heating_cop(self) -> float:
        if self._cabin.heater == "resistive":
            return 1.0
        lift_k = max(CONDENSER_C - (self._ambient_c - OUTDOOR_COIL_K), MIN_LIFT_K)
        return max(self._cabin.carnot_fraction * (CONDENSER_C + ZERO_CELSIUS_K) / lift_k, 1.0)

    def _cooling_cop(self) -> float:
        lift_k = max(self._ambient_c + OUTDOOR_COIL_K - EVAPORATOR_C, MIN_LIFT_K)
        return self._cabin.carnot_fraction * (EVAPORATOR_C + ZERO_CELSIUS_K) / lift_k
