"""Impedance spectra, reduced to the 2RC tables of a cell whose OCV is already known."""

from dataclasses import dataclass

import numpy as np
from scipy import optimize

from estimator.arrays import Floats, rounded
from estimator.cell import Cell, Circuit
from estimator.errors import InputError
from estimator.fit.inputs import Sweep
from estimator.fit.unknowns import TABLE_SOC, grid_around
from estimator.simulator import Simulator

PULSE_S = 10.0
ARRHENIUS_PER_K = -0.03  # Slope of log resistance where only one temperature was tested: about 22 kJ/mol
_STEP_TIMES_S = np.geomspace(0.1, 300.0, 60)  # What an estimator at 0.1 s can see of a step
_UNRELAXED_V = 0.1  # How far a cold cell may still be from its OCV when a sweep begins
_POORLY_EXPLAINED = 0.05
_SMALL_SIGNAL_FRACTION = 0.2  # A spectrum says nothing of how resistance falls with current


@dataclass(frozen=True)
class Reduction:
    """One spectrum as a circuit."""

    name: str
    soc: float
    temperature_c: float
    r_ohm: Floats
    """R0, then each branch's."""
    tau_s: Floats
    pulse_ohm: float
    """Voltage fall over current, 10 s into a 1C discharge, by the spectrum."""
    source_pulse_ohm: float
    """The same by the cell that gave the OCV; NaN at a temperature that it was not fitted on."""


def reduce_sweep(sweep: Sweep, source: Cell, branches: int) -> Reduction:
    """Turn a spectrum into a step response through its relaxation times, and fit the branches to that."""
    if sweep.temperature_c is None:
        raise InputError(f"{sweep.name}: the spectrum's temperature is unknown. Give --ambient.")
    soc = _soc(sweep, source)
    series_ohm, spread_ohm, spread_s = _relaxation_times(sweep)

    def response_ohm(time_s: Floats) -> Floats:
        return series_ohm - np.expm1(-time_s[:, None] / spread_s) @ spread_ohm

    def resistances(log_tau: Floats) -> tuple[Floats, Floats]:
        shapes = np.column_stack(
            [np.ones(len(_STEP_TIMES_S)), -np.expm1(-_STEP_TIMES_S[:, None] / np.exp(log_tau))]
        )
        r_ohm = optimize.nnls(shapes, response_ohm(_STEP_TIMES_S))[0]
        return r_ohm, shapes @ r_ohm / response_ohm(_STEP_TIMES_S) - 1.0

    log_tau = np.log([3.0, 80.0][:branches])
    if branches:
        bounds = np.log([0.2, 1000.0])
        log_tau = np.sort(optimize.least_squares(lambda each: resistances(each)[1], log_tau, bounds=bounds).x)
    sag_v = np.diff(np.interp([soc - PULSE_S / 3600.0, soc], source.ocv.soc, source.ocv.voltage_v))[0]
    pulse_ohm = float(response_ohm(np.array([PULSE_S]))[0] + sag_v / source.capacity_ah)
    circuit = resistances(log_tau)[0], np.exp(log_tau)
    return Reduction(
        sweep.name, soc, sweep.temperature_c, *circuit, pulse_ohm, _pulse(source, soc, sweep.temperature_c)
    )


def with_spectra(source: Cell, reductions: list[Reduction]) -> Cell:
    """`source` with its resistances and time constants replaced by the spectra's."""
    grid_c = grid_around(np.array([each.temperature_c for each in reductions]))
    old = source.circuit

    def regridded(name: str) -> Floats:
        by_soc = np.array([np.interp(TABLE_SOC, old.soc, row) for row in old.table(name)])
        return np.array([np.interp(grid_c, old.temperature_c, column) for column in by_soc.T]).T

    tables = {name: rounded(regridded(name)) for name in ("hysteresis_v", "ocv_shift_v", "error_v")}
    for index in range(len(reductions[0].r_ohm)):
        values = np.array([max(each.r_ohm[index], 1e-3 * each.r_ohm.sum()) for each in reductions])
        tables[f"r{index}_ohm"] = rounded(_table(reductions, values, grid_c, ARRHENIUS_PER_K))
    for index in range(len(reductions[0].tau_s)):
        values = np.array([each.tau_s[index] for each in reductions])
        tables[f"tau{index + 1}_s"] = rounded(_table(reductions, values, grid_c, 0.0))
    circuit = Circuit(
        temperature_c=tuple(grid_c.tolist()),
        soc=tuple(TABLE_SOC.tolist()),
        hysteresis_rate=old.hysteresis_rate,
        entropy_v_per_k=rounded(np.interp(TABLE_SOC, old.soc, old.table("entropy_v_per_k"))),
        error_fraction=_SMALL_SIGNAL_FRACTION,
        **tables,
    )
    socs, temperatures_c = zip(*((each.soc, each.temperature_c) for each in reductions), strict=True)
    note = (
        "Resistances and time constants come from impedance spectra, "
        "which use small currents: they are taken "
        "to hold at any current, both ways. The rest comes from the OCV source."
    )
    kept = tuple(line for line in source.source.assumed if "esistance" not in line)
    origin = source.source.model_copy(
        update={
            "soc_range": (round(min(socs), 2), round(max(socs), 2)),
            "temperature_range_c": (float(round(min(temperatures_c))), float(round(max(temperatures_c)))),
            "assumed": (note, *kept),
            "accuracy": "",
        }
    )
    return source.model_copy(update={"circuit": circuit, "source": origin})


