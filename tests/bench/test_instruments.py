"""Where real instruments are not ideal: first that the emulator is not either, then that the bench copes."""

import socket
from contextlib import closing
from types import SimpleNamespace

import numpy as np
import pytest

import cellgauge
from hil.bench.cycler.rig_file import PROFILES, load_profile, load_rig_file
from hil.bench.emulator.unit import Unit
from hil.links.scpi.instrument import Instrument
from tests.bench.helpers import PAIR, PATIENCE_S, SOURCE, emulated, read_log, run, step, truth

LOCKSTEP = {"energise": True, "lockstep": True}


def connected(rig, index=0):
    address = load_rig_file(rig).instruments[index]
    instrument = Instrument(load_profile(address.profile), address.resource, PATIENCE_S)
    instrument.connect()
    return closing(instrument)


def test_an_n7900_sinks_from_a_battery_above_its_voltage_limit(scenario, tmp_path):
    with emulated(scenario(step("rest", 1), soc0=0.9), tmp_path) as (rehearsal, _):
        cycler, unit = rehearsal.cycler, rehearsal.cycler.units[0]
        vars(unit).update(set_a=-1.0, set_v=3.7, on=True)
        cycler.answer(unit, "EMULATOR:ADVANCE? 1")
        assert cycler.plant.truth.current_a > 5.0
        assert cycler.plant.truth.voltage_v == pytest.approx(3.7)


@pytest.mark.parametrize(
    "before", [step("rest", 2), step("current", 2, c_rate=6), step("current", 2, c_rate=-1)]
)
def test_a_ceiling_below_the_battery_ends_the_charge_and_draws_nothing(scenario, tmp_path, before):
    path = scenario(before, step("cccv", c_rate=0.5, voltage_v=3.7), soc0=0.9)
    with emulated(path, tmp_path) as (_, rig):
        result = run(path, rig=rig, **LOCKSTEP)
    assert result.verdict == "pass", result.reason
    assert truth(result, "current_a")[3:] == pytest.approx([0.0], abs=0.002)


def test_a_ceiling_above_the_battery_is_charged_to(scenario, tmp_path):
    path = scenario(step("current", 10, c_rate=2), step("cccv", c_rate=1, voltage_v=3.9), soc0=0.5, dt_s=10)
    with emulated(path, tmp_path) as (_, rig):
        result = run(path, rig=rig, **LOCKSTEP)
    assert truth(result, "voltage_v")[-1] == pytest.approx(3.9, abs=0.001)
    assert truth(result, "current_a")[2:].max() < -0.1
    assert 0.55 < truth(result, "soc")[-1] < 0.9


def test_an_n7900_reads_nothing_until_its_relay_has_closed(monkeypatch):
    clock = SimpleNamespace(monotonic=lambda: 0.0)
    monkeypatch.setattr("hil.bench.emulator.unit.time", clock)
    unit = Unit(load_profile(SOURCE[0]), np.random.default_rng(0))
    unit.terminals["voltage"] = 4.0
    unit.answer("OUTP ON")
    assert float(unit.answer("MEAS:VOLT?")) == pytest.approx(0.0, abs=0.001)
    clock.monotonic = lambda: 0.047
    assert float(unit.answer("MEAS:VOLT?")) == pytest.approx(4.0, abs=0.001)


def test_a_source_that_refuses_its_optional_protection_still_runs_and_says_so(scenario, tmp_path):
    path, text = scenario(step("current", 2, c_rate=1)), (PROFILES / f"{SOURCE[0]}.toml").read_text()
    (tmp_path / "older.toml").write_text(text.partition("[[optional]]")[0])
    bundled = {"instruments": lambda found: [found[0] | {"profile": SOURCE[0]}, found[1]]}
    with emulated(path, tmp_path, [str(tmp_path / "older.toml")], **bundled) as (_, rig):
        result = run(path, rig=rig, **LOCKSTEP)
    assert result.verdict == "pass", result.reason
    assert any("current protection was not in force" in note for note in result.notes)


def test_a_supply_without_remote_sense_charges_through_its_leads(scenario, tmp_path):
    path = scenario(step("cccv", c_rate=1), soc0=0.6, dt_s=10)
    with emulated(path, tmp_path, PAIR, timing={"stale_s": 5}) as (rehearsal, rig):
        rehearsal.cycler.leads_ohm = 0.1
        result = run(path, rig=rig, **LOCKSTEP)
    assert result.verdict == "pass", result.reason
    assert (truth(result, "soc")[-1], rehearsal.cycler.plant.truth.soc) == pytest.approx((1, 1), abs=0.03)
    assert any("lost on the way to the battery" in note for note in result.notes)


def test_an_open_fuse_is_not_taken_for_the_end_of_a_charge(scenario, tmp_path):
    path = scenario(step("cccv", c_rate=1), soc0=0.5)
    with emulated(path, tmp_path, PAIR, timing={"stale_s": 5}) as (rehearsal, rig):
        rehearsal.cycler.leads_ohm = 1e4
        result = run(path, rig=rig, **LOCKSTEP)
    assert result.verdict == "error"
    assert "a fuse or a lead has opened" in result.reason


def test_a_34465a_is_slow_and_hides_an_open_probe_until_it_is_set_up():
    unit = Unit(load_profile("keysight-34465a"), np.random.default_rng(0))
    unit.failure = "open"
    assert (float(unit.answer("READ?")), unit.busy_s) == pytest.approx((23.0, 0.4), rel=0.01)
    for setting in unit.profile.settings:
        unit.answer(setting.set)
    assert (float(unit.answer("READ?")), unit.busy_s) == (9.9e37, 0.04)


def test_a_recording_in_real_time_has_the_true_times_and_reads_as_a_log(scenario, tmp_path):
    path, record = scenario(step("current", 0.3, c_rate=1), step("rest", 0.3), dt_s=0.02), tmp_path / "r.csv"
    with emulated(path, tmp_path, delay_s=0.005) as (_, rig):
        result = run(path, rig=rig, energise=True, record=record)
    log = read_log(record)
    assert log["time_s"] == pytest.approx(truth(result, "clock_s"), abs=1e-6)
    assert (np.diff(log["time_s"]) > 0).all()
    assert (log["time_s"][1:] > log["set_at_s"][1:]).all()
    assert log["set_at_s"][1] > 0.005
    assert cellgauge.read_log(record)["time_s"].to_list() == pytest.approx(log["time_s"])


def test_a_raw_socket_sends_at_once(scenario, tmp_path):
    with emulated(scenario(step("rest", 1)), tmp_path) as (_, rig), connected(rig) as source:
        link = source._session.visalib.sessions[source._session.session].interface
        assert link.getsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY)


def test_padding_after_a_reply_is_dropped():
    load = Instrument(load_profile(PAIR[0]), "USB0::1::2::3::INSTR", 1.0)
    load._session = SimpleNamespace(write=len, read_bytes=lambda *_, **__: b"0.000067\n0")
    assert (load.current_a(), load.odd_replies) == (0.000067, 0)
