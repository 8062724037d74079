import gzip

import numpy as np
import pytest

from estimator.errors import InputError
from hil.logs.can import lines, recognise
from hil.logs.can.chunk import joined
from hil.logs.can.frames import FrameFile, open_frames
from hil.logs.log import Findings
from tests.can.traffic import (
    FORMATS,
    TEXT_FORMATS,
    assert_same,
    contents,
    current_a,
    frame,
    leaf_frames,
    mangled,
    read,
    rows_of,
    write,
)

FRAMES = leaf_frames()
CONTENTS = [(each.arbitration_id + (each.is_extended_id << 31), each.data.hex()) for each in FRAMES]


def lowered(path):
    return [(key, data.lower()) for key, data in contents(path)]


@pytest.mark.parametrize("name", FORMATS)
def test_every_format_gives_the_frames_and_samples_that_were_written(tmp_path, name):
    path = write(tmp_path, name, FRAMES)
    assert recognise(path.read_bytes()[:65536], path)
    assert lowered(path) == CONTENTS
    samples, findings = read(path)
    np.testing.assert_allclose(samples["time_s"], np.arange(120) / 100, atol=2e-6)
    assert samples["current_a"].tolist() == current_a(range(120)).tolist()
    assert samples["voltage_v"].tolist() == (380 - current_a(range(120))).tolist()
    assert set(samples["temperature_c"]) == {19} and set(samples["reference_soc"]) == {0.5}
    assert not findings.dropped and not findings.warnings
    path.write_bytes(gzip.compress(path.read_bytes()))
    assert_same(read(path)[0], samples)


@pytest.mark.parametrize("name", ["candump", "gvret", "crtd", "asc", "trc"])
@pytest.mark.parametrize(
    "save",
    [
        lambda text: text.replace("\n", "\r\n").encode("utf-16"),
        lambda text: text.encode("utf-16-be"),
        lambda text: text.replace("\n", "\r").encode("utf-8-sig"),
        lambda text: text.replace("\n", "\n\n").rstrip().encode(),
        lambda text: text.encode() + bytes(5000),
    ],
    ids=["utf-16", "no-mark", "cr", "blank-lines", "trailing-nuls"],
)
def test_however_a_log_was_saved(tmp_path, name, save):
    path = write(tmp_path, name, FRAMES)
    path.write_bytes(save(path.read_text()))
    assert lowered(path) == CONTENTS


@pytest.mark.parametrize("name", ["candump", "gvret-spreadsheet", "can-hacker", "usb-adapter", "trc"])
def test_results_do_not_depend_on_block_or_chunk_size(tmp_path, monkeypatch, name):
    frames = leaf_frames(150, start_s=86_399.5)
    frames[40].timestamp -= 0.5
    frames[90].data[0] ^= 1
    path = write(tmp_path, name, frames)
    expected, findings = read(path)
    monkeypatch.setattr(lines, "FIRST_BLOCK_BYTES", 333)
    monkeypatch.setattr("hil.logs.lines.BLOCK_BYTES", 1001)
    monkeypatch.setattr("hil.logs.can.library.CHUNK_FRAMES", 13)
    samples, small_findings = read(path, chunk_rows=7)
    assert_same(samples, expected)
    assert small_findings == findings and findings.dropped


def test_milliseconds_that_are_not_padded_are_still_milliseconds(tmp_path):
    path = tmp_path / "log"
    stamps = ("9:5:59:992", "9:6:0:2", "9:6:0:12", "9:6:0:102")
    path.write_text("".join(f"{stamp} Rx 0 00000112 s 6 00 20 C1 0E 01 72\n" for stamp in stamps))
    assert read(path, "bmw-i3")[0]["time_s"].tolist() == [0, 0.01, 0.02, 0.11]


def test_candump_extras(tmp_path):
    path = tmp_path / "log"
    path.write_text(
        "(1.0) can0 123#11 R\n(1.1) can0 123#R8\n(1.2) can0 20000004#0004000000000000\n"
        f"(1.3) can0 00000123##1{'AB' * 64} T\n(1.4) can0 123#1122334455667788_E\n(1.5) can0 123#\n"
    )
    assert contents(path) == [
        (0x123, "11"),
        (0x80000123, "ab" * 64),
        (0x123, "1122334455667788"),
        (0x123, ""),
    ]


def test_candump_with_every_id_padded_has_standard_ids(tmp_path):
    path = write(tmp_path, "candump", [each for each in FRAMES if not each.is_extended_id])
    path.write_text(path.read_text().replace("can1 ", "can1 00000"))
    samples, findings = read(path)
    assert len(samples["time_s"]) == 120 and "padded" in findings.assumed[0]


def test_stamps_that_count_from_the_line_before(tmp_path):
    frames = leaf_frames()
    for each, step_s in zip(frames, np.diff([each.timestamp for each in frames], prepend=0), strict=True):
        each.timestamp = step_s
    busmaster = write(tmp_path, "busmaster", frames)
    busmaster.write_text(busmaster.read_text().replace("SYSTEM", "RELATIVE"))
    vector = tmp_path / "vector"
    vector.write_text(
        "base dec timestamps relative\n"
        + "".join(
            f"{m.timestamp / 2:.6f} CAN 1 Status:chip status error active\n"
            f"{m.timestamp / 2:.6f} 1 {m.arbitration_id} Rx d {m.dlc} {' '.join(map(str, m.data))}\n"
            for m in frames
        )
    )
    for path in (busmaster, vector):
        samples, _ = read(path)
        np.testing.assert_allclose(samples["time_s"], np.arange(120) / 100, atol=1e-6)
        assert samples["current_a"].tolist() == current_a(range(120)).tolist()


