"""Making a table's current discharge-positive, and saying on what grounds."""

from dataclasses import dataclass
from itertools import chain

import numpy as np

from estimator.arrays import Floats
from estimator.errors import InputError
from hil.logs.log import Findings, ReadOptions
from hil.logs.tables.columns import SAID, Columns
from hil.samples import Samples
from hil.signals import polarity
from hil.signals.current import DIRECTION

_UNSIGNED = "the current never changes sign, yet the voltage both rises and falls under it"


@dataclass(frozen=True)
class Direction:
    sign: float
    by_words: bool = False
    """Whether a column says 'charge' or 'discharge', as the current itself has no sign."""

    def applied(self, readings: Samples) -> Samples:
        signed = {name: self.sign * readings[name] for name in ("current_a", "net_ah") if name in readings}
        if self.by_words:
            said, current_a = readings[SAID], signed["current_a"]
            signed["current_a"] = np.where(said, said * abs(current_a), current_a)
        others = {name: column for name, column in readings.items() if name != SAID}
        return others | {name: column + 0.0 for name, column in signed.items()}  # No negative zero.


def find_direction(columns: Columns, options: ReadOptions, findings: Findings) -> Direction:
    """From the first rows; more are read only while in doubt."""
    layout, current, first = columns.layout, columns.current, columns.first
    if columns.recipe.fixes_sign:
        return said_direction(columns, options, findings)
    by_words = SAID in first and _is_unsigned(first) and (layout.is_cycler or not options.current_sign)
    if by_words and columns.direction_is_flag:
        # The flag may only say that charging is allowed.
        by_words = sign_by_voltage(Direction(-1.0, by_words=True).applied(first)) == 1
    if by_words:
        words = columns.choices[DIRECTION]
        findings.recognised.append(f"{current.label} shows no sign: its direction comes from {words.label}")
        return Direction(-1.0, by_words=True)
    if layout.sign is None and not options.current_sign:
        return Direction(_sign_from_data(columns, findings))
    return said_direction(columns, options, findings)


def said_direction(columns: Columns, options: ReadOptions, findings: Findings) -> Direction:
    """As the option, the map or the layout says. The voltage can only raise a doubt."""
    layout, current, first = columns.layout, columns.current, columns.first
    if columns.recipe.fixes_sign:
        if options.current_sign:
            findings.assumed.append(
                "--current-sign is not used, as the columns say which way the current flows"
            )
        return Direction(1.0)
    mapped_sign = current.source.sign if current.source else 1  # Already applied to the readings.
    if options.current_sign:
        file_sign, grounds = polarity.SIGNS[options.current_sign], "as --current-sign says"
    elif current.source:
        file_sign, grounds = mapped_sign, "as the signal map says"
    else:
        file_sign = layout.sign or 1.0
        grounds = f"as usual for {layout.name}" if layout.marks or layout.is_cycler else "as that name means"
    reading = f"{current.label} is read as {polarity.SIGN_NAMES[file_sign]}, {grounds}"
    findings.recognised.append(reading)
    if sign_by_voltage(first) == -file_sign * mapped_sign:
        findings.warnings.append(
            f"{reading}, but the voltage suggests the opposite sign. "
            f"If so, give --current-sign {polarity.SIGN_NAMES[-file_sign]}."
        )
    elif polarity.looks_unsigned(first["current_a"], first["voltage_v"]):
        findings.warnings.append(f"{_UNSIGNED}. Check that {current.label} has not lost its sign.")
    return Direction(file_sign * mapped_sign)


def _sign_from_data(columns: Columns, findings: Findings) -> float:
    place = f"{columns.table.place}, column {columns.current.label}"
    flows = False
    for batch in chain([columns.first], columns.readings([columns.table], Findings())):
        by_voltage, by_soc = sign_by_voltage(batch), sign_by_soc(batch)
        if polarity.looks_unsigned(batch["current_a"], batch["voltage_v"]):
            raise InputError(
                f"{place}: {_UNSIGNED}. Export it with its sign, or name a column that gives its direction "
                "in a signal map. If it really flows one way only, give --current-sign."
            )
        if by_voltage and by_soc == -by_voltage and polarity.is_telling(batch["reference_soc"]):
            raise InputError(
                f"{place}: the voltage shows it as {polarity.SIGN_NAMES[by_voltage]}, but "
                f"{columns.choices['reference_soc'].label} as the opposite. {polarity.ASK_FOR_SIGN}"
            )
        if sign := by_voltage or by_soc:
            grounds = "how the voltage responds to it" if by_voltage else "how the log's own SOC moves"
            findings.assumed.append(f"current is taken as {polarity.SIGN_NAMES[sign]}, from {grounds}")
            return sign
        flows |= bool(np.nan_to_num(batch["current_a"]).any())
    if flows:
        also = "".join(f" Also, {warning.rstrip('.')}." for warning in findings.warnings)
        raise InputError(
            f"{place}: the voltage does not show which sign is discharge. {polarity.ASK_FOR_SIGN}{also}"
        )
    return 1.0


def _timed(samples: Samples, *names: str) -> list[Floats]:
    timed = np.isfinite(samples["time_s"])
    return [samples[name][timed] for name in ("time_s", "current_a", *names)]


def sign_by_voltage(samples: Samples) -> float | None:
    return polarity.sign_from_voltage(*_timed(samples, "voltage_v"))


def sign_by_soc(samples: Samples) -> float | None:
    return polarity.sign_from_soc(*_timed(samples, "reference_soc")) if "reference_soc" in samples else None


def _is_unsigned(readings: Samples) -> bool:
    """Whether the rows that name a direction have no negative current to speak of."""
    named_a = np.nan_to_num(readings["current_a"][readings[SAID] != 0])
    return bool(len(named_a) and -named_a[named_a < 0].sum() <= 0.001 * named_a[named_a > 0].sum())
