"""How stamps and arrival times become steps."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from estimator import Estimator, Flag
from hil.links.can_link import CanLink
from hil.live import drivers, timing
from hil.live.intake import Batch
from hil.live.timeline import JUMPS, POOR_STAMPS
from hil.pipeline.estimates import estimate
from hil.samples import concatenate
from hil.signals.can_map import load_can_map
from tests.cells import made_up_cell
from tests.live.offline import Offline
from tests.live.rig import drive


def values(samples, name):
    return np.array([sample[name] for sample in samples])


def restamped(samples, stamps_s):
    return [sample | {"time_s": stamp_s} for sample, stamp_s in zip(samples, stamps_s, strict=True)]


def charge_as(samples):
    return np.trapezoid(values(samples, "current_a"), values(samples, "time_s"))


def batched(time_s, every_s):
    return np.ceil(time_s / every_s + 1e-9) * every_s


@pytest.mark.parametrize("every_s", [0.016, 0.35, 1.5])
def test_samples_on_the_grid_pass_unchanged_however_they_are_batched(every_s):
    samples = drive(200, start_s=1234.5)
    loop = Offline().play(samples, batched(values(samples, "time_s"), every_s))
    assert loop.column("current_a").tolist() == values(samples, "current_a").tolist()
    assert loop.column("time_s").tolist() == [index / 10 for index in range(200)]
    assert not loop.notices.warnings


@pytest.mark.parametrize("period_s", [0.004, 0.03, 0.25])
def test_every_sample_between_steps_counts(period_s):
    samples = drive(round(6 / period_s) + 1, period_s)
    samples[11]["current_a"] = 50.0
    loop = Offline().play(samples, batched(values(samples, "time_s"), 0.13))
    assert loop.charge_as == pytest.approx(charge_as(samples), rel=1e-9)


@pytest.mark.parametrize(
    "stamp", [lambda _: math.nan, lambda _: 0.0, math.floor], ids=["none", "stuck", "coarse"]
)
def test_arrival_times_stand_in_for_poor_stamps(stamp):
    samples = drive(2001, 0.01)
    time_s = values(samples, "time_s")
    loop = Offline().play(restamped(samples, map(stamp, time_s)), batched(time_s, 0.016))
    assert loop.charge_as == pytest.approx(charge_as(samples), rel=0.01)


@pytest.mark.parametrize("jump_s", [-1e6, -5.0, 3.0, 3600.0, 1.7e9, 1e300])
@pytest.mark.parametrize("lasting", [True, False])
def test_a_jump_of_the_senders_clock_moves_no_charge(jump_s, lasting):
    samples = drive(100)
    time_s = values(samples, "time_s")
    stamps_s = time_s.copy()
    stamps_s[50 : None if lasting else 51] += jump_s
    loop = Offline().play(restamped(samples, stamps_s), time_s)
    assert loop.column("current_a") == pytest.approx(values(samples, "current_a"), abs=1e-3)
    assert loop.timeline.repaired[JUMPS] == (1 if lasting else 2)
    assert "jumped" in loop.notices.warnings[JUMPS]


@pytest.mark.parametrize("rate", [0.99, 1.01])
def test_a_drifting_clock_is_trimmed_to_the_host(rate):
    time_s = np.arange(1001.0)
    samples = [{"time_s": rate * now_s, "current_a": 1.0} for now_s in time_s]
    loop = Offline().play(samples, time_s)
    assert loop.charge_as == pytest.approx(1000, abs=0.7)
    assert list(loop.notices.warnings) == ["drift"]


@pytest.mark.parametrize(
    ("speed", "word"), [(1e6, "faster"), (10, "faster"), (1.5, "faster"), (0.5, "slower")]
)
@pytest.mark.parametrize("period_s", [1.0, 10.0])
def test_a_log_played_at_another_speed_keeps_its_charge_and_is_reported(speed, word, period_s):
    samples = drive(100, period_s)
    arrivals_s = batched(values(samples, "time_s") / speed, 0.1)
    loop = Offline().play(samples, arrivals_s)
    # One interval alone cannot tell a slow log that is played fast from a jump.
    assert loop.charge_as == pytest.approx(
        charge_as(samples), abs=1 + 2.5 * period_s * loop.timeline.repaired[JUMPS]
    )
    assert loop.timeline.repaired[JUMPS] <= (period_s > 1 and 1 < speed < 1e6)
    assert f"{word} than real time" in loop.notices.warnings["pace"]


@pytest.mark.parametrize("speed", [1, 10])
def test_frames_without_stamps_that_come_too_fast_are_reported(speed):
    link = CanLink("slcan:unopened", load_can_map("nissan-leaf"))
    loop = Offline(link=link).play([{"current_a": 1.0}] * 500, batched(np.arange(500) * 0.01 / speed, 0.05))
    assert ("pace" in loop.notices.warnings) == (speed > 1)


@pytest.mark.parametrize("period_s", [0.02, 0.1, 1.0])
def test_the_device_clock_gives_each_step_with_its_sample(period_s):
    loop = Offline(device=True)
    for index, sample in enumerate(drive(60, period_s)):
        unread = {"current_a": math.nan} if index in (5, 6, 20) else {}
        loop.session.feed([Batch(0.0, [sample | unread])])
        assert loop.session.tally.steps == math.floor(sample["time_s"] * 10 + 1e-6) + 1


@pytest.mark.parametrize("stamp_s", [math.nan, 0.0])
def test_the_device_clock_without_usable_stamps_is_reported(stamp_s):
    loop = Offline(device=True).play(restamped(drive(30), [stamp_s] * 30), np.zeros(30))
    assert "leave out --clock device" in loop.notices.warnings[POOR_STAMPS]


def test_the_device_clock_carries_on_over_a_senders_restart():
    samples = drive(20, start_s=50.0) + drive(20)
    loop = Offline(device=True).play(samples, np.zeros(40))
    assert loop.column("current_a").tolist() == values(samples, "current_a").tolist()
    assert loop.timeline.sender_ahead_s == pytest.approx(-2.0)


def test_a_long_gap_in_the_stamps_is_a_key_off():
    samples = drive(20) + drive(20, start_s=7200.03)
    loop = Offline(device=True).play(samples, np.zeros(40))
    assert loop.column("time_s")[19:22].tolist() == [1.9, 7200.03, 7200.13]
    assert loop.charge_as == pytest.approx(2 * values(drive(20), "current_a")[1:].sum() / 10)


advances_s = st.sampled_from([0.0, 0.03, 0.1, 0.1, 0.1, 1.0, -4.0, 70.0, math.nan])
readings = st.sampled_from([math.nan, -1.0, 2.0, 3.8, 3.9, 1e9])


@settings(max_examples=60)
@given(
    st.lists(st.tuples(advances_s, readings, readings, st.integers(0, 9)), min_size=1, max_size=25),
    st.booleans(),
)
def test_whatever_comes_the_recorded_inputs_replay_exactly(events, device):
    loop, stamp_s = Offline(device=device), 0.0
    for index, (advance_s, current_a, voltage_v, luck) in enumerate(events):
        stamp_s += np.nan_to_num(advance_s)
        sample = {"time_s": stamp_s + 0 * advance_s, "current_a": current_a, "voltage_v": voltage_v}
        loop.session.feed([Batch(0.07 * index, [sample])])
        if luck == 0 and not device:
            loop.timeline.pause()
            loop.session.coast(3)
    loop.session.finish()
    inputs = {name: column.astype(float) for name, column in concatenate(loop.kept.inputs).items()}
    for name, column in estimate(inputs, Estimator(made_up_cell())).items():
        np.testing.assert_array_equal(loop.column(name), column, err_msg=name)


class Scripted:
    """A clock that moves only when slept on, and an intake whose batches come due by it."""

    def __init__(self, monkeypatch, samples, arrivals_s):
        self.now_s, self.stall_s, self.link = 0.0, 0.0, CanLink("virtual:unopened", load_can_map())
        self._batches = [Batch(at_s, [sample]) for at_s, sample in zip(arrivals_s, samples, strict=True)]
        for module in (drivers, timing):
            monkeypatch.setattr(module, "time", self)
        self.loop = Offline()
        self.driver = drivers.HostDriver(self.loop.session, self, self.loop.timeline, 0.1, self.loop.notices)

    def perf_counter(self):
        return self.now_s

    quiet_at_s = perf_counter

    def sleep(self, duration_s):
        self.now_s += duration_s + self.stall_s + 1e-4
        self.stall_s = 0.0

    def take(self):
        due = [batch for batch in self._batches if batch.arrived_s <= self.now_s]
        del self._batches[: len(due)]
        return due

    def until(self, end_s):
        while self.now_s < end_s:
            self.driver.turn(lambda: False)
        return self.loop


def test_deadlines_are_absolute_and_each_takes_a_step(monkeypatch):
    samples = drive(400)
    script = Scripted(monkeypatch, samples, values(samples, "time_s") + 0.05)
    assert script.until(30.0).session.tally.steps == 300
    assert script.now_s == pytest.approx(30.0001)
    assert script.driver.deadlines.lateness.summary_ms()["p99"] == pytest.approx(0.1, rel=0.03)


def test_after_an_overrun_the_loop_catches_up_and_says_so(monkeypatch):
    samples = drive(100)
    script = Scripted(monkeypatch, samples, values(samples, "time_s") + 0.05)
    script.until(2.0)
    script.stall_s = 3.0
    loop = script.until(10.0)
    assert loop.column("current_a").tolist() == values(samples, "current_a").tolist()
    assert np.flatnonzero(loop.column("flags") & Flag.OVERRUN).tolist() == list(range(20, 51))
    assert script.driver.deadlines.missed == 30
    assert "caught up" in loop.notices.warnings["overrun"]


def test_in_a_silence_the_estimate_coasts_and_no_charge_is_invented(monkeypatch):
    samples = drive(20) + drive(20, start_s=10.0)
    loop = Scripted(monkeypatch, samples, values(samples, "time_s") + 0.05).until(12.0)
    assert loop.column("time_s").tolist() == [index / 10 for index in range(120)]
    assert np.flatnonzero(loop.column("flags") & Flag.STALE_CURRENT).tolist() == list(range(20, 100))
    assert loop.charge_as == pytest.approx(values(samples, "current_a")[1:].sum() / 10)
    assert loop.column("soc_sigma")[99] > loop.column("soc_sigma")[45]


def test_a_bus_that_falls_silent_closes_the_limits_until_it_is_back(monkeypatch):
    samples = drive(50) + drive(150, start_s=25.0)
    loop = Scripted(monkeypatch, samples, values(samples, "time_s") + 0.05).until(40.0)
    time_s = loop.column("time_s")
    for name in ("discharge_limit_a", "discharge_peak_a", "discharge_power_w", "charge_continuous_a"):
        assert (loop.column(name)[(abs(time_s - 7.5) < 6.5) | (time_s > 33.0)] > 0.0).all()
        assert (loop.column(name)[(time_s > 15.5) & (time_s < 25.0)] == 0.0).all()


def test_a_backlog_does_not_make_the_loop_patient_with_the_next_silence(monkeypatch):
    samples = drive(400)
    time_s = values(samples, "time_s")
    loop = Scripted(monkeypatch, samples, np.where(time_s < 5.0, time_s, 40.0)).until(52.0)
    assert loop.column("discharge_limit_a")[-200:].max() > 0.0
    assert loop.column("discharge_limit_a")[-1] == 0.0


@pytest.mark.parametrize("period_s", [0.1, 0.013, 0.13])
@pytest.mark.parametrize(
    ("name", "wild"), [("current_a", 3276.7), ("voltage_v", 0.0), ("temperature_c", 850.0)]
)
def test_a_failed_sensor_closes_the_limits(period_s, name, wild):
    samples = drive(round(4.0 / period_s), period_s)
    samples = [sample | {name: wild} if sample["time_s"] > 2.0 else sample for sample in samples]
    loop = Offline().play(samples, values(samples, "time_s"))
    assert loop.column("discharge_limit_a")[5:20].min() > 0.0
    assert loop.column("discharge_limit_a")[30:].max() == 0.0


def test_the_latest_estimates_forget_a_time_that_no_longer_applies():
    amps = [3.0] * 600 + [-3.0] * 3000
    samples = [
        {"time_s": row / 10, "current_a": each, "voltage_v": 3.8 - 0.03 * each}
        for row, each in enumerate(amps)
    ]
    loop = Offline(device=True).play(samples, np.arange(len(samples)) // 300)
    assert np.isfinite(loop.column("time_to_empty_s")[599])
    assert loop.session.tally.latest["time_to_empty_s"] is None


def test_samples_that_come_after_the_loop_has_coasted_count_once(monkeypatch):
    samples = drive(100)
    time_s = values(samples, "time_s")
    loop = Scripted(monkeypatch, samples, np.where(time_s < 2, time_s, np.maximum(time_s, 8.0))).until(10.0)
    assert loop.charge_as == pytest.approx(values(samples, "current_a")[1:].sum() / 10)
    assert list(loop.notices.warnings) == ["silence"]


def test_a_slow_sender_is_taken_for_silent_only_until_its_pace_is_known(monkeypatch):
    samples = drive(10, period_s=5.0)
    loop = Scripted(monkeypatch, samples, values(samples, "time_s") + 0.05).until(45.1)
    assert not (loop.column("flags")[52:] & Flag.STALE_CURRENT).any()
    assert loop.charge_as == pytest.approx(charge_as(samples[1:]), abs=0.5)
