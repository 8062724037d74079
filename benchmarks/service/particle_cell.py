"""Simulated logs of PyBaMM's SPMe, which shares none of the estimator's equations."""

from collections.abc import Iterable, Iterator

import numpy as np

from benchmarks.service.case import Case
from estimator.fit.inputs import Measurement, Settings
from estimator.fit.pipeline import fit_cell
from hil.plant.particle import Electrodes, pybamm
from hil.samples import Samples, concatenate

Segment = tuple[float, float, float]
"""A C-rate, how long it is held, and the time between rows."""

_DAY_S = 86400.0
_LIMITS = {"Chen2020": (1.3, 4.0), "Prada2013": (2.3, 7.0)}  # On the RMSE, new and aged
_READINGS = ("time_s", "current_a", "voltage_v", "temperature_c")


class ParticleCell(Electrodes):
    """An isothermal cell at 25 °C."""

    def log(self, soc0: float, segments: Iterable[Segment]) -> Samples:
        """Hold each current in turn. One that meets a voltage limit ends there."""
        values = self.values.copy()
        for side, concentration in self.concentrations(soc0).items():
            values[f"Initial concentration in {side} electrode [mol.m-3]"] = concentration
        values["Current function [A]"] = "[input]"
        values.update({"Lower voltage cut-off [V]": self.limits_v[0] - 0.6, "Upper voltage cut-off [V]": 5.0})
        simulation = pybamm.Simulation(pybamm.lithium_ion.SPMe(), parameter_values=values)
        simulation.build()
        now_s, soc, solution = 0.0, soc0, None
        parts = []
        for c_rate, duration_s, period_s in segments:
            current_a = c_rate * self.capacity_ah
            inputs = {"Current function [A]": current_a}
            for _ in range(2):
                times_s = np.arange(0.0, duration_s + 1e-6, period_s)
                step = simulation.solver.step(
                    solution, simulation.built_model, duration_s, inputs=inputs, t_interp=times_s, save=False
                )
                voltage_v = step["Voltage [V]"].entries[1 : len(times_s)]
                past = np.append((voltage_v < self.limits_v[0]) | (voltage_v > self.limits_v[1]), True)
                kept = int(past.argmax()) if c_rate else len(voltage_v)
                if kept in (0, len(times_s) - 1):
                    break
                duration_s = kept * period_s
            if kept:
                times_s, solution = times_s[1:], step.last_state
                socs = soc - c_rate * times_s / 3600.0
                columns = now_s + times_s, np.full(kept, current_a), voltage_v, np.full(kept, 25.0), socs
                names = "time_s", "current_a", "voltage_v", "temperature_c", "reference_soc"
                parts.append(dict(zip(names, columns, strict=True)))
                now_s, soc = now_s + duration_s, socs[-1]
        return concatenate(parts)


def _held(c_rate: float, duration_s: float) -> list[Segment]:
    """A long step, logged quickly at both ends as a cycler does."""
    return [(c_rate, 30.0, 1.0), (c_rate, duration_s - 40.0, 10.0), (c_rate, 10.0, 1.0)]


def _drive(depth: float, random: np.random.Generator) -> Iterator[Segment]:
    """A load that changes every 20 s, with some braking, until it has drawn `depth`."""
    rates = random.normal(0.35, 0.4, round(depth * 3600.0 / 0.35 / 20.0))
    rates += depth * 3600.0 / 20.0 / len(rates) - rates.mean()
    return ((float(each), 20.0, 1.0) for each in rates)


def laboratory_tests(cell: ParticleCell) -> dict[str, Samples]:
    """What a cell file is fitted on: a slow cycle, a pulse test and a drive."""
    rest = _held(0.0, 1800.0)
    slow = [
        *rest,
        (0.04, 10.0, 1.0),
        (0.04, 90000.0, 30.0),
        *rest,
        (-0.04, 10.0, 1.0),
        (-0.04, 90000.0, 30.0),
    ]
    pulses = [(1.0, 10.0, 1.0), (0.0, 60.0, 1.0), (-0.5, 10.0, 1.0), (0.0, 60.0, 1.0), *_held(0.5, 640.0)]
    drive = _drive(0.9, np.random.default_rng(100))
    return {
        "slow": cell.log(1.0, slow),
        "pulses": cell.log(1.0, rest + 10 * (pulses + rest)),
        "drive": cell.log(1.0, [*rest, (0.5, 120.0, 1.0), *drive, *rest]),
    }


def commuting(cell: ParticleCell, days: int = 10, seed: int = 0) -> Samples:
    """Two drives and a charge a day between 80 and 35%. Two simulated days take turns."""
    random, segments = np.random.default_rng(seed), []
    for first in (0.2, 0.25):
        day = [*_held(0.0, 3600.0), *_drive(first, random), *_held(0.0, 28800.0)]
        day += [*_drive(0.45 - first, random), *_held(0.0, 14400.0), *_held(-0.15, 10800.0)]
        segments += [*day, *_held(0.0, _DAY_S - sum(each[1] for each in day))]
    log = cell.log(0.8, segments)
    return concatenate(log | {"time_s": log["time_s"] + 2 * _DAY_S * turn} for turn in range(days // 2))


def cases(seed: int = 0) -> Iterator[Case]:
    """Each chemistry new and with 15% of its lithium lost, under a fit of the new cell."""
    for name, limits in _LIMITS.items():
        tests = laboratory_tests(ParticleCell(name))
        logs = [Measurement(test, *(log[each] for each in _READINGS)) for test, log in tests.items()]
        fitted = fit_cell(logs, Settings(name)).cell
        for (label, lost), limit in zip(
            (("new", 0.0), ("15% of its lithium lost", 0.15)), limits, strict=True
        ):
            cell = ParticleCell(name, lost)
            yield Case(
                f"{name}, {label}", fitted, commuting(cell, seed=seed), cell.capacity_ah, limit, dt_s=1.0
            )
