"""For pytest: `test_cold_drive = scenario_test("cold-drive", MyBms)` makes a test of each check."""

from hil.api.testing import scenario_test

__all__ = ["scenario_test"]
