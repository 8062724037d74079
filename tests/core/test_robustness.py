"""The core never fails, never allocates, and is the same compiled or not."""

import re
import tracemalloc

import numba
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numba.core.errors import NumbaError

from estimator import Estimator, Flag, kernels, load_cell, schema
from estimator.compiled import kernel
from estimator.core.ports import Output, Sample
from estimator.core.step import step
from estimator.snapshot import to_values
from tests.cells import made_up_cell
from tests.core.rig import covariance, drive_current, has, opened, simulated

CELLS = [
    made_up_cell(),
    made_up_cell(circuit={"r1_ohm": 0.0, "r2_ohm": 0.0}),
    load_cell("lg-hg2"),
    load_cell("a123-26650"),
]


def reading(low, high):
    return st.one_of(st.floats(low, high), st.floats(low, high), st.floats(), st.just(float("nan")))


SAMPLES = st.tuples(
    reading(-150, 150),
    reading(1, 5.3),
    reading(-75, 155),
    reading(-75, 155),
    reading(1, 5.3),
    reading(1, 5.3),
)
EVENTS = st.lists(
    st.tuples(SAMPLES, st.sampled_from([1, 3, 40, 3000]), st.sampled_from([0, 0, 0, 1e-9, 60, np.inf])),
    max_size=12,
)


def assert_sound(estimator, estimates):
    assert all(np.isfinite(estimates[name]).all() for name in estimates.dtype.names if "time_to" not in name)
    assert all(np.isfinite(value).all() for value in to_values(estimator._state).values())
    for name in ("soc", "soe", "soc_min", "soc_max"):
        assert ((estimates[name] >= 0) & (estimates[name] <= 1)).all()
    for name in ("soc_sigma", "usable_ah", "usable_wh", "discharge_power_w", "charge_power_w"):
        assert (estimates[name] >= 0).all()
    assert not has(estimates["flags"], Flag.DAMAGED_STATE).any()
    bank = opened(estimator)[1].filter
    for matrix in map(covariance, (bank.as_fitted, bank.different, bank.worn)):
        sigmas = np.sqrt(np.diag(matrix)) + 1e-100
        assert np.linalg.eigvalsh(matrix / np.outer(sigmas, sigmas)).min() > -1e-7
    estimator.restore_state(estimator.save_state())


@settings(max_examples=150)
@given(st.sampled_from(CELLS), st.sampled_from([0.001, 0.1, 1.0, 60.0]), st.none() | st.floats(0, 1), EVENTS)
def test_no_input_breaks_the_state(cell, dt_s, soc0, events):
    estimator = Estimator(cell, dt_s=dt_s, soc0=soc0)
    for sample, repeats, off_s in events:
        estimator.rest(off_s)
        assert_sound(estimator, estimator.run(*(np.full(repeats, value) for value in sample)))


@pytest.mark.parametrize("cell", CELLS)
@pytest.mark.parametrize("dt_s", [0.1, 60.0])
def test_long_noise_does_not_break_the_state(cell, dt_s):
    random = np.random.default_rng(1)
    ranges = [(-90, 90), (1.5, 5.2), (-60, 140), (-60, 140), (1.5, 5.2), (1.5, 5.2)]
    estimator = Estimator(cell, dt_s=dt_s)
    assert_sound(estimator, estimator.run(*(random.uniform(*each, 100_000) for each in ranges)))


def test_compiled_and_interpreted_runs_agree():
    cell = CELLS[2]
    current_a, voltage_v, temperature_c = simulated(cell, drive_current(60, 0.2), 0.2, ambient_c=-10.0)[1]
    voltage_v[50:70], current_a[90] = np.nan, np.inf
    results = []
    for compiled in (True, False):
        estimator = Estimator(cell, dt_s=0.2, soc0=0.3, compiled=compiled)
        first = estimator.run(current_a, voltage_v, temperature_c, np.nan, voltage_v - 0.02, voltage_v + 0.01)
        estimator.rest(500.0)
        results.append(np.array([*first.tolist(), estimator.step(1.0, 3.9, -9.0)]))
    assert results[1] == pytest.approx(results[0], rel=1e-12, abs=1e-14, nan_ok=True)


def test_code_that_allocates_does_not_compile():
    def allocating(count):
        return np.zeros(count).sum()

    with pytest.raises(NumbaError, match=r"(?i)nrt|allocat"):
        kernel(allocating)(3)


def test_a_million_compiled_steps_allocate_nothing():
    estimator = Estimator(CELLS[0])
    samples, outputs = schema.zeros(kernels.Readings, 1_000_000), schema.zeros(Output, 1_000_000)
    samples["sample"]["current_a"], samples["sample"]["voltage_v"] = np.tile([1.0, -1.0], 500_000), 3.7
    kernels.step_many(estimator._parameters, estimator._state, samples[:1], outputs[:1])
    arguments = estimator._parameters, estimator._state, samples, outputs
    tracemalloc.start()
    kernels.step_many(*arguments)
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    # Passing the arguments in costs a few small objects; a byte a step would be a megabyte.
    assert peak_bytes < 4096
    assert outputs["soc"][-1] > 0.0


def test_the_compiled_step_calls_no_allocator():
    def stepping(parameters, state, samples, outputs):
        step(parameters[0], state[0], samples[0], outputs[0])

    estimator = Estimator(CELLS[0])
    # Without a cache, so that the compiled code can be read.
    compiled = numba.njit(_nrt=False, error_model="numpy")(stepping)
    compiled(estimator._parameters, estimator._state, schema.zeros(Sample), schema.zeros(Output))
    declared = re.findall(r"^declare .*@(\S+)\(", compiled.inspect_llvm(compiled.signatures[0]), re.MULTILINE)
    assert "expm1" in declared
    assert not [name for name in declared if re.search("alloc|NRT", name)]
