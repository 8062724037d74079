"""The yardstick: a textbook three-state, constant-parameter EKF, looped in Python with filterpy."""

import time
from dataclasses import dataclass

import numpy as np
from filterpy.kalman import ExtendedKalmanFilter

from estimator.arrays import Floats


@dataclass(frozen=True)
class Textbook:
    """A linear 2RC cell with constant noise. The states are the SOC and the two branch currents."""

    capacity_ah: float
    ocv_soc: Floats
    ocv_v: Floats
    r_ohm: tuple[float, float, float]
    tau_s: tuple[float, float]
    voltage_sigma_v: float = 0.02
    soc_variance_per_s: float = 1e-9


def run_textbook(
    cell: Textbook, current_a: Floats, voltage_v: Floats, dt_s: float, soc0: float
) -> tuple[Floats, Floats]:
    """SOC and its sigma at each step."""
    kept = np.exp(-dt_s / np.array(cell.tau_s))
    ekf = ExtendedKalmanFilter(dim_x=3, dim_z=1, dim_u=1)
    ekf.x = np.array([[soc0], [0.0], [0.0]])
    ekf.F = np.diag([1.0, *kept])
    ekf.B = np.array([[-dt_s / (3600.0 * cell.capacity_ah)], [1.0 - kept[0]], [1.0 - kept[1]]])
    ekf.P = np.diag([0.2**2, 0.1, 0.1])
    ekf.Q = np.diag([cell.soc_variance_per_s, 1e-4, 1e-4]) * dt_s
    ekf.R = np.array([[cell.voltage_sigma_v**2]])
    slopes_v = np.gradient(cell.ocv_v, cell.ocv_soc)
    r0_ohm, r1_ohm, r2_ohm = cell.r_ohm

    def jacobian(x: Floats) -> Floats:
        return np.array([[np.interp(x[0, 0], cell.ocv_soc, slopes_v), -r1_ohm, -r2_ohm]])

    def voltage(x: Floats, load_a: float) -> Floats:
        ocv_v = np.interp(x[0, 0], cell.ocv_soc, cell.ocv_v)
        return np.array([[ocv_v - r0_ohm * load_a - r1_ohm * x[1, 0] - r2_ohm * x[2, 0]]])

    soc, sigma = np.empty(len(current_a)), np.empty(len(current_a))
    for index, (load_a, measured_v) in enumerate(zip(current_a, voltage_v, strict=True)):
        ekf.predict(u=load_a)
        ekf.update(measured_v, jacobian, voltage, hx_args=(load_a,))
        soc[index], sigma[index] = ekf.x[0, 0], ekf.P[0, 0]
    return soc, np.sqrt(sigma)


def baseline_step_s(steps: int = 20_000) -> float:
    """Processor seconds for one step of the textbook loop: the best of three runs."""
    soc = np.linspace(0.0, 1.0, 21)
    cell = Textbook(3.0, soc, 3.3 + 0.9 * soc, (0.02, 0.01, 0.01), (10.0, 200.0))
    current_a = np.random.default_rng(0).normal(1.0, 2.0, steps)
    times_s = []
    for _ in range(3):
        began_s = time.process_time()
        run_textbook(cell, current_a, 4.0 - 0.02 * current_a, 0.1, 0.8)
        times_s.append(time.process_time() - began_s)
    return min(times_s) / steps
