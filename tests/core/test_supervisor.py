"""The limits close when they must and only then, in the Python and in the exported C alike."""

import numpy as np
import pytest

from estimator import Estimator, Flag, Simulator, load_cell
from tests.cells import made_up_cell
from tests.core.rig import drive_current, has, opened, simulated
from tests.export.tools import c_estimator

CELL = load_cell("lg-hg2")
SERIES, PARALLEL, DT_S, NAN = 14, 4, 0.1, float("nan")
SOUND = {
    "current_a": 0.0,
    "voltage_v": SERIES * 3.8,
    "temperature_c": 25.0,
    "cell_min_v": 3.79,
    "cell_max_v": 3.81,
}
PROBES = {"temperature_min_c": 24.0, "temperature_max_c": 26.0}
LOST = dict.fromkeys(SOUND, NAN)
SIDES = {"discharge": Flag.DISCHARGE_CLOSED, "charge": Flag.CHARGE_CLOSED}
BOTH = tuple(SIDES)


@pytest.fixture(params=[Estimator, c_estimator], ids=["python", "c"])
def make(request):
    return lambda **options: request.param(CELL, **{"pack": f"{SERIES}s{PARALLEL}p", "dt_s": DT_S} | options)


def hold(estimator, seconds, **changes):
    """The estimates while every reading stands still."""
    steps = round(seconds / DT_S)
    return estimator.run(**{name: np.full(steps, value) for name, value in (SOUND | changes).items()})


@pytest.fixture
def running(make):
    estimator = make()
    hold(estimator, 30)
    return estimator


def limits(estimates, side):
    return np.array(
        [estimates[f"{side}_{name}"] for name in ("peak_a", "limit_a", "continuous_a", "power_w")]
    )


def closed(estimates, side):
    """Whether a side offers nothing at each step. Its flag must say the same."""
    shut = (limits(estimates, side) == 0.0).all(axis=0)
    assert (shut | ~has(estimates["flags"], SIDES[side])).all()
    return shut & has(estimates["flags"], SIDES[side])


