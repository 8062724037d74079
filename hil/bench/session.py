"""From the command's options to a result."""

from collections.abc import Callable, Iterable
from contextlib import nullcontext
from dataclasses import dataclass, field
from pathlib import Path

from estimator.cell import Cell, load_cell
from estimator.errors import InputError
from estimator.files import check_outputs
from estimator.pack import Pack
from estimator.stored import beside
from hil.bench.connect import Connection, connect
from hil.bench.cycler.rig import CyclerRig
from hil.bench.duties import files_of
from hil.bench.pace import Pace
from hil.bench.recording import recording
from hil.bench.result import Result
from hil.bench.rig import Rig
from hil.bench.runner import run_scenario
from hil.bench.scenario import Scenario, load_scenario
from hil.bench.sequence import Sequencer
from hil.bench.virtual import VirtualRig
from hil.logs.writers import check_suffix
from hil.plant.pack import Plant
from hil.plant.sensors import SensorSuite


@dataclass(frozen=True)
class Changes:
    """What the command line changes in a scenario. `cell` is the plant's."""

    cell: str | None = None
    pack: str | None = None
    soc0: float | None = None
    ambient_c: float | None = None
    dt_s: float | None = None
    seed: int | None = None


@dataclass(frozen=True)
class Session:
    """One run. `cell` is the estimator's, and `lockstep` is by default that of a virtual rig."""

    scenario: str
    changes: Changes = field(default_factory=Changes)
    cell: str | None = None
    device: Connection = field(default_factory=Connection)
    rig: Path | None = None
    energise: bool = False
    lockstep: bool | None = None
    record: Path | None = None

    def run(
        self,
        outputs: Iterable[Path | None] = (),
        stop_requested: Callable[[], bool] = lambda: False,
        announce: Callable[[str], None] = lambda text: None,
    ) -> Result:
        """`outputs` are the files that the caller will write, which are checked before anything runs."""
        scenario, path, plant_cell = prepare(self.scenario, self.changes)
        named = [path, beside(path.parent, scenario.cell), *files_of(scenario.steps, path.parent)]
        given = [self.cell, self.changes.cell, self.device.signals, self.device.serial, self.rig]
        check_outputs([*outputs, self.record], [*named, *given])
        if self.record:
            check_suffix(self.record)
        pace = Pace(self.rig is None if self.lockstep is None else self.lockstep, stop_requested)
        rig = self._rig(scenario, plant_cell, pace)
        harness = connect(
            scenario, load_cell(self.cell) if self.cell else plant_cell, self.device, pace.lockstep
        )
        sequencer = Sequencer(scenario.steps, path, rig.ratings, scenario.dt_s, scenario.ambient_c)
        if self.rig is not None and not self.energise:
            raise InputError(
                f"{self.rig}: the files are in order, and no instrument was touched. Check the limits "
                "and the wiring, and add --energise to put current through the battery."
            )
        recorder = self.record and recording(self.record, harness.trace, scenario, rig.simulated, announce)
        with recorder or nullcontext(lambda: None) as after_row:
            return run_scenario(
                scenario, path.stem, sequencer, rig, harness, pace.lockstep, announce, after_row
            )

    def _rig(self, scenario: Scenario, cell: Cell, pace: Pace) -> Rig:
        if self.rig is None:
            if self.energise:
                raise InputError("--energise is for a cycler. Give its rig file with --rig.")
            sensors = SensorSuite(scenario.sensors, scenario.seed)
            return VirtualRig(build_plant(scenario, cell), sensors, scenario.dt_s, pace)
        return CyclerRig(self.rig, scenario.soc0, scenario.ambient_c, scenario.dt_s, pace)


def prepare(name_or_path: str, changes: Changes) -> tuple[Scenario, Path, Cell]:
    """A scenario with the changes made, where it is, and its plant's cell."""
    scenario, path = load_scenario(name_or_path)
    cell = load_cell(changes.cell or beside(path.parent, scenario.cell))
    changed = vars(changes) | {"cell": None, "pack": changes.pack and str(Pack.parse(changes.pack))}
    scenario = scenario.model_copy(update={key: value for key, value in changed.items() if value is not None})
    return scenario, path, cell


def build_plant(scenario: Scenario, cell: Cell) -> Plant:
    return Plant(
        cell,
        scenario.pack,
        scenario.plant,
        soc0=scenario.soc0,
        ambient_c=scenario.ambient_c,
        seed=scenario.seed,
    )
