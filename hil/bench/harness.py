"""From a rig's sensors, through faults and real frames, to the reference and any device under test."""

import math
from collections.abc import Callable
from typing import Generic

import numpy as np

from estimator import Estimator
from estimator.cell import Cell
from estimator.flags import Flag
from estimator.pack import Pack
from hil.bench.device import Device
from hil.bench.faults import Injector
from hil.bench.scenario import Scenario
from hil.bench.trace import Trace
from hil.bench.wires import Frames, Wire
from hil.links.link import Readings
from hil.samples import ESTIMATOR_INPUTS

_FAULT_STREAM = 1000  # Apart from the random numbers of the plant and its sensors


class Harness(Generic[Frames]):
    """The reference decodes the very frames that the device is sent. With no device, it is the device."""

    def __init__(
        self, scenario: Scenario, cell: Cell, wire: Wire[Frames], device: Device | None = None
    ) -> None:
        self.cell, self.device = cell, device
        self.trace = Trace()
        self._scenario, self.wire = scenario, wire
        self._random = np.random.default_rng([scenario.seed, _FAULT_STREAM])
        series = Pack.parse(scenario.pack).series
        self._injector = Injector(scenario.faults, scenario.dt_s, cell.limits, series, self._random)
        self.can_reset = device is None or device.can_reset
        self._reference = self._new_reference()
        self._answer: Readings = {}
        self.unsent: dict[str, str] = {}
        """The scenario's signals that cannot reach the device, and why."""

    @property
    def estimate(self) -> Readings:
        """The device's latest answer."""
        return self.device.latest if self.device else self._answer

    def open(self, watch: Callable[[], None]) -> None:
        # Compiling may take many seconds, which a live battery must not spend unwatched.
        self._new_reference().step(0.0)
        if self.device:
            self.device.open(self.trace, self._scenario.dt_s, watch)

    def close(self) -> None:
        if self.device:
            self.device.close()

    def rest(self, duration_s: float) -> None:
        """A log's key-off."""
        self._reference.rest(duration_s)
        if self.device:
            self.device.rest(duration_s)

    def pass_on(self, row: int, sensed: Readings) -> None:
        """Send one time step's readings, and file what comes of them."""
        signals = self._scenario.signals
        if row == 0:
            self.unsent = {name: "this rig has no" for name in signals if name not in sensed}
            self.unsent |= {
                name: "this link cannot carry" for name in signals if name not in self.wire.signals
            }
        sent: Readings = {name: sensed.get(name, math.nan) for name in signals if name not in self.unsent}
        sent, faults = self._injector.apply(row, sent)
        frames = self.wire.encode({"time_s": row * self._scenario.dt_s, **sent})
        if "corrupt" in faults:
            frames = self.wire.corrupt(frames, self._random)
        if "reset" in faults and self.can_reset:
            self._reset()
        sample, damaged = ({}, False) if "lost_link" in faults else self.wire.decode(frames)
        estimate = self._reference.step(*(sample.get(name, math.nan) for name in ESTIMATOR_INPUTS))
        reference = estimate._asdict()  # type: ignore[attr-defined]
        reference["flags"] |= Flag.CORRUPT_INPUT.value * damaged
        due = not damaged and math.isfinite(sample.get("current_a", math.nan))
        tables = self.trace.tables
        tables["sample"].put(row, sample)
        tables["reference"].put(row, reference)
        tables["bench"].put(row, {"due": due})
        if self.device:
            self.device.exchange(row, None if "lost_link" in faults else frames, sample, damaged, due)
        else:
            self._answer = self.wire.carry_back(reference)
            self.trace.answer(row, self._answer)

    def notes(self) -> list[str]:
        notes = []
        for cause in dict.fromkeys(self.unsent.values()):
            names = ", ".join(name for name in self.unsent if self.unsent[name] == cause)
            notes.append(f"{cause.capitalize()} {names}, so the device went without.")
        if not self.can_reset and any(fault.kind == "reset" for fault in self._scenario.faults):
            notes.append(
                "The resets were left out. Give --reset-command, or give a Python device a method reset."
            )
        return notes + (self.device.notes() if self.device else [])

    def _reset(self) -> None:
        self._reference = self._new_reference()
        if self.device:
            self.device.reset()

    def _new_reference(self) -> Estimator:
        return Estimator(self.cell, pack=self._scenario.pack, dt_s=self._scenario.dt_s)