# The readings, the sides that close, within how long, and the flag.
FAULTS = {
    "lowest cell at 0 V": ({"cell_min_v": 0.0}, BOTH, 0.7, Flag.IMPLAUSIBLE_VOLTAGE),
    "lowest cell at 1.3 V": ({"cell_min_v": 1.3}, BOTH, 0.7, Flag.IMPLAUSIBLE_VOLTAGE),
    "highest cell at 5.3 V": ({"cell_max_v": 5.3}, BOTH, 0.7, Flag.IMPLAUSIBLE_VOLTAGE),
    "pack at 0 V": ({"voltage_v": 0.0}, BOTH, 0.7, Flag.IMPLAUSIBLE_VOLTAGE),
    "high cell, discharging": ({"cell_max_v": 4.3, "current_a": 2.0}, ("charge",), 0.1, Flag.VOLTAGE_LIMIT),
    "low cell, charging": ({"cell_min_v": 2.3, "current_a": -2.0}, ("discharge",), 0.1, Flag.VOLTAGE_LIMIT),
    "high cell alone": ({"cell_max_v": 4.3, "voltage_v": NAN}, ("charge",), 0.1, Flag.VOLTAGE_LIMIT),
    "low cell alone": ({"cell_min_v": 2.3, "voltage_v": NAN}, ("discharge",), 0.1, Flag.VOLTAGE_LIMIT),
    "high pack": ({"voltage_v": SERIES * 4.3}, ("charge",), 0.1, Flag.VOLTAGE_LIMIT),
    "low pack": ({"voltage_v": SERIES * 2.3}, ("discharge",), 0.1, Flag.VOLTAGE_LIMIT),
    "swapped, high": ({"cell_min_v": 4.3}, ("charge",), 0.1, Flag.VOLTAGE_LIMIT),
    "swapped, low": ({"cell_max_v": 2.3}, ("discharge",), 0.1, Flag.VOLTAGE_LIMIT),
    "impossible current": ({"current_a": 1e5}, BOTH, 0.7, Flag.IMPLAUSIBLE_CURRENT),
    "open thermistor": ({"temperature_c": -273.0}, BOTH, 0.7, Flag.IMPLAUSIBLE_TEMPERATURE),
    "too hot": ({"temperature_c": 80.0}, BOTH, 0.2, Flag.TEMPERATURE_LIMIT),
    "too cold": ({"temperature_c": -45.0}, BOTH, 0.2, Flag.TEMPERATURE_LIMIT),
    "too cold to charge": (
        {"temperature_c": -5.0, "current_a": -1.0},
        ("charge",),
        0.2,
        Flag.TEMPERATURE_LIMIT,
    ),
    "hot probe": ({"temperature_max_c": 80.0}, BOTH, 0.1, Flag.TEMPERATURE_LIMIT),
    "cold probe": ({"temperature_min_c": -45.0}, BOTH, 0.1, Flag.TEMPERATURE_LIMIT),
    "open cold probe": ({"temperature_min_c": -273.0}, BOTH, 0.7, Flag.IMPLAUSIBLE_TEMPERATURE),
    "shorted hot probe": ({"temperature_max_c": 400.0}, BOTH, 0.7, Flag.IMPLAUSIBLE_TEMPERATURE),
    "all lost": (LOST, BOTH, 10.2, Flag.STALE_VOLTAGE),
    "current lost": ({"current_a": NAN}, BOTH, 10.2, Flag.STALE_CURRENT),
    "lowest cell lost": ({"cell_min_v": NAN}, ("discharge",), 10.2, Flag.STALE_VOLTAGE),
    "highest cell lost": ({"cell_max_v": NAN}, ("charge",), 10.2, Flag.STALE_VOLTAGE),
    "thermometer lost": ({"temperature_c": NAN}, BOTH, 30.2, Flag.STALE_TEMPERATURE),
    "probe lost": ({"temperature_max_c": NAN}, BOTH, 30.2, Flag.STALE_TEMPERATURE),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_closes_its_limits_in_time_and_they_open_after_it(make, fault):
    readings, sides, within_s, flag = FAULTS[fault]
    estimator = make()
    assert not hold(estimator, 30, **PROBES)["flags"][-1]
    during = hold(estimator, 35, **PROBES | readings)[round(within_s / DT_S) - 1 :]
    assert has(during["flags"], flag).all()
    for side in SIDES:
        assert closed(during, side).all() if side in sides else not closed(during, side).any()
    after = hold(estimator, 200, **PROBES)
    for side in sides:
        assert closed(after[:30], side).all()
        assert (limits(after[-1], side) > 0.0).all()


@pytest.mark.parametrize(
    ("seconds", "readings"),
    [(5.0, LOST), (20.0, {"temperature_c": NAN})]
    + [(DT_S, {name: value}) for name in SOUND for value in (1e5, -1e5)]
    + [(DT_S, {"temperature_c": value}) for value in (-40.0, 90.0)],
)
def test_a_brief_dropout_or_one_spike_closes_nothing(running, seconds, readings):
    before = hold(running, 1)[-1]
    estimates = np.concatenate([hold(running, seconds, **readings), hold(running, 5)])
    for side in SIDES:
        assert (estimates[f"{side}_limit_a"] > 0.8 * before[f"{side}_limit_a"]).all()


@pytest.mark.parametrize(
    "readings", [LOST, {"temperature_c": -273.0}, {"current_a": NAN}, {"cell_min_v": 0.0}]
)
def test_a_start_without_a_sensor_offers_nothing(make, readings):
    estimates = hold(make(soc0=0.5), 60, **readings)
    assert closed(estimates, "discharge").all() and closed(estimates, "charge").all()


def test_a_sound_start_offers_power_at_once_with_or_without_the_optional_sensors(make):
    for readings in ({}, {"temperature_c": NAN, "cell_min_v": NAN, "cell_max_v": NAN}):
        estimates = hold(make(ambient_c=25.0), 100, **readings)
        assert (estimates["discharge_limit_a"] > 0).all() and (estimates["charge_limit_a"] > 0).all()
        assert estimates["discharge_limit_a"][5] == pytest.approx(estimates["discharge_limit_a"][-1], rel=0.1)


def test_a_pack_with_only_its_own_voltage_closes_when_that_is_lost_or_stuck(make):
    for voltage_v in (NAN, SERIES * 3.8):
        estimator = make()
        estimator.run(np.zeros(100), SERIES * (3.8 + 1e-4 * np.arange(-100, 0)), 25.0)
        estimates = estimator.run(np.tile(np.repeat([30.0, 0.0], 20), 5), voltage_v, 25.0)
        for side in SIDES:
            assert closed(estimates[105:], side).all() and not closed(estimates[:95], side).any()


def test_a_stuck_current_closes_both(make):
    current_a, voltage_v, _ = simulated(CELL, np.tile(np.repeat([6.0, 0.0], 20), 20), DT_S, 0.6, 25.0)[1]
    current_a[300:] = 1.0
    estimates = make().run(PARALLEL * current_a, SERIES * voltage_v, 25.0)
    assert has(estimates["flags"][450:], Flag.STUCK_CURRENT).all()
    assert closed(estimates[450:], "discharge").all() and not closed(estimates[:395], "discharge").any()


def test_a_cell_that_hovers_at_its_limit_does_not_chatter(running):
    highest_v = np.tile(np.repeat([4.205, 4.195], 30), 10)
    estimates = running.run(np.zeros(600), SERIES * 3.8, 25.0, NAN, 3.79, highest_v)
    assert closed(estimates, "charge").all()
    assert not has(estimates["flags"], Flag.VOLTAGE_LIMIT).any()


def test_limits_open_gradually(running):
    hold(running, 10, current_a=1e5)
    offered_a = hold(running, 10)["discharge_limit_a"]
    assert 15 <= np.count_nonzero((offered_a > 0) & (offered_a < 0.99 * offered_a[-1])) <= 25


def test_a_slow_logger_is_not_a_lost_sensor(make):
    voltage_v = np.where(np.arange(6000) % 600 == 0, SERIES * 3.8, NAN)
    assert not closed(make().run(np.zeros(6000), voltage_v, 25.0)[700:], "discharge").any()


def test_one_long_dropout_does_not_become_the_usual_period(running):
    hold(running, 100, **LOST)
    hold(running, DT_S)
    assert closed(hold(running, 20, **LOST)[105:], "discharge").all()


def test_the_current_limits_fall_toward_the_temperature_limits(make):
    def offered(side, temperature_c):
        return hold(make(), 5, temperature_c=temperature_c)[f"{side}_peak_a"][-1] / PARALLEL

    cell = CELL.limits
    assert offered("charge", 25.0) == pytest.approx(cell.max_charge_a)
    assert 0.3 < offered("charge", 5.0) / CELL.capacity_ah < 0.6
    assert offered("charge", cell.max_temperature_c - 1) == pytest.approx(0.2 * cell.max_charge_a)
    assert offered("discharge", cell.max_temperature_c - 1) == pytest.approx(0.2 * cell.max_discharge_a)
    assert offered("discharge", cell.min_temperature_c + 0.1) == pytest.approx(
        0.02 * cell.max_discharge_a, rel=1e-3
    )


def test_a_fast_charging_cell_is_slowed_as_much_in_the_cold():
    cell = load_cell("a123-26650")
    estimate = Estimator(cell).run(np.zeros(50), 3.28, cell.limits.min_charge_temperature_c + 5.0)[-1]
    assert 0.0 < estimate["charge_peak_a"] < 0.7 * cell.capacity_ah


@pytest.mark.parametrize("build", [Estimator, c_estimator], ids=["python", "c"])
def test_each_end_of_the_fitted_range_is_flagged(build):
    cell = made_up_cell(source={"soc_range": [0.3, 0.8], "temperature_range_c": [10.0, 30.0]})
    readings = [(3.75, 20.0), (3.75, 0.0), (3.75, 40.0), (3.4, 20.0), (4.15, 20.0)]
    flags = [build(cell).run(np.zeros(50), *each)["flags"][-1] for each in readings]
    assert has(np.array(flags), Flag.UNCALIBRATED).tolist() == [False, True, True, True, True]


@pytest.mark.parametrize("current_a", [90.0, -30.0])
def test_a_current_past_its_limit_is_flagged(running, current_a):
    assert has(hold(running, 1, current_a=current_a)["flags"], Flag.CURRENT_LIMIT).all()
    assert not has(hold(running, 1, current_a=0.7 * current_a)["flags"], Flag.CURRENT_LIMIT).any()


@pytest.mark.parametrize("seed", range(5))
def test_whatever_the_inputs_no_limit_pushes_a_cell_further_past_its_own(make, seed):
    random, steps = np.random.default_rng(seed), 40_000

    def wander(usual, low, high):
        """Stretches of sound, wild, missing and impossible readings."""
        count = steps // 10
        choices = [
            np.full(count, usual),
            random.uniform(low, high, count),
            np.full(count, NAN),
            random.normal(0, 1e3, count),
        ]
        picked = np.choose(random.choice(4, count, p=[0.88, 0.08, 0.03, 0.01]), choices)
        return np.repeat(picked, random.integers(1, 60, count))[:steps]

    cell_min_v, cell_max_v, voltage_v = (wander(3.8, 1.5, 5.2) for _ in range(3))
    readings = wander(1.0, -60, 120), SERIES * voltage_v, wander(25.0, -40, 80), NAN, cell_min_v, cell_max_v
    estimates = make().run(*readings)
    low_v, high_v = CELL.limits.min_voltage_v, CELL.limits.max_voltage_v
    for cell_v in (cell_min_v, cell_max_v, voltage_v):
        assert (limits(estimates, "charge")[:, (cell_v > high_v + 1e-5) & (cell_v < 5.2)] == 0.0).all()
        assert (limits(estimates, "discharge")[:, (cell_v < low_v - 1e-5) & (cell_v > 1.5)] == 0.0).all()
    assert 0.02 < (estimates["discharge_limit_a"] > 0.0).mean() < 0.9


@pytest.mark.parametrize("noise_v", [0.005, 0.02])
def test_a_steady_current_is_not_condemned_for_the_voltages_noise(make, noise_v):
    soc, (_, voltage_v, _) = simulated(CELL, np.full(36_000, -1.25), DT_S, 0.2, 25.0)
    noisy_v = voltage_v + np.random.default_rng(0).normal(0.0, noise_v, len(soc))
    estimates = make().run(-5.0, SERIES * noisy_v, 25.0)
    assert not has(estimates["flags"], Flag.STUCK_CURRENT).any()
    assert estimates["soc"][-1] == pytest.approx(soc[-1], abs=0.02)


def test_a_missing_tap_costs_nothing_that_was_learned(make):
    worn = CELL.model_copy(update={"capacity_ah": 0.8 * CELL.capacity_ah})
    cycle_a = np.repeat([1.5, 0.0, -1.5, 0.0], [4700, 600, 4700, 600])
    soc, (current_a, voltage_v, _) = simulated(
        worn, np.r_[cycle_a, cycle_a, drive_current(2000)], 1.0, 0.95, 25.0
    )
    for first in (21_700, 22_400):
        voltage_v[first : first + 20] *= 13 / 14
    estimates = make(dt_s=1.0).run(PARALLEL * current_a, SERIES * voltage_v, 25.0)
    assert estimates["soh"][21_690] == pytest.approx(0.8, abs=0.02)
    assert estimates["soh"][21_700:] == pytest.approx(estimates["soh"][21_690], abs=0.005)
    assert estimates["soc"][21_700:] == pytest.approx(soc[21_700:], abs=0.025)


def test_an_ambient_given_at_the_start_does_not_hold_for_ever(make):
    usable_wh = []
    for ambient_c in (25.0, -20.0):
        estimator = make(ambient_c=ambient_c)
        hold(estimator, 30, temperature_c=ambient_c)
        estimator.rest(90 * 86400.0)
        usable_wh.append(hold(estimator, 300, temperature_c=-20.0)["usable_wh"][-1])
    assert usable_wh[0] == pytest.approx(usable_wh[1], rel=0.03)


def test_waking_for_one_step_a_minute_uses_the_voltage(make):
    # A load of 0.5 mA a cell for each Ah that flows only while it sleeps takes 8 points in a week.
    minutes = 7 * 24 * 60
    truth = Simulator(CELL, soc0=0.8).run(np.full(minutes, 0.0005 * CELL.capacity_ah), 60.0)
    estimator = make()
    for voltage_v in truth["voltage_model_v"]:
        estimate = estimator.step(0.0, SERIES * voltage_v, 25.0)
        estimator.rest(60.0)
    assert abs(estimate.soc - truth["soc"][-1]) < min(0.02, 3 * estimate.soc_sigma)
    assert estimate.discharge_limit_a > 0.0


def test_a_nan_anywhere_in_the_state_is_flagged_and_mended():
    estimator = Estimator(CELL, pack="14s4p", soh0=0.85)
    before = hold(estimator, 60)[-1]
    saved = estimator.save_state()
    for name in (
        "model.soc",
        "model.inverse_soh",
        "model.core_c",
        "filter.offset_a",
        "gauge.load_as",
        "ambient_c",
    ):
        estimator.restore_state(saved)
        *records, member = name.split(".")
        state = opened(estimator)[1]
        setattr(getattr(state, records[0]) if records else state, member, NAN)
        estimates = hold(estimator, 30)
        assert has(estimates["flags"], Flag.DAMAGED_STATE).any() and not estimates["flags"][-1]
        assert np.isfinite(estimates["soc"]).all() and np.isfinite(estimates["discharge_power_w"]).all()
        assert estimates["soc"][-1] == pytest.approx(before["soc"], abs=0.02)
        assert estimates["soh"][-1] == pytest.approx(before["soh"], abs=0.01)
    opened(estimator)[1].filter.worn.covariance[3] = NAN
    estimator.restore_state(estimator.save_state())
    assert has(hold(estimator, 1)["flags"], Flag.DAMAGED_STATE).all()
