"""The PyVISA path, against the emulator."""

import json
import signal

import numpy as np
import pytest

from estimator.errors import InputError, LinkError
from hil.bench.cycler.rig_file import PROFILES, load_profile, load_rig_file
from hil.bench.session import Changes
from hil.links.scpi.instrument import Instrument, parse_number
from tests.bench.helpers import (
    PAIR,
    PATIENCE_S,
    SOURCE,
    emulated,
    process,
    read_log,
    run,
    step,
    truth,
    wait_for,
)

BOTH_WAYS = step(
    "repeat", times=3, steps=[step("current", 4, c_rate=1), step("current", 4, c_rate=-0.5), step("rest", 2)]
)
LOCKSTEP = {"energise": True, "lockstep": True}


@pytest.mark.parametrize("pty", [False, True])
@pytest.mark.parametrize("instruments", [SOURCE, PAIR])
def test_a_cycler_does_what_the_virtual_rig_does(scenario, tmp_path, instruments, pty):
    path = scenario(BOTH_WAYS, step("power", 10, power_w=20))
    with emulated(path, tmp_path, instruments, pty=pty) as (rehearsal, rig):
        wired = run(path, rig=rig, **LOCKSTEP)
    virtual = run(path)
    assert (wired.verdict, wired.outputs_off) == ("pass", True)
    assert "emulated" in wired.rig
    assert "SOC against the truth" in dict(virtual.facts()).keys() - dict(wired.facts()).keys()
    for name, tolerance in {"current_a": 0.03, "voltage_v": 0.002, "temperature_c": 0.1, "soc": 1e-4}.items():
        assert truth(wired, name) == pytest.approx(truth(virtual, name), abs=tolerance)
    cycler = rehearsal.cycler
    assert cycler.ever_on
    assert not cycler.ever_both_on
    assert not any(unit.on for unit in cycler.units)


@pytest.mark.parametrize("instruments", [SOURCE, PAIR])
def test_both_ends_are_reached_and_held(scenario, tmp_path, instruments):
    steps = (
        step("cccv", c_rate=1),
        step("power", e_rate=3, until={"cutoff": True}),
        step("power", 60, e_rate=3),
    )
    path = scenario(*steps, dt_s=10)
    with emulated(path, tmp_path, instruments, changes=Changes(soc0=0.9)) as (_, rig):
        result = run(path, rig=rig, **LOCKSTEP)
    assert result.verdict == "pass", result.reason
    voltage_v = truth(result, "voltage_v")
    leads_v = 0.05 * 0.15 * (instruments == PAIR)  # The supply has no remote sense
    assert voltage_v.max() == pytest.approx(4.2 - leads_v, abs=0.001)
    assert voltage_v[-6:] == pytest.approx([2.8] * 6, abs=0.02)
    assert truth(result, "soc").max() == 1.0


def test_demands_stay_inside_the_limits_and_a_cold_cell_is_not_charged(scenario, tmp_path):
    path = scenario(step("current", 3, c_rate=2), step("current", 3, c_rate=-1, derate=False), ambient_c=-5)
    with emulated(path, tmp_path, limits={"max_discharge_a": 2.0}) as (_, rig):
        result = run(path, rig=rig, **LOCKSTEP)
    assert truth(result, "current_a")[1:] == pytest.approx([1.96] * 3 + [0] * 3, abs=0.01)
    assert "In 6 of 6 time steps" in result.notes[-1]


def test_odd_replies_are_asked_for_again(scenario, tmp_path):
    path = scenario(step("current", 200, c_rate=1))
    with emulated(path, tmp_path, odd_share=0.05) as (_, rig):
        result = run(path, rig=rig, **LOCKSTEP)
    assert result.verdict == "pass", result.reason
    assert any("asked for again" in note for note in result.notes)
    assert truth(result, "voltage_v") == pytest.approx(truth(run(path), "voltage_v"), abs=0.001)


def test_charge_is_counted_in_real_time(scenario, tmp_path):
    path = scenario(step("current", 1.0, c_rate=1), dt_s=0.5)
    with emulated(path, tmp_path, timing={"poll_s": 0.1}) as (rehearsal, rig):
        result = run(path, rig=rig, energise=True)
    assert list(truth(result, "time_s")) == [0, 0.5, 1.0]
    assert result.wall_s >= 1.0
    counted_ah = truth(result, "discharged_ah")[-1]
    loaded_s = np.diff([truth(result, "set_at_s")[1], *truth(result, "clock_s")[1:]])
    assert counted_ah == pytest.approx(truth(result, "current_a")[1:] @ loaded_s / 3600, abs=1e-6)
    assert counted_ah <= 1.1 * rehearsal.cycler.plant.truth.discharged_ah + 1e-6


def test_slow_instruments_skip_steps_and_say_so(scenario, tmp_path):
    path = scenario(step("current", 0.1, c_rate=1), dt_s=0.001)
    with emulated(path, tmp_path, delay_s=0.005) as (_, rig):
        result = run(path, rig=rig, energise=True)
    assert result.trace.rows == 101
    assert any("Choose a longer dt_s" in note for note in result.notes)