def _soc(sweep: Sweep, source: Cell) -> float:
    """By the counter where the voltage agrees with it, else by the voltage."""
    counted = None if sweep.discharged_ah is None else 1.0 - sweep.discharged_ah / source.capacity_ah
    if sweep.voltage_v is not None:
        by_voltage = float(np.interp(sweep.voltage_v, source.ocv.voltage_v, source.ocv.soc))
        if (
            counted is None
            or abs(np.interp(counted, source.ocv.soc, source.ocv.voltage_v) - sweep.voltage_v) > _UNRELAXED_V
        ):
            return by_voltage
    if counted is None or not 0.0 <= counted <= 1.0:
        raise InputError(
            f"{sweep.name}: the spectrum's SOC is unknown. Add a voltage_v or discharged_ah column."
        )
    return counted


def _relaxation_times(sweep: Sweep) -> tuple[float, Floats, Floats]:
    """A series resistance and many RC pairs. The leads' inductance and the OCV's own slope are set aside."""
    omega = 2.0 * np.pi * sweep.frequency_hz
    if len(omega) < 8 or sweep.frequency_hz.min() > 0.1:
        raise InputError(
            f"{sweep.name}: a spectrum needs at least 8 points, down to 0.1 Hz or lower. Measure it again."
        )
    tau_s = np.geomspace(1.0 / omega.max(), 1.0 / omega.min(), 40)
    pairs = 1.0 / (1.0 + 1j * omega[:, None] * tau_s)
    shapes = np.column_stack(
        [np.ones(len(omega)), 1j * omega / omega.max(), omega.min() / (1j * omega), pairs]
    )
    relative = shapes / np.abs(sweep.impedance_ohm)[:, None]
    target = sweep.impedance_ohm / np.abs(sweep.impedance_ohm)
    sizes, misfit = optimize.nnls(
        np.vstack([relative.real, relative.imag]), np.concatenate([target.real, target.imag])
    )
    if misfit / np.sqrt(len(omega)) > _POORLY_EXPLAINED:
        raise InputError(
            f"{sweep.name}: no passive circuit explains this spectrum "
            f"({misfit / np.sqrt(len(omega)):.0%} off). "
            "Check that its imaginary part is negative at low frequency, and that the cell was at rest."
        )
    return float(sizes[0]), sizes[3:], tau_s


def _pulse(cell: Cell, soc: float, temperature_c: float) -> float:
    coldest_c, hottest_c = cell.source.temperature_range_c or (-np.inf, np.inf)
    if not coldest_c - 5.0 <= temperature_c <= hottest_c + 5.0:
        return np.nan
    simulator = Simulator(cell, soc0=soc, ambient_c=temperature_c)
    voltage_v = simulator.run([0.0, *[cell.capacity_ah] * 10], PULSE_S / 10)["voltage_model_v"]
    return float(voltage_v[0] - voltage_v[-1]) / cell.capacity_ah


def _table(reductions: list[Reduction], values: Floats, grid_c: Floats, per_k: float) -> Floats:
    """Logarithms interpolated over SOC at each tested temperature, and continued to the outer two."""
    soc, temperature_c = np.array([(each.soc, each.temperature_c) for each in reductions]).T
    tested_c = grid_c[1:-1]
    nearest = np.abs(temperature_c[:, None] - tested_c).argmin(axis=1)
    rows = []
    for index in range(len(tested_c)):
        own = np.flatnonzero(nearest == index)[np.argsort(soc[nearest == index])]
        rows.append(np.interp(TABLE_SOC, soc[own], np.log(values[own])))
    below, above = rows[0] + per_k * (grid_c[0] - tested_c[0]), rows[-1] + per_k * (grid_c[-1] - tested_c[-1])
    table: Floats = np.exp([below, *rows, above])
    return table
