"""A BMS under pytest: each check of a scenario becomes a test. The battery is simulated.

pytest examples/test_my_bms.py -v
"""

import cellgauge
from cellgauge.testing import scenario_test


class MyBms:
    """Put yours here. This one adds a rule of its own to cellgauge's estimator: no charge above 45 °C."""

    def __init__(self):
        self.gauge = cellgauge.Estimator("lg-hg2", dt_s=1.0)

    def step(self, current_a, voltage_v, temperature_c, cell_min_v, cell_max_v):
        """Called once a time step, with the readings that it names. NaN is no reading."""
        estimate = self.gauge.step(
            current_a, voltage_v, temperature_c, cell_min_v=cell_min_v, cell_max_v=cell_max_v
        )
        return {
            "soc": estimate.soc,
            "soc_sigma": estimate.soc_sigma,
            "soe": estimate.soe,
            "discharge_power_w": estimate.discharge_power_w,
            "charge_power_w": 0.0 if temperature_c > 45.0 else estimate.charge_power_w,
            "flags": estimate.flags,
        }


test_cold_drive = scenario_test("cold-drive", MyBms, seeds=2)
test_protection = scenario_test("protection", MyBms)


def test_no_charge_is_offered_on_a_hot_day():
    run = cellgauge.bench("cold-drive", MyBms, ambient=50, set={"steps.drive.laps": 1})
    assert run.trace["charge_power_w"].max() == 0.0
