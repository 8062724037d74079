"""From a cell file, a pack and a step size to the core's parameter record."""

import math

import numpy as np
from numpy.typing import NDArray

from estimator import schema
from estimator.anode import guess_anode
from estimator.arrays import Floats
from estimator.cell import Cell
from estimator.core.jobs import JOBS, WINDOW_JOBS
from estimator.core.parameters import OCV_BINS, ROOM_C, Parameters, Tables, Tuning
from estimator.errors import InputError
from estimator.pack import Pack

MIN_DT_S = 0.001
MAX_DT_S = 60.0
_WINDOW_S = 1.0
_ANODE_LOSS = 0.35  # With each unit of lithium; aged cells show between none and all
_FLAT_CATHODE_V = 0.1
_NO_RESISTANCE_OHM = 1e-12  # Stands for zero, which has no logarithm
LOGARITHMS = {
    "log_r0": "r0_ohm",
    "log_r1": "r1_ohm",
    "log_r2": "r2_ohm",
    "log_tau1": "tau1_s",
    "log_tau2": "tau2_s",
    "log_charge_factor": "charge_factor",
    "log_knee0": "knee0_a",
    "log_knee1": "knee1_a",
    "log_knee2": "knee2_a",
    "log_lag1": "lag1_per_a",
    "log_lag2": "lag2_per_a",
}
_PLAIN = ("ohmic_share", "ocv_shift_v", "hysteresis_v", "error_v", "error_fraction", "entropy_v_per_k")


def build_parameters(cell: Cell, pack: Pack | str = "1s1p", dt_s: float = 0.1) -> NDArray[np.void]:
    """An array of one `Parameters` record."""
    if not MIN_DT_S <= dt_s <= MAX_DT_S:
        raise InputError(f"a step of {dt_s} s is not supported. Choose from {MIN_DT_S} to {MAX_DT_S:g} s.")
    wiring = Pack.parse(pack)
    array = schema.zeros(Parameters)
    parameters = schema.view(Parameters, array)
    parameters.dt_s = dt_s
    parameters.window_steps = max(1, round(_WINDOW_S / dt_s))
    # Closing a window counts as one job more.
    jobs = JOBS if parameters.window_steps == 1 else WINDOW_JOBS
    parameters.jobs_per_step = math.ceil((jobs + 1) / parameters.window_steps)
    parameters.series = wiring.series
    parameters.parallel = wiring.parallel
    parameters.capacity_ah = cell.capacity_ah
    parameters.typical_load_a = cell.typical_load_a or 0.5 * cell.capacity_ah
    parameters.reference_ohm = _reference_ohm(cell)
    parameters.hysteresis_rate = cell.circuit.hysteresis_rate
    for section in ("limits", "thermal"):
        for name, value in getattr(cell, section):
            array[section][name] = value
    limits = parameters.limits
    limits.min_fitted_soc, limits.max_fitted_soc = cell.source.soc_range
    tabulated_c = (cell.circuit.temperature_c[0], cell.circuit.temperature_c[-1])
    fitted_c = cell.source.temperature_range_c or tabulated_c
    limits.min_fitted_temperature_c, limits.max_fitted_temperature_c = fitted_c
    _fill_tuning(parameters.tuning, cell)
    _fill_tables(parameters.tables, cell)
    return array


def ocv_bins(soc: Floats) -> NDArray[np.intp]:
    """`Tables.ocv_bins` for these OCV points. Without it, a look-up is right but slow."""
    return np.searchsorted(soc[1:-1], np.arange(OCV_BINS) / OCV_BINS, "right")


def _reference_ohm(cell: Cell) -> float:
    """The ten-second resistance at 25 °C and half charge, which two fits of one cell agree on."""
    circuit = cell.circuit

    def middle(name: str) -> float:
        by_temperature = [np.interp(0.5, circuit.soc, row) for row in circuit.table(name)]
        return float(np.interp(ROOM_C, circuit.temperature_c, by_temperature))

    branches = (middle(f"r{k}_ohm") * -math.expm1(-10.0 / middle(f"tau{k}_s")) for k in (1, 2))
    return middle("r0_ohm") + sum(branches)


def _integral(soc: Floats, values: Floats) -> Floats:
    return np.append(0.0, np.cumsum(np.diff(soc) * (values[1:] + values[:-1]) / 2))


def _fill_tuning(tuning: Tuning, cell: Cell) -> None:
    sensors = cell.sensors
    tuning.voltage_sigma_v = sensors.voltage_sigma_v
    tuning.offset_sigma_a = sensors.offset_sigma_c_rate * cell.capacity_ah
    tuning.fault_offset_sigma_a = max(0.05, sensors.offset_sigma_c_rate) * cell.capacity_ah
    tuning.fault_chance = sensors.fault_chance
    tuning.capacity_sigma = cell.spread.capacity_sigma
    tuning.resistance_sigma = cell.spread.resistance_sigma
    tuning.soc_sigma = cell.spread.soc_sigma
    tuning.anode_measured = cell.ocv.anode_v is not None


def _fill_tables(tables: Tables, cell: Cell) -> None:
    soc, ocv_v = np.array(cell.ocv.soc), np.array(cell.ocv.voltage_v)
    tables.ocv_count = len(soc)
    tables.ocv_soc[: len(soc)] = soc
    tables.ocv_bins[:] = ocv_bins(soc)
    tables.ocv_v[: len(soc)] = ocv_v
    tables.ocv_energy_v[: len(soc)] = _integral(soc, ocv_v)
    anode_v = np.array(cell.ocv.anode_v) if cell.ocv.anode_v else guess_anode(soc, ocv_v)
    tables.anode_v[: len(soc)] = anode_v
    # Beside a flat cathode, lost anode looks the same as a smaller cell, and is left to that state.
    rise_v = np.diff(np.interp((0.2, 0.8), soc, ocv_v + anode_v))[0]
    tables.anode_loss = _ANODE_LOSS if rise_v > _FLAT_CATHODE_V else 0.0
    tables.anode_energy_v[: len(soc)] = _integral(soc, anode_v)

    # Interpolation needs two points an axis, so a single one is doubled.
    circuit = cell.circuit
    axes = {"soc": circuit.soc, "temperature_c": circuit.temperature_c}
    for name, axis in axes.items():
        points = axis if len(axis) > 1 else (axis[0], axis[0] + 1.0)
        getattr(tables, name)[: len(points)] = points
    tables.soc_count = max(2, len(circuit.soc))
    tables.temperature_count = max(2, len(circuit.temperature_c))
    contents = {name: circuit.table(name) for name in _PLAIN}
    for name, key in LOGARITHMS.items():
        contents[name] = np.log(np.maximum(circuit.table(key), _NO_RESISTANCE_OHM))
    for name, values in contents.items():
        getattr(tables, name)[tuple(slice(max(2, size)) for size in values.shape)] = values
