"""The scenario file."""

from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, NonNegativeInt, model_validator

from estimator import stored
from estimator.cell import Celsius, Fraction
from estimator.pack import Pack
from estimator.parameters import MAX_DT_S, MIN_DT_S
from hil.bench.checks import Check
from hil.bench.faults import Fault
from hil.bench.overrides import overridden
from hil.bench.steps import Steps, flatten
from hil.plant.build import Build
from hil.plant.sensors import Sensors
from hil.samples import EstimatorInput

FOLDER = Path(__file__).parent / "scenarios"
KIND = "scenario"


class Scenario(stored.StoredFile):
    """A scenario as it is written. `plant` and `sensors` describe the virtual rig only."""

    description: str = ""
    cell: str | None = None
    log: str | None = None
    """A recorded log, which takes the place of the rig and the steps."""
    pack: Annotated[str, AfterValidator(lambda text: str(Pack.parse(text)))] = "1s1p"
    soc0: Fraction = 1.0
    ambient_c: Annotated[Celsius, Field(gt=-70.0, lt=150.0)] = 25.0
    dt_s: Annotated[float, Field(ge=MIN_DT_S, le=MAX_DT_S)] = 1.0
    seed: NonNegativeInt = 0
    link: Literal["can", "serial", "direct"] = "can"
    """The frames that the built-in estimator or a Python device is sent; `direct` has none."""
    signals: tuple[EstimatorInput, ...] = ("current_a", "voltage_v", "temperature_c")
    plant: Build = Build()
    sensors: Sensors = Sensors()
    steps: Steps = ()
    faults: tuple[Fault, ...] = ()
    checks: tuple[Annotated[Check, Field(discriminator="kind")], ...] = ()

    @model_validator(mode="after")
    def _refers_to_what_exists(self) -> Self:
        if "current_a" not in self.signals:
            raise ValueError("signals: a device needs current_a. Add it.")
        for number, fault in enumerate(self.faults, start=1):
            if fault.signal not in (None, *self.signals):
                raise ValueError(f"faults[{number}].signal: {fault.signal} is not sent. Add it to signals.")
        names = {step.name for step in flatten(self.steps)} | {fault.name for fault in self.faults}
        for number, check in enumerate(self.checks, start=1):
            for key, name in (("during", check.during), ("after", check.after)):
                if name is not None and name not in names - {""}:
                    hint = stored.suggestion(name, names)
                    raise ValueError(f"checks[{number}].{key}: no step or fault is named '{name}'.{hint}")
        return self


def load_scenario(
    name_or_path: str | Path, overrides: Iterable[tuple[str, Any]] = ()
) -> tuple[Scenario, Path]:
    """A bundled scenario or a scenario file, with some of its values replaced, and where it is."""
    path = stored.find(name_or_path, FOLDER, KIND)
    written = stored.read_toml(path, KIND)
    tables = overridden(written, overrides)
    return stored.validate(
        Scenario, tables, path if tables == written else f"{path}, as overridden", KIND
    ), path
