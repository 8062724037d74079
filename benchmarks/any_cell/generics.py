"""Makes the generic cells: `python -m benchmarks.any_cell.generics [--cache FOLDER]`.

Each is the mean of the public cells of its family, at 1 Ah, and its errors are how far those lie from it.
"""

import argparse
from collections.abc import Callable, Mapping
from pathlib import Path

import numpy as np
from scipy import ndimage, optimize

from benchmarks.any_cell.sources import SOURCES, fitted
from estimator import generic
from estimator.arrays import Floats, rounded
from estimator.cell import Cell, Thermal
from estimator.core.parameters import ROOM_C
from estimator.fit.thermal import typical_thermal
from estimator.fit.unknowns import OCV_SOC, TABLE_SOC
from estimator.parameters import LOGARITHMS

_TEMPERATURES_C = np.array([-30.0, -20.0, -10.0, 0.0, 10.0, 25.0, 45.0, 60.0])
_ROOM = list(_TEMPERATURES_C).index(ROOM_C)
# NMC and NCA cells differ no more from each other than among themselves, so each learns from the other.
_KINSHIP = {("nmc", "nca"): 0.5, ("nca", "nmc"): 0.25}
_UNTESTED = 0.02  # The weight of a table that its cell's tests did not show
_VOLTAGES_V = {"nmc": (2.8, 4.2), "nca": (2.7, 4.2), "lfp": (2.5, 3.65)}
_LEAST_ERROR_V = {"nmc": 0.02, "nca": 0.02, "lfp": 0.025}  # A handful of cells may agree by chance


def make_generic(chemistry: str, cells: Mapping[str, Cell]) -> Cell:
    """The generic cell of 1 Ah, from those of `cells` that are of its family."""
    kinship = {
        name: 1.0 if own == chemistry else _KINSHIP.get((chemistry, own), 0.0)
        for name in cells
        for own in [SOURCES[name].chemistry]
    }
    names = [name for name in cells if kinship[name]]
    family = [Cell.model_validate(generic.resized(cells[name].model_dump(), 1.0)) for name in names]
    weights = np.array([kinship[name] for name in names])
    pulsed = weights * [1.0 if SOURCES[name].has_pulses else _UNTESTED for name in names]
    cycled = weights * [1.0 if SOURCES[name].has_slow_cycle else _UNTESTED for name in names]

    low_v, high_v = _VOLTAGES_V[chemistry]
    # Some were tested far past the usual limits, which adds voltage and next to no charge.
    curves_v = np.clip([_room_ocv(cell) for cell in family], low_v - 0.1, high_v)
    # One cell far from the rest, as by its tester's offset, widens the errors but hardly moves the curve.
    middle_v = np.median(curves_v, axis=0)
    reach_v = 3.0 * np.median(np.abs(curves_v - middle_v), axis=0)
    mean_v = np.average(np.clip(curves_v, middle_v - reach_v, middle_v + reach_v), 0, weights)
    # Tests see a full cell soon after its charge. One that has stood lies lower, yet must count as full.
    mean_v += np.clip((OCV_SOC - 0.85) / 0.1, 0.0, 1.0) * (curves_v.min(axis=0) - mean_v)
    ocv_v = optimize.isotonic_regression(mean_v).x + 1e-4 * np.arange(len(OCV_SOC))
    error_v = np.hypot(np.interp(TABLE_SOC, OCV_SOC, _spread(curves_v, weights)), _LEAST_ERROR_V[chemistry])
    error_v = np.minimum(ndimage.gaussian_filter1d(error_v, 0.7, mode="nearest"), 0.3)
    circuit = {key: rounded(_mean_table(family, key, pulsed), 3) for key in LOGARITHMS.values()}
    ohms = np.log([[_on_grid(cell, "r0_ohm")[_ROOM].mean()] for cell in family])
    share = _mean_table(family, "ohmic_share", pulsed).clip(0.0, 1.0)
    return Cell.model_validate(
        {
            "name": f"{chemistry}:1Ah",
            "description": f"A generic {chemistry.upper()} cell, known only by its label",
            "capacity_ah": 1.0,
            "source": {
                "credit": "The mean of " + ", ".join(SOURCES[name].credit for name in names),
                "command": "python -m benchmarks.any_cell.generics",
                "accuracy": "Several points of SOC. 'cellgauge fit' on your own logs does better.",
                "temperature_range_c": [-20.0, 45.0],
                "assumed": [
                    "This cell is generic: its tables are typical of the chemistry, not measured on yours.",
                    "The limits are cautious ones; put the datasheet's in [limits].",
                    "The thermal model is typical for a cell of this size in air.",
                ],
            },
            "limits": {
                "min_voltage_v": low_v,
                "max_voltage_v": high_v,
                "max_discharge_a": 1.0 if chemistry == "lfp" else 2.0,
                "max_charge_a": 0.5,
                "min_temperature_c": -20.0,
                "max_temperature_c": 55.0,
            },
            "thermal": dict(zip(Thermal.model_fields, rounded(typical_thermal(ocv_v.mean())), strict=True)),
            # Against an OCV this vague, a faulty current sensor would be found in every cell that differs.
            "sensors": {"fault_chance": 0.02},
            "spread": {
                "capacity_sigma": 0.05,
                "soc_sigma": 0.02,
                "resistance_sigma": rounded(np.clip(_spread(ohms, pulsed)[0], 0.5, 1.0), 2),
            },
            "ocv": {"soc": OCV_SOC.tolist(), "voltage_v": np.round(ocv_v, 5).tolist()},
            "circuit": {
                "temperature_c": _TEMPERATURES_C.tolist(),
                "soc": TABLE_SOC.tolist(),
                **circuit,
                "ohmic_share": rounded(share, 2),
                "hysteresis_v": [rounded(_mean_table(family, "hysteresis_v", cycled)[_ROOM], 2)]
                * len(_TEMPERATURES_C),
                "error_v": [rounded(error_v, 2)] * len(_TEMPERATURES_C),
                "error_fraction": 0.25,
            },
        }
    )


