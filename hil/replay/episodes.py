"""Dividing a log into trips and charges, streaming."""

from typing import Literal, NamedTuple

import numpy as np

from estimator import schema
from estimator.arrays import Floats
from estimator.flags import Flag
from hil.pipeline.kernels import phases
from hil.pipeline.kernels.phases import Meter, Totals
from hil.pipeline.rows import Rows, believed_current_a
from hil.pipeline.stepper import Steps
from hil.replay.summary import Episode, Throughput

_IDLE_C_RATE = 0.01
_LEAST_SOC = 1e-4  # Less than this, moved over no distance, is not worth a row
_LEAST_KM = 0.1
_CHARGE_RATIO = 5.0  # Charge in over charge out, for a charge that is short or has pauses


class _Span(NamedTuple):
    kind: Literal["trip", "charge"]
    start: Totals
    end: Totals


class Episodes:
    """A charge is five minutes of charging at a standstill. A trip lies between charges and pauses."""

    def __init__(self, capacity_ah: float, dt_s: float) -> None:
        self._capacity_ah = capacity_ah
        self._meter = schema.zeros(Meter)
        self._meter["dt_s"], self._meter["idle_a"] = dt_s, _IDLE_C_RATE * capacity_ah
        self._marks = schema.zeros(Totals, phases.MARKS)
        self._origin = self._divided = self._mark(phases.NOW)
        self._spans: list[_Span] = []
        self._has_speed = False

    def add(self, steps: Steps, rows: Rows) -> None:
        count = len(rows["time_s"])
        speed_m_s = steps.columns.get("speed_m_s", np.full(count, np.nan))
        self._has_speed = self._has_speed or not np.isnan(speed_m_s).all()
        current_a = believed_current_a(rows)
        if steps.first == 0:
            self._switch_on(rows["time_s"][0], rows["soc"][0], current_a[0])
        columns = rows["time_s"], rows["soc"], current_a, _best_voltage_v(rows), speed_m_s
        step = int(steps.first == 0)
        while step < count:
            step = phases.follow_phases(self._meter, self._marks, step, *columns)
            if (ended := self._meter["ended"][0]) != phases.IN_USE:
                self._divide(ended, self._mark(phases.ENDED_START), self._mark(phases.ENDED_END))

    def finish(self) -> tuple[Throughput, list[Episode]]:
        """The whole log, and its parts."""
        self._switch_off()
        return self._between(self._origin, self._divided), [self._episode(span) for span in self._spans]

    def _mark(self, index: int) -> Totals:
        return schema.view(Totals, self._marks[[index]])

    def _switch_on(self, time_s: float, soc: float, current_a: float) -> None:
        self._switch_off()
        self._marks["time_s"][phases.NOW], self._marks["soc"][phases.NOW] = time_s, soc
        self._marks[phases.PHASE_START] = self._marks[phases.NOW]
        self._meter["current_a"], self._meter["speed_m_s"] = np.nan_to_num(current_a), 0.0
        self._divided = self._mark(phases.NOW)

    def _switch_off(self) -> None:
        phase, start, now = self._meter["phase"][0], self._mark(phases.PHASE_START), self._mark(phases.NOW)
        divides = phase != phases.IN_USE and now.time_s - start.time_s >= phases.LONG_S
        self._divide(phase, start if divides else now, now)

    def _divide(self, phase: int, start: Totals, end: Totals) -> None:
        """A long phase has ended, and with it whatever came before."""
        self._note(self._divided, start)
        if phase == phases.CHARGING:
            self._note(start, end)
        self._divided = end

    def _note(self, start: Totals, end: Totals) -> None:
        moved = self._between(start, end)
        driven = (moved.distance_km or 0.0) >= _LEAST_KM
        if not driven and moved.discharged_ah + moved.charged_ah < _LEAST_SOC * self._capacity_ah:
            return
        charging = not driven and moved.charged_ah > _CHARGE_RATIO * moved.discharged_ah
        span = _Span("charge" if charging else "trip", start, end)
        last = self._spans[-1] if self._spans else None
        if last and last.kind == span.kind and start.time_s - last.end.time_s < phases.LONG_S:
            self._spans[-1] = last._replace(end=end)
        else:
            self._spans.append(span)

    def _between(self, start: Totals, end: Totals) -> Throughput:
        moved = {name: getattr(end, name) - getattr(start, name) for name in Throughput.model_fields}
        return Throughput(**moved if self._has_speed else moved | {"distance_km": None})

    def _episode(self, span: _Span) -> Episode:
        moved = self._between(span.start, span.end)
        distance_km = moved.distance_km or 0.0
        net_wh = moved.discharged_wh - moved.charged_wh
        return Episode(
            **moved.model_dump(),
            kind=span.kind,
            start_s=span.start.time_s,
            duration_s=round(span.end.time_s - span.start.time_s, 6),
            start_soc=span.start.soc,
            end_soc=span.end.soc,
            wh_per_km=net_wh / distance_km if span.kind == "trip" and distance_km >= _LEAST_KM else None,
        )


def _best_voltage_v(rows: Rows) -> Floats:
    """The measured voltage where a step has a good one, and the model's elsewhere."""
    bad = rows["flags"] & Flag.IMPLAUSIBLE_VOLTAGE.value != 0
    return np.where(bad | np.isnan(rows["voltage_v"]), rows["voltage_model_v"], rows["voltage_v"])
