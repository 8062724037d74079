"""Running a scenario to its verdict."""

import math
import time
import traceback
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from estimator.errors import CellgaugeError, InputError, LinkError
from estimator.flags import Flag
from hil.bench.checks import Check, Coverage, Error, needs_device
from hil.bench.device import DeviceFailed
from hil.bench.harness import Harness
from hil.bench.pace import Aborted
from hil.bench.result import Accuracy, Origin, Result, Verdict
from hil.bench.rig import Reading, Rig
from hil.bench.scenario import Scenario
from hil.bench.scoring import Score, score, unscored
from hil.bench.sequence import Sequencer
from hil.bench.trace import Trace

Status = dict[str, Any]

_SHOWN = ("time_s", "current_a", "voltage_v", "temperature_c", "discharged_ah")


def run_scenario(
    scenario: Scenario,
    origin: Origin,
    sequencer: Sequencer,
    rig: Rig,
    harness: Harness[Any],
    lockstep: bool,
    announce: Callable[[str], None],
    after_row: Callable[[], None],
) -> Result:
    """Bad input that is found before the first reading is raised. Every other end is a result."""
    started_at = time.monotonic()
    failure: BaseException | None = None
    try:
        try:
            harness.open(rig.watch)
            _drive(sequencer, rig, harness, announce, after_row)
        finally:
            outputs_off, alarm = _switch_off(rig)
        if harness.device and not alarm:
            harness.device.finish()
    except (Exception, KeyboardInterrupt) as error:
        failure = error
    finally:
        harness.close()
    if isinstance(failure, InputError) and not harness.trace.rows and not alarm:
        raise failure

    scores = [_score(check, scenario, rig, harness, failure is None) for check in scenario.checks]
    verdict, reason = _verdict(failure, scores)
    # A test plan may start a real battery from any SOC, so its count is not a truth to be held to.
    truth_counts = rig.simulated or any(isinstance(check, Error | Coverage) for check in scenario.checks)
    return Result(
        origin=origin,
        scenario=scenario,
        verdict="error" if alarm else verdict,
        reason="\n".join(filter(None, (reason, alarm))),
        outputs_off=outputs_off,
        scores=scores,
        accuracy=Accuracy.of(harness.trace, truth_counts),
        notes=rig.notes() + harness.notes() + _notes(scenario, harness.trace, failure is None),
        warnings=getattr(rig, "warnings", []),
        rig=rig.description,
        instruments=getattr(rig, "instruments", []),
        device=harness.device.description
        if harness.device
        else f"built in, with the cell {harness.cell.name}",
        simulated=rig.simulated,
        lockstep=lockstep,
        steps=max(harness.trace.rows - 1, 0),
        wall_s=time.monotonic() - started_at,
        start_unix_s=getattr(rig, "start_unix_s", None),
        trace=harness.trace,
    )


def status(name: str, scenario: Scenario, sequencer: Sequencer, harness: Harness[Any]) -> Status:
    """The latest time step, for whoever watches. `progress` is NaN for a run of unknown length."""
    truth, said = sequencer.reading.truth, harness.estimate
    share = (harness.trace.rows - 1) * scenario.dt_s / (sequencer.longest_s or math.inf)
    return {
        "scenario": name,
        "seed": scenario.seed,
        "stage": sequencer.stage,
        "progress": min(share, 1.0) if math.isfinite(sequencer.longest_s) else math.nan,
        **{key: truth.get(key, math.nan) for key in _SHOWN},
        "reference_soc": truth.get("soc", math.nan),
        **{key: said.get(key, math.nan) for key in ("soc", "soc_sigma", "flags")},
    }


def _drive(
    sequencer: Sequencer,
    rig: Rig,
    harness: Harness[Any],
    announce: Callable[[str], None],
    after_row: Callable[[], None],
) -> None:
    trace = harness.trace

    def take(reading: Reading) -> None:
        row = trace.rows
        trace.rows += 1
        trace.tables["truth"].put(row, reading.truth)
        trace.tables["bench"].put(row, {"cutoff": reading.cutoff, "derated": reading.derated})
        if reading.rest_s:
            harness.rest(reading.rest_s)
        harness.pass_on(row, reading.sensed)
        sequencer.reading, sequencer.estimate = reading, harness.estimate
        after_row()

    take(rig.start())
    for order in sequencer.orders(announce):
        reading = rig.hold(order.demand, order.ambient_c)
        for name in {step.name for step in order.steps if step.name}:
            trace.windows[name].append(trace.rows)
        take(reading)


def _switch_off(rig: Rig) -> tuple[bool | None, str]:
    try:
        return rig.stop() or None, ""
    except LinkError as error:
        return False, str(error)


def _score(check: Check, scenario: Scenario, rig: Rig, harness: Harness[Any], finished: bool) -> Score:
    if not finished:
        return unscored(check, "skipped", "the run ended early")
    if harness.device is None and needs_device(check):
        return unscored(check, "skipped", "not for the built-in estimator")
    for fault in (fault for fault in scenario.faults if fault.name in (check.during, check.after)):
        if fault.kind == "reset" and not harness.can_reset:
            return unscored(check, "skipped", "this device cannot be reset")
        if fault.signal in harness.unsent:
            return unscored(check, "skipped", f"{harness.unsent[fault.signal]} {fault.signal}")
    if (flag := getattr(check, "flag", None)) and Flag[flag.upper()] >> harness.wire.flag_bits:
        return unscored(check, "fail", f"this signal map cannot carry {flag}; cellgauge-full can")
    return score(check, scenario, harness.trace, rig.ratings)


def _verdict(failure: BaseException | None, scores: list[Score]) -> tuple[Verdict, str]:
    if failure is None:
        outcomes = {each.outcome for each in scores}
        if outcomes == {"skipped"}:
            return "fail", "every check was skipped, so nothing was tested."
        return "fail" if "fail" in outcomes else "pass", ""
    if isinstance(failure, Aborted | KeyboardInterrupt):
        return "abort", "the run was stopped before its end."
    if isinstance(failure, DeviceFailed):
        return "fail", str(failure)
    if isinstance(failure, CellgaugeError):
        return "error", str(failure)
    place = traceback.extract_tb(failure.__traceback__)[-1]
    return "error", (
        f"a fault in cellgauge itself: {failure!r} in {Path(place.filename).name}, line {place.lineno}. "
        "Please report it."
    )


def _notes(scenario: Scenario, trace: Trace, finished: bool) -> list[str]:
    notes = []
    if derated := int(np.nansum(trace.column("bench", "derated"))):
        notes.append(f"In {derated} of {trace.rows - 1} time steps, a limit held the load below its demand.")
    for fault in scenario.faults if finished else ():
        if fault.rows(scenario.dt_s).start >= trace.rows:
            notes.append(f"The {fault.kind} fault at {fault.at_s:g} s lies after the end of the run.")
    return notes
