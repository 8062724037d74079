"""What a cycler's instruments are told, and in which order, with the link and the battery left out."""

import ctypes
import signal
import threading
from collections import deque
from types import SimpleNamespace

import numpy as np
import pytest
import tomli_w

from estimator.errors import InputError, LinkError
from hil import process
from hil.bench.cycler import outputs, safety
from hil.bench.cycler.clocks import WallClock
from hil.bench.cycler.rig import CyclerRig
from hil.bench.cycler.rig_file import load_profile
from hil.bench.emulator.unit import Unit
from hil.bench.pace import Aborted, Pace
from hil.bench.rig import Demand
from hil.links.scpi.instrument import Instrument
from tests.bench.test_supervisor import RIG
from tests.live.rig import PATIENCE_S, wait_for

LOAD, SUPPLY, SOURCE, METER = "rigol-dl3000", "rigol-dp800", "keysight-n7900", "keysight-34465a"


class Wire:
    """A VISA session straight to an emulated instrument. `heard` is shared by all of a rig's."""

    def __init__(self, name, heard):
        self.name, self.heard, self.replies = name, heard, deque()
        self.unit = Unit(load_profile(name), np.random.default_rng(0))
        for command in ("EMULATOR:ADVANCE? {value}", "EMULATOR:AMBIENT {value}"):
            self.unit.learn(command, lambda _, asks="?" in command: "1" if asks else None)
        self.unit.terminals = {"current": 0.0, "voltage": 3.7, "temperature": 25.0}
        self.leak_a, self.broken, self.is_open = 0.0, False, False

    def write(self, line):
        if self.broken:
            raise ConnectionResetError
        self.heard.append((self.name, line))
        self.unit.terminals["current"] = self.leak_a + self.unit.set_a * self.unit.live
        if (reply := self.unit.answer(line)) is not None:
            self.replies.append(reply)

    def read_bytes(self, *_, **__):
        return self.replies.popleft().encode("latin-1")

    def close(self):
        self.is_open = False


class MadeUpPace(Pace):
    """A clock that moves only when it is waited on."""

    now_s = 0.0

    def elapsed_s(self):
        return self.now_s

    def wait_until(self, time_s):
        self.now_s = max(self.now_s, time_s)


@pytest.fixture
def wired(tmp_path, monkeypatch):
    """Make a rig. It has `wires` by profile, `heard`, and `stop_asked`."""
    monkeypatch.setattr(outputs, "_FALL_S", 0.0)
    wires, heard, stop_asked, made = {}, [], [], []

    def connect(instrument):
        instrument._session = wire = wires[instrument.resource]
        wire.broken, wire.is_open = False, True

    def make(*names, start=True, pace=None):
        wires.update({name: Wire(name, heard) for name in (*names, METER)})
        instruments = [{"profile": name, "resource": name} for name in wires]
        path = tmp_path / "rig.toml"
        path.write_text(tomli_w.dumps(RIG.model_dump(exclude_none=True) | {"instruments": instruments}))
        made.append(rig := CyclerRig(path, 0.5, 25.0, 1.0, pace or Pace(True, lambda: bool(stop_asked))))
        vars(rig).update(wires=wires, heard=heard, stop_asked=stop_asked)
        if start:
            rig.start()
        return rig

    monkeypatch.setattr(Instrument, "connect", connect)
    yield make
    for rig in made:
        rig._guards.close()


def hold(rig, current_a):
    return rig.hold(Demand(current_a), 25.0)


def on(rig):
    return [name for name, wire in rig.wires.items() if wire.unit.on]


def test_only_the_instrument_that_is_needed_is_on_and_is_set_first(wired):
    rig = wired(LOAD, SUPPLY)
    for current_a, expected in [(0, []), (2, [LOAD]), (-1, [SUPPLY]), (2, [LOAD]), (0, []), (-1, [SUPPLY])]:
        assert hold(rig, current_a).truth["current_a"] == pytest.approx(current_a, abs=0.01)
        assert on(rig) == expected
    told = [line for name, line in rig.heard if name == SUPPLY and ("LEV:IMM" in line or "P:STAT ON" in line)]
    assert [line.split()[-1] for line in told] == ["4.2", "1", "ON"] * 2
    assert rig.stop() is True
    assert not on(rig)
    assert not any(wire.is_open for wire in rig.wires.values())


