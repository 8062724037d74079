"""Making a table's current discharge-positive, and saying on what grounds."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import polars as pl

from estimator.arrays import Floats
from estimator.errors import InputError
from hil.logs import polarity
from hil.logs.log import Findings, ReadOptions
from hil.logs.tables import layouts
from hil.logs.tables.grid import Cells
from hil.logs.tables.locate import Located
from hil.samples import Samples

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
    located: Located,
    sample: Cells,
    readings: Iterable[Samples],
    options: ReadOptions,
    findings: Findings,
) -> Direction:
    """`readings` starts with the sample's, in the file's own sign; more is read only while in doubt."""
    layout, label = located.layout, located.choices["current_a"].label
    later = iter(readings)
    first = next(later)
    words = located.choices.get("direction")
    if words and _is_unsigned(first["current_a"], _said(sample[words.indices[0]])):
        if layout.is_known or not options.current_sign:
            if (_said(sample[words.indices[0]]) > 0).any() or not layout.is_known:
                findings.assumed.append(f"{label} has no sign: its direction is taken from {words.label}")
            else:
                findings.recognised.append(f"current is charge-positive, as usual for {layout.name}")
            return Direction(-1.0, words.indices[0])
    # A map's own sign is already applied.
    mapped_sign = source.sign if (source := located.choices["current_a"].source) else 1
    if options.current_sign:
        findings.recognised.append(f"current is {options.current_sign}, from --current-sign")
        return Direction(polarity.SIGNS[options.current_sign] * mapped_sign)
    if layout.sign is None:
        return Direction(_sign_from_data(located, first, later, findings))
    sign = 1.0 if source else layout.sign
    grounds = "by the signal map" if source else f"as in every {layout.name}"
    if layout is not layouts.CANONICAL:
        grounds = grounds if source else f"as usual for {layout.name}"
        findings.recognised.append(f"current is {polarity.SIGN_NAMES[sign * mapped_sign]}, {grounds}")
    if _by_voltage(first) == -sign:
        findings.warnings.append(
            f"{label} is read as {polarity.SIGN_NAMES[sign * mapped_sign]}, {grounds}, but the voltage suggests "
            f"the opposite sign. If so, give --current-sign {polarity.SIGN_NAMES[-sign * mapped_sign]}."
        )
    elif polarity.looks_unsigned(first["current_a"], first["voltage_v"]):
        findings.warnings.append(f"{_UNSIGNED}. Check that {label} has not lost its sign.")
    return Direction(sign)


def _sign_from_data(located: Located, first: Samples, later: Iterable[Samples], findings: Findings) -> float:
    place = f"{located.tables[0].place}, column {located.choices['current_a'].label}"
    flows = False
    for batch in (batch for batches in ([first], later) for batch in batches):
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
