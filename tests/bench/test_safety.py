"""Every way in which a run on a cycler ends, seen from the emulator's side."""

import json
import signal
import time
from xml.etree import ElementTree

import numpy as np
import pytest

from hil.bench.emulator import protocol
from hil.bench.harness import Harness
from hil.bench.session import Changes
from hil.links.serial_link import SerialLink
from hil.threads import in_background
from tests.bench.helpers import PAIR, SOURCE, emulated, null_modem, process, step, wait_for

DISCHARGE = step("current", 600, c_rate=1)
PULSES = step("repeat", times=20, steps=[step("current", 10, c_rate=1), step("current", 10, c_rate=2)])
ENDLESS = step("current", 1e6, c_rate=0.001)
either_rig = pytest.mark.parametrize("instruments", [SOURCE, PAIR], ids=["source", "pair"])


def is_off(rehearsal):
    """It was on, and every switch is now open."""
    cycler = rehearsal.cycler
    return cycler.ever_on and not any(unit.on for unit in cycler.units) and cycler.plant.truth.current_a == 0


@pytest.fixture
def bench(cli, monkeypatch):
    """Run on a rig, calling `then` after the fifth row."""

    def run(path, rig, *options, then=lambda: None, clock="lockstep"):
        pass_on = Harness.pass_on

        def watched(self, row, sensed):
            pass_on(self, row, sensed)
            if row == 5:
                then()

        monkeypatch.setattr(Harness, "pass_on", watched)
        outcome = cli("bench", path, "--rig", rig, "--energise", "--clock", clock, "--json", *options)
        outcome.summary = json.loads(outcome.out or "{}")
        return outcome

    return run


def assert_stopped_safely(outcome, rehearsal, cause):
    assert (outcome.code, outcome.summary["verdict"]) == (3, "error")
    assert cause in outcome.err
    assert outcome.summary["outputs_off"] is True
    assert is_off(rehearsal)


def assert_alarm(outcome):
    assert (outcome.code, outcome.summary["outputs_off"]) == (3, False)
    assert "DANGER: THE OUTPUT MAY STILL BE ON" in outcome.err


def test_nothing_is_touched_without_the_flag(cli, scenario, tmp_path):
    path = scenario(DISCHARGE)
    with emulated(path, tmp_path) as (rehearsal, rig):
        heard = [unit.heard_at for unit in rehearsal.cycler.units]
        outcome = cli("bench", path, "--rig", rig)
        assert heard == [unit.heard_at for unit in rehearsal.cycler.units]
    assert outcome.code == 2
    assert "--energise" in outcome.err


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"limits": lambda limits: {}}, "limits.min_voltage_v: this key is missing"),
        ({"limits": {"max_voltage_v": 4.1}}, "a little outside"),
        ({"instruments": lambda found: found[:2]}, "source of the battery's temperature"),
        ({"instruments": lambda found: found[1:]}, "one load and one supply"),
        ({"instruments": lambda found: [found[0] | {"profile": SOURCE[0]}, found[2]]}, "calls itself"),
    ],
)
def test_an_incomplete_or_wrong_rig_is_never_energised(bench, scenario, tmp_path, tables, message):
    path = scenario(DISCHARGE)
    with emulated(path, tmp_path, PAIR, **tables) as (rehearsal, rig):
        outcome = bench(path, rig)
    assert outcome.code == 2
    assert message in outcome.err
    assert not rehearsal.cycler.ever_on


def test_real_instruments_are_refused_in_lockstep(bench, scenario, tmp_path, monkeypatch):
    path = scenario(DISCHARGE)
    with emulated(path, tmp_path) as (rehearsal, rig):
        monkeypatch.setattr(
            "hil.bench.cycler.rig.protocol", type("Other", (), vars(protocol) | {"MAKER": "?"})
        )
        outcome = bench(path, rig)
    assert (outcome.code, rehearsal.cycler.ever_on) == (2, False)
    assert "only an emulated cycler" in outcome.err


@either_rig
def test_protections_are_in_force_before_the_first_current(bench, scenario, tmp_path, instruments):
    path, seen = scenario(step("rest", 5), DISCHARGE), []
    with emulated(path, tmp_path, instruments) as (rehearsal, rig):
        outcome = bench(
            path, rig, then=lambda: seen.extend(dict(unit.protections) for unit in rehearsal.cycler.units)
        )
    assert (outcome.code, outcome.summary["outputs_off"], is_off(rehearsal)) == (0, True, True)
    source = [{"max_voltage_v": 4.25, "watchdog_s": 600, "max_charge_a": 6, "max_discharge_a": 20}]
    pair = [
        {"min_voltage_v": 2.6, "max_voltage_v": 4.25, "max_current_a": 20},
        {"max_voltage_v": 4.25, "max_current_a": 6},
    ]
    assert seen[:-1] == (source if instruments == SOURCE else pair)
    assert "watchdog_s" not in rehearsal.cycler.units[0].protections
    assert "max_charge_a" not in rehearsal.cycler.units[0].protections