def test_a_source_rests_on_and_is_left_disarmed(wired):
    rig = wired(SOURCE)
    unit = rig.wires[SOURCE].unit
    assert set(unit.protections) == {"max_voltage_v", "watchdog_s", "max_charge_a", "max_discharge_a"}
    hold(rig, 0.0)
    assert on(rig) == [SOURCE]
    rig.stop()
    assert set(unit.protections) == {"max_voltage_v"}


def test_an_output_and_errors_that_were_left_behind_are_cleared_first(wired):
    rig = wired(LOAD, SUPPLY, start=False)
    rig.wires[SUPPLY].unit.on = True
    rig.wires[SUPPLY].unit.refuse()
    rig.start()
    assert not on(rig)
    assert (SUPPLY, ":INST:NSEL 1") in rig.heard
    assert (METER, "TEMP:TRAN:TC:CHEC ON") in rig.heard


@pytest.mark.parametrize("wrong", [SOURCE, METER])
def test_an_unknown_instrument_is_sent_nothing_else(wired, wrong):
    rig = wired(SOURCE, start=False)
    rig.wires[wrong].unit = Unit(load_profile(LOAD), np.random.default_rng(0))
    with pytest.raises(InputError, match="calls itself"):
        rig.start()
    assert rig.stop() == (wrong == METER)
    assert [line for name, line in rig.heard if name == wrong] == ["*IDN?"]


@pytest.mark.parametrize("trouble", ["hot", "forgetful", "refusing", "stop", "lockstep"])
def test_a_source_is_not_switched_on_after_trouble(wired, trouble):
    rig = wired(SOURCE, start=False)
    unit = rig.wires[SOURCE].unit
    if trouble == "hot":
        rig.wires[METER].unit.terminals["temperature"] = 60.0
    elif trouble == "refusing":
        unit._handlers = [each for each in unit._handlers if "LIM" not in each[0].pattern]
    elif trouble == "stop":
        rig.stop_asked.append(True)
    elif trouble == "lockstep":
        unit._handlers[0] = unit._handlers[0][0], lambda _: "Keysight Technologies,N7951A,MY1,B.03"
    else:
        unit.failure = trouble
    with pytest.raises((LinkError, Aborted, InputError)):
        rig.start()
    assert (SOURCE, "OUTP ON") not in rig.heard


@pytest.mark.parametrize("names", [(SOURCE,), (LOAD, SUPPLY)])
def test_a_flat_battery_ends_the_start(wired, monkeypatch, names):
    monkeypatch.setattr(outputs, "_RELAY_S", 0.1)
    rig = wired(*names, start=False)
    rig.wires[names[0]].unit.terminals["voltage"] = 1.5
    with pytest.raises(LinkError, match=r"the voltage is 1\.[45]"):
        rig.start()


@pytest.mark.parametrize("act", [lambda rig: hold(rig, 2.0), CyclerRig.watch])
def test_the_battery_is_checked_and_a_stop_is_heeded_in_a_step_and_between_steps(wired, act):
    rig = wired(LOAD, SUPPLY)
    rig.stop_asked.append(True)
    with pytest.raises(Aborted):
        act(rig)
    assert not on(rig)
    rig.stop_asked.clear()
    rig.wires[METER].unit.terminals["temperature"] = 60.0
    with pytest.raises(LinkError, match="the temperature is"):
        act(rig)


