"""A device under test that is a Python object with a `step` method."""

import copy
import importlib
import importlib.util
import inspect
import math
import sys
import time
import traceback
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from numbers import Real
from pathlib import Path
from typing import Any

from estimator import stored
from estimator.errors import InputError
from estimator.flags import Flag
from hil.bench.device import DeviceFailed
from hil.bench.trace import Trace
from hil.links.link import Readings
from hil.samples import ESTIMATOR_INPUTS
from hil.signals.can_map import QUANTITIES

_ANSWERS = tuple(name for name in QUANTITIES["estimates"] if name != "time_s")
_OFFERED = (*ESTIMATOR_INPUTS, "time_s", "dt_s", "sample")
_UNNAMED = ESTIMATOR_INPUTS[:6]  # For *args and **kwargs, whose number must not grow with a release
_SPELLINGS = {spelling: name for name in _OFFERED for spelling in (name, name.rpartition("_")[0])}
_LARGEST_FRACTION = 1.5


class PythonDevice:
    """A `Device`. `source` is the object, something that makes one, or 'FILE.py:NAME' or 'MODULE:NAME'."""

    def __init__(self, source: Any, dt_s: float, resets: bool, shared: bool) -> None:
        """An object that is `shared` between runs is copied, so that none sees what another left."""
        source = _imported(source) if isinstance(source, str) else source
        self.latest: Readings = {}
        self._make: Callable[[], Any] | None = None
        if isinstance(source, type) or (callable(source) and not hasattr(source, "step")):
            self._make = source
        elif shared or resets:
            self._make = _copier(source, needed=shared)
        own = hasattr(source, "step") and not isinstance(source, type) and not shared
        self._object = source if own or self._make is None else _made(self._make)
        self.description = f"Python: {type(self._object).__name__}"
        if not callable(getattr(self._object, "step", None)):
            raise InputError(
                f"--device: {type(self._object).__name__} has no method step. "
                "Give it one, such as step(self, current_a, voltage_v, temperature_c)."
            )
        own_dt_s = getattr(self._object, "dt_s", dt_s)
        if isinstance(own_dt_s, Real) and not math.isclose(own_dt_s, dt_s):
            raise InputError(
                f"--device: its dt_s is {own_dt_s:g}, and the scenario steps every {dt_s:g} s. "
                f"Make it with dt_s={dt_s:g}, or give --dt {own_dt_s:g}."
            )
        self._notes: dict[str, None] = {}
        self._by_place, self._by_name = self._bind(self._object.step)
        self._off_s = 0.0

    @property
    def can_reset(self) -> bool:
        return self._make is not None or callable(getattr(self._object, "reset", None))

    def open(self, trace: Trace, dt_s: float, watch: Callable[[], None]) -> None:
        self._trace, self._dt_s, self._time_s = trace, dt_s, 0.0

    def exchange(self, row: int, frames: Any, sample: Readings, damaged: bool, due: bool) -> None:
        """Unlike a link, it is called in every time step, with NaN for what did not arrive."""
        self._time_s = round(row * self._dt_s + self._off_s, 6)
        offered: dict[str, Any] = {name: sample.get(name, math.nan) for name in ESTIMATOR_INPUTS}
        offered |= {"time_s": self._time_s, "dt_s": self._dt_s}
        offered["sample"] = dict(offered)
        started_at = time.perf_counter()
        with self._blamed("step"):
            said = self._object.step(
                *(offered[name] for name in self._by_place),
                **{keyword: offered[name] for keyword, name in self._by_name.items()},
            )
        latency_s = time.perf_counter() - started_at
        self.latest = self._read(said)
        if math.isfinite(self.latest["flags"]):  # Its caller sees the frames, as `run` does
            self.latest["flags"] = int(self.latest["flags"]) | Flag.CORRUPT_INPUT.value * damaged
        self._trace.answer(row, self.latest)
        if said is not None:
            self._trace.tables["bench"].put(row, {"latency_s": latency_s})

    def rest(self, duration_s: float) -> None:
        self._off_s += duration_s
        if callable(getattr(self._object, "rest", None)):
            with self._blamed("rest"):
                self._object.rest(duration_s)
        else:
            self._notes["The device has no method rest(duration_s), so it was not told of key-offs."] = None

    def reset(self) -> None:
        with self._blamed("reset"):
            if callable(getattr(self._object, "reset", None)):
                self._object.reset()
            elif self._make:
                self._object = self._make()

    def finish(self) -> None:
        if not self._trace.tables["bench"].has("latency_s"):
            self._notes["Its step returned nothing. Return the SOC, or a dict of estimates."] = None

    def close(self) -> None:
        pass

    def notes(self) -> list[str]:
        return list(self._notes)

    @contextmanager
    def _blamed(self, method: str) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            place = traceback.extract_tb(error.__traceback__)[-1]
            raise DeviceFailed(
                f"the device's {method} raised {error!r} at {self._time_s:g} s of the run, "
                f"in {place.filename}, line {place.lineno}."
            ) from error

    def _bind(self, step: Callable[..., Any]) -> tuple[list[str], dict[str, str]]:
        """What to pass by position, and what by keyword."""
        try:
            parameters = list(inspect.signature(step).parameters.values())
        except ValueError:  # A compiled method may not tell
            return list(_UNNAMED), {}
        by_place: list[str] = []
        by_name: dict[str, str] = {}
        spare = [name for name in _UNNAMED if all(_SPELLINGS.get(each.name) != name for each in parameters)]
        for index, each in enumerate(parameters):
            name = _SPELLINGS.get(each.name)
            if each.kind is each.VAR_POSITIONAL and len(by_place) == index:
                by_place, spare = by_place + spare, []
            elif each.kind is each.VAR_KEYWORD:
                by_name |= {name: name for name in spare}
            elif name is None and (each.default is not each.empty or each.kind is each.VAR_POSITIONAL):
                continue
            elif name is None and (each.kind is each.KEYWORD_ONLY or not spare):
                raise InputError(
                    f"--device: its step needs '{each.name}', which the bench does not have. "
                    f"It offers {', '.join(_OFFERED)}."
                )
            else:
                if name is None:
                    name = spare.pop(0)
                    self._notes[f"Its step was given {name} as '{each.name}', by position."] = None
                if each.kind is not each.KEYWORD_ONLY and len(by_place) == index:
                    by_place.append(name)
                else:
                    by_name[each.name] = name
        return by_place, by_name

    def _read(self, said: Any) -> Readings:
        """Every estimate, with NaN for those that it did not give."""
        if said is None or isinstance(said, Real):
            said = {"soc": said}
        elif getattr(getattr(said, "dtype", None), "names", None):
            said = {name: said[name] for name in said.dtype.names}
        elif not isinstance(said, Mapping):
            kind, said = (
                type(said).__name__,
                {name: getattr(said, name) for name in _ANSWERS if hasattr(said, name)},
            )
            if not said:
                raise DeviceFailed(
                    f"the device's step returned a {kind}, which names no estimate. "
                    "Return the SOC, or a dict or an object with names such as soc and soc_sigma."
                )
        for name in sorted(map(str, said.keys() - QUANTITIES["estimates"])):
            hint = stored.suggestion(name, _ANSWERS) if self._trace.rows == 1 else None
            if hint is not None:
                self._notes[f"Its '{name}' is no estimate that the bench knows, and was left out.{hint}"] = (
                    None
                )
        answer = {name: _number(name, said.get(name)) for name in _ANSWERS}
        if answer["soc"] > _LARGEST_FRACTION:
            self._notes["Its soc was far above 1. SOC is a fraction, not a percentage."] = None
        return answer


