"""The checks of each pass, on made-up readings."""

import math
from dataclasses import replace

import numpy as np
import pytest

from estimator.errors import LinkError
from hil.bench.cycler.meters import Pass
from hil.bench.cycler.regulator import Regulator
from hil.bench.cycler.rig_file import Battery, Limits, RigFile
from hil.bench.cycler.safety import Supervisor
from hil.bench.rig import CHARGE, DISCHARGE, REST, Demand

# One ampere-second is 0.01% of the capacity, and 1C is 2.78 A.
RIG = RigFile(
    battery=Battery(capacity_ah=1 / 0.36, nominal_voltage_v=3.7, min_voltage_v=2.8, max_voltage_v=4.2),
    limits=Limits(
        min_voltage_v=2.6,
        max_voltage_v=4.25,
        max_discharge_a=20,
        max_charge_a=5,
        min_temperature_c=-20,
        min_charge_temperature_c=0,
        max_temperature_c=55,
    ),
    instruments=(),
)
SOUND = {"current_a": 1.0, "voltage_v": lambda t: 3.7 + 0.002 * (t % 2), "temperature_c": 25.0}


def stop(duration_s, soc0=0.9, full_at_s=None, rig=RIG, **readings):
    """When a pass a second ends the run, and why. A reading is a number or a function of the time."""
    supervisor, discharged_ah = Supervisor(rig), 0.0
    for time_s in range(duration_s + 1):
        now = {name: each(time_s) if callable(each) else each for name, each in (SOUND | readings).items()}
        now.setdefault("set_a", now["current_a"])
        discharged_ah += now["current_a"] / 3600 * (time_s > 0)
        try:
            supervisor.check(Pass(time_s, **now), discharged_ah, soc0 - 0.36 * discharged_ah)
        except LinkError as error:
            return time_s, str(error)
        if time_s == full_at_s:
            supervisor.found_full(discharged_ah)
    return None, ""


def assert_stops(found, at_s, cause):
    assert cause in found[1]
    assert found[0] == pytest.approx(at_s, abs=1 if at_s > 40 else 0)


def noisy(mean, size, frozen_at_s=math.inf):
    return lambda t: mean + size * math.sin(min(t, frozen_at_s))


@pytest.mark.parametrize(
    ("name", "inside", "outside", "current_a"),
    [
        ("voltage_v", 2.6, 2.599, 1),
        ("voltage_v", 4.25, 4.251, 1),
        ("voltage_v", 3.7, math.nan, 1),
        ("current_a", 20, 20.01, None),
        ("current_a", -5, -5.01, None),
        ("temperature_c", 55, 55.1, 1),
        ("temperature_c", 55, 55.1, -1),
        ("temperature_c", -20, -20.1, -0.05),
        ("temperature_c", 0, -0.1, -0.06),
    ],
)
def test_each_limit(name, inside, outside, current_a):
    assert stop(0, **{"current_a": current_a, name: inside})[0] is None
    assert_stops(stop(0, **{"current_a": current_a, name: outside}), 0, "a safety limit tripped")


AT_CEILING = {"set_a": -2.0, "ceiling_v": 4.2, "voltage_v": 4.1}
THROUGH_LEADS = {"set_a": -2.0, "ceiling_v": 4.2, "source_v": 4.1}


@pytest.mark.parametrize(
    ("readings", "followed_a", "astray_a"),
    [
        ({"set_a": 2.0}, 1.56, 1.53),
        ({"set_a": 2.0}, 2.44, 2.47),
        ({"set_a": 0.0}, 0.05, 0.06),
        ({"set_a": 2.0, "ceiling_v": 3.7}, 2.0, 0.0),
        (AT_CEILING, 0.0, 0.5),
        (AT_CEILING, -0.1, -2.5),
        (AT_CEILING | {"voltage_v": 4.06}, -1.6, -1.0),
        (THROUGH_LEADS, -0.35, -0.25),
        (THROUGH_LEADS | {"source_v": 4.06}, -1.6, -1.0),
    ],
)
def test_the_current_must_follow_its_setting(readings, followed_a, astray_a):
    assert stop(30, current_a=followed_a, **readings)[0] is None
    later = stop(30, current_a=lambda t: astray_a if t > 10 else followed_a, **readings)
    assert_stops(later, 16, "has not followed its setting")


@pytest.mark.parametrize("current_a", [1.0, -1.0])
def test_a_lively_voltmeter_may_stand_for_half_a_percent(current_a):
    assert_stops(stop(999, current_a=current_a, voltage_v=noisy(3.7, 1e-4, 20)), 70, "voltage has stood")