@pytest.mark.parametrize("protection", ["max_voltage_v", "max_discharge_a", None])
def test_each_way_in_which_a_source_cuts_itself_is_seen(wired, protection):
    rig = wired(SOURCE)
    unit = rig.wires[SOURCE].unit
    hold(rig, 2.0)
    unit.protections[protection], unit.on = 1.0, bool(protection)
    unit.protect()
    with pytest.raises(LinkError, match="has cut its output"):
        hold(rig, 2.0)


def test_every_instrument_is_told_before_any_is_asked(wired):
    rig = wired(LOAD, SUPPLY)
    hold(rig, 2.0)
    rig.heard.clear()
    rig.stop()
    assert [line.endswith("OFF") for _, line in rig.heard[:2]] == [True, True]


def test_a_broken_link_is_opened_again_to_switch_off(wired):
    rig = wired(LOAD, SUPPLY)
    hold(rig, 2.0)
    rig.wires[LOAD].broken = True
    assert (rig.stop(), on(rig)) == (True, [])


def test_a_stray_reply_is_not_taken_for_the_switchs_state(wired):
    rig = wired(LOAD, SUPPLY)
    hold(rig, 0.1)
    rig.wires[LOAD].unit.failure = "stuck-on"
    rig.wires[LOAD].replies += ["0", "0"]
    with pytest.raises(LinkError, match=r"(?s)DANGER.*is still on"):
        rig.stop()


@pytest.mark.parametrize(
    ("name", "leak_a", "alarm"), [(LOAD, 0.3, False), (LOAD, 0.5, True), (SUPPLY, -0.2, True)]
)
def test_off_is_verified_by_the_current_too(wired, name, leak_a, alarm):
    rig = wired(LOAD, SUPPLY)
    rig.wires[name].leak_a = leak_a
    if alarm:
        with pytest.raises(LinkError, match="says that it is off, but measures"):
            rig.stop()
    else:
        assert rig.stop()


def test_a_source_that_may_be_on_keeps_its_watchdog(wired):
    rig = wired(SOURCE)
    rig.wires[SOURCE].unit.failure = "stuck-on"
    with pytest.raises(LinkError, match="DANGER"):
        rig.stop()
    assert "watchdog_s" in rig.wires[SOURCE].unit.protections


def test_a_watchdog_that_stays_armed_is_told_of(wired):
    rig = wired(SOURCE)
    unit = rig.wires[SOURCE].unit
    unit._handlers = [each for each in unit._handlers if not each[0].fullmatch("OUTP:PROT:WDOG OFF")]
    assert rig.stop()
    assert "may still be armed" in rig.notes()[-1]


@pytest.mark.parametrize("unknown", ["SENS:THR2:OPER LT", "OUTP:PROT:USER:STAT?", "STAT:QUES2:COND?"])
def test_half_of_an_optional_protection_is_not_left_armed(wired, unknown):
    rig = wired(SOURCE, start=False)
    unit = rig.wires[SOURCE].unit
    unit._handlers = [each for each in unit._handlers if not each[0].fullmatch(unknown)]
    wire, read = rig.wires[SOURCE], rig.wires[SOURCE].read_bytes

    def late(*_, **__):
        if not wire.replies:
            wire.replies.append("1")
            raise TimeoutError
        return read()

    wire.read_bytes = late
    rig.start()
    hold(rig, 2.0)
    assert set(unit.protections) == {"max_voltage_v", "watchdog_s"}
    assert "current protection was not in force" in rig.notes()[-1]


def test_a_spoilt_reply_is_asked_for_again_but_not_for_ever(wired):
    rig = wired(LOAD, SUPPLY)
    rig.wires[METER].replies += ["?", "99"]
    assert hold(rig, 0.0).truth["temperature_c"] == pytest.approx(25.0, abs=0.1)
    assert "1 replies were not numbers" in rig.notes()[-1]
    rig.wires[METER].unit.failure = "garbled"
    with pytest.raises(LinkError, match="without a number"):
        hold(rig, 0.0)
    rig.wires[METER].replies += ["?"] * 9
    with pytest.raises(LinkError, match="no longer identifies itself"):
        hold(rig, 0.0)


