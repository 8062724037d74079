"""The model alone, driven by a log's current."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from pydantic import BaseModel

from estimator.arrays import Floats
from estimator.cell import Cell
from estimator.core.parameters import ROOM_C
from estimator.core.thermal import COOLING_STEPS
from estimator.errors import InputError
from estimator.pack import Pack
from estimator.simulator import Simulator
from hil.logs import ReadOptions, open_log
from hil.pipeline.errors import Errors
from hil.pipeline.estimates import plausible_readings
from hil.pipeline.gaps import ALWAYS_BRIDGED_S
from hil.pipeline.output import row_writer
from hil.pipeline.overlap import read_ahead
from hil.pipeline.overview import Overview
from hil.pipeline.pack_check import check_pack_voltage
from hil.pipeline.reading import checked_chunks, named, remarks
from hil.pipeline.rows import Rows
from hil.pipeline.stepper import Steps, fixed_steps
from hil.pipeline.stretch import link_flags

_SOC_SLACK = 0.02


@dataclass(frozen=True)
class Settings:
    cell: Cell
    pack: Pack = field(default_factory=Pack)
    dt_s: float = 0.1
    soc0: float = 1.0
    ambient_c: float | None = None
    """None follows the log's `ambient_c`."""
    max_gap_s: float | None = None
    steps_per_row: int = 1
    reading: ReadOptions = field(default_factory=lambda: ReadOptions(needs_voltage=False))


class Summary(BaseModel):
    """`--json` prints these fields under these names. An error is None if the log has no such reading."""

    log: str
    cell: str
    pack: str
    steps: int
    duration_s: float
    start_unix_s: float | None
    start_soc: float
    final_soc: float
    max_core_temperature_c: float
    voltage_rmse_v: float | None
    voltage_max_error_v: float | None
    temperature_rmse_k: float | None
    notes: list[str]
    warnings: list[str]


def simulate(
    path: Path, settings: Settings, out: Path | None = None, overview: Overview | None = None
) -> Summary:
    """Write the simulated log to `out`, and feed `overview` for a report."""
    log = open_log(path, settings.reading)
    model, tally = _Model(settings), _Tally(settings, path)
    chunks = checked_chunks(log, tally.check_voltage)
    blocks = named(log, fixed_steps(chunks, settings.dt_s, settings.max_gap_s, model.plausible))
    with row_writer(out, settings.steps_per_row) as write, read_ahead(blocks) as arriving:
        for steps in arriving:
            rows = model.rows(steps)
            errors = tally.add(steps, rows)
            write(rows, steps.first)
            if overview is not None:
                overview.add(rows["time_s"], rows | errors, steps.rest_s)
    notes, warnings = remarks(log, tally.steps, tally.key_offs)
    return tally.summary(log.start_unix_s, notes, warnings + model.warnings())


class _Held:
    """A column whose last reading stands in for missing ones, for a while."""

    def __init__(self, lasts_s: float, otherwise: float) -> None:
        self.missing = 0
        self._lasts_s, self._otherwise = lasts_s, otherwise
        self._last = (-np.inf, np.nan)

    def fill(self, time_s: Floats, values: Floats) -> Floats:
        read_s, readings = np.append(self._last[0], time_s), np.append(self._last[1], values)
        latest = np.maximum.accumulate(np.where(np.isnan(readings), 0, np.arange(len(readings))))[1:]
        self._last = (read_s[latest[-1]], readings[latest[-1]])
        fresh = time_s - read_s[latest] < self._lasts_s
        self.missing += int(np.count_nonzero(~fresh))
        return np.where(fresh, readings[latest], self._otherwise)


