"""The compiled ways into the core. Records come as arrays, whose first element is used."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numba
from numpy.typing import NDArray

from estimator import schema
from estimator.arrays import Floats
from estimator.compiled import kernel
from estimator.core.model import step_model
from estimator.core.parameters import Parameters
from estimator.core.ports import Output, Sample
from estimator.core.state import State
from estimator.core.step import note_probes, sleep, step

Records = NDArray[Any]


class Readings(schema.Record):
    """All that one step can be given."""

    sample: Sample = schema.field("", "The readings that every pack has")
    coldest_c: float = schema.field("degC", "The pack's coldest thermometer")
    hottest_c: float = schema.field("degC", "Its hottest")


@kernel
def sleep_one(parameters: Records, state: Records, duration_s: float, current_a: float) -> None:
    sleep(parameters[0], state[0], duration_s, current_a)


@kernel
def step_many(parameters: Records, state: Records, readings: Records, outputs: Records) -> None:
    for index in range(len(readings)):
        note_probes(parameters[0], state[0], readings[index].coldest_c, readings[index].hottest_c)
        step(parameters[0], state[0], readings[index].sample, outputs[index])


@cache
def bind_step_many() -> Callable[[Records, Records, Records, Records], None]:
    """`step_many` without numba's check of the argument types, which costs more than a step."""
    signature = tuple(numba.typeof(schema.zeros(record)) for record in (Parameters, State, Readings, Output))
    # The two share nearly all their code, so compiling them together saves a second wait.
    sleep_one.compile((*signature[:2], numba.float64, numba.float64))  # type: ignore[attr-defined]
    return step_many.compile(signature)  # type: ignore[attr-defined, no-any-return]


@kernel
def simulate_many(
    parameters: Records,
    model: Records,
    circuit: Records,
    response: Records,
    load_a: Floats,
    ambient_c: Floats,
    dt_s: Floats,
    models: Records,
    responses: Records,
) -> None:
    for index in range(len(load_a)):
        step_model(
            parameters[0], model[0], circuit[0], response[0], load_a[index], ambient_c[index], dt_s[index]
        )
        models[index] = model[0]
        responses[index] = response[0]
