"""The model alone, driven by current."""

from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from estimator import kernels, schema
from estimator.api import as_columns, check_start
from estimator.arrays import Floats
from estimator.cell import Cell, load_cell
from estimator.core.model import start_model
from estimator.core.state import Circuit, Model, Response
from estimator.errors import InputError
from estimator.pack import Pack
from estimator.parameters import build_parameters


class Simulator:
    """A pack of equal cells that starts at rest. It has no filter, and never sees a voltage."""

    def __init__(
        self,
        cell: Cell | str | Path,
        *,
        pack: Pack | str = "1s1p",
        soc0: float = 1.0,
        ambient_c: float = 25.0,
    ) -> None:
        check_start(soc0, ambient_c)
        self.cell = cell if isinstance(cell, Cell) else load_cell(cell)
        self.pack = Pack.parse(pack)
        self._ambient_c = float(ambient_c)
        self._parameters = build_parameters(self.cell, self.pack)
        self._model = schema.zeros(Model)
        start_model(schema.view(Model, self._model), soc0, ambient_c)

    def run(
        self, current_a: ArrayLike, dt_s: ArrayLike, ambient_c: ArrayLike | None = None
    ) -> dict[str, Floats]:
        """Hold each current for its `dt_s`, and return the columns at the end of each. Calls continue."""
        columns = as_columns(current_a, dt_s, self._ambient_c if ambient_c is None else ambient_c)
        current, durations, ambient = (np.array(column) for column in columns)
        if not all(np.isfinite(column).all() for column in columns) or (durations < 0).any():
            raise InputError("a simulation needs finite currents and temperatures, and no negative step.")
        models, responses = schema.zeros(Model, len(current)), schema.zeros(Response, len(current))
        scratch = schema.zeros(Circuit), schema.zeros(Response)
        load_a = current / self.pack.parallel
        kernels.simulate_many(
            self._parameters, self._model, *scratch, load_a, ambient, durations, models, responses
        )
        return {
            "soc": models["soc"],
            "voltage_model_v": responses["voltage_v"] * self.pack.series,
            "core_temperature_c": models["core_c"],
            "surface_temperature_c": models["surface_c"],
            "heat_w": responses["heat_w"] * self.pack.cells,
        }