class _Model:
    """Blocks of steps through the simulator, which gets the current and the ambient and nothing else."""

    def __init__(self, settings: Settings) -> None:
        self.plausible = plausible_readings(settings.cell, settings.pack)
        self._settings = settings
        self._simulator: Simulator | None = None
        self._current, self._ambient = _Held(ALWAYS_BRIDGED_S, 0.0), _Held(np.inf, ROOM_C)
        self._unusable = 0

    def rows(self, steps: Steps) -> Rows:
        settings, time_s = self._settings, steps.columns["time_s"]
        current_a = self._current.fill(time_s, self._reading(steps, "current_a"))
        if settings.ambient_c is None:
            ambient_c = self._ambient.fill(time_s, self._reading(steps, "ambient_c"))
        else:
            ambient_c = np.full(len(time_s), settings.ambient_c)
        if self._simulator is None:
            self._simulator = Simulator(
                settings.cell, pack=settings.pack, soc0=settings.soc0, ambient_c=ambient_c[0]
            )
        if steps.rest_s:
            self._simulator.run(np.zeros(COOLING_STEPS), steps.rest_s / COOLING_STEPS, ambient_c[0])
        durations_s = np.full(len(time_s), settings.dt_s)
        durations_s[0] *= steps.first > 0
        model = {
            name: np.ascontiguousarray(column)
            for name, column in self._simulator.run(current_a, durations_s, ambient_c).items()
        }
        return {
            "time_s": time_s,
            "current_a": current_a,
            "voltage_v": model["voltage_model_v"],
            "temperature_c": model["surface_temperature_c"],
            "ambient_c": ambient_c,
            "reference_soc": model["soc"],
            **model,
            "measured_voltage_v": self._reading(steps, "voltage_v"),
            "measured_temperature_c": self._reading(steps, "temperature_c"),
        }

    def warnings(self) -> list[str]:
        found = []
        if self._ambient.missing:
            found.append("25 °C was assumed where the log has no ambient temperature. Give it with --ambient")
        if self._current.missing:
            blind_s = self._current.missing * self._settings.dt_s
            found.append(f"for {blind_s:,.1f} s there was no usable current, so it was taken as zero")
        if self._unusable:
            found.append(
                f"{self._unusable:,} steps had a current impossible for this pack, which was skipped. "
                "Check its unit, and --pack"
            )
        return found

    def _reading(self, steps: Steps, name: str) -> Floats:
        """A column without what the estimator would call impossible."""
        values = steps.columns.get(name, np.full(len(steps.columns["time_s"]), np.nan))
        bounds = self.plausible[name]
        good = bounds.holds(values)
        if name == "current_a":
            flagged = link_flags(steps.columns) & bounds.flag != 0
            self._unusable += int(np.count_nonzero(flagged | ~(good | np.isnan(values))))
        return np.where(good, values, np.nan)


class _Tally:
    def __init__(self, settings: Settings, path: Path) -> None:
        self.steps = self.key_offs = 0
        self._settings, self._path = settings, path
        self._voltage, self._temperature = Errors(), Errors()
        self._hottest_c = -np.inf
        self._last: Rows = {}
        self._wrong_pack: list[str] = []
        self._out_of_range: list[str] = []

    def check_voltage(self, voltage_v: Floats) -> None:
        """Only a warning, as the simulation itself needs no voltage."""
        try:
            check_pack_voltage(voltage_v, self._settings.cell, self._settings.pack, "measured")
        except InputError as error:
            self._wrong_pack = [str(error).removeprefix("measured: ")]

    def add(self, steps: Steps, rows: Rows) -> Rows:
        """Count a block, and return its errors."""
        error_v = rows["voltage_v"] - rows["measured_voltage_v"]
        self._voltage.add(error_v)
        self._temperature.add(rows["temperature_c"] - rows["measured_temperature_c"])
        self._hottest_c = max(self._hottest_c, rows["core_temperature_c"].max())
        self.steps += len(error_v)
        self.key_offs += bool(steps.rest_s)
        self._last = rows
        outside = np.flatnonzero(abs(rows["soc"] - 0.5) > 0.5 + _SOC_SLACK)
        if len(outside) and not self._out_of_range:
            end = "empty" if rows["soc"][outside[0]] < 0.0 else "full"
            self._out_of_range = [
                f"the model is past {end} at {rows['time_s'][outside[0]]:,.0f} s, "
                "and means little from there. Check --soc0 and --pack"
            ]
        return {"voltage_error_v": error_v}

    def summary(self, start_unix_s: float | None, notes: list[str], warnings: list[str]) -> Summary:
        return Summary(
            log=str(self._path),
            cell=self._settings.cell.name,
            pack=str(self._settings.pack),
            steps=self.steps,
            duration_s=self._last["time_s"][-1],
            start_unix_s=start_unix_s,
            start_soc=self._settings.soc0,
            final_soc=self._last["soc"][-1],
            max_core_temperature_c=self._hottest_c,
            voltage_rmse_v=self._voltage.rms,
            voltage_max_error_v=self._voltage.largest,
            temperature_rmse_k=self._temperature.rms,
            notes=notes,
            warnings=warnings + self._wrong_pack + self._out_of_range,
        )