@either_rig
def test_a_protection_that_does_not_read_back_stops_the_start(bench, scenario, tmp_path, instruments):
    path = scenario(DISCHARGE)
    with emulated(path, tmp_path, instruments) as (rehearsal, rig):
        rehearsal.cause("forgetful")
        outcome = bench(path, rig)
    assert (outcome.code, rehearsal.cycler.ever_on) == (3, False)
    assert "not in force" in outcome.err


@either_rig
def test_a_battery_that_is_too_hot_is_never_energised(bench, scenario, tmp_path, instruments):
    path = scenario(DISCHARGE)
    with emulated(path, tmp_path, instruments, limits={"max_temperature_c": 20}) as (rehearsal, rig):
        outcome = bench(path, rig)
    assert (outcome.code, rehearsal.cycler.ever_on) == (3, False)


@either_rig
def test_over_temperature(bench, scenario, tmp_path, instruments):
    path = scenario(DISCHARGE)
    with emulated(path, tmp_path, instruments) as (rehearsal, rig):
        outcome = bench(path, rig, "--record", tmp_path / "r.csv", then=lambda: rehearsal.cause("overheat"))
        assert_stopped_safely(outcome, rehearsal, "a safety limit tripped: the temperature is")
    assert outcome.summary["steps"] == 5
    assert len((tmp_path / "r.csv").read_text().splitlines()) == 7


def test_under_voltage(bench, scenario, tmp_path):
    path = scenario(step("current", 3600, c_rate=3, derate=False), soc0=0.1)
    with emulated(path, tmp_path) as (rehearsal, rig):
        assert_stopped_safely(bench(path, rig), rehearsal, "a safety limit tripped: the voltage is 2.5")


@pytest.mark.parametrize(
    ("current_a", "cause"), [(25.0, "tripped: the current is 25"), (-6.0, "tripped: the voltage is 4.")]
)
def test_an_instrument_that_runs_away(bench, scenario, tmp_path, current_a, cause):
    path = scenario(DISCHARGE, soc0=0.99)
    with emulated(path, tmp_path) as (rehearsal, rig):
        unit = rehearsal.cycler.units[0]
        outcome = bench(path, rig, then=lambda: vars(unit).update(set_a=current_a, set_v=9.0, protections={}))
        assert_stopped_safely(outcome, rehearsal, cause)


@either_rig
def test_the_instruments_own_trip(bench, scenario, tmp_path, instruments):
    path = scenario(DISCHARGE)
    with emulated(path, tmp_path, instruments) as (rehearsal, rig):
        outcome = bench(path, rig, then=lambda: rehearsal.cycler.units[0].protections.update(max_voltage_v=1))
        assert_stopped_safely(outcome, rehearsal, "has cut its output")


@either_rig
def test_frozen_readings(bench, scenario, tmp_path, instruments):
    path = scenario(PULSES)
    with emulated(path, tmp_path, instruments, timing={"stale_s": 5}) as (rehearsal, rig):
        outcome = bench(path, rig, then=lambda: rehearsal.cause("frozen"))
        assert is_off(rehearsal)
    assert "readings are stale" in outcome.err
    assert outcome.summary["steps"] < 20
    assert_alarm(outcome)  # A frozen meter still shows a current, so the bench cannot know that it is off


def test_readings_that_freeze_under_a_steady_load(bench, scenario, tmp_path):
    path = scenario(DISCHARGE)
    with emulated(path, tmp_path, timing={"stale_s": 5}) as (rehearsal, rig):
        outcome = bench(path, rig, then=lambda: rehearsal.cause("frozen"))
        assert is_off(rehearsal)
    assert "the voltage has stood at exactly" in outcome.err


@pytest.mark.parametrize("soc0", [0.06, 0.9], ids=["true count", "wrong count"])
def test_a_frozen_voltage_cannot_take_the_battery_past_its_cut_off(bench, scenario, tmp_path, soc0):
    path = scenario(step("current", c_rate=0.2, until={"cutoff": True}), soc0=soc0)
    with emulated(path, tmp_path, changes=Changes(soc0=0.06), timing={"stale_s": 5}) as (rehearsal, rig):
        outcome = bench(path, rig, then=lambda: rehearsal.cause("frozen"))
        assert is_off(rehearsal)
    assert "the voltage has stood at exactly" in outcome.err
    assert rehearsal.cycler.plant.truth.soc == pytest.approx(0.06 - 0.005, abs=0.001)


