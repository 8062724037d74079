"""What a log says must reach the supervisor, whatever its pace and however it is resampled."""

from pathlib import Path

import numpy as np
import polars as pl
import pytest

import cellgauge
from estimator import Flag
from hil.pipeline.poor_fit import poor_fit_warning
from tests.cells import made_up_cell
from tests.replay.logs import drive, figures_in, samples, saved, without

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
BOTH = ("discharge_limit_a", "charge_limit_a")
PACES = [(0.1, 0.1), (0.013, 0.1), (1.03, 0.1), (0.13, 1.0)]


def steady(period_s):
    time_s = np.round(np.arange(0.0, 120.0, period_s), 6)
    current_a = 1.0 + 0.2 * np.sin(time_s)
    voltage_v = 3.8 - 0.02 * current_a
    cells = {"cell_min_v": voltage_v - 0.01, "cell_max_v": voltage_v + 0.01}
    return samples(time_s, current_a, voltage_v, **cells, temperature_min_c=24.0, temperature_max_c=26.0)


def replayed(log, **options):
    return cellgauge.replay(pl.DataFrame(log, nan_to_null=True), made_up_cell(), **options)


@pytest.mark.parametrize(("period_s", "dt_s"), PACES)
@pytest.mark.parametrize(
    ("name", "value", "closed", "by_s"),
    [
        ("cell_min_v", 0.0, BOTH, 3),
        ("cell_min_v", 1.3, BOTH, 3),
        ("cell_max_v", 5.3, BOTH, 3),
        ("cell_max_v", 4.3, BOTH[1:], 3),
        ("cell_min_v", 2.3, BOTH[:1], 3),
        ("current_a", 3276.7, BOTH, 3),
        ("voltage_v", 0.0, BOTH, 3),
        ("temperature_c", -273.0, BOTH, 3),
        ("temperature_max_c", 75.0, BOTH, 3),
        ("temperature_min_c", -5.0, BOTH[1:], 3),
        ("current_a", np.nan, BOTH, 12),
        ("temperature_c", np.nan, BOTH, 32),
    ],
)
def test_a_fault_closes_its_limits_and_they_open_after_it(period_s, dt_s, name, value, closed, by_s):
    log = steady(period_s)
    log[name][(log["time_s"] > 30.0) & (log["time_s"] < 80.0)] = value
    rows, time_s = replayed(log, dt=dt_s).estimates, pl.col("time_s")
    during, sound = rows.filter(time_s.is_between(30 + by_s, 79)), rows.filter(~time_s.is_between(28, 95))
    for limit in closed:
        assert during[limit].max() == 0.0
        assert sound[limit].min() > 0.0


@pytest.mark.parametrize(("period_s", "dt_s"), PACES)
@pytest.mark.parametrize("name", ["current_a", "voltage_v", "cell_min_v", "temperature_c"])
def test_one_spike_closes_nothing(period_s, dt_s, name):
    log = steady(period_s)
    log[name][len(log[name]) // 2] = -999.0
    flags = replayed(log, dt=dt_s).summary.flags
    assert any(flag.startswith("implausible") for flag in flags)
    assert not {"discharge_closed", "charge_closed"} & flags.keys()


def test_a_thermometer_that_is_open_from_the_start_closes_the_limits():
    log = steady(0.13) | {"temperature_c": np.full(len(steady(0.13)["time_s"]), -273.0)}
    assert replayed(log, ambient=20.0).estimates["discharge_limit_a"].max() == 0.0


def test_a_log_with_no_thermometer_runs_on_its_ambient():
    rows = replayed(without(drive(120.0), "temperature_c"), ambient=10.0).estimates
    assert rows["discharge_limit_a"].min() > 0.0
    assert rows["surface_temperature_c"].to_numpy() == pytest.approx(10.0, abs=2.0)


def test_a_known_health_sets_the_capacity(replay, log):
    assert replay(log, "--soh0", 0.8, "--json").json["final"]["capacity_ah"] == pytest.approx(2.4, rel=0.03)
    assert replay(log, "--soh0", 80).code == 2


def test_a_sleep_current_drains_a_key_off():
    time_s = np.append(np.arange(60.0), 360_059.0 + np.arange(5.0))
    log = samples(time_s, 0.0, np.where(time_s < 60.0, 3.9, np.nan))
    idle, drained = (replayed(log, dt=1.0, sleep_current=amps).summary for amps in (0.0, 0.003))
    assert idle.final.soc - drained.final.soc == pytest.approx(0.1, abs=0.005)
    assert any("0.003 A flows" in note for note in drained.notes)


def test_a_poor_fit_is_explained_and_a_good_one_is_not():
    log = drive(1800.0, dt_s=1.0)
    assert "poor_fit" not in replayed(log, dt=1.0).summary.flags
    log["voltage_v"] *= 15 / 14  # One more in series than the estimator is told
    result = replayed(log, dt=1.0)
    assert (result.estimates["flags"] & Flag.POOR_FIT).max()
    assert any("does not describe this pack" in text and "cause" in text for text in result.summary.warnings)


def test_a_wrong_count_in_parallel_is_pointed_out():
    notes = replayed(drive(900.0, dt_s=1.0), dt=1.0, pack="1s2p").summary.notes
    assert any("the cells in parallel" in note for note in notes)


def test_the_report_shows_the_whole_error_and_the_time_outside_3_sigma(replay):
    log = drive(900.0, dt_s=1.0)
    log["reference_soc"][600:612] -= 0.4
    replay(saved(Path("drive.csv"), log), "--dt", 1, "--report", "report.html")
    html = Path("report.html").read_text(encoding="utf-8")
    assert "Outside 3 sigma</p><strong>2.0 %" in html
    assert figures_in(html)[0]["layout"]["yaxis2"]["range"][1] > 40.0


@pytest.mark.parametrize(
    ("resistance_scale", "soh", "has_temperature", "cause"),
    [
        (0.1, 0.56, True, "the current's sign"),
        (3.1, 1.0, False, "colder cells"),
        (2.1, 0.44, False, "smaller or other cell"),
        (2.0, 0.99, True, "fewer in parallel"),
        (0.9, 1.0, True, "series count"),
    ],
)
def test_the_likely_cause_of_a_poor_fit(resistance_scale, soh, has_temperature, cause):
    assert cause in poor_fit_warning({"resistance_scale": resistance_scale, "soh": soh}, has_temperature)