def test_a_large_current_is_given_the_stale_time():
    assert_stops(stop(99, current_a=19.0, voltage_v=noisy(3.7, 1e-4, 20)), 26, "voltage has stood")


def test_one_repeated_reading_in_a_long_pass_is_chance():
    supervisor = Supervisor(RIG)
    for index, voltage_v in enumerate([3.71, 3.72, 3.73, 3.73, 3.73]):
        supervisor.check(Pass(60 * index, 1.0, voltage_v, 25.0, 1.0), 0.0, 0.5)
    with pytest.raises(LinkError, match="voltage has stood"):
        supervisor.check(Pass(300, 1.0, 3.73, 25.0, 1.0), 0.0, 0.5)


def test_a_coarse_voltmeter_may_stand_on_a_plateau_for_a_tenth():
    assert stop(5000, voltage_v=lambda t: 3.3 - 0.001 * (t // 900))[0] is None
    assert_stops(stop(2000, voltage_v=3.3), 1000, "voltage has stood")
    assert_stops(stop(2000, voltage_v=lambda t: 3.3 - 0.001 * min(t // 3, 9)), 1027, "voltage has stood")


def test_a_frozen_ammeter_does_not_hide_a_frozen_voltmeter():
    assert_stops(
        stop(2000, current_a=0.0, set_a=0.05, voltage_v=noisy(3.7, 1e-4, 20)), 1020, "voltage has stood"
    )


@pytest.mark.parametrize(("current_a", "set_a"), [(0.0, -0.05), (0.05, 0.0), (-0.05, 0.0)])
def test_the_larger_of_the_reading_and_the_setting_is_counted(current_a, set_a):
    assert_stops(
        stop(2000, current_a=current_a, set_a=set_a, voltage_v=noisy(3.7, 1e-4, 20)), 1020, "has stood"
    )


def test_a_discharge_near_the_ceiling_is_not_excused():
    assert_stops(stop(999, ceiling_v=4.2, voltage_v=noisy(4.15, 1e-4, 20)), 70, "voltage has stood")


def test_a_change_of_load_must_move_the_voltage():
    assert_stops(stop(60, current_a=lambda t: 2.0 - 1.5 * (t > 10), voltage_v=3.7), 16, "voltage has stood")
    assert stop(60, current_a=lambda t: 1.0 + 1.3 * (t > 10), voltage_v=3.7)[0] is None
    assert stop(60, current_a=lambda t: 1.0 + 1.5 * (t % 8 > 3), voltage_v=3.7)[0] is None
    assert_stops(stop(60, current_a=lambda t: 1.0 + 1.5 * (t > 10), voltage_v=3.7), 16, "voltage has stood")


def test_a_source_may_hold_the_voltage_exactly():
    held = AT_CEILING | {"voltage_v": noisy(4.2, 1e-4, 20)}
    assert stop(2000, current_a=lambda t: -2.0 * math.exp(-t / 500), **held)[0] is None


def test_an_empty_battery_must_show_it():
    assert_stops(stop(999, soc0=0.03, voltage_v=noisy(3.6, 7e-4)), 300, "by counted charge")
    assert_stops(
        stop(999, soc0=0.03, voltage_v=lambda t: 3.6 - 0.002 * min(t // 20, 20)), 450, "by counted charge"
    )
    assert_stops(stop(999, soc0=0.03, voltage_v=noisy(2.81, 1e-4)), 300, "by counted charge")
    assert_stops(stop(999, soc0=0.03, voltage_v=noisy(2.85, 1e-4), derated=True), 300, "by counted charge")


@pytest.mark.parametrize(
    "readings",
    [
        {"voltage_v": lambda t: 3.2 - 2.5e-5 * t},
        {"voltage_v": noisy(2.81, 1e-4), "derated": True},
        {"voltage_v": noisy(3.3, 1e-4), "current_a": -1.0},
        {"voltage_v": noisy(3.3, 1e-4), "current_a": lambda t: -1.0 if t < 990 else 1.0},
    ],
    ids=["falling", "held at the cut-off", "charging", "just after a charge"],
)
def test_a_battery_may_hold_more_than_the_count(readings):
    assert stop(999, soc0=-0.2, **readings)[0] is None


def test_the_swing_is_bounded_either_way_whatever_the_voltage_says():
    assert_stops(stop(9999, current_a=2.5), 5000, "moved by more than 3.472 Ah")
    assert_stops(stop(9999, current_a=lambda t: 2.5 if t <= 1000 else -2.5), 6000, "moved by more than")
    narrow = RIG.model_copy(update={"limits": RIG.limits.model_copy(update={"max_swing_ah": 0.1})})
    assert_stops(stop(999, rig=narrow), 360, "moved by more than 0.1 Ah")
    assert_stops(stop(9999, current_a=-2.5, full_at_s=1000), 6000, "moved by more than")


@pytest.mark.parametrize("to_c", [0.0, 21.4, 28.6])
def test_a_temperature_that_jumps_and_stays(to_c):
    assert_stops(stop(60, temperature_c=lambda t: to_c if t > 10 else 25.0), 13, "jumped from 25.0")


@pytest.mark.parametrize(
    "temperature_c",
    [
        lambda t: 0.0 if t % 10 > 7 else 25.0,
        lambda t: 25.0 + 3.4 * (t > 10),
        lambda t: 25.0 + 0.2 * t,
        lambda t: 25.0 + 0.0625 * (t % 2) * (t < 50),
    ],
    ids=["spikes", "a coarse step", "a fast rise", "flicker, then still"],
)
def test_a_sound_thermometer_is_believed(temperature_c):
    assert stop(100, temperature_c=temperature_c)[0] is None


def test_a_lively_thermometer_that_freezes_even_at_rest():
    assert_stops(stop(99, current_a=0.0, temperature_c=noisy(25, 0.02, 20)), 30, "temperature has stood")


def test_quick_passes_give_a_thermometer_the_stale_time_too():
    supervisor = Supervisor(RIG)
    with pytest.raises(LinkError, match="for 5 s"):
        for index in range(99):
            supervisor.check(Pass(0.1 * index, 0.0, 3.7, noisy(25, 0.02, 20)(index)), 0.0, 0.5)


def test_a_coarse_thermometer_must_move_once_the_load_has_warmed_the_battery():
    assert stop(1500, current_a=7.5)[0] is None
    assert_stops(stop(900, current_a=4 / 0.36), 300 * math.log(2), "temperature has stood")
    tenths = {"temperature_c": lambda t: 25.0 + 0.1 * (t > 0)}
    assert stop(3000, current_a=2.4, **tenths)[0] is None
    assert stop(3000, current_a=2.4, temperature_c=lambda t: 25.0 + 0.01 * (t > 0))[0] is None
    assert_stops(stop(3000, current_a=1 / 0.36, **tenths), 488, "temperature has stood")


@pytest.mark.parametrize("resolution_k", [0.001, 0.01, 0.0625, 0.1, 0.5, 1.0])
def test_a_well_cooled_battery_never_condemns_its_thermometer(resolution_k):
    """It warms by 0.6 K at 1C, through pulses of 3C and a long rest."""
    time_s, noise = np.arange(6001), np.random.default_rng(0)
    c_rate = 3.0 * (time_s % 1500 < 600) * (time_s < 3000)
    warming_k = np.convolve(0.6 * c_rate**2, np.exp(-time_s / 400) / 400)
    read_c = np.round((25.3 + warming_k[:6001] + noise.normal(0, 0.01, 6001)) / resolution_k) * resolution_k
    assert stop(6000, soc0=2, current_a=(c_rate / 0.36).item, temperature_c=read_c.item) == (None, "")


AT_REST = Pass(0.0, 0.0, 3.8, 25.0, 0.0, 4.2)


@pytest.mark.parametrize(
    ("last", "demand", "setting"),
    [
        ({}, Demand(30.0, derate=False), (19.6, 4.2, True)),
        ({}, Demand(-30.0), (-4.9, 4.2, True)),
        ({}, Demand(-1.0, voltage_v=5.0), (-1.0, 4.2, False)),
        ({"temperature_c": 0.4}, Demand(-1.0), (0.0, 4.2, True)),
        ({"voltage_v": 2.7}, Demand(1.0), (0.0, 4.2, True)),
        ({"voltage_v": 2.88}, Demand(1.0), (0.5, 4.2, True)),
        ({"temperature_c": 0.6}, Demand(-1.0), (-1.0, 4.2, False)),
        ({"current_a": 1.0}, Demand(1.0), (1.0, 4.2, False)),
        ({"current_a": 1.0}, Demand(-1.0, voltage_v=3.97), (-1.0, 3.97, False)),
        ({"current_a": 0.04, "ceiling_v": 3.8}, Demand(-1.0, voltage_v=3.8), (-1.0, 3.8, False)),
        ({"voltage_v": 4.21}, Demand(1.0), (1.0, 4.2, False)),
        ({}, Demand(-1.0, voltage_v=3.81), (-1.0, 3.81, False)),
        ({}, Demand(-1.0, voltage_v=3.79), (0.0, 4.2, True)),
        ({"current_a": 1.0}, Demand(-1.0, voltage_v=3.95), (0.0, 4.2, True)),
        ({"current_a": -1.0}, Demand(-1.0, voltage_v=3.79), (0.0, 4.2, True)),
        ({"current_a": 0.1, "ceiling_v": 3.8}, Demand(-1.0, voltage_v=3.8), (0.0, 4.2, True)),
        ({"current_a": -0.1, "ceiling_v": 3.79}, Demand(-1.0, voltage_v=3.79), (-1.0, 3.79, False)),
    ],
)
def test_settings_stay_inside_the_limits(last, demand, setting):
    assert Regulator(RIG, replace(AT_REST, **last)).setting(demand) == pytest.approx(setting, abs=0.001)


@pytest.mark.parametrize(
    ("last", "current_a", "cutoff", "full"),
    [
        ({"voltage_v": 2.801}, 1.0, DISCHARGE, False),
        ({"voltage_v": 2.802}, 1.0, REST, False),
        ({"voltage_v": 4.199, "current_a": -2.0, "set_a": -2.0}, -2.0, CHARGE, False),
        ({"voltage_v": 4.19, "current_a": -2.0, "set_a": -2.0}, -2.0, REST, False),
        ({"voltage_v": 4.19, "current_a": -1.0, "set_a": -2.0}, -2.0, CHARGE, False),
        ({"voltage_v": 4.19, "current_a": -0.1, "set_a": -2.0}, -2.0, CHARGE, True),
        ({"voltage_v": 4.19, "current_a": -0.1, "set_a": -0.1}, -0.1, REST, False),
        ({"voltage_v": 3.6, "current_a": -0.1, "set_a": -0.5, "source_v": 4.2}, -0.5, CHARGE, False),
        ({"voltage_v": 4.19, "current_a": -0.2, "set_a": -2.0}, -2.0, CHARGE, False),
        ({"voltage_v": 3.9, "current_a": -0.1, "set_a": -2.0, "ceiling_v": 3.9}, -2.0, CHARGE, False),
        ({"current_a": 0.0, "set_a": -2.0}, -2.0, REST, False),
        ({"voltage_v": 4.2}, 0.0, REST, False),
        ({"temperature_c": 0.4}, -1.0, CHARGE, False),
    ],
)
def test_the_ends_of_the_battery(last, current_a, cutoff, full):
    regulator = Regulator(RIG, replace(AT_REST, **last))
    assert (regulator.cutoff(Demand(current_a)), regulator.is_full) == (cutoff, full)


def after_a_step(to_a, ohm=0.02):
    """A regulator that has seen the current go from 1 A to `to_a`, on a battery of 3.8 V."""
    regulator = Regulator(RIG, replace(AT_REST, current_a=1.0, voltage_v=3.8 - ohm))
    regulator.observe(replace(AT_REST, current_a=to_a, voltage_v=3.8 - ohm * to_a))
    return regulator


@pytest.mark.parametrize(
    ("to_a", "ohm", "taken_ohm"),
    [(3.0, 0.1, 0.1), (0.6, 0.05, 0.05), (0.8, 0.05, 0.10656), (3.0, 0.0005, 0.10656), (3.0, -0.1, 0.10656)],
)
def test_the_cut_off_is_approached_by_a_resistance_that_was_clearly_seen(to_a, ohm, taken_ohm):
    room_a = (1.0 - ohm * to_a) / (1.5 * taken_ohm)
    assert after_a_step(to_a, ohm).setting(Demand(19.0)).current_a == pytest.approx(to_a + room_a)


def test_a_power_is_met_and_no_demand_passes_the_current_limit():
    current_a = after_a_step(3.0).setting(Demand(power_w=30.0)).current_a
    assert current_a * (3.8 - 0.02 * current_a) == pytest.approx(30.0)
    assert Regulator(RIG, AT_REST).setting(Demand(power_w=7.6)).current_a == pytest.approx(2.0)
    for demand in (Demand(power_w=1e4), Demand(99.0)):
        assert after_a_step(3.0).setting(demand).current_a == pytest.approx(19.6)


@pytest.mark.parametrize(("to_a", "resting_v"), [(3.0, 3.83), (-3.0, 3.82)])
def test_a_ceiling_is_set_only_where_the_battery_surely_rests_below_it(to_a, resting_v):
    settings = [
        after_a_step(to_a).setting(Demand(-1.0, voltage_v=resting_v + off)) for off in (-0.002, 0.002)
    ]
    assert [each.current_a for each in settings] == [0.0, -1.0]