def _along(values: Floats, grid: tuple[float, ...], points: Floats, axis: int) -> Floats:
    return np.apply_along_axis(lambda line: np.interp(points, grid, line), axis, values)


def _on_grid(cell: Cell, key: str, scale: Callable[[Floats], Floats] = np.asarray) -> Floats:
    table = _along(scale(cell.circuit.table(key)), cell.circuit.temperature_c, _TEMPERATURES_C, 0)
    return table if table.ndim == 1 else _along(table, cell.circuit.soc, TABLE_SOC, 1)


def _room_ocv(cell: Cell) -> Floats:
    shift_v = np.interp(OCV_SOC, TABLE_SOC, _on_grid(cell, "ocv_shift_v")[_ROOM])
    return np.asarray(np.interp(OCV_SOC, cell.ocv.soc, cell.ocv.voltage_v) + shift_v)


def _mean_table(family: list[Cell], key: str, weights: Floats) -> Floats:
    """The geometric mean at 25 °C. The change from there is that of the cells tested at each temperature."""
    logs = np.array([_on_grid(cell, key, lambda table: np.log(table + 1e-9)) for cell in family])
    ranges_c = np.array([cell.source.temperature_range_c for cell in family])
    table = np.repeat(np.average(logs[:, _ROOM], 0, weights)[None], len(_TEMPERATURES_C), 0)
    for row in [*range(_ROOM + 1, len(table)), *range(_ROOM - 1, -1, -1)]:
        inner = row - 1 if row > _ROOM else row + 1
        middle_c = _TEMPERATURES_C[[row, inner]].mean()
        tested = np.where((ranges_c[:, 0] <= middle_c) & (middle_c <= ranges_c[:, 1]), 1.0, _UNTESTED)
        table[row] = table[inner] + np.average(logs[:, row] - logs[:, inner], 0, weights * tested)
    if table.ndim == 2:
        table = ndimage.gaussian_filter1d(table, 1.5, axis=1, mode="nearest")
    return np.asarray(np.exp(table))


def _spread(values: Floats, weights: Floats) -> Floats:
    """How far a further cell is expected to lie from the mean of these."""
    count = weights.sum() ** 2 / (weights**2).sum()
    variance = np.average((values - np.average(values, 0, weights)) ** 2, 0, weights)
    return np.asarray(np.sqrt(variance * (count + 1.0) / max(count - 1.0, 0.5)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cache", type=Path, help="A folder that keeps the fitted cells between runs.")
    cache = parser.parse_args().cache
    cells = {name: fitted(name, cache) for name in SOURCES}
    for chemistry in generic.CHEMISTRIES:
        make_generic(chemistry, cells).save(generic.FOLDER / f"{chemistry}.toml")


if __name__ == "__main__":
    main()
