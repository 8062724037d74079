"""One run, from its options to its result."""

import shlex
from collections.abc import Callable, Iterable, Mapping
from contextlib import nullcontext
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import tomli_w

from estimator.cell import Cell, load_cell
from estimator.errors import InputError
from estimator.files import check_outputs
from estimator.pack import Pack
from estimator.stored import beside
from hil.bench.connect import Connection, connect
from hil.bench.cycler.rig import CyclerRig
from hil.bench.duties import files_of
from hil.bench.harness import Harness
from hil.bench.pace import Pace
from hil.bench.playback import LogRig, LogSequencer
from hil.bench.python_device import device_file
from hil.bench.recording import recording
from hil.bench.result import Origin, Result
from hil.bench.rig import Rig
from hil.bench.runner import Status, run_scenario, status
from hil.bench.scenario import Scenario, load_scenario
from hil.bench.sequence import Sequencer
from hil.bench.virtual import VirtualRig
from hil.logs.writers import check_suffix
from hil.plant.pack import Plant
from hil.plant.sensors import SensorSuite


@dataclass(frozen=True)
class Changes:
    """What the options change in a scenario. `cell` is the plant's, and `values` are by key."""

    cell: Cell | str | None = None
    pack: str | None = None
    soc0: float | None = None
    ambient_c: float | None = None
    dt_s: float | None = None
    seed: int | None = None
    values: Mapping[str, Any] = field(default_factory=dict)

    @property
    def overrides(self) -> dict[str, Any]:
        named = {key: getattr(self, key) for key in ("soc0", "ambient_c", "dt_s", "seed")}
        named["pack"] = self.pack and str(Pack.parse(self.pack))
        return {**self.values, **{key: value for key, value in named.items() if value is not None}}


@dataclass(frozen=True)
class Setup:
    """All that a run is made of. Nothing has been opened."""

    scenario: Scenario
    name: str
    rig: Rig
    sequencer: Sequencer
    harness: Harness[Any]
    pace: Pace


