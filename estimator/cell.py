"""The cell file: one cell's parameters, and where they came from."""

from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Self

import numpy as np
from pydantic import AfterValidator, Field, NonNegativeFloat, PositiveFloat, model_validator

from estimator import generic, stored
from estimator.arrays import Floats
from estimator.core.parameters import MAX_OCV_POINTS, MAX_SOCS, MAX_TEMPERATURES
from estimator.errors import InputError
from estimator.files import write_text

FOLDER = Path(__file__).parent / "cells"
KIND = "cell file"


def _rising(values: tuple[float, ...]) -> tuple[float, ...]:
    for before, after in pairwise(values):
        if after <= before:
            raise ValueError(f"values must rise, but {after:g} follows {before:g}.")
    return values


Rising = AfterValidator(_rising)
Fraction = Annotated[float, Field(ge=0.0, le=1.0)]
Celsius = Annotated[float, Field(ge=-70.0, le=150.0)]
Volts = Annotated[float, Field(gt=0.0, le=100.0)]
Row = float | tuple[float, ...]
"""One number for all, or one for each point."""
Grid = float | tuple[Row, ...]
"""One number for all, or a `Row` over SOC for each temperature."""


class Source(stored.Section):
    """Where the numbers came from."""

    credit: str = ""
    command: str = ""
    accuracy: str = ""
    soc_range: tuple[Fraction, Fraction] = (0.0, 1.0)
    temperature_range_c: tuple[Celsius, Celsius] | None = None
    published: tuple[str, ...] = ()
    assumed: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


class Limits(stored.Section):
    """Where the cell may operate."""

    min_voltage_v: Volts
    max_voltage_v: Volts
    max_discharge_a: PositiveFloat
    max_charge_a: PositiveFloat
    min_temperature_c: Celsius = -30.0
    min_charge_temperature_c: Celsius = 0.0
    max_temperature_c: Celsius = 60.0
    min_soc: Fraction = 0.0
    max_soc: Fraction = 1.0

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        for name in ("voltage_v", "temperature_c", "soc"):
            if getattr(self, f"min_{name}") >= getattr(self, f"max_{name}"):
                raise ValueError(f"min_{name} must be below max_{name}.")
        return self


class Ocv(stored.Section):
    """The open-circuit voltage, midway between the hysteresis branches."""

    soc: Annotated[tuple[Fraction, ...], Field(min_length=2, max_length=MAX_OCV_POINTS), Rising]
    voltage_v: Annotated[tuple[Volts, ...], Rising]
    anode_v: tuple[Annotated[float, Field(ge=-1.0, le=5.0)], ...] | None = None
    """The anode's potential against lithium at each point, in the new cell, if it was measured."""

    @model_validator(mode="after")
    def _whole(self) -> Self:
        for name, values in (("voltage_v", self.voltage_v), ("anode_v", self.anode_v)):
            if values is not None and len(values) != len(self.soc):
                raise ValueError(f"{name} has {len(values)} values, and soc has {len(self.soc)}.")
        if self.soc[0] != 0.0 or self.soc[-1] != 1.0:
            raise ValueError("soc must run from 0 to 1.")
        return self


# The values that each table of the circuit may hold; wide, so as to catch only a wrong unit or sign.
_BOUNDS = {
    "r0_ohm": (1e-7, 1e3),
    "r1_ohm": (0.0, 1e3),
    "r2_ohm": (0.0, 1e3),
    "tau1_s": (1e-3, 1e6),
    "tau2_s": (1e-3, 1e6),
    "charge_factor": (0.01, 100.0),
    "hysteresis_v": (0.0, 1.0),
    "ocv_shift_v": (-1.0, 1.0),
    "error_v": (0.0, 1.0),
    "knee0_a": (1e-4, 1e6),
    "knee1_a": (1e-4, 1e6),
    "knee2_a": (1e-4, 1e6),
    "lag1_per_a": (0.0, 1e4),
    "lag2_per_a": (0.0, 1e4),
    "ohmic_share": (0.0, 1.0),
    "error_fraction": (0.0, 10.0),
    "entropy_v_per_k": (-0.01, 0.01),
}


