"""The estimators that the protocol compares."""

import itertools

import numpy as np

from benchmarks.accuracy.protocol import Drive, Method, Trial, score, trials
from benchmarks.baseline import Textbook, run_textbook
from estimator.api import Estimator
from estimator.cell import Cell
from hil.pipeline.estimates import estimate
from hil.pipeline.stepper import fixed_steps
from hil.samples import Samples, concatenate


def cellgauge(cell: Cell, dt_s: float = 0.1) -> Method:
    """What `cellgauge replay` does."""

    def method(trial: Trial) -> Samples:
        return estimate(trial.inputs, Estimator(cell, dt_s=dt_s, soc0=trial.soc0, ambient_c=trial.ambient_c))

    return method


def _each_second(trial: Trial) -> Samples:
    steps = concatenate(block.columns for block in fixed_steps([trial.inputs], 1.0))
    return {name: _held(steps[name]) for name in ("time_s", "current_a", "voltage_v")}


def _held(values: np.ndarray) -> np.ndarray:
    known = np.flatnonzero(np.isfinite(values))
    return np.interp(np.arange(len(values)), known, values[known])


def _start(cell: Cell, trial: Trial) -> float:
    by_voltage = float(np.interp(trial.inputs["voltage_v"][0], cell.ocv.voltage_v, cell.ocv.soc))
    return by_voltage if trial.soc0 is None else trial.soc0


def coulomb_counter(cell: Cell) -> Method:
    """Counts from the guess, or from the first voltage read as an OCV. It has no sigma."""

    def method(trial: Trial) -> Samples:
        steps = _each_second(trial)
        soc = _start(cell, trial) - np.cumsum(steps["current_a"]) / (3600.0 * cell.capacity_ah)
        return {"time_s": steps["time_s"], "soc": soc.clip(0.0, 1.0), "soc_sigma": np.full(len(soc), np.nan)}

    return method


def textbook(cell: Cell, voltage_sigma_v: float, soc_variance_per_s: float) -> Method:
    """A filterpy EKF on the cell's discharge OCV, with its mid-SOC circuit at the drive's temperature."""
    circuit = cell.circuit

    def method(trial: Trial) -> Samples:
        def row(name: str) -> np.ndarray:
            return np.array(
                [
                    np.interp(trial.drive.temperature_c, circuit.temperature_c, each)
                    for each in circuit.table(name).T
                ]
            )

        def linear_ohm(index: int) -> float:
            # The secant at the typical load, so that the linear circuit is right where it matters.
            ratio = cell.typical_load_a / np.interp(
                trial.drive.temperature_c, circuit.temperature_c, circuit.table(f"knee{index}_a")
            )
            bent = np.arcsinh(ratio) / ratio
            r_ohm = np.interp(0.5, circuit.soc, row(f"r{index}_ohm"))
            other = "ohmic_share" if index == 0 else f"lag{index}_per_a"
            extra = np.interp(trial.drive.temperature_c, circuit.temperature_c, circuit.table(other))
            return r_ohm * (extra + (1 - extra) * bent) if index == 0 else r_ohm * bent + extra * slope_v

        soc = np.array(cell.ocv.soc)
        ocv_v = cell.ocv.voltage_v + np.interp(soc, circuit.soc, row("ocv_shift_v") - row("hysteresis_v"))
        slope_v = np.diff(np.interp([0.25, 0.75], soc, ocv_v))[0] / 0.5
        # Continued past both ends, or an estimate that overshoots full would never come back.
        soc, ocv_v = np.r_[-1.0, soc, 2.0], np.r_[ocv_v[0] - 3.0, ocv_v, ocv_v[-1] + 3.0]
        tau_s = tuple(np.interp(0.5, circuit.soc, row(name)) for name in ("tau1_s", "tau2_s"))
        resistances = tuple(linear_ohm(index) for index in range(3))
        model = Textbook(
            cell.capacity_ah, soc, ocv_v, resistances, tau_s, voltage_sigma_v, soc_variance_per_s
        )
        steps = _each_second(trial)
        estimates, sigma = run_textbook(
            model, steps["current_a"], steps["voltage_v"], 1.0, _start(cell, trial)
        )
        return {"time_s": steps["time_s"], "soc": estimates.clip(0.0, 1.0), "soc_sigma": sigma}

    return method


def tuned_textbook(cell: Cell, drives: list[Drive]) -> Method:
    """`textbook` with the noise that gives the least geometric mean RMSE over all cases of `drives`."""
    methods = [textbook(cell, *noise) for noise in itertools.product((0.01, 0.05, 0.25), (1e-11, 1e-9, 1e-7))]
    cases = [trial for drive in drives for trial in trials(drive)]
    return min(methods, key=lambda method: np.mean([np.log(score(method, trial).rmse) for trial in cases]))