@pytest.mark.parametrize(
    "text",
    [
        "time_s,current_a,voltage_v,temperature_c\n0,1,3.7,25\n1,1,3.7,25\n",
        "".join(f"{row},12,0,1,2,10,20\n" for row in range(50)),
        "Time,Step,Flag,Cycle,Mode,Amps\n" + "".join(f"{row},12,0,1,0,10\n" for row in range(50)),
        "Time Stamp,ID,Extended,LEN,D1,D2,D3\n" + "1,112,false,3,01,20,C1\n" * 9,
        "10.000 1 0 3.7\n10.100 1 0 3.7\n",
        'VERSION ""\nBO_ 5 m: 8 n\n',
        "",
    ],
)
def test_tables_are_not_taken_for_can_logs(tmp_path, text):
    assert not recognise(text.encode(), tmp_path / "candump.log")


@pytest.mark.parametrize(
    "name", [name for name in TEXT_FORMATS if TEXT_FORMATS[name][0] and name != "trc-1.0"]
)
def test_a_log_is_recognised_by_its_header_alone(tmp_path, name):
    path = write(tmp_path, name, [])
    assert recognise(path.read_bytes(), path)


@pytest.mark.parametrize("name", TEXT_FORMATS)
def test_reading_by_shape_and_by_pattern_agree_on_damaged_logs(tmp_path, monkeypatch, name):
    form = open_frames(path := write(tmp_path, name, FRAMES)).format
    path.write_bytes(mangled(path.read_bytes(), np.random.default_rng(len(name)), 40))
    results = []
    for shapes in (100, 0):
        monkeypatch.setattr("hil.logs.can.shapes.MOST_SHAPES", shapes)
        frames = joined(FrameFile(path, form).frames(findings := Findings()))
        results.append((rows_of(frames), frames.stamp.tolist(), frames.bus.tolist(), findings))
    assert results[0] == results[1] and len(frames) > 150


def test_peak_events_and_fd_lengths(tmp_path):
    path = tmp_path / "log"
    path.write_text(
        ";$FILEVERSION=2.1\n;$STARTTIME=45000.5\n;$COLUMNS=N,O,T,B,I,d,R,L,D\n1 1.5 DT 2 00000012 Rx - 1 0A\n"
        f"2 2.0 ER 1 - Rx - 5 04 00 02 00 00\n3 2.5 RR 1 0100 Rx - 3\n4 3.0 FB 1 0500 Rx - 9{' 0B' * 12}\n"
        "5 3.5 EV 1 a note\n6 4.0 DT 1 0100 Rx - 2 0C 0D\n"
    )
    (frames,) = open_frames(path).frames(findings := Findings())
    assert (
        rows_of(frames) == [(0x80000012, "0a"), (0x500, "0b" * 12), (0x100, "0c0d")] and not findings.dropped
    )
    assert (frames.stamp[0], frames.buses()) == (1_678_881_600.0015, ["2", "1"])


def test_python_cans_remote_and_error_frames_are_passed_over(tmp_path):
    others = [frame(10, 0x1DB, is_remote_frame=True, dlc=8), frame(10, 0x1DB, bytes(8), is_error_frame=True)]
    samples, findings = read(write(tmp_path, "csv", [*others, *FRAMES]))
    assert len(samples["time_s"]) == 120 and not findings.dropped


@pytest.mark.parametrize(
    ("opened", "before", "after"),
    [
        ("20230228", "28T235959900", "01T000000100"),
        ("20231231", "12-31 23:59:59.900", "01-01 00:00:00.100"),
        ("20231231", "2023/12/31-23:59:59.900", "2024/01/01-00:00:00.100"),
        ("20231231", "5959900", "0000100"),
    ],
)
def test_a_clx000_clock_runs_through_the_end_of_whatever_it_shows(tmp_path, opened, before, after):
    path = tmp_path / "log"
    path.write_text(
        f"# Time: {opened}T230000\nTimestamp,Lost,Type,ID,Length,Data\n"
        f"{before},0,0,1,1,aa\n{after},0,9,2,1,bb\n"
    )
    (frames,) = open_frames(path).frames(Findings())
    assert np.diff(frames.stamp) == pytest.approx(0.2, abs=1e-6) and rows_of(frames) == [
        (1, "aa"),
        (0x80000002, "bb"),
    ]


def test_columns_that_were_moved_or_deleted_in_a_spreadsheet(tmp_path):
    for name, separator, edit in (
        ("canedge", ";", lambda cells: cells[::-1]),
        ("gvret", ",", lambda cells: cells[:7] + cells[8:]),
    ):
        path = write(tmp_path, name, FRAMES)
        path.write_text(
            "".join(
                separator.join(edit(line.split(separator))) + "\n" for line in path.read_text().splitlines()
            )
        )
    assert contents(tmp_path / "canedge.dat") == CONTENTS
    with pytest.raises(InputError, match="data columns are not D1, D2"):
        contents(path)
