"""Bad stamps and damaged lines cost only themselves, and are counted."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hil.logs import ReadOptions, lines, open_log
from hil.logs.log import Findings
from hil.logs.ordering import in_order, rechunked
from hil.samples import concatenate
from tests.logs.made import CLEAN, CURRENT_A, TIME_S, assert_clean, assert_same, clock, table, with_time
from tests.logs.test_makers import EXPORTS


def without(rows):
    return {name: np.delete(column, rows) for name, column in CLEAN.items()}


@pytest.mark.parametrize(
    ("rows", "stamp_s", "kind"),
    [
        ([30], 0, "zeroed"),
        (range(30, 60), 0, "zeroed"),
        ([79], 0, "zeroed"),
        ([30, 31], 12.5, "backward"),
        ([30], 9e8, "ahead"),
        ([0], 9e8, "ahead"),
        ([30, 31, 32], 5000, "ahead"),
    ],
)
def test_a_wrong_stamp_costs_only_its_row(read, rows, stamp_s, kind):
    time_s = TIME_S.copy()
    time_s[list(rows)] = stamp_s
    samples, findings = read(table(CLEAN | {"time_s": time_s}))
    assert_same(samples, without(list(rows)))
    [(what, count)] = findings.dropped.items()
    assert kind in what
    assert count == len(rows)


def test_a_restarted_clock_is_carried_on(read):
    samples, findings = read(table(CLEAN | {"time_s": TIME_S % 180}))
    assert_clean(samples)
    assert findings.repaired.total() == 1


def test_a_test_s_own_clock_restarts_without_a_gap_until_midnight(read):
    samples, _ = read(with_time("Time", [clock(row % 40 * 1800) for row in range(80)]))
    np.testing.assert_array_equal(samples["time_s"], 1800 * np.arange(80))


def test_two_stray_stamps_are_not_the_end_of_daylight_saving(read):
    stamps = [f"2024-10-27 {clock(7200 + x - 2000 * (row in (30, 31)))}" for row, x in enumerate(TIME_S)]
    assert_same(read(with_time("Time", stamps))[0], without([30, 31]))


def test_the_end_of_daylight_saving(read):
    stamps = [f"2024-10-27 {clock(7200 + (3500 + x) % 3600)}" for x in TIME_S]
    assert_clean(read(with_time("Time", stamps))[0])


@pytest.mark.parametrize(
    "stamps",
    [[0, *(TIME_S[1:] + 1.7e9)], ["1970-01-01 00:00:00", *(f"2024-01-20 {clock(x)}" for x in TIME_S[1:])]],
)
def test_a_clock_that_was_not_set_yet(read, stamps):
    samples, _ = read(with_time("Time", stamps))
    assert np.ptp(samples["time_s"]) == TIME_S[-1] - TIME_S[1]


def test_a_repeated_row_goes_but_both_sides_of_a_step_stay(read):
    samples, findings = read("time_s,current_a,voltage_v\n0,0,4\n1,0,4\n1,0,4\n1,2,3.9\n2,2,3.9\n")
    assert samples["current_a"].tolist() == [0, 0, 2, 2]
    assert (findings.dropped.total(), findings.repaired.total()) == (1, 1)


def test_readings_faster_than_the_clock_are_spread(read):
    samples, _ = read(with_time("Time", [clock(row // 4) for row in range(80)]))
    np.testing.assert_allclose(samples["time_s"], np.arange(80) / 4)
    np.testing.assert_array_equal(samples["current_a"], CURRENT_A)


@pytest.mark.parametrize("last", ["temperature_c", "current_a", "time_s"])
def test_a_torn_last_line_costs_only_that_line(read, last):
    names = [*(name for name in CLEAN if name != last), last]
    text = table({name: [f"{x:.4f}" for x in CLEAN[name]] for name in names})
    for cut in range(2, len(text.splitlines()[-1]) + 1):
        samples, findings = read(text[:-cut])
        assert_same(samples, without(-1))
        assert findings.dropped == {"last line, cut short": 1}


@pytest.mark.parametrize("damaged", ["135.0,2.", "135.0,2.25,3.139.5,2.3,3.6,25.9", "# paused"])
def test_a_damaged_line_in_the_middle(read, damaged):
    rows = table(CLEAN).splitlines()
    rows[31] = damaged
    samples, findings = read("\n".join(rows) + "\n")
    assert_same(samples, without(30))
    assert findings.dropped.total() == 1


def test_text_in_a_cell_is_no_reading_and_is_named(read):
    samples, findings = read(table(CLEAN | {"current_a": [*CURRENT_A[:-3], "OVLD", "n/a", "inf"]}))
    assert np.isnan(samples["current_a"]).tolist() == [False] * 77 + [True] * 3
    assert findings.dropped.total() == 2
    assert "'OVLD' in 'current_a' at 346.5 s" in findings.warnings[0]


@given(st.lists(st.integers(0, 60), min_size=1, max_size=120), st.integers(1, 50))
def test_any_stamps_come_out_rising_wherever_the_chunks_end(stamps, rows):
    log = {"time_s": np.array(stamps, dtype=float), "current_a": np.arange(len(stamps)) // 2.0}
    whole, pieces = Findings(), Findings()
    expected = concatenate(in_order([log], whole, [24.0]))
    assert_same(concatenate(in_order(rechunked([log], rows), pieces, [24.0])), expected)
    assert (np.diff(expected["time_s"]) >= 0).all()
    assert whole == pieces
    assert len(expected["time_s"]) + whole.dropped.total() == len(stamps)


@pytest.mark.parametrize("maker", EXPORTS)
def test_block_and_chunk_sizes_change_nothing(save, monkeypatch, maker):
    path = save(EXPORTS[maker].replace("\n", "\r\n").encode("utf-16"))
    expected = open_log(path).read()
    monkeypatch.setattr(lines, "BLOCK_BYTES", 1501)
    log = open_log(path, ReadOptions(chunk_rows=7))
    assert max(len(chunk["time_s"]) for chunk in log.chunks()) <= 7
    assert_same(log.read(), expected)


def test_reading_twice_counts_once(save):
    log = open_log(save(table(CLEAN | {"current_a": [*CURRENT_A[:-1], "OVLD"]})))
    log.read()
    log.read()
    assert (log.findings.dropped.total(), len(log.findings.warnings)) == (1, 1)
