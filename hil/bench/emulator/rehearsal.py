"""An emulated cycler for a scenario's plant, with the rig file that goes with it."""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import cast

import tomli_w

from estimator.errors import InputError
from estimator.files import check_outputs, read_text, write_text
from hil.bench.cycler import rig_file
from hil.bench.cycler.rig_file import Address, Battery, Limits, RigFile, find_profile, load_profile
from hil.bench.emulator.cycler import EmulatedCycler
from hil.bench.emulator.serving import serve
from hil.bench.emulator.unit import Failure
from hil.bench.session import Changes, build_plant, prepare
from hil.plant.pack import Plant

SOURCE, THERMOMETER = "keysight-n7900", "keysight-34465a"

_HEADER = "# Written by cellgauge emulate, for an emulated battery.\n"
_MARGIN_BELOW_V, _MARGIN_ABOVE_V = 0.2, 0.05  # For one cell
_OVERHEAT_K = 10.0
_LOOK_S = 0.02


class Rehearsal:
    """A thermometer is added to `instruments` if they have none."""

    def __init__(
        self,
        scenario: str,
        changes: Changes,
        instruments: Sequence[str] | None = None,
        delay_s: float = 0.0,
        odd_share: float = 0.0,
    ) -> None:
        written, _, cell = prepare(scenario, changes)
        self._names = list(instruments or [SOURCE])
        if all(load_profile(name).role != "thermometer" for name in self._names):
            self._names.append(THERMOMETER)
        profiles = [load_profile(name) for name in self._names]
        self.cycler = EmulatedCycler(build_plant(written, cell), profiles, written.seed, delay_s, odd_share)

    @contextmanager
    def serving(self, out: Path, pty: bool = False) -> Iterator[RigFile]:
        """Listen, and write the rig file."""
        check_outputs([out], [])
        if out.is_file() and not read_text(out, rig_file.KIND, 5).startswith(_HEADER):
            raise InputError(f"{out}: this file is not from an emulator, so it is kept. Choose another name.")
        with serve(self.cycler, pty) as resources:
            addresses = [
                Address(profile=_portable(name), resource=resource)
                for name, resource in zip(self._names, resources, strict=True)
            ]
            rig = _rig_file_for(self.cycler.plant, addresses)
            write_text(out, _HEADER + tomli_w.dumps(rig.model_dump(exclude_none=True)))
            yield rig

    def narrate(
        self,
        stop_requested: Callable[[], bool],
        say: Callable[[str], None],
        troubles: list[str],
        after_s: float,
    ) -> None:
        """Tell of the outputs until told to stop, and make `troubles` once one has been on for a while."""
        live, trouble_at = False, math.inf
        while not stop_requested():
            if live != self.cycler.live:
                live, truth = not live, self.cycler.plant.truth
                say(f"output {'on' if live else 'off'}: SOC {truth.soc:.3f}, {truth.voltage_v:.3f} V")
                trouble_at = min(trouble_at, time.monotonic() + after_s)
            while troubles and time.monotonic() >= trouble_at:
                say(f"trouble: {troubles[0]}")
                self.cause(troubles.pop(0))
            time.sleep(_LOOK_S)

    def cause(self, trouble: str) -> None:
        """'overheat', a `Failure` of the power instruments, or one of the thermometer after 'probe-'."""
        with self.cycler.lock:
            plant = self.cycler.plant
            if trouble == "overheat":
                plant.ambient_c = plant.cell.limits.max_temperature_c + _OVERHEAT_K
                plant.soak(plant.ambient_c)
                return
            for unit in self.cycler.units:
                if (unit.profile.role == "thermometer") == trouble.startswith("probe-"):
                    unit.failure = cast(Failure, trouble.removeprefix("probe-"))


def _portable(profile: str) -> str:
    """A profile's name as the rig file must give it, wherever that file is."""
    path = find_profile(profile)
    return profile if path.parent == rig_file.PROFILES else str(path.resolve())


def _rig_file_for(plant: Plant, instruments: Sequence[Address]) -> RigFile:
    cell, limits = plant.cell, plant.cell.limits
    series, parallel = plant.pack.series, plant.pack.parallel
    return RigFile(
        battery=Battery(
            capacity_ah=round(plant.truth.capacity_ah, 4),
            nominal_voltage_v=round(series * cell.energy_wh / cell.capacity_ah, 3),
            min_voltage_v=round(series * limits.min_voltage_v, 3),
            max_voltage_v=round(series * limits.max_voltage_v, 3),
        ),
        limits=Limits(
            min_voltage_v=round(series * (limits.min_voltage_v - _MARGIN_BELOW_V), 3),
            max_voltage_v=round(series * (limits.max_voltage_v + _MARGIN_ABOVE_V), 3),
            max_discharge_a=round(parallel * limits.max_discharge_a, 3),
            max_charge_a=round(parallel * limits.max_charge_a, 3),
            min_temperature_c=limits.min_temperature_c,
            min_charge_temperature_c=limits.min_charge_temperature_c,
            max_temperature_c=limits.max_temperature_c,
        ),
        instruments=tuple(instruments),
    )