@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT", "SIGTSTP", "SIGTTIN"])
def test_a_signal_cuts_the_outputs_and_none_goes_on_again(wired, name):
    number = getattr(signal, name)
    before = signal.signal(number, signal.SIG_DFL)
    try:
        rig, cut = wired(LOAD, SUPPLY), threading.Event()
        hold(rig, 2.0)
        write = rig.wires[LOAD].write
        rig.wires[LOAD].write = lambda line: (write(line), cut.set())
        assert signal.getsignal(signal.SIGTTOU) == signal.SIG_IGN
        signal.getsignal(number)(number, None)
        assert cut.wait(PATIENCE_S)
        with pytest.raises(Aborted):
            hold(rig, -1.0)
        with pytest.raises(Aborted):
            rig.watch()
        assert not on(rig)
        rig.stop()
        assert signal.getsignal(number) == signal.SIG_DFL
    finally:
        signal.signal(number, before)


def test_signals_that_the_program_takes_itself_are_left_to_it():
    before = signal.signal(signal.SIGHUP, signal.SIG_IGN)
    with process.held_signals():
        assert signal.signal(signal.SIGHUP, before) == signal.SIG_IGN
    assert not process._console_listeners


def test_the_watchdog_counts_from_the_last_look(monkeypatch):
    clock, cuts = SimpleNamespace(now_s=0.0), []
    monkeypatch.setattr(safety, "time", SimpleNamespace(monotonic=lambda: clock.now_s))
    watchdog = safety.Watchdog(5.0, lambda: cuts.append(clock.now_s), lambda: False)
    for clock.now_s in (100.0, 104.9, 109.8):
        watchdog.feed()
    clock.now_s = 114.9
    with pytest.raises(LinkError, match=r"unwatched for 5\.1 s"):
        watchdog.feed()
    watchdog.watch(threading.Event())
    assert cuts == [114.9]


@pytest.fixture
def close_console(monkeypatch):
    """Windows' part, which calls the handlers and ends the process as soon as they return."""
    handlers = []
    kernel32 = SimpleNamespace(SetConsoleCtrlHandler=lambda handler, add: handlers.append(handler))
    windows = {"WINFUNCTYPE": ctypes.CFUNCTYPE, "windll": SimpleNamespace(kernel32=kernel32)}
    monkeypatch.setattr(process, "ctypes", SimpleNamespace(**vars(ctypes) | windows))
    monkeypatch.setattr(process, "sys", SimpleNamespace(platform="win32"))
    process._console_handler.cache_clear()
    return lambda event=2: [handler(event) for handler in handlers]


def test_a_closed_windows_console_waits_for_the_outputs(wired, close_console, monkeypatch):
    monkeypatch.setattr(process, "_CONSOLE_GRACE_S", 2 * PATIENCE_S)
    rig, at_the_end = wired(LOAD, SUPPLY), []
    assert close_console(event=0) == [0]  # Ctrl-C is left to Python
    hold(rig, 2.0)
    closing = threading.Thread(target=lambda: at_the_end.extend([close_console(), on(rig)]), daemon=True)
    closing.start()
    wait_for(lambda: not on(rig))
    assert not at_the_end
    rig.stop()
    closing.join(PATIENCE_S)
    assert at_the_end == [[0], []]


def test_a_closed_console_asks_any_command_to_stop_and_waits_only_so_long(close_console, monkeypatch):
    monkeypatch.setattr(process, "_CONSOLE_GRACE_S", 0.0)
    with process.stop_signals() as stop_asked:
        close_console()
        assert stop_asked()


def test_a_current_that_takes_a_moment_to_fall_is_no_alarm(wired, monkeypatch):
    rig = wired(LOAD, SUPPLY)
    rig.wires[LOAD].leak_a = 1.0
    monkeypatch.setattr(
        outputs, "time", SimpleNamespace(sleep=lambda _: setattr(rig.wires[LOAD], "leak_a", 0))
    )
    assert rig.stop()