def test_sense_leads_on_another_cell_are_stopped_by_the_count(bench, scenario, tmp_path):
    path = scenario(step("current", c_rate=1, until={"cutoff": True}), soc0=0.03)
    with emulated(path, tmp_path, changes=Changes(soc0=0.5), timing={"stale_s": 5}) as (rehearsal, rig):
        unit, noise = rehearsal.cycler.units[0], np.random.default_rng(0)
        answer = unit.answer
        # The bench waits for a voltage, so none may show before the output's relay has closed.
        unit.answer = lambda line: (
            f"{noise.normal(3.6, 1e-4):.6f}" if line == "MEAS:VOLT?" and unit.live else answer(line)
        )
        assert_stopped_safely(bench(path, rig), rehearsal, "by counted charge the battery is empty")
    assert rehearsal.cycler.plant.truth.soc == pytest.approx(0.5 - 0.03, abs=0.001)


def test_the_swing_is_counted_from_the_last_full_charge(bench, scenario, tmp_path):
    path = scenario(step("cccv", c_rate=1), step("current", 3600, c_rate=1), soc0=0.9, dt_s=10)
    with emulated(path, tmp_path, limits={"max_swing_ah": 0.6}) as (rehearsal, rig):
        assert_stopped_safely(bench(path, rig), rehearsal, "has moved by more than 0.6 Ah")
    assert rehearsal.cycler.plant.truth.soc == pytest.approx(0.8, abs=0.02)


@pytest.mark.parametrize(
    ("trouble", "cause"),
    [
        ("open", "its probe, which may be open"),
        ("zero", "to 0.0 °C, faster"),
        ("frozen", "temperature has stood"),
    ],
)
def test_a_probe_that_gives_a_plausible_temperature(bench, scenario, tmp_path, trouble, cause):
    path = scenario(DISCHARGE)
    with emulated(path, tmp_path, timing={"stale_s": 5}) as (rehearsal, rig):
        outcome = bench(path, rig, then=lambda: rehearsal.cause(f"probe-{trouble}"))
        assert_stopped_safely(outcome, rehearsal, cause)
    assert outcome.summary["steps"] <= 15


@pytest.mark.parametrize("current_a", [20.5, -6.5])
def test_the_sources_own_current_protection(bench, scenario, tmp_path, current_a):
    path = scenario(DISCHARGE, soc0=0.5)
    with emulated(path, tmp_path) as (rehearsal, rig):
        outcome = bench(path, rig, then=lambda: setattr(rehearsal.cycler.units[0], "set_a", current_a))
        assert_stopped_safely(outcome, rehearsal, "has cut its output")


@pytest.mark.parametrize(
    ("failure", "cause"), [("garbled", "the readings are stale"), ("silent", "did not answer")]
)
@either_rig
def test_a_thermometer_that_fails(bench, scenario, tmp_path, instruments, failure, cause):
    path = scenario(DISCHARGE)
    with emulated(path, tmp_path, instruments, timing={"timeout_s": 2}) as (rehearsal, rig):
        outcome = bench(path, rig, then=lambda: setattr(rehearsal.cycler.units[-1], "failure", failure))
        assert_stopped_safely(outcome, rehearsal, cause)


def test_a_temperature_link_that_falls_silent(bench, scenario, tmp_path):
    path, heard = scenario(ENDLESS, dt_s=0.02), []
    with null_modem() as (near, far):
        sensor = SerialLink(far, receives="estimates")
        sensor.open()

        def report(done):
            while not done.wait(0.01) and not heard:
                sensor.send({"time_s": 0, "temperature_c": 21.5})

        tables = {
            "temperature": {"serial": near},
            "instruments": lambda found: found[:1],
            "timing": {"stale_s": 3},
        }
        with in_background(report), emulated(path, tmp_path, **tables) as (rehearsal, rig):
            outcome = bench(
                path, rig, "--record", tmp_path / "r.csv", then=lambda: heard.append(1), clock="real"
            )
            assert_stopped_safely(outcome, rehearsal, "gave no temperature for 3 s")
        sensor.close()
    assert ",21.5," in (tmp_path / "r.csv").read_text()


def test_a_late_reply_is_a_time_out_and_is_not_taken_for_the_next_answer(bench, scenario, tmp_path):
    path = scenario(DISCHARGE)
    with emulated(path, tmp_path, pty=True, timing={"timeout_s": 2}) as (rehearsal, rig):
        unit = rehearsal.cycler.units[0]

        def late_once(line):
            del unit.answer
            time.sleep(2.5)
            return "0"

        outcome = bench(path, rig, then=lambda: setattr(unit, "answer", late_once))
        assert_stopped_safely(outcome, rehearsal, "did not answer")