class Circuit(stored.Section):
    """The 2RC tables, by core temperature and SOC."""

    temperature_c: Annotated[tuple[Celsius, ...], Field(min_length=1, max_length=MAX_TEMPERATURES), Rising]
    soc: Annotated[tuple[Fraction, ...], Field(min_length=1, max_length=MAX_SOCS), Rising]
    r0_ohm: Grid
    r1_ohm: Grid = 0.0
    r2_ohm: Grid = 0.0
    tau1_s: Grid = 10.0
    tau2_s: Grid = 200.0
    charge_factor: Grid = 1.0
    knee0_a: Row = 1e6
    knee1_a: Row = 1e6
    knee2_a: Row = 1e6
    lag1_per_a: Row = 0.0
    lag2_per_a: Row = 0.0
    ohmic_share: Row = 0.0
    hysteresis_v: Grid = 0.0
    hysteresis_rate: Annotated[float, Field(ge=0.0, le=1e4)] = 50.0
    ocv_shift_v: Grid = 0.0
    entropy_v_per_k: Row = 0.0
    error_v: Grid = 0.01
    error_fraction: Row = 0.1

    def table(self, name: str) -> Floats:
        """One table in full: by SOC for the entropy, by temperature for a `Row`, else by both."""
        value = getattr(self, name)
        if name == "entropy_v_per_k":
            return np.array(_each(value, len(self.soc), name, "soc"), dtype=float)
        rows = _each(value, len(self.temperature_c), name, "temperature_c")
        if type(self).model_fields[name].annotation == Row:
            return np.array(rows, dtype=float)
        return np.array([_each(row, len(self.soc), f"a row of {name}", "soc") for row in rows], dtype=float)

    @model_validator(mode="after")
    def _tables_fit(self) -> Self:
        for name, (low, high) in _BOUNDS.items():
            values = self.table(name)
            outside = values[(values < low) | (values > high)]
            if outside.size:
                raise ValueError(f"{name} holds {outside[0]:g}; it must lie between {low:g} and {high:g}.")
        return self


def _each(value: Grid, count: int, name: str, axis: str) -> Sequence[Row]:
    if not isinstance(value, tuple):
        return [value] * count
    if len(value) != count:
        raise ValueError(f"{name} has {len(value)} entries, and {axis} has {count}.")
    return value


class Thermal(stored.Section):
    """The two-node thermal model, in the surroundings that the cell will be used in."""

    core_j_per_k: PositiveFloat
    surface_j_per_k: PositiveFloat
    core_to_surface_k_per_w: PositiveFloat
    surface_to_ambient_k_per_w: PositiveFloat


class Sensors(stored.Section):
    """The quality of the sensors, as standard deviations for one cell."""

    voltage_sigma_v: Annotated[float, Field(ge=1e-4, le=1.0)] = 0.002
    offset_sigma_c_rate: Annotated[float, Field(ge=1e-4, le=1.0)] = 0.001
    fault_chance: Annotated[float, Field(ge=0.0, le=1.0)] = 0.5
    """Probability of a current offset far larger than `offset_sigma_c_rate`."""


class Spread(stored.Section):
    """How far a new cell may differ from this file, as relative standard deviations."""

    capacity_sigma: Annotated[float, Field(ge=1e-3, le=0.5)] = 0.005
    resistance_sigma: Annotated[float, Field(ge=0.01, le=1.0)] = 0.1
    soc_sigma: Annotated[float, Field(ge=0.0, le=0.3)] = 0.0
    """How far the file's SOC scale may be from the cell's. No voltage can show that, so it is a floor."""


class Life(stored.Section):
    """What an ageing projection needs."""

    parameter_set: str
    sei_rate_scale: NonNegativeFloat = 1.0
    calendar_rate_scale: NonNegativeFloat | None = None


class Cell(stored.StoredFile):
    """One cell. Get one from `load_cell`."""

    name: str
    description: str = ""
    capacity_ah: Annotated[float, Field(ge=1e-4, le=1e5)]
    typical_load_a: PositiveFloat | None = None
    """Defaults to half the capacity an hour."""
    source: Source = Source()
    limits: Limits
    thermal: Thermal
    sensors: Sensors = Sensors()
    spread: Spread = Spread()
    life: Life | None = None
    ocv: Ocv
    circuit: Circuit

    @property
    def energy_wh(self) -> float:
        """Open-circuit energy of a full cell."""
        return self.capacity_ah * float(np.trapezoid(self.ocv.voltage_v, self.ocv.soc))

    def save(self, path: str | Path) -> None:
        """Write a cell file, atomically."""
        write_text(Path(path), stored.toml_text(self.model_dump(exclude_none=True)))


def load_cell(name_or_path: str | Path) -> Cell:
    """A bundled cell by its name, a generic one by its label, as in "nmc:150Ah", or a cell file."""
    if generic.is_label(str(name_or_path)) and not Path(name_or_path).is_file():
        return stored.validate(Cell, generic.generic_tables(str(name_or_path)), name_or_path, KIND)
    cell = stored.load(Cell, stored.find(name_or_path, FOLDER, KIND), KIND)
    # Milliohms typed as ohms pass every bound, but no cell drops several times its voltage at a rated load.
    load_a = min(cell.limits.max_discharge_a, cell.capacity_ah)
    drop_v = load_a * float(cell.circuit.table("r0_ohm").min())
    if drop_v > 3.0 * cell.limits.max_voltage_v:
        raise InputError(
            f"{name_or_path}: circuit.r0_ohm would drop {drop_v:.3g} V at {load_a:g} A. "
            "Give resistances in ohms, and the capacity in Ah."
        )
    return cell
