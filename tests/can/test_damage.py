import gzip
import struct
import zlib

import numpy as np
import pytest

from estimator.errors import InputError
from hil.logs.can import describe, render
from hil.logs.can.lines import UNREADABLE
from hil.logs.log import ReadOptions
from tests.can.traffic import (
    FORMATS,
    TEXT_FORMATS,
    contents,
    current_a,
    frame,
    leaf_frames,
    mangled,
    read,
    write,
)

pytestmark = pytest.mark.filterwarnings("error::pytest.PytestUnraisableExceptionWarning")

FRAMES = leaf_frames(40)
LINE_FORMATS = [*TEXT_FORMATS, "asc", "trc", "csv"]


def refusal(cli, path, *options):
    outcome = cli("convert", path, "--out", path.with_name("out.csv"), *options)
    assert outcome.code == 2 and path.name in outcome.err and "Traceback" not in outcome.err
    assert not path.with_name("out.csv").exists()
    return outcome.err


def test_random_bytes_exit_2(cli, tmp_path):
    path = tmp_path / "random.log"
    path.write_bytes(np.random.default_rng(0).bytes(100_000))
    assert "error" in refusal(cli, path, "--signals", "nissan-leaf")


@pytest.mark.parametrize("name", ["blf", "mf4", "gzip"])
@pytest.mark.parametrize("share", [0.1, 0.6, 0.95])
def test_a_truncated_file_exits_2(cli, tmp_path, name, share):
    path = write(tmp_path, "candump" if name == "gzip" else name, FRAMES)
    whole = gzip.compress(path.read_bytes()) if name == "gzip" else path.read_bytes()
    path.write_bytes(whole[: int(share * len(whole))])
    assert "cut short" in refusal(cli, path, "--signals", "nissan-leaf")


def test_a_header_with_no_frames_exits_2(cli, tmp_path):
    assert "no readable CAN frames" in refusal(cli, write(tmp_path, "gvret", []))


def test_a_map_that_matches_no_frame_exits_2_and_names_one_that_would(cli, tmp_path):
    path = write(tmp_path, "crtd", FRAMES)
    assert "Try --signals nissan-leaf" in refusal(cli, path)
    assert "ID 112" in refusal(cli, path, "--signals", "bmw-i3")
    assert "--dbc" in refusal(cli, write(tmp_path, "crtd", [frame(0, 0x77, b"\0")]))


def test_a_map_whose_frames_all_fail_exits_2(cli, tmp_path):
    path = write(tmp_path, "crtd", [frame(step / 100, 0x1DB, b"\1" * 8) for step in range(30)])
    assert "30 frames with a bad checksum" in refusal(cli, path, "--signals", "nissan-leaf")


def test_a_line_over_the_limit_is_refused(tmp_path):
    path = write(tmp_path, "candump", FRAMES)
    path.write_bytes(path.read_bytes() + b"A" * 1_000_001 + b"\n")
    with pytest.raises(InputError, match="limit of 1 MB"):
        read(path)


@pytest.mark.parametrize("name", LINE_FORMATS)
def test_a_torn_last_line_costs_only_that_line(tmp_path, name):
    last = frame(11, 0x112, bytes.fromhex("1122334455667788"))
    path = write(tmp_path, name, [*FRAMES, last])
    whole = path.read_bytes().removesuffix(b"End TriggerBlock\n")
    *before, (key, data) = contents(path)
    end = len(whole.rstrip())
    start = max(whole.rfind(b"\n", 0, end), whole.rfind(b"\r", 0, end)) + 1
    for cut in range(start + 1, end, 1 if name in ("candump", "gvret-spreadsheet", "asc") else 5):
        path.write_bytes(whole[:cut])
        found = contents(path)
        assert found[: len(before)] == before
        # With no length on the line, whole bytes of it may be left; they are a short frame.
        assert all(
            not left or (number == key and data.startswith(left)) for number, left in found[len(before) :]
        )


@pytest.mark.parametrize("name", ["candump", "gvret", "crtd", "asc", "trc"])
def test_a_bad_line_in_the_middle_costs_only_that_line(tmp_path, name):
    path = write(tmp_path, name, FRAMES)
    lines = path.read_bytes().split(b"\n")
    place = [place for place, line in enumerate(lines) if b"1DB" in line[:48].upper()][20]
    lines[place] = lines[place].rstrip()[:-4] + b"\xffz"
    path.write_bytes(b"\n".join(lines))
    samples, findings = read(path)
    assert samples["current_a"].tolist() == np.delete(current_a(range(40)), 20).tolist()
    assert findings.dropped == {UNREADABLE: 1}


def test_a_lost_sector_does_not_join_two_half_lines(tmp_path):
    path = tmp_path / "card"
    path.write_bytes(
        b"1.0 R11 112 01\n1.1 R11 112 02 0" + bytes(512) + b"3 04\n1.2 R11 112 05\n1.3 R11 112 06\n"
    )
    assert [data for _, data in contents(path)] == ["01", "05", "06"]


@pytest.mark.parametrize(
    "objects",
    [b"LOBJ" + struct.pack("<HHLL", 32, 1, 0, 99) + bytes(32), bytes(70_000_000)],
    ids=["loop", "bomb"],
)
def test_impossible_blf_sizes_are_refused(tmp_path, objects):
    path = write(tmp_path, "blf", FRAMES)
    body = struct.pack("<H6xL4x", 2, 0) + zlib.compress(objects, 1)
    path.write_bytes(
        path.read_bytes()[:144] + b"LOBJ" + struct.pack("<HHLL", 16, 1, 16 + len(body), 10) + body
    )
    with pytest.raises(InputError, match="impossible size"):
        read(path)


@pytest.mark.parametrize("name", FORMATS)
def test_a_mangled_log_gives_true_readings_or_a_message(tmp_path, name):
    path = write(tmp_path, name, FRAMES)
    whole, random = path.read_bytes(), np.random.default_rng(1)
    for _ in range(4):
        path.write_bytes(mangled(whole, random))
        try:
            samples, _ = read(path)
            assert render(describe(path, ReadOptions()))
        except InputError as error:
            assert path.name in str(error)
        else:
            assert np.isfinite(samples["time_s"]).all() and (np.diff(samples["time_s"]) >= 0).all()
            assert (samples["voltage_v"] == 380 - samples["current_a"]).all()
