"""Making a table's current discharge-positive, and saying on what grounds."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain

import numpy as np
import polars as pl

from estimator.arrays import Floats
from estimator.errors import InputError
from hil.logs.log import Findings, ReadOptions
from hil.logs.tables import layouts
from hil.logs.tables.grid import Cells
from hil.logs.tables.locate import Located
from hil.samples import Samples
from hil.signals import polarity

_UNSIGNED = "the current never changes sign, yet the voltage both rises and falls under it"


@dataclass(frozen=True)
class Direction:
    sign: float
    words_index: int | None = None
    """The column that says 'charge' or 'discharge', if the current itself has no sign."""

    def discharge_a(self, current_a: Floats, cells: Cells) -> Floats:
        signed_a = self.sign * current_a
        if self.words_index is not None:
            said = _said(cells[self.words_index])
            signed_a = np.where(said, said * abs(current_a), signed_a)
        return signed_a + 0.0  # No negative zero.


def find_direction(
    located: Located, sample: Cells, readings: Iterator[Samples], options: ReadOptions, findings: Findings
) -> Direction:
    """`readings` starts with the sample's, in the file's own sign; more is read only while in doubt."""
    layout, current = located.layout, located.choices["current_a"]
    first = next(readings)
    words = located.choices.get("direction")
    said = _said(sample[words.indices[0]]) if words else np.zeros(len(first["time_s"]))
    if words and _is_unsigned(first["current_a"], said) and (layout.is_cycler or not options.current_sign):
        findings.recognised.append(f"{current.label} shows no sign: its direction comes from {words.label}")
        return Direction(-1.0, words.indices[0])
    if layout.sign is None and not options.current_sign:
        return Direction(_sign_from_data(located, chain([first], readings), findings))

    mapped_sign = current.source.sign if current.source else 1  # Already applied to the readings.
    if options.current_sign:
        file_sign, grounds = polarity.SIGNS[options.current_sign], "as --current-sign says"
    elif current.source:
        file_sign, grounds = mapped_sign, "as the signal map says"
    elif layout.is_cycler:
        file_sign, grounds = -1.0, f"as usual for {layout.name}"
    else:
        file_sign, grounds = 1.0, "as that name means"
    reading = f"{current.label} is read as {polarity.SIGN_NAMES[file_sign]}, {grounds}"
    findings.recognised.append(reading)
    if _by_voltage(first) == -file_sign * mapped_sign:
        findings.warnings.append(
            f"{reading}, but the voltage suggests the opposite sign. "
            f"If so, give --current-sign {polarity.SIGN_NAMES[-file_sign]}."
        )
    elif polarity.looks_unsigned(first["current_a"], first["voltage_v"]):
        findings.warnings.append(f"{_UNSIGNED}. Check that {current.label} has not lost its sign.")
    return Direction(file_sign * mapped_sign)


def _sign_from_data(located: Located, readings: Iterable[Samples], findings: Findings) -> float:
    place = f"{located.tables[0].place}, column {located.choices['current_a'].label}"
    flows = False
    for batch in readings:
        if polarity.looks_unsigned(batch["current_a"], batch["voltage_v"]):
            raise InputError(
                f"{place}: {_UNSIGNED}. Export it with its sign. If it really flows one way only, "
                "give --current-sign."
            )
        if sign := _by_voltage(batch):
            findings.assumed.append(
                f"current is taken as {polarity.SIGN_NAMES[sign]}, from how the voltage responds to it"
            )
            return sign
        flows |= bool(np.nan_to_num(batch["current_a"]).any())
    if flows:
        raise InputError(
            f"{place}: the voltage does not show which sign is discharge. {polarity.ASK_FOR_SIGN}"
        )
    return 1.0


def _by_voltage(samples: Samples) -> float | None:
    timed = np.isfinite(samples["time_s"])
    return polarity.sign_from_voltage(
        *(samples[name][timed] for name in ("time_s", "current_a", "voltage_v"))
    )


def _said(words: pl.Series) -> Floats:
    """1 where a row says that it discharges, -1 where it charges, else 0."""
    if words.dtype != pl.String:
        return np.zeros(len(words))
    plain = words.str.to_lowercase().str.replace_all("[^a-z]", "").fill_null("")
    said: Floats = (
        plain.is_in(layouts.DISCHARGING).to_numpy() * 1.0 - plain.is_in(layouts.CHARGING).to_numpy()
    )
    return said


def _is_unsigned(current_a: Floats, said: Floats) -> bool:
    """Whether the rows that name a direction have no negative current to speak of."""
    named_a = np.nan_to_num(current_a[said != 0])
    return bool(len(named_a) and -named_a[named_a < 0].sum() <= 0.001 * named_a[named_a > 0].sum())
