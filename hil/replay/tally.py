"""Gathering a replay's summary while its blocks stream past."""

import math
from collections import Counter

import numpy as np

from estimator.api import Estimator
from estimator.arrays import Floats
from estimator.flags import Flag
from hil.logs.log import Log
from hil.pipeline.errors import Errors
from hil.pipeline.estimates import plausible_readings
from hil.pipeline.overview import Overview
from hil.pipeline.poor_fit import poor_fit_warning
from hil.pipeline.reading import remarks
from hil.pipeline.reference import Reference
from hil.pipeline.rows import ESTIMATES, Rows
from hil.pipeline.stepper import Steps
from hil.replay.episodes import Episodes
from hil.replay.summary import Settings, Summary
from hil.samples import REQUIRED

_OFTEN = 0.1
_ODD_RESISTANCE = 1.6
_OVERRULED = 0.1
_ADVICE = {
    Flag.MODEL_MISMATCH: "the voltage was far from the model's. Check --cell, --pack and the current's sign",
    Flag.STALE_CURRENT: "there was no usable current, so no charge was counted",
    Flag.STALE_VOLTAGE: "there was no recent voltage, so charge was only counted",
    Flag.CURRENT_LIMIT: "the current was over the cell's limit. Check the cells in parallel in --pack",
    Flag.UNCALIBRATED: "the SOC or temperature was outside the range that the cell was fitted on",
}
# These mark only the steps that have a reading, so their share of the time says little.
_SKIPPED = {
    Flag.IMPLAUSIBLE_CURRENT: "a current impossible for this pack. Check its unit, and --pack",
    Flag.IMPLAUSIBLE_VOLTAGE: "an impossible pack or cell voltage. Check the sensor, and its unit",
    Flag.DAMAGED_STATE: "a state that had been damaged, and was rebuilt from what had been learned",
    Flag.IMPLAUSIBLE_TEMPERATURE: "an impossible temperature. Check its unit",
}
_STRAY_STEPS = 10
_MOST_CAPACITIES = 2.0
_DRAWN = (
    *(
        "soc",
        "soe",
        "soc_display",
        "reference_soc",
        "usable_wh",
        "range_km",
        "voltage_model_v",
        "innovation_ratio",
    ),
    *("discharge_power_w", "charge_power_w", "surface_temperature_c", "core_temperature_c"),
    *(f"{way}_{span}_a" for way in ("discharge", "charge") for span in ("peak", "limit", "continuous")),
    *("current_offset_a", "resistance_scale", "capacity_ah", "time_to_empty_s", "time_to_full_s"),
)