def _number(name: str, value: Any) -> float:
    try:
        return math.nan if value is None else float(value)
    except (TypeError, ValueError) as error:
        raise DeviceFailed(f"the device's {name} was {value!r}. Give a number, or None.") from error


def _made(maker: Callable[[], Any]) -> Any:
    try:
        return maker()
    except Exception as error:
        raise InputError(
            f"--device: {getattr(maker, '__name__', maker)}() raised {error!r}. "
            "Give an object with a method step, or a class or function of no arguments that makes one."
        ) from error


def _copier(source: Any, needed: bool) -> Callable[[], Any] | None:
    """A maker of copies of the object as it is now."""
    try:
        pristine = copy.deepcopy(source)
    except Exception as error:
        if not needed:
            return None
        raise InputError(
            f"--device: each run needs a fresh {type(source).__name__}, and this one cannot be copied: "
            f"{error}. Give its class, or a function that makes one."
        ) from error
    return lambda: copy.deepcopy(pristine)


def device_file(source: Any) -> Path | None:
    """The file that 'FILE.py:NAME' names."""
    place = source.rpartition(":")[0] if isinstance(source, str) else ""
    return Path(place) if place.endswith(".py") else None


def _imported(source: str) -> Any:
    place, _, name = source.rpartition(":")
    if not place or not name.isidentifier():
        raise InputError(f"--device {source}: give FILE.py:NAME or MODULE:NAME, as in my_bms.py:Bms.")
    try:
        module = _run_file(path) if (path := device_file(source)) else importlib.import_module(place)
    except Exception as error:
        raise InputError(f"--device {source}: importing {place} raised {error!r}. Correct that.") from error
    if not hasattr(module, name):
        raise InputError(f"--device {source}: {place} has no '{name}'.{stored.suggestion(name, dir(module))}")
    return getattr(module, name)


def _run_file(path: Path) -> Any:
    """As Python runs a script, with its neighbours importable. It is run anew for each device."""
    spec = importlib.util.spec_from_file_location(f"cellgauge_device_{path.stem}", path)
    assert spec is not None and spec.loader is not None
    if (folder := str(path.resolve().parent)) not in sys.path:
        sys.path.append(folder)
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module
