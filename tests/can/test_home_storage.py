"""Pylontech's frames and VE.Direct, from files and through pseudo-terminals. The batteries are simulated."""

import math
import struct
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from estimator.errors import InputError
from hil.logs import ReadOptions, open_log
from hil.signals import ve_direct
from tests.can.home import CURRENT_A, VOLTAGE_V, replayed, traffic
from tests.can.traffic import mangled
from tests.live.rig import Terminal, read_table, rows_in, run_against, wait_for

PACK = ("--cell", "lfp:100Ah", "--pack", "16s", "--dt", 1, "--json")
# Packed by hand, so that nothing here rests on the DBC.
PYLONTECH = {
    0x351: lambda *_: struct.pack("<HhhH", 532, 370, 370, 460),
    0x355: lambda *_: struct.pack("<HH", 37, 99),
    0x373: lambda *_: struct.pack("<HHHH", 3181, 3214, 287, 292),
    0x356: lambda a, v: struct.pack("<hhh", round(100 * v), round(-10 * a), -25),
    0x35E: lambda *_: b"PYLON   ",
}
HEX_MESSAGE = b":A0102000543\n"


def block(**fields):
    body = "".join(f"\r\n{label}\t{value}" for label, value in fields.items()).encode() + b"\r\nChecksum\t"
    return body + bytes([-sum(body) % 256])