def test_a_dead_link_raises_the_alarm_and_the_watchdog_cuts_the_output(bench, scenario, tmp_path):
    path = scenario(DISCHARGE)
    with emulated(path, tmp_path, timing={"timeout_s": 1.5, "watchdog_s": 4}) as (rehearsal, rig):
        outcome = bench(path, rig, "--junit", tmp_path / "j.xml", then=lambda: rehearsal.cause("silent"))
        assert rehearsal.cycler.units[0].on
        wait_for(lambda: not rehearsal.cycler.live)
    assert_alarm(outcome)
    error = ElementTree.parse(tmp_path / "j.xml").find(".//error")
    assert error.get("type") == "rig"
    assert "MAY STILL BE ON" in error.get("message")


@either_rig
def test_an_output_that_stays_on_turns_a_pass_into_an_alarm(bench, scenario, tmp_path, instruments):
    path = scenario(step("current", 9, c_rate=1))
    with emulated(path, tmp_path, instruments) as (rehearsal, rig):
        outcome = bench(path, rig, "--report", tmp_path / "r.html", then=lambda: rehearsal.cause("stuck-on"))
        assert rehearsal.cycler.live
    assert_alarm(outcome)
    assert "MAY BE ON" in (tmp_path / "r.html").read_text()


def test_the_supply_waits_for_a_load_that_stays_on(bench, scenario, tmp_path):
    path = scenario(step("current", 9, c_rate=1), step("current", 9, c_rate=-1))
    with emulated(path, tmp_path, PAIR) as (rehearsal, rig):
        assert_alarm(bench(path, rig, then=lambda: rehearsal.cause("stuck-on")))
    assert not rehearsal.cycler.ever_both_on


@either_rig
def test_an_exception(bench, scenario, tmp_path, instruments):
    path = scenario(DISCHARGE)
    with emulated(path, tmp_path, instruments) as (rehearsal, rig):
        assert_stopped_safely(bench(path, rig, then=lambda: 1 / 0), rehearsal, "ZeroDivisionError")


def test_a_bench_that_is_held_up_is_switched_off_meanwhile(bench, scenario, tmp_path):
    path = scenario(ENDLESS, dt_s=0.02)
    with emulated(path, tmp_path, PAIR, timing={"stale_s": 2}) as (rehearsal, rig):
        outcome = bench(path, rig, then=lambda: wait_for(lambda: is_off(rehearsal)), clock="real")
        assert_stopped_safely(outcome, rehearsal, "went unwatched")


def test_a_recording_that_cannot_be_written(bench, scenario, tmp_path):
    path = scenario(DISCHARGE)
    (tmp_path / "r.csv").symlink_to("/dev/full")
    with emulated(path, tmp_path) as (rehearsal, rig):
        assert_stopped_safely(bench(path, rig, "--record", tmp_path / "r.csv"), rehearsal, "cannot write")


@pytest.mark.parametrize(
    ("number", "instruments"), [(signal.SIGINT, PAIR), (signal.SIGTERM, SOURCE), (signal.SIGTSTP, PAIR)]
)
def test_ctrl_c_ctrl_z_and_sigterm(scenario, tmp_path, number, instruments):
    path = scenario(ENDLESS)
    with (
        emulated(path, tmp_path, instruments) as (rehearsal, rig),
        process("bench", path, "--rig", rig, "--energise", "--junit", tmp_path / "j.xml") as child,
    ):
        wait_for(lambda: rehearsal.cycler.plant.truth.current_a > 0)
        for _ in range(3):  # An impatient second one must not cut the switching off short
            child.send_signal(number)
        out, _ = child.communicate()
        assert is_off(rehearsal)
    assert child.returncode == 130
    assert "ABORTED" in out
    assert "verified off" in out
    assert ElementTree.parse(tmp_path / "j.xml").find(".//error").get("type") == "abort"


def test_a_killed_bench_is_left_to_the_watchdog_and_keeps_its_recording(scenario, tmp_path):
    path, record = scenario(ENDLESS), tmp_path / "r.csv"
    with emulated(path, tmp_path, timing={"watchdog_s": 3}) as (rehearsal, rig):
        with process("bench", path, "--rig", rig, "--energise", "--record", record):
            wait_for(lambda: rehearsal.cycler.plant.truth.current_a > 0)
        wait_for(lambda: rehearsal.cycler.units[0].tripped)
        assert not rehearsal.cycler.live
    assert record.read_text().startswith("time_s,current_a")
