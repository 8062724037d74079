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
from estimator.core.step import rest, step

Records = NDArray[Any]


@kernel
def rest_one(parameters: Records, state: Records, duration_s: float) -> None:
    rest(parameters[0], state[0], duration_s)


@kernel
def step_many(parameters: Records, state: Records, samples: Records, outputs: Records) -> None:
    for index in range(len(samples)):
        step(parameters[0], state[0], samples[index], outputs[index])


@cache
def bind_step_many() -> Callable[[Records, Records, Records, Records], None]:
    """`step_many` without numba's check of the argument types, which costs more than a step."""
    signature = tuple(numba.typeof(schema.zeros(record)) for record in (Parameters, State, Sample, Output))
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