def test_a_truth_that_a_cycler_lacks_is_skipped(scenario, tmp_path):
    path = scenario(step("rest", 2), checks=[{"name": "soe", "kind": "error", "estimate": "soe", "max": 0}])
    with emulated(path, tmp_path) as (_, rig):
        result = run(path, rig=rig, **LOCKSTEP)
    assert result.tally == "0 of 1 checks passed, 1 skipped"


def test_an_earlier_recording_of_a_battery_is_kept(scenario, tmp_path):
    path, record = scenario(BOTH_WAYS), tmp_path / "r.csv"
    record.write_text("precious")
    with emulated(path, tmp_path) as (_, rig):
        run(path, rig=rig, record=record, **LOCKSTEP)
    assert (tmp_path / "r.1.csv").read_text() == "precious"
    assert list(read_log(record)) == [
        "time_s",
        "current_a",
        "voltage_v",
        "temperature_c",
        "ambient_c",
        "discharged_ah",
    ]


@pytest.mark.parametrize(
    ("reply", "value"),
    [
        ("+3.7E+00", 3.7),
        (" 4.20V\r", 4.2),
        ("ON", 1),
        (".5", 0.5),
        ("9.91E37", None),
        ("3,7", None),
        ("12mA", None),
        ("nan", None),
        ("", None),
    ],
)
def test_replies_are_numbers_or_nothing(reply, value):
    assert np.isnan(parse_number(reply)) if value is None else parse_number(reply) == value


def test_the_error_queue_is_read_after_a_command(scenario, tmp_path):
    with emulated(scenario(BOTH_WAYS), tmp_path, PAIR) as (_, rig):
        load = Instrument(load_profile(PAIR[0]), load_rig_file(rig).instruments[0].resource, PATIENCE_S)
        load.connect()
        with pytest.raises(LinkError, match=r"refused.*-222"):
            load.set_current(-1.0)
        with pytest.raises(LinkError, match=r"refused.*-113"):
            load.command("BEEP")
        load.set_current(1.0)
        load.close()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('off = "OUTP OFF"', "", "commands.off: a bidirectional needs"),
        ("CURR {value}", "CURR 1", "takes {value}"),
        ("{watchdog_s}", "{watchdog.__class__}", "takes {min_voltage_v}"),
        ('"OUTP ON"', '"OUTP ON\\nCURR 9"', "one line"),
    ],
)
def test_a_bad_profile_is_explained(tmp_path, old, new, message):
    (tmp_path / "p.toml").write_text((PROFILES / f"{SOURCE[0]}.toml").read_text().replace(old, new))
    with pytest.raises(InputError, match=message):
        load_profile("p.toml", tmp_path)


def test_the_emulate_command_serves_a_bench_and_rehearses_trouble(cli, scenario, tmp_path):
    path, rig = scenario(step("current", 1e5, c_rate=0.001), dt_s=0.1), tmp_path / "rig.toml"
    with process("emulate", path, "--out", rig, "--trouble", "overheat", "--trouble-after", 0.2) as emulator:
        wait_for(rig.exists)
        rig.write_text(
            rig.read_text()
            .replace("timeout_s = 2.0", "timeout_s = 60")
            .replace("stale_s = 5.0", "stale_s = 60")
            .replace("watchdog_s = 10", "watchdog_s = 600")
        )
        outcome = cli("bench", path, "--rig", rig, "--energise", "--json")
        emulator.send_signal(signal.SIGINT)
        assert "trouble: overheat" in emulator.communicate()[1]
    assert (outcome.code, emulator.returncode) == (3, 0)
    assert "the temperature is" in json.loads(outcome.out)["reason"]


def test_the_emulator_keeps_a_real_rig_file(cli, tmp_path):
    (tmp_path / "rig.toml").write_text("format = 1\n")
    assert cli("emulate", "--out", tmp_path / "rig.toml").code == 2
    assert (tmp_path / "rig.toml").read_text() == "format = 1\n"


def test_the_whole_circle(cli, tmp_path):
    """Test plans on the emulated cycler, a fit to their recordings, and a drive of that plant."""
    plans = [("ocv", 25), ("capacity", 25), ("pulses", 25), ("pulses", -10)]
    logs = [tmp_path / f"{plan}{ambient_c}.csv" for plan, ambient_c in plans]
    with emulated("cold-drive", tmp_path, PAIR, odd_share=0.0005, changes=Changes(ambient_c=25)) as (_, rig):
        for (plan, ambient_c), log in zip(plans, logs, strict=True):
            options = (
                "--rig",
                rig,
                "--energise",
                "--clock",
                "lockstep",
                "--ambient",
                ambient_c,
                "--record",
                log,
            )
            outcome = cli("bench", plan, *options)
            assert outcome.code == 0, outcome.err
    assert cli("fit", *logs, "--out", tmp_path / "fitted.toml").code == 0
    outcome = cli("bench", "cold-drive", "--cell", tmp_path / "fitted.toml")
    assert outcome.code == 0, outcome.out