class Tally:
    """`overview`, if given, is fed what a report draws: columns, errors, bands, and each flag by its name."""

    def __init__(self, estimator: Estimator, settings: Settings, overview: Overview | None) -> None:
        self._estimator, self._settings, self._overview = estimator, settings, overview
        self._plausible = plausible_readings(estimator.cell, estimator.pack)
        self._reference = Reference(estimator.cell, estimator.pack, settings.reference_soc0, settings.soh0)
        self._capacity_ah = estimator.cell.capacity_ah * estimator.pack.parallel
        self._episodes = Episodes(self._capacity_ah, estimator.dt_s)
        self._voltage = Errors()
        self._flags: Counter[Flag] = Counter()
        self._steps = self._key_offs = 0
        self._start_soc = math.nan
        self._last: Rows = {}
        self._last_poor_fit: dict[str, float] = {}
        self._has_temperature = settings.ambient_c is not None

    def add(self, steps: Steps, rows: Rows) -> Rows:
        """Count a block, and return it with `reference_soc` if the log has one."""
        if (reference_soc := self._reference.follow(steps.columns, rows)) is not None:
            rows = rows | {"reference_soc": reference_soc}
        self._episodes.add(steps, rows)
        raised = {flag: rows["flags"] & flag.value != 0 for flag in _flags_in(rows)}
        self._flags.update({flag: int(np.count_nonzero(where)) for flag, where in raised.items()})
        error_v = rows["voltage_model_v"] - self._plausible["voltage_v"].screened(rows["voltage_v"])
        if Flag.POOR_FIT in raised:
            last = np.flatnonzero(raised[Flag.POOR_FIT])[-1]
            self._last_poor_fit = {name: float(rows[name][last]) for name in ESTIMATES}
        self._voltage.add(error_v)
        self._has_temperature = self._has_temperature or any(
            self._plausible[name].holds(steps.columns[name]).any()
            for name in ("temperature_c", "ambient_c")
            if name in steps.columns
        )
        self._start_soc = self._start_soc if self._steps else float(rows["soc"][0])
        self._steps += len(error_v)
        self._key_offs += bool(steps.rest_s)
        self._last = rows
        if self._overview is not None:
            # A wild reading shows among the flags, and does not flatten its curve.
            curves = {name: self._plausible[name].screened(rows[name]) for name in REQUIRED[1:]}
            curves |= {_name(flag): np.where(where, 1.0, np.nan) for flag, where in raised.items()}
            curves |= _curves(rows) | {"voltage_error_v": error_v}
            self._overview.add(rows["time_s"], curves, steps.rest_s)
        return rows

    def summary(self, log: Log) -> Summary:
        totals, episodes = self._episodes.finish()
        notes, warnings = remarks(log, self._steps, self._key_offs, self._settings.sleep_current_a)
        soc0 = self._settings.soc0
        if soc0 is not None and abs(self._start_soc - soc0) > _OVERRULED:
            notes.append(
                f"the first voltage overruled the starting guess of {soc0:.0%}, with {self._start_soc:.1%}"
            )
        if not self._has_temperature:
            ended_c = self._last["surface_temperature_c"][-1]
            warnings.append(
                f"the log has no temperature, so 25 °C was assumed at the start, and the model ended at "
                f"{ended_c:.0f} °C. Give the real one with --ambient"
            )
        if not 1.0 / _ODD_RESISTANCE < (scale := self._last["resistance_scale"][-1]) < _ODD_RESISTANCE:
            notes.append(
                f"the resistance came out at {scale:.2g} times the cell file's. Unless age explains that, "
                "check --cell and the cells in parallel in --pack"
            )
        if self._last_poor_fit:
            share = self._flags[Flag.POOR_FIT] / self._steps
            warning = poor_fit_warning(self._last_poor_fit, self._has_temperature)
            warnings.append(f"for {max(share, 0.01):.0%} of the time, {warning}")
        warnings += self._advice(totals.discharged_ah - totals.charged_ah)
        final = {name: self._last[name][-1] for name in (*ESTIMATES, "range_km") if name in self._last}
        return Summary(
            **totals.model_dump(),
            log=str(log.path),
            log_format=log.format,
            cell=self._estimator.cell.name,
            pack=str(self._estimator.pack),
            dt_s=self._estimator.dt_s,
            steps=self._steps,
            duration_s=self._last["time_s"][-1],
            start_unix_s=log.start_unix_s,
            key_offs=self._key_offs,
            start_soc=self._start_soc,
            final={name: None if np.isnan(last) else last for name, last in final.items() if name != "flags"},
            voltage_rmse_v=self._voltage.rms,
            reference=self._reference.score(),
            flags={_name(flag): self._flags[flag] for flag in Flag if self._flags[flag]},
            episodes=episodes,
            notes=notes + self._reference.notes,
            warnings=warnings,
        )

    def _advice(self, net_ah: float) -> list[str]:
        found = [
            f"for {self._flags[flag] / self._steps:.0%} of the time, {advice}"
            for flag, advice in _ADVICE.items()
            if self._flags[flag] > _OFTEN * self._steps
        ]
        found += [
            f"{self._flags[flag]:,} steps had {advice}"
            for flag, advice in _SKIPPED.items()
            if self._flags[flag] > min(_STRAY_STEPS, _OFTEN * self._steps)
        ]
        # During a key-off the pack may have been charged unseen.
        if abs(net_ah) > _MOST_CAPACITIES * self._capacity_ah and not self._key_offs:
            found.append(
                f"a net {abs(net_ah):,.1f} Ah passed, but this pack holds {self._capacity_ah:,.1f} Ah. "
                "Check --pack, --time-unit and --current-unit"
            )
        return found


def _name(flag: Flag) -> str:
    return str(flag.name).lower()


def _flags_in(rows: Rows) -> list[Flag]:
    bits = int(np.bitwise_or.reduce(rows["flags"]))
    return [flag for flag in Flag if bits & flag.value]


def _curves(rows: Rows) -> dict[str, Floats]:
    curves = {name: rows[name] for name in _DRAWN if name in rows}
    curves["soc_3_sigma"] = 3.0 * rows["soc_sigma"]
    curves["soc_low"] = np.maximum(rows["soc"] - curves["soc_3_sigma"], 0.0)
    curves["soc_high"] = np.minimum(rows["soc"] + curves["soc_3_sigma"], 1.0)
    curves["capacity_low_ah"] = np.maximum(rows["capacity_ah"] - 3.0 * rows["capacity_sigma_ah"], 0.0)
    curves["capacity_high_ah"] = rows["capacity_ah"] + 3.0 * rows["capacity_sigma_ah"]
    if "reference_soc" in rows:
        error = curves["soc_error"] = rows["soc"] - rows["reference_soc"]
        curves["soc_error_outside"] = np.where(abs(error) > curves["soc_3_sigma"], error, np.nan)
    return curves