def test_each_pass_informs_the_next_and_the_count(wired):
    rig = wired(LOAD, SUPPLY)
    rig.wires[LOAD].unit.terminals["voltage"] = 2.88
    assert hold(rig, 3.6).truth["discharged_ah"] == pytest.approx(0.001, rel=0.01)
    assert hold(rig, 9.0).derated


def test_a_full_charge_starts_the_swing_afresh(wired):
    rig = wired(LOAD, SUPPLY)
    hold(rig, 3.6)
    rig.wires[LOAD].unit.terminals["voltage"], rig.wires[SUPPLY].leak_a = 4.2, 0.9
    assert hold(rig, -1.0).truth["soc"] == 1.0
    assert rig._supervisor._emptiest_ah == rig._supervisor._fullest_ah > 0.0


def test_real_instruments_run_in_real_time(wired):
    rig = wired(SOURCE, start=False, pace=MadeUpPace(False))
    unit = rig.wires[SOURCE].unit
    unit._handlers[0] = unit._handlers[0][0], lambda _: "Keysight Technologies,N7951A,MY1,B.03"
    rig.start()
    assert rig.description.startswith("cycler: Keysight Technologies,N7951A,MY1,B.03; ")
    assert not any("EMULATOR" in line for _, line in rig.heard)


@pytest.mark.parametrize("look_s", [0.01, 0.1, 0.45, 0.7])
def test_slow_readings_do_not_delay_the_next_setting(look_s):
    pace, ends_s = MadeUpPace(False), []
    clock = WallClock(pace, 0.25)
    for end_s in range(1, 11):
        while pace.now_s < end_s:
            with clock.looking(clock.pass_end_s(pace.now_s, end_s, False), end_s):
                pace.now_s += look_s
        ends_s.append(pace.now_s)
    assert ends_s == list(range(1, 11))


def test_a_late_setting_is_counted_and_stamped_when_it_took_effect(wired):
    rig = wired(SOURCE, pace=(pace := MadeUpPace(False)))
    write = rig.wires[SOURCE].write

    def slowly(line):
        pace.now_s += 0.3 * line.startswith("CURR ")
        write(line)

    rig.wires[SOURCE].write = slowly
    rows = [hold(rig, current_a).truth for current_a in (3.6, 3.6, 0.0)]
    assert [row["set_at_s"] for row in rows] == pytest.approx([0.3, 0.3, 2.3])
    assert [row["current_a"] for row in rows] == pytest.approx([3.6, 3.6, 0.0], abs=0.001)
    assert [row["discharged_ah"] for row in rows] == pytest.approx([0.0007, 0.0017, 0.002], abs=1e-6)
    assert any("0.300 s late" in note for note in rig.notes())
    assert rig.instruments[1]["identity"] == "cellgauge emulator,34465A,0,1"


def test_a_computer_that_slept_sets_nothing_more(wired, monkeypatch):
    clock = SimpleNamespace(monotonic=lambda: 0.0)
    monkeypatch.setattr(safety, "time", clock)
    rig = wired(LOAD, SUPPLY, pace=MadeUpPace(False))
    clock.monotonic = lambda: 6.0
    with pytest.raises(LinkError, match="went unwatched"):
        hold(rig, 2.0)
    assert (LOAD, ":SOUR:INP:STAT ON") not in rig.heard


def test_the_largest_drop_in_the_leads_is_told_if_it_tapered_a_charge(wired):
    rig = wired(LOAD, SUPPLY)
    supply, load = rig.wires[SUPPLY], rig.wires[LOAD]
    for source_v, battery_v, supply.leak_a in [(4.0, 3.5, 0.0), (4.2, 3.9, 0.5), (4.2, 4.1, 1.5)]:
        supply.unit.terminals["voltage"], load.unit.terminals["voltage"] = source_v, battery_v
        hold(rig, -2.0)
    assert "up to 0.30 V lost" in rig.notes()[-1]
