"""From a scenario's steps to one demand for each time step."""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from estimator.errors import InputError
from hil.bench.duties import Duty, drive_duty, profile_duty
from hil.bench.rig import CHARGE, DISCHARGE, REST, Demand, Ratings, Reading, direction_of
from hil.bench.steps import CcCv, Current, Drive, Power, Profile, Repeat, Rest, Step, Until
from hil.links.link import Readings

LONGEST_WAIT_S = 100 * 3600.0  # For a step that has no duration


@dataclass(frozen=True)
class Order:
    """One time step's demand, with the steps that it belongs to, outermost first."""

    demand: Demand
    ambient_c: float
    steps: tuple[Step, ...]


class Sequencer:
    """Set `reading` and `estimate` after each order, as end conditions and some loads depend on them."""

    reading: Reading

    def __init__(
        self, steps: Sequence[Step], path: Path, ratings: Ratings, dt_s: float, ambient_c: float
    ) -> None:
        """Reads every file that the steps name, so that none can fail with the battery under load."""
        self.estimate: Readings = {}
        self._steps, self._path, self._ratings = steps, path, ratings
        self._dt_s, self._ambient_c = dt_s, ambient_c
        self._duties: dict[int, Duty] = {}
        self._load_duties(steps, ambient_c)
        self.stage = "starting"
        self.longest_s = sum(map(self._longest_s, steps), 0.0)
        """Of the whole run; infinite if a step waits for the battery."""

    def orders(self, announce: Callable[[str], None]) -> Iterator[Order]:
        for number, step in enumerate(self._steps, start=1):
            ambient_c = _ambient(step, self._ambient_c)
            self.stage = f"step {number} of {len(self._steps)}: {step.name or step.kind}"
            announce(f"{self.stage}, at {ambient_c:g} °C")
            yield from self._run(step, (), ambient_c)

    def _load_duties(self, steps: Iterable[Step], ambient_c: float) -> None:
        common = self._path.parent, self._ratings, self._dt_s
        for step in steps:
            if isinstance(step, Profile):
                self._duties[id(step)] = profile_duty(step, *common)
            elif isinstance(step, Drive):
                self._duties[id(step)] = drive_duty(step, *common, _ambient(step, ambient_c))
            elif isinstance(step, Repeat):
                self._load_duties(step.steps, _ambient(step, ambient_c))

    def _longest_s(self, step: Step) -> float:
        own_s = math.inf
        if isinstance(step, Profile | Drive):
            own_s = len(self._duties[id(step)].values) * self._dt_s
        elif isinstance(step, Repeat):
            own_s = step.times * sum(map(self._longest_s, step.steps))
        return min(own_s, step.duration_s or math.inf)

    def _run(self, step: Step, outer: tuple[Step, ...], ambient_c: float) -> Iterator[Order]:
        ambient_c, steps = _ambient(step, ambient_c), (*outer, step)
        start, direction = self.reading.truth, self._direction(step)
        # A steady load with no duration could otherwise sit at the cut-off for ever.
        open_ended = step.duration_s is None and isinstance(step, Rest | Current | Power | CcCv)
        to_cutoff = step.until.cutoff or (open_ended and not isinstance(step, CcCv))
        for count, order in enumerate(self._body(step, steps, ambient_c), start=1):
            yield order
            if (
                count * self._dt_s >= (step.duration_s or math.inf) - 1e-6 * self._dt_s
                or (to_cutoff and self.reading.cutoff == direction != REST)
                or _met(step.until, direction, start, self.reading.truth, ambient_c)
            ):
                return
            if open_ended and count * self._dt_s > LONGEST_WAIT_S:
                raise InputError(
                    f"{self._path}: the step '{step.name or step.kind}' has not met its end condition in "
                    f"{LONGEST_WAIT_S / 3600:g} h. Correct the condition, or give the step a duration_s."
                )

    def _body(self, step: Step, steps: tuple[Step, ...], ambient_c: float) -> Iterator[Order]:
        if isinstance(step, Repeat):
            for _ in range(step.times):
                for inner in step.steps:
                    yield from self._run(inner, steps, ambient_c)
        else:
            yield from (Order(demand, ambient_c, steps) for demand in self._demands(step))

    def _demands(self, step: Rest | Current | Power | CcCv | Profile | Drive) -> Iterable[Demand]:
        if isinstance(step, Rest):
            return itertools.repeat(Demand(current_a=0.0))
        if isinstance(step, Current):
            return itertools.repeat(Demand(current_a=self._current_a(step), derate=step.derate))
        if isinstance(step, Power):
            return itertools.repeat(Demand(power_w=self._power_w(step), derate=step.derate))
        if isinstance(step, CcCv):
            return self._charge(step)
        duty = self._duties[id(step)]
        if duty.is_power:
            return (Demand(power_w=float(value), derate=step.derate) for value in duty.values)
        return (Demand(current_a=float(value), derate=step.derate) for value in duty.values)

    def _charge(self, step: CcCv) -> Iterator[Demand]:
        demand = Demand(-self._current_a(step), voltage_v=step.voltage_v or self._ratings.max_voltage_v)
        end_a = step.end_c_rate * self._ratings.capacity_ah
        yield demand
        while self.reading.cutoff != CHARGE or -self.reading.truth["current_a"] > end_a:
            yield demand

    def _current_a(self, step: Current | CcCv) -> float:
        return step.current_a or (step.c_rate or 0.0) * self._ratings.capacity_ah

    def _power_w(self, step: Power) -> float:
        if step.of_limit is None:
            return step.power_w or (step.e_rate or 0.0) * self._ratings.energy_wh
        name = "discharge_power_w" if step.of_limit > 0.0 else "charge_power_w"
        if not math.isfinite(limit_w := self.estimate.get(name, math.nan)):
            raise InputError(
                f"{self._path}: a step follows the device's {name}, and the device has given none. "
                "Add it to the signal map, or give the step a power_w."
            )
        return step.of_limit * max(limit_w, 0.0)

    def _direction(self, step: Step) -> int:
        """The way in which a step moves the SOC. A repeat has that of its first load."""
        if isinstance(step, Current):
            return direction_of(self._current_a(step))
        if isinstance(step, Power):
            return direction_of(step.power_w or step.e_rate or step.of_limit or 0.0)
        if isinstance(step, Profile | Drive):
            return direction_of(float(self._duties[id(step)].values.sum()))
        if isinstance(step, Repeat):
            return next(filter(None, map(self._direction, step.steps)), REST)
        return CHARGE if isinstance(step, CcCv) else REST


def _ambient(step: Step, otherwise_c: float) -> float:
    return otherwise_c if step.ambient_c is None else step.ambient_c


def _met(until: Until, direction: int, start: Readings, now: Readings, ambient_c: float) -> bool:
    """Voltage and SOC are reached in the step's direction; anything else from the side that it started on."""
    for name in ("voltage_v", "soc", "temperature_c"):
        if (target := getattr(until, name)) is not None:
            led = direction != REST and name != "temperature_c"
            falling = direction == DISCHARGE if led else start[name] > target
            if now[name] <= target if falling else now[name] >= target:
                return True
    if until.charge_ah is not None and abs(now["discharged_ah"] - start["discharged_ah"]) >= until.charge_ah:
        return True
    return until.soaked_k is not None and abs(now["temperature_c"] - ambient_c) <= until.soaked_k
