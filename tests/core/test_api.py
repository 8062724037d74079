import json

import numpy as np
import pytest

from estimator import Estimator, Flag, InputError, Simulator
from estimator.core import flags
from tests.cells import made_up_cell
from tests.core.rig import drive_current, simulated

CELL = made_up_cell()
READINGS = simulated(CELL, drive_current(600, 0.1), 0.1)[1]


def test_single_steps_equal_a_batch():
    estimator = Estimator(CELL)
    singly = [estimator.step(*sample) for sample in zip(*READINGS, strict=True)]
    batch = Estimator(CELL).run(*READINGS)
    np.testing.assert_array_equal(singly, batch.tolist())
    assert singly[0]._fields == batch.dtype.names


def test_saved_state_continues_exactly_through_json():
    whole = Estimator(CELL).run(*READINGS)
    first, second = Estimator(CELL), Estimator(CELL, soc0=0.1)
    first.run(*(each[:1234] for each in READINGS))
    second.restore_state(json.loads(json.dumps(first.save_state())))
    continued = second.run(*(each[1234:] for each in READINGS))
    np.testing.assert_array_equal(continued.tolist(), whole[1234:].tolist())


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda saved: saved.update(format=3), "format 3"),
        (lambda saved: saved.update(Estimator(CELL, pack="2s").save_state()), "another cell or pack"),
        (lambda saved: saved["values"].pop("model.soc"), "model.soc"),
        (lambda saved: saved["values"].update({"model.soc": float("nan")}), "damaged"),
        (lambda saved: saved["values"].update({"filter.weights": [1.0]}), "damaged"),
    ],
)
def test_a_bad_saved_state_is_refused_and_changes_nothing(change, message):
    estimator = Estimator(CELL, soc0=0.25)
    saved = Estimator(CELL).save_state()
    change(saved)
    with pytest.raises(InputError, match=message):
        estimator.restore_state(saved)
    assert estimator.step(0.0).soc == 0.25


@pytest.mark.parametrize(
    ("misuse", "message"),
    [
        (lambda: Estimator(CELL, soc0=60), "fraction"),
        (lambda: Estimator(CELL, ambient_c=298.15), "Celsius"),
        (lambda: Estimator(CELL, dt_s=0), "step"),
        (lambda: Estimator(CELL, pack="96x2"), "96s2p"),
        (lambda: Estimator("lg-hg3"), "Did you mean 'lg-hg2'"),
        (lambda: Estimator(CELL).step(None), "NaN"),
        (lambda: Estimator(CELL).run([1, 2], [3, 3, 3]), "equally long"),
        (lambda: Estimator(CELL).run([[1, 2]]), "flat"),
        (lambda: Estimator(CELL).rest(-1), "zero or more"),
        (lambda: Simulator(CELL).run([np.nan], 1.0), "finite"),
    ],
)
def test_misuse_is_explained(misuse, message):
    with pytest.raises(InputError, match=message):
        misuse()


def test_no_samples_give_no_estimates():
    assert len(Estimator(CELL).run([])) == 0


def test_every_bit_of_the_core_has_a_name():
    assert {flag.name: flag.value for flag in Flag} == {
        name: bit for name, bit in vars(flags).items() if name.isupper()
    }