def shunt(**more):
    """A second's two blocks for each sample. The count of charge takes the checksum through every byte."""
    return [
        block(PID="0xA389", V=round(1000 * v), I=round(-1000 * a), CE=-step, SOC=372, **more)
        + block(H1=-1, H2=chr(33 + step % 90) * (1 + step // 90))
        for step, (a, v) in enumerate(zip(CURRENT_A, VOLTAGE_V, strict=True))
    ]


def dumped(folder, data, **options):
    (folder / "dump").write_bytes(data)
    log = open_log(folder / "dump", ReadOptions(**options))
    return log.read(), log.findings


def parser():
    return ve_direct.BlockParser(ve_direct.load_map("ve-direct"))


def test_pylontech_frames(tmp_path):
    samples, findings = replayed(tmp_path, traffic(PYLONTECH, 1.0), "pylontech", "gvret")
    assert (samples["current_a"].tolist(), samples["voltage_v"].tolist()) == (
        CURRENT_A.tolist(),
        VOLTAGE_V.tolist(),
    )
    expected = {
        "time_s": 199,
        "temperature_c": -2.5,
        "reference_soc": 0.37,
        "cell_min_v": 3.181,
        "cell_max_v": 3.214,
    }
    expected |= {"temperature_min_c": 13.85, "temperature_max_c": 18.85}
    assert {name: samples[name][-1] for name in expected} == expected and not findings.warnings


@pytest.mark.parametrize("signals", [None, "ve-direct"])
def test_a_dump_from_the_middle_of_a_block_to_the_middle_of_another(tmp_path, signals):
    samples, findings = dumped(tmp_path, b"".join(shunt(T=-3))[9:-50], signals=signals)
    assert (
        samples["time_s"].tolist() == list(range(198))
        and samples["current_a"].tolist() == CURRENT_A[1:-1].tolist()
    )
    assert [samples[name][0] for name in ("voltage_v", "temperature_c", "reference_soc")] == [50.4, -3, 0.372]
    assert not findings.dropped and not findings.warnings and "every 1 s" in findings.assumed[0]


def test_a_damaged_block_is_skipped_and_its_second_still_passes(tmp_path):
    blocks = shunt()
    blocks[5] = blocks[5].replace(b"I\t-30000", b"I\t-70000")
    blocks[9] = blocks[9].replace(b"I\t-30000", b"I\t-3\x000000")  # The sum is still right.
    blocks[12] = blocks[12].replace(b"Checksum", b"Checksun")
    samples, findings = dumped(tmp_path, b"".join(blocks), frame_period_s=2)
    assert samples["time_s"].tolist() == [2 * step for step in range(200) if step not in (5, 9, 12, 13)]
    assert set(samples["current_a"]) == {30, -12} and findings.dropped == {ve_direct.DAMAGED: 3}


def test_hex_messages_unknown_values_and_plain_line_ends(tmp_path):
    data = block(V=51000, I=-1500, SOC="---", T="---")
    for place in range(len(data) - 1):
        (sample,) = parser().feed(data[:place] + HEX_MESSAGE + data[place:])
        assert sample["current_a"] == 1.5 and math.isnan(sample["reference_soc"])
    assert parser().feed(data.replace(b"\r\n", b"\n"))[0]["voltage_v"] == 51


def test_dumps_that_cannot_give_a_batterys_current_say_why(tmp_path):
    assert "solar charger" in dumped(tmp_path, b"".join(shunt(VPV=70000)))[1].warnings[0]
    with pytest.raises(InputError, match="battery monitor or shunt"):
        dumped(tmp_path, block(PID="0xA231", V=51000, AC_OUT_I=3) * 9)
    with pytest.raises(InputError, match="not as text"):
        dumped(tmp_path, (block(V=51000, I=5)[:-1] + b"?") * 9)
    with pytest.raises(InputError, match="Give --signals ve-direct"):
        dumped(tmp_path, b"".join(shunt()), signals="pylontech")
    with pytest.raises(InputError, match="no block of it"):
        dumped(tmp_path, b"t,a,v\n0,1,3\n", signals="ve-direct")


@settings(max_examples=60)
@given(st.integers(0, 2**32), st.lists(st.integers(0, 2500), max_size=30))
def test_damage_gives_few_wrong_readings_however_the_bytes_arrive(seed, cuts):
    data = bytes(mangled(HEX_MESSAGE.join(shunt()[:25]), np.random.default_rng(seed)))
    whole, piecewise = parser().feed(data), parser()
    ends = [0, *sorted(cuts), 10**6]
    assert str([each for start, end in pairwise(ends) for each in piecewise.feed(data[start:end])]) == str(
        whole
    )
    # One byte of sum cannot stop every change.
    assert sum((each["current_a"], each.get("voltage_v")) != (30, 50.4) for each in whole) <= 1


def test_noise_is_skipped_in_constant_memory():
    reader = parser()
    for _ in range(200):
        assert not reader.feed(b":" + b"A" * 9999) and len(reader._unfinished) < 5000
    assert len(reader.feed(b"".join(shunt()))) == 199


@pytest.mark.parametrize(
    ("name", "rows", "first"),
    [("bvm702.dump", 453, (7.625, 12.065)), ("smartsolar_1.39.dump", 493, (0.01, 12.81))],
)
def test_real_dumps(data, name, rows, first):
    log = open_log(data / "serial" / name)
    samples = log.read()
    assert (len(samples["time_s"]), samples["time_s"][-1]) == (rows, rows - 1) and not log.findings.dropped
    assert (samples["current_a"][0], samples["voltage_v"][0]) == first


@pytest.mark.parametrize("signals", ["pylontech", "ve-direct"])
def test_both_drive_a_live_run(cli, tmp_path, signals):
    port, record = Terminal(tmp_path / "port"), tmp_path / "record.csv"
    if signals == "pylontech":
        link = ("--can", f"slcan:{port.name}", "--bitrate", 500_000)
        data = "".join(
            f"t{each.arbitration_id:X}{each.dlc}{each.data.hex()}\r" for each in traffic(PYLONTECH)
        ).encode()
    else:
        link, data = ("--serial", port.name), b"".join(shunt(T=-2))

    def send():
        # A few at once and then the rest, as the steps follow this computer's clock.
        for piece in (data[: len(data) // 20], data[len(data) // 20 :]):
            port.write(piece)
            wait_for(lambda: rows_in(record))

    try:
        outcome = run_against(cli, send, *link, "--signals", signals, *PACK, "--record", record)
    finally:
        port.unplug()
    assert outcome.code == 0 and outcome.json["samples"] == 200 and not outcome.json["dropped"]
    recorded = read_table(record)
    assert (recorded["current_a"][0], recorded["voltage_v"][0]) == (30, 50.4) and 0 < outcome.json["soc"] < 1


@pytest.mark.parametrize(
    ("options", "remedy"),
    [
        (("--signals", "pylontech"), "--can slcan:"),
        (("--signals", "ve-direct", "--publish"), "Leave out --publish"),
    ],
)
def test_a_port_with_the_wrong_options_gets_the_right_ones(cli, tmp_path, options, remedy):
    outcome = cli("run", "--serial", tmp_path / "port", *options, *PACK)
    assert outcome.code == 2 and remedy in " ".join(outcome.err.split())
