"""Golden vectors: simulated inputs for one cell, with what the Python makes of them, step by step."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.lib.recfunctions import structured_to_unstructured

from estimator import schema
from estimator.api import Estimator
from estimator.arrays import Floats
from estimator.cell import Cell
from estimator.codegen.records import leaves
from estimator.core.ports import Output, Sample
from estimator.core.state import State
from estimator.pack import Pack
from estimator.simulator import Simulator

_STEPS = 600
_SHORTEST_S = 3.0  # Long enough for a few corrections at any step size
_DEEPEST = 0.25  # The most SOC that one case may use
_DIGITS = 12
PROBES = ("temperature_min_c", "temperature_max_c")
READINGS = (*(member.name for member in schema.fields(Sample)), *PROBES)


@dataclass
class Case:
    """A run from the start. `rest_s` gives the key-off before a step, by its number, under `rest_a`."""

    samples: dict[str, Floats]
    soc0: float | None = None
    ambient_c: float | None = None
    rest_s: dict[int, float] = field(default_factory=dict)
    rest_a: float = 0.0
    soh0: float | None = None


@dataclass(frozen=True)
class Setup:
    """What the C is exported for."""

    cell: Cell
    pack: Pack
    dt_s: float

    @property
    def steps(self) -> int:
        return max(_STEPS, round(_SHORTEST_S / self.dt_s))

    def span(self, start: float, end: float) -> slice:
        """The steps between two shares of a case."""
        return slice(round(start * self.steps), round(end * self.steps))

    def drive(self, soc: float, temperature_c: float, direction: float = 1.0) -> dict[str, Floats]:
        """Readings from a short rest and then a varying load, on a cell with a little more resistance."""
        random = np.random.default_rng(0)
        cell, pack = self.cell, self.pack
        largest_a = cell.limits.max_discharge_a if direction > 0.0 else cell.limits.max_charge_a
        deepest_a = _DEEPEST * 3600.0 * cell.capacity_ah / (self.steps * self.dt_s)
        levels = np.append(0.0, random.uniform(-0.3, 1.0, 39))
        shares = levels[np.arange(self.steps) * len(levels) // self.steps] + random.normal(
            0, 0.002, self.steps
        )
        current_a = direction * pack.parallel * min(cell.capacity_ah, largest_a, deepest_a) * shares
        truth = Simulator(cell, pack=pack, soc0=soc, ambient_c=temperature_c).run(1.04 * current_a, self.dt_s)
        readings = {name: np.full(self.steps, np.nan) for name in READINGS}
        return readings | {
            "current_a": current_a,
            "voltage_v": truth["voltage_model_v"] + random.normal(0.0, 0.001, self.steps),
            "temperature_c": truth["surface_temperature_c"] + random.normal(0.0, 0.05, self.steps),
        }


def _cold(setup: Setup) -> Case:
    """A drive at -20 degC, first seen under load, with no start value"""
    samples = setup.drive(0.7, -20.0)
    for column in samples.values():
        column[setup.span(0.0, 0.04)] = np.nan
    return Case(samples)


def _wrong_start(setup: Setup) -> Case:
    """A guess of 0.3 for a nearly full pack, with its lowest and highest cell"""
    samples = setup.drive(0.98, 25.0)
    mean_v = samples["voltage_v"] / setup.pack.series
    return Case(samples | {"cell_min_v": mean_v - 0.015, "cell_max_v": mean_v + 0.01}, soc0=0.3)


def _charging(setup: Setup) -> Case:
    """A charge from a right guess, with a measured ambient"""
    samples = setup.drive(0.3, 10.0, direction=-1.0)
    samples["ambient_c"][:] = 10.0
    return Case(samples, soc0=0.3)


def _gaps(setup: Setup) -> Case:
    """Slow and silent sensors, and key-offs of ten minutes and of a week"""
    samples = setup.drive(0.6, 5.0)
    samples["voltage_v"][1::2] = np.nan
    samples["current_a"][setup.span(0.1, 0.2)] = np.nan
    samples["voltage_v"][setup.span(0.25, 0.35)] = np.nan
    samples["temperature_c"][setup.span(0.05, 0.65)] = np.nan
    second = setup.span(0.705, 0.85)
    return Case(samples, ambient_c=5.0, rest_s={second.start: 600.0, second.stop: 604_800.0})


def _bad_input(setup: Setup) -> Case:
    """Infinite, huge and impossible readings in every input, a stuck voltage and a stuck current"""
    samples = setup.drive(0.8, 25.0)
    for name, frozen in {"voltage_v": setup.span(0.4, 0.6), "current_a": setup.span(0.7, 0.95)}.items():
        samples[name][frozen] = samples[name][frozen.start]
    wild = (math.inf, -math.inf, 1e30, -1e30, 1e9, -1e9)
    for place, column in enumerate(samples.values()):
        column[0] = wild[place % len(wild)]
        column[20 + 3 * place :: 25][: len(wild)] = wild
    return Case(samples)


def _jump(setup: Setup) -> Case:
    """A cell that is swapped for an emptier one in mid-run"""
    samples = setup.drive(0.95, 25.0)
    later = setup.span(0.1, 1.0)
    samples["voltage_v"][later] = setup.drive(0.3, 25.0)["voltage_v"][later]
    return Case(samples)


def _protection(setup: Setup) -> Case:
    """A pack of known health: a cell too low, a probe too hot, one too cold, and a day asleep under a load"""
    samples, limits = setup.drive(0.6, 25.0), setup.cell.limits
    mean_v = samples["voltage_v"] / setup.pack.series
    samples |= {"cell_min_v": mean_v - 0.01, "cell_max_v": mean_v + 0.01}
    samples |= {name: samples["temperature_c"] + off for name, off in zip(PROBES, (-2.0, 2.0), strict=True)}
    samples["cell_min_v"][setup.span(0.1, 0.15)] = limits.min_voltage_v - 0.1
    samples["temperature_max_c"][setup.span(0.5, 0.55)] = limits.max_temperature_c + 2.0
    samples["temperature_min_c"][setup.span(0.7, 0.75)] = limits.min_charge_temperature_c - 2.0
    standby_a = 0.001 * setup.cell.capacity_ah * setup.pack.parallel
    return Case(samples, rest_s={setup.span(0.8, 1.0).start: 86_400.0}, rest_a=standby_a, soh0=0.95)


CASES: dict[str, Callable[[Setup], Case]] = {
    make.__name__.lstrip("_"): make
    for make in (_cold, _wrong_start, _charging, _gaps, _bad_input, _jump, _protection)
}


def golden_files(name: str, setup: Setup) -> dict[str, str]:
    """One case's two CSV files, by name: its steps, and the state after each."""
    case = CASES[name](setup)
    estimator = Estimator(
        setup.cell, pack=setup.pack, dt_s=setup.dt_s, soc0=case.soc0, ambient_c=case.ambient_c, soh0=case.soh0
    )
    start = [math.nan if value is None else value for value in (case.soc0, case.ambient_c, case.soh0)]
    rest_a = float(f"{case.rest_a:.7g}")
    steps: list[list[float]] = []
    states = schema.zeros(State, setup.steps)
    time_s = -setup.dt_s
    for index in range(setup.steps):
        # Short numbers, so that the file holds exactly what the estimator was given.
        sample = {key: float(f"{column[index]:.7g}") for key, column in case.samples.items()}
        time_s = round(time_s + case.rest_s.get(index, setup.dt_s), 6)
        if index in case.rest_s:
            estimator.rest(case.rest_s[index], rest_a)
        estimate = estimator.step(**sample)
        outputs = [getattr(estimate, member.name) for member in schema.fields(Output)]
        calls = start if index == 0 else [math.nan] * len(start)
        calls = [*calls, *([case.rest_s[index], rest_a] if index in case.rest_s else [math.nan] * 2)]
        steps.append([time_s, *sample.values(), *calls, *outputs])
        states[index] = estimator._state[0]
    table = np.column_stack([[row[0] for row in steps], structured_to_unstructured(states, float)])
    header = ["time_s", *case.samples, "init_soc_guess", "init_ambient_c", "init_soh", "rest_s", "rest_a"]
    return {
        f"{name}.csv": _csv([*header, *(member.name for member in leaves(Output))], steps),
        f"{name}.state.csv": _csv(["time_s", *(member.name for member in leaves(State))], table.tolist()),
    }


def _csv(header: Sequence[str], rows: Iterable[Sequence[float]]) -> str:
    pattern = ",".join([f"%.{_DIGITS}g"] * len(header))
    lines = ((pattern % tuple(row)).replace("nan", "") for row in rows)
    return "\n".join([",".join(header), *lines, ""])
