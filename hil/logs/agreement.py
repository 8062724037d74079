"""The check on what was read: whether charge, voltage and SOC agree with one another and with the clock.

It keeps a few thousand evenly spaced rows and some sums, so neither length nor chunking matters.
"""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from estimator.arrays import Floats
from hil.logs.hold import filled
from hil.logs.log import Findings
from hil.samples import Samples
from hil.signals import polarity

_KEPT_ROWS = 4096
_WATCHED = ("time_s", "current_a", "voltage_v", "reference_soc")
# An interval is a hole if it is long and out of step with the one before, as replay has it.
_SHORT_S, _LONG_S, _PACE_FACTOR = 65.0, 1800.0, 3.5
_SOC_STRETCH = 0.03  # Three counts of a SOC in whole percent
_SOC_JUMP = 0.02
_HIGHEST_SOC = 1.5  # Beyond it lie markers, and a percentage that the reader has warned of
_FASTEST_C = 50.0
_FASTEST_DISCHARGE_S = 120.0
_LARGEST_CELL_AH, _LARGEST_PACK_AH = 2000.0, 10_000.0
_HIGHEST_CELL_V = 6.0
_WILD_STEP_A = 900.0  # Just under the marker 999


@dataclass(frozen=True)
class Remedies:
    """What to change, which depends on the kind of log."""

    sign: str
    current_unit: str
    sign_judged: bool = False
    """Whether its reader has held the sign against the voltage already, with every row to go by."""


TABLE_REMEDIES = Remedies("If so, give the other --current-sign.", "--current-unit", sign_judged=True)
CAN_REMEDIES = Remedies("If so, reverse the current's 'sign' in the signal map.", "'scale' in the signal map")


def checked(chunks: Iterable[Samples], findings: Findings, remedies: Remedies) -> Iterator[Samples]:
    """The same chunks. After the last, any disagreement is among the warnings."""
    trace = _Trace()
    for chunk in chunks:
        with np.errstate(all="ignore"):
            trace.add(chunk)
        yield chunk
    with np.errstate(all="ignore"):
        doubts = _Verdict(trace, remedies).doubts(" ".join(findings.warnings))
    findings.warnings += [doubt for doubt in doubts if doubt not in findings.warnings]


class _Trace:
    def __init__(self) -> None:
        self.kept: Samples = {}
        self.sums: Counter[str] = Counter()
        self.wild_a = 0.0
        self.rows = 0
        self._stride = 1
        self.last = dict.fromkeys((*_WATCHED, "pace_s"), np.nan) | {"charge_ah": 0.0, "holes": 0.0}

    def add(self, chunk: Samples) -> None:
        count, last = len(chunk["time_s"]), self.last
        if not count:
            return
        rows = {name: np.append(last[name], chunk.get(name, np.full(count, np.nan))) for name in _WATCHED}
        rows["reference_soc"][abs(rows["reference_soc"]) > _HIGHEST_SOC] = np.nan
        for name in chunk.keys() & _WATCHED[1:]:
            if np.isnan(rows[name]).any():
                rows[name] = filled(rows[name])
        current_a, steps_s = np.nan_to_num(rows["current_a"]), np.nan_to_num(np.diff(rows["time_s"]))
        rows["pace_s"] = np.append(last["pace_s"], np.where(steps_s > 0, steps_s, np.nan))
        if not steps_s.all():
            rows["pace_s"] = filled(rows["pace_s"])
        holes = (steps_s > _LONG_S) | ((steps_s > _SHORT_S) & (steps_s > _PACE_FACTOR * rows["pace_s"][:-1]))
        moved_ah = (current_a[1:] + current_a[:-1]) * np.where(holes, 0.0, steps_s / 7200.0)
        rows["charge_ah"] = np.cumsum(np.append(last["charge_ah"], moved_ah))
        rows["holes"] = np.cumsum(np.append(last["holes"], holes))
        self._add_sums(rows, steps_s, np.flatnonzero(holes), moved_ah)
        self.last = {name: column[-1] for name, column in rows.items()}
        self._keep({name: column[1:] for name, column in rows.items()})

    def _add_sums(self, rows: Samples, steps_s: Floats, holes: np.ndarray, moved_ah: Floats) -> None:
        current_a, soc_falls = rows["current_a"], -np.diff(rows["reference_soc"])
        held_ah, falls = np.nan_to_num(current_a[holes] * steps_s[holes] / 3600.0), soc_falls[holes]
        steps_a = abs(np.diff(current_a))
        sums = {
            "passed_ah": abs(moved_ah).sum(),
            "repeats": (steps_a == 0).sum(),
            "soc_jumps": ((abs(soc_falls) > _SOC_JUMP) & (steps_s < _SHORT_S)).sum(),
            "held_ah": abs(held_ah).sum(),
            "held_squared": held_ah @ held_ah,
            "fall_squared": np.nansum(falls * falls),
            "held_by_fall": np.nansum(held_ah * falls),
        }
        self.sums.update(sums)
        if len(at := np.flatnonzero(steps_a > _WILD_STEP_A)):
            sides_a, voltage_v = np.abs([current_a[at], current_a[at + 1]]), rows["voltage_v"]
            unmoved = abs(voltage_v[at + 1] - voltage_v[at]) < 0.01 * voltage_v[at]
            wild = unmoved & (sides_a.max(axis=0) > 10 * sides_a.min(axis=0))
            self.wild_a = max(self.wild_a, sides_a[:, wild].max(initial=0.0))

    def _keep(self, rows: Samples) -> None:
        first, self.rows = self.rows, self.rows + len(rows["time_s"])
        while self.rows > _KEPT_ROWS * self._stride:
            self._stride *= 2
            self.kept = {name: column[::2] for name, column in self.kept.items()}
        due = slice(-first % self._stride, None, self._stride)
        self.kept = {name: np.append(self.kept.get(name, []), column[due]) for name, column in rows.items()}


