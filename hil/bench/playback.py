"""A recorded log in place of a rig and its steps."""

import math
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from estimator.cell import Cell
from estimator.core.parameters import SECONDS_PER_HOUR
from estimator.errors import InputError
from estimator.pack import Pack
from hil.bench.pace import Pace
from hil.bench.rig import Demand, Ratings, Reading
from hil.bench.scenario import Scenario
from hil.bench.sequence import Order, Sequencer
from hil.logs import ReadOptions, open_log
from hil.pipeline.estimates import plausible_readings
from hil.pipeline.pack_check import check_pack_voltage
from hil.pipeline.reading import checked_chunks, named, remarks
from hil.pipeline.reference import Reference
from hil.pipeline.stepper import fixed_steps
from hil.samples import ESTIMATOR_INPUTS, concatenate

_MOST_STEPS = 3_000_000  # A trace is held in memory


class LogRig:
    """A `Rig` that gives a log's rows on fixed steps, as `replay` does, whatever is demanded."""

    simulated = False

    def __init__(self, path: Path, scenario: Scenario, cell: Cell, pace: Pace) -> None:
        """Reads the whole log, so that a fault in it is found before the run."""
        pack, dt_s, given = Pack.parse(scenario.pack), scenario.dt_s, scenario.model_fields_set
        self.description = f"recorded: {path.name}, as a {pack} pack of {cell.name}"
        self.ratings = Ratings.of(cell, pack)
        self._dt_s, self._pace, self._row = dt_s, pace, 0
        log = open_log(path, ReadOptions())
        chunks = checked_chunks(log, lambda voltage_v: check_pack_voltage(voltage_v, cell, pack, path))
        reference = Reference(cell, pack, scenario.soc0 if "soc0" in given else None)
        blocks = []
        self._rests_s: dict[int, float] = {}
        self.rows = 0
        for steps in named(log, fixed_steps(chunks, dt_s, None, plausible_readings(cell, pack))):
            block = {
                name: steps.columns[name] for name in ("time_s", *ESTIMATOR_INPUTS) if name in steps.columns
            }
            unknown = np.full(len(block["time_s"]), math.nan)
            soc = reference.follow(steps.columns, block | {"soc": unknown, "soc_sigma": unknown})
            blocks.append(block | {"soc": unknown if soc is None else soc})
            if steps.rest_s:
                self._rests_s[self.rows] = steps.rest_s
            self.rows += len(unknown)
            if self.rows > _MOST_STEPS:
                raise InputError(f"{path}: has over {_MOST_STEPS:,} steps of {dt_s:g} s. Give a longer --dt.")
        self._truth = truth = concatenate(blocks)
        if "ambient_c" in given and "ambient_c" not in truth:
            truth["ambient_c"] = np.full(self.rows, scenario.ambient_c)
        self._sensed = [name for name in ESTIMATOR_INPUTS if np.isfinite(truth.get(name, math.nan)).any()]
        moving = np.ones(self.rows)
        moving[[0, *self._rests_s]] = 0.0
        truth["power_w"] = truth["current_a"] * truth["voltage_v"]
        truth["discharged_ah"] = np.nancumsum(moving * truth["current_a"]) * dt_s / SECONDS_PER_HOUR
        notes, self.warnings = remarks(log, self.rows, len(self._rests_s))
        self.start_unix_s = log.start_unix_s
        source = reference.score()
        self._notes = [
            f"The true SOC is {source.source}." if source else "The log gives no true SOC.",
            *(note.replace("--reference-soc0", "--soc0") for note in reference.notes),
            *notes,
        ]

    def start(self) -> Reading:
        truth = {name: float(column[self._row]) for name, column in self._truth.items()}
        sensed = {name: truth[name] for name in self._sensed}
        return Reading(truth, sensed, rest_s=self._rests_s.get(self._row, 0.0))

    def hold(self, demand: Demand, ambient_c: float) -> Reading:
        self._row += 1
        self._pace.wait_until(self._row * self._dt_s)
        return self.start()

    def watch(self) -> None:
        self._pace.check()

    def stop(self) -> bool:
        return False

    def notes(self) -> list[str]:
        return self._notes


class LogSequencer(Sequencer):
    """One order, which demands nothing, for each row after the first."""

    def __init__(self, rig: LogRig, path: Path, dt_s: float) -> None:
        super().__init__((), path, rig.ratings, dt_s, math.nan)
        self._rows, self.stage, self.longest_s = rig.rows, "playing the log", (rig.rows - 1) * dt_s

    def orders(self, announce: Callable[[str], None]) -> Iterator[Order]:
        return (Order(Demand(), math.nan, ()) for _ in range(1, self._rows))
