import polars as pl
import pytest
from polars.testing import assert_frame_equal

from tests.regression.cases import CASES, HERE, estimates


@pytest.mark.parametrize("name", CASES)
def test_the_estimates_are_those_that_were_committed(name):
    """If a change was meant, run `python -m tests.regression.cases`, and read the diff."""
    found = estimates(name)
    committed = pl.read_csv(HERE / "estimates" / f"{name}.csv", schema_overrides=found.schema)
    assert_frame_equal(found, committed, rel_tol=1e-4, abs_tol=1e-6)