class _Verdict:
    def __init__(self, trace: _Trace, remedies: Remedies) -> None:
        self._trace, self._remedies, self._rows = trace, remedies, trace.kept

    def doubts(self, said: str) -> list[str]:
        """The first disagreement alone, as one fault upsets every later comparison."""
        if len(self._rows.get("time_s", ())) < 3:
            return []
        if np.isnan(self._trace.last["current_a"]):
            return ["no row has a current. See with 'cellgauge inspect' which column was read for it."]
        if self._trace.wild_a:
            return [] if "signed" in said or "invalid" in said else [self._wild_current()]
        doubt = self._soc_jumps() or self._on_change() or ("" if " sign" in said else self._sign())
        return list(filter(None, [doubt or self._soc_against_charge() or self._size()]))

    def _wild_current(self) -> str:
        return (
            f"the current jumps to {self._trace.wild_a:,.0f} A while the voltage hardly moves, so that is no "
            "reading. In a signal map, list a marker under invalid, or give signed = true for a negative "
            "number that was read as unsigned."
        )

    def _soc_jumps(self) -> str:
        if self._trace.sums["soc_jumps"] < max(0.3 * self._trace.rows, 20):
            return ""
        soc = self._rows["reference_soc"]
        if np.nansum(abs(np.diff(soc))) and abs(np.nansum(np.diff(soc))) > 0.5 * np.nansum(abs(np.diff(soc))):
            return ""  # It runs one way, so the clock is more likely at fault.
        return (
            "the log's SOC jumps back and forth from row to row, as if these were several batteries. "
            "If so, choose one with --select COLUMN=VALUE."
        )

    def _on_change(self) -> str:
        sums, rows, holes = self._trace.sums, self._trace.rows, self._rows["holes"][-1]
        if not holes or sums["held_ah"] < 0.15 * sums["passed_ah"]:
            return ""
        if np.isfinite(self._rows["reference_soc"]).any():
            alike = sums["held_by_fall"] > 0.95 * np.sqrt(sums["held_squared"] * sums["fall_squared"])
            likely = alike and sums["fall_squared"] > _SOC_STRETCH**2 and holes >= 3
            sign = "the log's SOC moves between rows as if each current flowed until the next"
        else:
            likely = 5 <= holes > 0.1 * rows and holes < 0.9 * rows and sums["repeats"] < 0.05 * rows
            sign = "the rows come at uneven times, each with a new current"
        return f"{sign}. If this log was written on change, give --hold." if likely else ""

    def _sign(self) -> str:
        time_s, current_a, voltage_v, soc = (self._rows[name] for name in _WATCHED)
        by_voltage = polarity.sign_from_voltage(time_s, current_a, voltage_v)
        by_soc = polarity.sign_from_travel(self._rows["charge_ah"], soc, np.diff(self._rows["holes"]) == 0)
        if by_soc == -1 and by_voltage == 1 and not polarity.is_telling(soc):
            return ""
        if by_soc == -1 and by_voltage == 1:
            return (
                "the log's SOC rises on discharge, though current and voltage agree. It may be a depth of "
                "discharge, or another battery's. Correct reference_soc in a signal map."
            )
        if by_soc == -1 or (by_voltage == -1 and by_soc is None and not self._remedies.sign_judged):
            witness = "the log's SOC" if by_soc else "the voltage"
            return (
                f"{witness} rises on discharge, so the current may have the wrong sign. {self._remedies.sign}"
            )
        return ""

    def _stretches(self) -> Floats:
        """The fall of SOC, the charge and the hours of each stretch over which the SOC moves clearly."""
        steps = np.diff(
            [-self._rows["reference_soc"], self._rows["charge_ah"], self._rows["time_s"] / 3600.0]
        )
        # A jump within one step, where other steps are small, is the BMS correcting itself.
        usual = abs(steps[0]) <= max(_SOC_JUMP, 5 * np.mean(abs(np.nan_to_num(steps[0]))))
        found, fall, charge_ah, hours = [], 0.0, 0.0, 0.0
        for step in steps[:, usual & (np.diff(self._rows["holes"]) == 0)].T.tolist():
            fall, charge_ah, hours = fall + step[0], charge_ah + step[1], hours + step[2]
            if abs(fall) >= _SOC_STRETCH - 1e-9:
                found.append((fall, charge_ah, hours))
                fall, charge_ah, hours = 0.0, 0.0, 0.0
        return np.reshape(found, (-1, 3)).T

    def _soc_against_charge(self) -> str:
        falls, charges_ah, hours = self._stretches()
        if len(falls) < 2:
            return ""
        capacities_ah, rate_c = charges_ah / falls, np.median(abs(falls) / hours)
        usual_ah = float(np.median(abs(capacities_ah)))
        if rate_c > _FASTEST_C:
            return (
                f"the log's SOC moves as if the battery emptied in {3600 / rate_c:.2g} s, so its clock seems "
                "too short. Give the unit of its time stamps with --time-unit."
            )
        if usual_ah > self._largest_ah():
            return f"the charge and the log's SOC imply {usual_ah:,.0f} Ah. {self._check_units()}"
        typical_ah = np.quantile(abs(capacities_ah), 0.8)
        odd = capacities_ah <= 0.1 * typical_ah
        if odd.sum() < max(3, 0.25 * len(odd)) or (capacities_ah < 0).all():
            return ""
        current_a = np.nan_to_num(self._rows["current_a"])
        one_way = min(current_a.max(), -current_a.min()) <= 0.01 * abs(current_a).max()
        cause = (
            "The current may have lost its sign, or one direction"
            if one_way
            else "Either may be another device's"
        )
        return (
            f"the log's SOC and its current disagree over {odd.mean():.0%} of the SOC's travel. {cause}. "
            "See with 'cellgauge inspect' what was read, and correct it in a signal map."
        )

    def _size(self) -> str:
        time_s, current_a, voltage_v, charge_ah = (self._rows[name] for name in (*_WATCHED[:3], "charge_ah"))
        span_ah = np.ptp(charge_ah)
        if span_ah > max(self._largest_ah(), 0.1 * self._trace.sums["passed_ah"]):
            return f"{span_ah:,.0f} Ah flow one way, more than such a battery holds. {self._check_units()}"
        loaded = (abs(current_a) > 0) & (voltage_v > 0)
        if np.ptp(time_s) < _FASTEST_DISCHARGE_S and loaded.sum() >= 50:
            steady = loaded & (abs(current_a / np.sort(current_a[loaded])[loaded.sum() // 2] - 1) < 0.1)
            falls = (
                np.corrcoef(charge_ah[steady], voltage_v[steady])[0, 1] < -0.8 if steady.sum() > 20 else False
            )
            if falls and np.ptp(voltage_v[steady]) > 0.2 * voltage_v[steady].max():
                return (
                    f"the voltage crosses a battery's whole range in {np.ptp(time_s):.3g} s, so the clock "
                    "seems too short. Give the unit of its time stamps with --time-unit."
                )
        return ""

    def _largest_ah(self) -> float:
        one_cell = np.mean(self._rows["voltage_v"] < _HIGHEST_CELL_V) > 0.5
        return _LARGEST_CELL_AH if one_cell else _LARGEST_PACK_AH

    def _check_units(self) -> str:
        return f"Check the unit of time (--time-unit) and of current ({self._remedies.current_unit})."
