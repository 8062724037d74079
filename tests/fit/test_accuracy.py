"""A quick part of the accuracy protocol, held to the targets in docs/accuracy.md."""

import numpy as np
import pytest

from benchmarks.accuracy import gauge, methods, open_loop
from benchmarks.accuracy.__main__ import fitted, rehearsal_logs
from benchmarks.accuracy.protocol import (
    CASES,
    check_drives,
    from_first_load,
    honesty,
    read_drive,
    rmse_by_temperature,
    score,
    starts_anywhere,
    trials,
)
from estimator import Estimator, load_cell
from hil.pipeline.estimates import estimate

# RMSE from 0 °C up and below it, by case; then the median sigma.
LG = {"rest": (0.4, 0.5), "wrong": (0.4, 0.5), "mid": (0.9, 1.3), "sensors": (0.7, 1.2)}, 1.2
NEW_CELL = {"rest": (1.2, 1.5), "wrong": (1.2, 1.5), "mid": (1.5, 3.0), "sensors": (1.5, 2.0)}, 2.0
LFP = {"rest": (1.5, 2.0), "wrong": (1.5, 2.0), "mid": (6.0, 10.0), "sensors": (3.0, 3.0)}, 4.0


@pytest.fixture(scope="module")
def lg_drives(data):
    return check_drives(data, "lg-hg2")


def assert_meets(targets, cell, drives):
    limits, largest_sigma = targets
    scores = [score(methods.cellgauge(cell), trial) for drive in drives for trial in trials(drive)]
    for case in CASES:
        for at_c, rmse in rmse_by_temperature(scores, case).items():
            assert rmse <= limits[case][at_c < 0], (case, at_c)
        outside, sigma = honesty(scores, case)
        assert outside <= 0.05 and sigma <= largest_sigma, case


def test_the_lg_cell(lg_drives):
    assert_meets(LG, load_cell("lg-hg2"), lg_drives)


def test_the_lfp_cell(data):
    assert_meets(LFP, load_cell("a123-26650"), check_drives(data, "a123-26650"))


@pytest.mark.parametrize("name", ["A002_DYN_10_N15.mat", "A002_DYN_20_P25.mat"])
def test_the_sigma_holds_on_a_plateau_wherever_the_log_starts(data, name):
    method, drive = methods.cellgauge(load_cell("a123-26650")), read_drive(data / "a123-26650/check" / name)
    assert honesty([score(method, trial) for trial in starts_anywhere(drive)], "anywhere")[0] <= 0.05


def test_a_cold_start_on_the_plateau_is_kept_clear_of_the_steep_top(data):
    drive = read_drive(data / "a123-26650/check/A002_DYN_10_N15.mat")
    trial = next(trial for trial in trials(drive) if trial.case == "mid")
    assert score(methods.cellgauge(load_cell("a123-26650")), trial).rmse < 2.0


def test_an_unattended_fit_on_fewer_tests(data, lg_drives):
    cell, drives = fitted(rehearsal_logs(data)), [drive for drive in lg_drives if drive.temperature_c < 30]
    assert_meets(NEW_CELL, cell, drives)
    assert_meets(NEW_CELL, cell, list(map(from_first_load, drives)))


def test_steps_from_a_hundredth_to_a_second_agree(lg_drives):
    trial = next(trials(next(drive for drive in lg_drives if "US06_n10" in drive.name)))
    errors = [score(methods.cellgauge(load_cell("lg-hg2"), dt_s), trial).error for dt_s in (0.01, 0.1, 1.0)]
    assert np.ptp(errors, axis=0)[60:].max() < 0.3


def test_the_model_alone(lg_drives):
    for at_c, limit_v in ((-20, 0.04), (-10, 0.03), (0, 0.02), (10, 0.015), (25, 0.015), (40, 0.015)):
        results = [
            open_loop.open_loop(load_cell("lg-hg2"), drive)
            for drive in lg_drives
            if drive.temperature_c == at_c
        ]
        assert np.mean([each.voltage_rmse_v for each in results]) < limit_v
        assert np.mean([each.surface_rmse_k for each in results]) < 0.5


def test_usable_charge_and_energy(data):
    for test in map(read_drive, (data / "lg-hg2/check").glob("*Cap_1C*")):
        assert max(open_loop.usable_errors(load_cell("lg-hg2"), test)) < (
            3.0 if test.temperature_c < 0 else 2.0
        )


def test_charges_end_full_without_a_jump(data):
    for path in (data / "lg-hg2/charges").iterdir():
        rmse, short, jump = open_loop.charge_errors(load_cell("lg-hg2"), path)
        assert rmse < 3.5 and short < 1.0 and jump < 0.5, path.name


def test_the_display_and_the_time_to_empty(data):
    for test in map(read_drive, (data / "lg-hg2/check").glob("*Cap_1C*")):
        shown = gauge.discharge(load_cell("lg-hg2"), test)
        assert shown.end < 0.03 and shown.against == 0.0 and shown.time_error_s < 120.0, test.name


def test_the_display_and_the_time_to_full(data):
    for path in (data / "lg-hg2/charges").iterdir():
        shown = gauge.charge(load_cell("lg-hg2"), path)
        assert shown.end == 1.0 and shown.against == 0.0, path.name
        # One file only tops up a full cell for six minutes.
        assert shown.time_error_s < 0.15 * shown.mean_left_s or shown.mean_left_s < 200.0, path.name


def test_on_a_drive_the_display_never_moves_against_the_current(lg_drives):
    for drive in lg_drives:
        assert gauge.against_current(estimate(drive.inputs, Estimator("lg-hg2"))) == 0.0, drive.name


def test_the_car(data):
    paths = (data / "bmw-i3-trips/check").iterdir()
    errors = [open_loop.trip_error(load_cell("bmw-i3-60ah"), "96s1p", path) for path in paths]
    # One trip has no SOC after 300 s.
    assert np.isfinite(errors).sum() == 5
    assert np.nanmean(errors) < 2.0 and np.nanmax(errors) < 4.0
