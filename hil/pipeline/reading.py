"""What `replay` and `simulate` share in reading a log: checks on the way, and remarks at the end."""

from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

import numpy as np

from estimator.arrays import Floats
from estimator.errors import InputError
from hil.logs.log import Log
from hil.pipeline.stepper import Steps, TooManySteps
from hil.samples import Samples
from hil.signals.source import read_map

_VOLTAGES_JUDGED = 5000  # Enough to outlast a wake-up or a precharge at 100 Hz


def checked_chunks(log: Log, check_voltage: Callable[[Floats], None]) -> Iterator[Samples]:
    """The log's chunks. `check_voltage` sees its first voltages, and a log with no current is refused."""
    voltage_v, has_current = np.empty(0), False
    for chunk in log.chunks():
        has_current = has_current or bool(np.isfinite(chunk["current_a"]).any())
        if len(voltage_v) < _VOLTAGES_JUDGED:
            read_v = chunk["voltage_v"]
            voltage_v = np.append(voltage_v, read_v[abs(read_v) > 0.0])[:_VOLTAGES_JUDGED]
            if len(voltage_v) == _VOLTAGES_JUDGED:
                check_voltage(voltage_v)
        yield chunk
    if not has_current:
        raise InputError(f"{log.path}: holds no reading of current. See what it has with: cellgauge inspect")
    if len(voltage_v) < _VOLTAGES_JUDGED:
        check_voltage(voltage_v)


def named(log: Log, blocks: Iterable[Steps]) -> Iterator[Steps]:
    """The same blocks, with the log's name on the stepper's refusal."""
    try:
        yield from blocks
    except TooManySteps as error:
        raise InputError(f"{log.path}: {error}") from error


def remarks(log: Log, steps: int, key_offs: int, sleep_current_a: float = 0.0) -> tuple[list[str], list[str]]:
    """The notes and the warnings on how a log was read, once it has been."""
    notes, warnings = log.findings.notes(), list(log.findings.warnings)
    if 2 * key_offs >= steps:
        warnings.append(
            "its rows are so far apart that most intervals were taken as key-offs, in which no charge moves. "
            "Check the time's unit (--time-unit), or give a --max-gap above the logging interval"
        )
    elif key_offs:
        moved = f"{sleep_current_a:g} A flows" if sleep_current_a else "no charge moves"
        notes.append(f"gaps taken as key-offs, in which {moved}: {key_offs:,} (see --max-gap)")
    return notes, warnings


def signal_files(signals: str | Path | None) -> list[Path]:
    """A signal map's own file, and the DBC of one for CAN: inputs as much as the log is."""
    if signals is None:
        return []
    path, tables = read_map(signals)
    if "dbc" not in tables:
        return [path]
    from hil.signals.can_map import load_can_map  # It brings in cantools, which takes most of a second

    return [path, load_can_map(signals).dbc_path]