@dataclass(frozen=True)
class Session:
    """One run. `cell` is the estimator's, and `lockstep` is by default that of a virtual rig."""

    scenario: str
    changes: Changes = field(default_factory=Changes)
    cell: Cell | str | None = None
    device: Connection = field(default_factory=Connection)
    rig: Path | None = None
    energise: bool = False
    lockstep: bool | None = None
    record: Path | None = None
    log: Path | None = None
    labels: Mapping[str, str] = field(default_factory=dict)

    def run(
        self,
        stop_requested: Callable[[], bool] = lambda: False,
        announce: Callable[[str], None] = lambda text: None,
        watch: Callable[[Status], None] | None = None,
    ) -> Result:
        """`watch` is shown every time step."""
        setup = self.set_up(stop_requested)
        scenario, rig, harness = setup.scenario, setup.rig, setup.harness
        if self.rig is not None and not self.energise:
            raise InputError(
                f"{self.rig}: the files are in order, and no instrument was touched. Check the limits "
                "and the wiring, and add --energise to put current through the battery."
            )
        overrides = {key: value for key, value in self.changes.overrides.items() if key != "seed"}
        packages = ["pybamm"] if scenario.plant.pybamm and rig.simulated else []
        origin = Origin.now(setup.name, dict(self.labels), overrides, *packages)
        recorder = self.record and recording(self.record, harness.trace, scenario, rig.simulated, announce)
        with recorder or nullcontext(lambda: None) as record_row:

            def after_row() -> None:
                record_row()
                if watch:
                    watch(status(setup.name, scenario, setup.sequencer, harness))

            return run_scenario(
                scenario, origin, setup.sequencer, rig, harness, setup.pace.lockstep, announce, after_row
            )

    def set_up(self, stop_requested: Callable[[], bool] = lambda: False) -> Setup:
        """Read and check every file and option, and touch no port or instrument."""
        scenario, path = load_scenario(self.scenario, self.changes.overrides.items())
        log = self.log or (path.parent / scenario.log.replace("\\", "/") if scenario.log else None)
        # A log has no plant, so one cell serves for both.
        plant_cell = _plant_cell(scenario, path, self.changes.cell or (self.cell if log else None))
        if self.record:
            check_suffix(self.record)
        if self.energise and self.rig is None:
            raise InputError("--energise is for a cycler. Give its rig file with --rig.")
        pace = Pace(self.rig is None if self.lockstep is None else self.lockstep, stop_requested)
        cell = _as_cell(self.cell) if self.cell else plant_cell
        harness = connect(scenario, cell, self.device, pace.lockstep)
        if log is None:
            rig = self._rig(scenario, path, plant_cell, pace)
            sequencer = Sequencer(scenario.steps, path, rig.ratings, scenario.dt_s, scenario.ambient_c)
            return Setup(scenario, path.stem, rig, sequencer, harness, pace)
        if scenario.steps or self.rig:
            raise InputError(
                f"{path}: a log takes the place of the rig and the steps. "
                "Leave out --rig, and use a scenario that has no steps, such as 'recorded'."
            )
        played = LogRig(log, scenario, plant_cell, pace)
        return Setup(scenario, path.stem, played, LogSequencer(played, path, scenario.dt_s), harness, pace)

    def inputs(self, outputs: Iterable[Path | None]) -> list[Path]:
        """The files that the run may read, once it is sure that no output would replace one."""
        scenario, path = load_scenario(self.scenario, self.changes.overrides.items())
        named = [beside(path.parent, name) for name in (scenario.cell, scenario.log) if name]
        device = self.device.signals, self.device.serial, device_file(self.device.python)
        given = [self.cell, self.changes.cell, *device, self.rig, self.log]
        every = [path, *named, *files_of(scenario.steps, path.parent), *given]
        inputs = [Path(name) for name in every if isinstance(name, str | Path)]
        check_outputs([*outputs, self.record], inputs)
        return inputs

    def command(self) -> str:
        """The command for this run. An option that only Python can give is shown as '...'."""
        to = self.device
        options: dict[str, Any] = {
            "seed": self.changes.seed,
            "cell": self.cell,
            "plant-cell": self.changes.cell,
        }
        options |= {"device": to.python, "serial": to.serial, "can": to.can, "signals": to.signals}
        options |= {
            "baud": to.baud,
            "bitrate": to.bitrate,
            "reset-command": to.reset_command,
            "log": self.log,
        }
        options["clock"] = "real" if self.lockstep is False else None
        words = ["cellgauge", "bench", self.scenario]
        for flag, value in options.items():
            if value is not None:
                words += [f"--{flag}", str(value) if isinstance(value, str | int | Path) else "..."]
        for key, value in self.changes.overrides.items():
            words += ["--set", f"{key}={_as_toml(value)}"] if key != "seed" else []
        return shlex.join(words)

    def _rig(self, scenario: Scenario, path: Path, cell: Cell, pace: Pace) -> Rig:
        if not scenario.steps:
            raise InputError(f"{path}: this scenario has no steps. Add them, or give a log with --log.")
        if self.rig is not None:
            return CyclerRig(self.rig, scenario.soc0, scenario.ambient_c, scenario.dt_s, pace)
        sensors = SensorSuite(scenario.sensors, scenario.seed)
        return VirtualRig(build_plant(scenario, cell), sensors, scenario.dt_s, pace)


def prepare(name_or_path: str, changes: Changes) -> tuple[Scenario, Path, Cell]:
    """A scenario with the changes made, where it is, and its plant's cell."""
    scenario, path = load_scenario(name_or_path, changes.overrides.items())
    return scenario, path, _plant_cell(scenario, path, changes.cell)


def build_plant(scenario: Scenario, cell: Cell) -> Plant:
    kind = Plant
    if scenario.plant.pybamm is not None:
        from hil.plant.particle_pack import ParticlePlant  # PyBaMM is an extra

        kind = ParticlePlant
    return kind(
        cell,
        scenario.pack,
        scenario.plant,
        soc0=scenario.soc0,
        ambient_c=scenario.ambient_c,
        seed=scenario.seed,
    )


def _plant_cell(scenario: Scenario, path: Path, given: Cell | str | None) -> Cell:
    if given is None and scenario.cell is None:
        remedy = "Add the key cell" if scenario.steps else "Give --log and --cell"
        raise InputError(f"{path}: this scenario names no cell. {remedy}.")
    return _as_cell(given or beside(path.parent, scenario.cell or ""))


def _as_cell(cell: Cell | str | Path) -> Cell:
    return cell if isinstance(cell, Cell) else load_cell(cell)


def _as_toml(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{key} = {_as_toml(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_as_toml, value))}]"
    return tomli_w.dumps({"v": value}).removeprefix("v = ").strip()
