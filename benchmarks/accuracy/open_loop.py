"""The model without the filter, the gauge against capacity tests, and charging."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from benchmarks.accuracy.protocol import Drive
from estimator import schema
from estimator.api import Estimator
from estimator.arrays import Floats
from estimator.cell import Cell
from estimator.core import parameters, state
from estimator.core.parameters import ZERO_CELSIUS_K
from estimator.fit.kernels.loops import warm_rows
from estimator.simulator import Simulator
from hil.logs import open_log
from hil.pipeline.estimates import estimate

_INTO_LOAD_S = 120.0
_FULL_WH = 10.3


@dataclass(frozen=True)
class OpenLoop:
    voltage_rmse_v: float
    surface_rmse_k: float
    common_current_rmse_k: float
    """The surface error had every resistor heated with the load's current."""


def _rms(values: Floats) -> float:
    return float(np.sqrt(np.mean(values**2)))


def open_loop(cell: Cell, drive: Drive) -> OpenLoop:
    """Errors of one-second means, from current alone. The ambient is the first temperature measured."""
    inputs = drive.inputs
    time_s, current_a, ambient_c = inputs["time_s"], inputs["current_a"], float(inputs["temperature_c"][0])
    dt_s = np.diff(time_s, prepend=time_s[0])
    model = Simulator(cell, ambient_c=ambient_c).run(current_a, dt_s)
    second = np.unique((time_s - time_s[0]).astype(int), return_inverse=True)[1]

    def rmse(modelled: Floats, measured: str) -> float:
        return _rms(np.bincount(second, modelled - inputs[measured]) / np.bincount(second))

    common_c = _surface(cell, _common_current_heat(cell, model, current_a), dt_s, ambient_c)
    return OpenLoop(
        rmse(model["voltage_model_v"], "voltage_v"),
        rmse(model["surface_temperature_c"], "temperature_c"),
        rmse(common_c, "temperature_c"),
    )


def _common_current_heat(cell: Cell, model: dict[str, Floats], current_a: Floats) -> Floats:
    """What the same circuit releases if each branch's resistor is taken to carry the whole load."""
    settled = cell.model_copy(
        update={"circuit": cell.circuit.model_copy(update={"tau1_s": 1e-3, "tau2_s": 1e-3})}
    )
    circuit = cell.circuit
    heat_w = np.empty(len(current_a))
    for block in np.array_split(np.arange(len(current_a)), len(current_a) // 3000 + 1):
        soc, core_c = (float(model[name][block].mean()) for name in ("soc", "core_temperature_c"))
        # Steps too short to move the charge or the temperature, yet long against those time constants.
        brief = Simulator(settled, soc0=min(max(soc, 0.0), 1.0), ambient_c=core_c).run(
            current_a[block], 0.004
        )
        entropy = np.interp(soc, circuit.soc, circuit.table("entropy_v_per_k"))
        now = np.interp(model["soc"][block], circuit.soc, circuit.table("entropy_v_per_k"))
        heat_w[block] = brief["heat_w"] + current_a[block] * (core_c + ZERO_CELSIUS_K) * (entropy - now)
    return heat_w


def _surface(cell: Cell, heat_w: Floats, dt_s: Floats, ambient_c: float) -> Floats:
    thermal = schema.zeros(parameters.Thermal)
    thermal[0] = tuple(value for _, value in cell.thermal)
    ambient, core_c, surface_c = np.full(len(dt_s), ambient_c), np.empty(len(dt_s)), np.empty(len(dt_s))
    first = np.arange(len(dt_s)) == 0
    warm_rows(thermal, schema.zeros(state.Model), first, ambient, dt_s, heat_w, ambient, core_c, surface_c)
    return surface_c


def usable_errors(cell: Cell, test: Drive) -> tuple[float, float]:
    """RMSE of usable charge and energy against what a steady discharge went on to give, in % of full."""
    inputs = test.inputs
    time_s, current_a = inputs["time_s"] - inputs["time_s"][0], inputs["current_a"]
    loaded = np.flatnonzero(current_a > 0.1 * test.capacity_ah)
    drawn_ah = (1.0 - test.reference_soc) * test.capacity_ah
    mean_v = (inputs["voltage_v"] + np.roll(inputs["voltage_v"], 1)) / 2
    drawn_wh = np.cumsum(np.diff(drawn_ah, prepend=0.0) * mean_v)
    seconds = np.arange(time_s[loaded[0]] + _INTO_LOAD_S, time_s[loaded[-1]])
    rows = estimate(inputs, Estimator(cell))

    def rmse(name: str, drawn: Floats, full: float) -> float:
        left = drawn[loaded[-1]] - np.interp(seconds, time_s, drawn)
        return 100 * _rms(np.interp(seconds, rows["time_s"], rows[name]) - left) / full

    return rmse("usable_ah", drawn_ah, test.capacity_ah), rmse("usable_wh", drawn_wh, _FULL_WH)


def charge_errors(cell: Cell, path: Path) -> tuple[float, float, float]:
    """For a charge, in points: RMSE against the count back from full, the final gap, and the last jump.

    The jump is the largest change in a second, beyond the charge counted, over the last tenth of the way.
    """
    samples = open_log(path).read()
    rows = estimate(samples, Estimator(cell, dt_s=1.0))
    drawn_ah = np.interp(rows["time_s"], samples["time_s"] - samples["time_s"][0], samples["discharged_ah"])
    reference = 1.0 - (drawn_ah - drawn_ah[-1]) / cell.capacity_ah
    settled = rows["time_s"] > 300.0
    jumps = np.diff(rows["soc"], prepend=np.nan) + rows["current_a"] / (3600.0 * cell.capacity_ah)
    jump = float(np.nanmax(np.abs(jumps[settled & (reference > 0.9)])))
    return 100 * _rms((rows["soc"] - reference)[settled]), 100 * (1.0 - rows["soc"][-1]), 100 * jump


def trip_error(cell: Cell, pack: str, path: Path) -> float:
    """RMSE against a car's own SOC after 300 s, in points; NaN if its SOC ends before that."""
    rows = estimate(open_log(path).read(), Estimator(cell, pack=pack))
    scored = np.isfinite(rows["reference_soc"]) & (rows["time_s"] >= 300.0)
    return 100 * _rms((rows["soc"] - rows["reference_soc"])[scored]) if scored.any() else np.nan
