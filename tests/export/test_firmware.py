"""The example firmware: its protocol on this machine under the sanitizers, and the whole of it emulated."""

import contextlib
import re
import shlex
import subprocess

import numpy as np
import pytest
import serial

from benchmarks import firmware
from estimator import Estimator, Flag, load_cell
from estimator.codegen.vectors import Setup
from estimator.pack import Pack
from hil.export.contents import source_files
from hil.export.folder import write_folder
from hil.links.lines import LineParser, checksum, format_line
from tests.export.tools import HERE, LIBRARY, SANITIZED, attempt, build, needs, run


@pytest.fixture(scope="module")
def device(exported, tmp_path_factory):
    """Bytes in, answers out."""
    sources = [f"firmware/{name}.c" for name in ("main", "protocol", "slcan")]
    sources += [HERE / "board_stdio.c", *LIBRARY, "can/cellgauge_can.c", "can/cellgauge_frames.c"]
    program = build(exported, tmp_path_factory.mktemp("device") / "device", *SANITIZED, *sources)

    def call(given):
        done = attempt(exported, program, given=given)
        assert done.returncode == 0, done.err
        parser = LineParser("estimates")
        answers = parser.feed(done.stdout)
        assert not parser.rejected
        return answers

    return call


def lines(time_s, **columns):
    rows = ({name: column[index] for name, column in columns.items()} for index in range(len(time_s)))
    return b"".join(
        format_line({"time_s": at, **row}, "sensors") for at, row in zip(time_s, rows, strict=True)
    )


def test_it_answers_each_line_with_the_pythons_estimate(device, setup):
    drive, time_s = setup.drive(0.7, -5.0), 1.7e9 + np.arange(setup.steps) / 10
    time_s[400:] += 7200.0
    answers = device(lines(time_s, **drive))
    python = Estimator(setup.cell, pack=setup.pack)
    before = python.run(**{name: column[:400] for name, column in drive.items()})
    python.rest(7200.1)
    expected = np.concatenate([before, python.run(**{name: column[400:] for name, column in drive.items()})])
    np.testing.assert_allclose([answer.pop("time_s") for answer in answers], time_s, rtol=0, atol=1e-6)
    for name in answers[0]:
        found = [answer[name] for answer in answers]
        np.testing.assert_allclose(found, expected[name], rtol=1e-3, atol=2e-6, err_msg=name)


@pytest.mark.parametrize("period_s", [0.025, 0.1, 1.0, 1.5])
def test_charge_is_counted_at_any_line_rate(device, period_s):
    time_s = np.arange(round(60 / period_s) + 1) * period_s
    current_a = np.where(np.arange(len(time_s)) % 2, 2.0, 10.0) * (time_s > 0)
    answers = device(lines(time_s, current_a=current_a))
    drawn_ah = current_a.sum() * period_s / 3600
    assert answers[0]["soc"] - answers[-1]["soc"] == pytest.approx(drawn_ah / 6.0, abs=5e-6)


def test_a_dropout_is_coasted_through_and_a_restarted_clock_is_followed(device):
    text = b"0,0,15,20\n0.1,0,15,20\n50,30,15,20\n0,0,16.4,20\n"
    _, before, after, restarted = device(text)
    assert after["soc"] == pytest.approx(before["soc"], abs=0.01)
    assert restarted["soc"] > 0.85


@pytest.mark.parametrize(
    "line",
    [
        b"-5,1.5,15,20",
        b"$-5.0, +1.50 ,1.5e1,2E+1",
        b"-5,.15e1,15.,20.00000000000000000000000001",
        b"# remark\r\n\r\n \ntime_s,current_a,voltage_v,temperature_c\n-5000e-3,1.5,15,20",
        b"$-5,1.5,15,20*" + checksum(b"-5,1.5,15,20").lower(),
    ],
)
def test_every_spelling_of_a_line_reads_the_same(device, line):
    (answer,) = device(line + b"\r\n")
    assert [answer] == device(format_line(LineParser().feed(line + b"\n")[0], "sensors"))
    assert answer["time_s"] == -5.0 and not int(answer["flags"]) & Flag.CORRUPT_INPUT


@pytest.mark.parametrize(
    "line",
    [
        b"0,1,15,20*00",
        b"0,1,15,20*",
        b"0,1,15",
        b"0,1,15,20,1",
        b"0,1x,15,20",
        b"0,-,15,20",
        b"0,1e,15,20",
        b"0,inf,15,20",
        b"1e30,1,15,20",
        b"0,1,15,2" + b"0" * 250,
        b"\0\xff",
    ],
)
def test_a_bad_line_is_skipped_and_flagged_once(device, line):
    first, second = device(line + b"\n0,1,15,20\n0.1,,nan,\n")
    assert [int(each["flags"]) & Flag.CORRUPT_INPUT for each in (first, second)] == [Flag.CORRUPT_INPUT, 0]


def test_hostile_lines_get_only_sound_answers(device):
    random = np.random.default_rng(0)
    pieces = [
        "",
        "nan",
        "0",
        "15",
        "-3.5",
        "1e38",
        "1e999",
        "1e-999",
        "9" * 30,
        "-" + "9" * 12,
        "9" * 12,
        "*",
        "\0",
        "t5038",
        "t503F" + "0" * 30,
        "#learned 43474C52",
    ]
    rows = (",".join(random.choice(pieces, random.choice([4, 4, 4, 90]))) for _ in range(3000))
    answers = device("\n".join(rows).encode() + random.bytes(20_000))
    assert len(answers) > 300
    assert all(0.0 <= answer["soc"] <= 1.0 and answer["usable_wh"] >= 0.0 for answer in answers)


@contextlib.contextmanager
def emulated(folder):
    """Run what `make qemu` runs, and yield the name of its pseudo-terminal."""
    command = shlex.split(run(folder, "make", "-s", "--dry-run", "qemu").splitlines()[-1])
    assert "-nic none" in " ".join(command)
    streams = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    with subprocess.Popen(command, cwd=folder, text=True, **streams) as qemu:
        try:
            yield next(found[0] for line in qemu.stdout if (found := re.search(r"/dev/\S+", line)))
        finally:
            qemu.kill()


@pytest.fixture(scope="module")
def lg_firmware(tmp_path_factory):
    needs("make", "arm-none-eabi-gcc", "qemu-system-arm")
    folder = tmp_path_factory.mktemp("firmware")
    write_folder(folder, source_files(Setup(load_cell("lg-hg2"), Pack(), 0.1)))
    run(folder, "make", "firmware")
    return folder


def test_the_emulated_firmware_passes_cold_drive(cli, lg_firmware):
    with emulated(lg_firmware) as port:
        outcome = cli("bench", "cold-drive", "--serial", port, "--timeout", "120")
    assert outcome.code == 0, outcome.out + outcome.err
    assert not re.search(r"malloc|free|sbrk|__aeabi_d", run(lg_firmware, "arm-none-eabi-nm", "firmware.elf"))


def test_the_emulated_firmware_passes_protection_over_can(cli, lg_firmware):
    with emulated(lg_firmware) as port:
        link = ("--can", f"slcan:{port}", "--signals", "cellgauge-full")
        outcome = cli("bench", "protection", *link, "--timeout", "120", "--json")
    assert outcome.code == 0, outcome.out + outcome.err
    unpassed = [check["reason"] for check in outcome.json["checks"] if check["outcome"] != "pass"]
    assert unpassed == ["this device cannot be reset"]


def test_a_learned_record_passes_from_python_to_the_emulated_firmware_and_back(lg_firmware):
    def ask(line):
        link.write(line + b"\n")
        return next(answer for answer in iter(link.readline, b"") if b"ready" not in answer).strip()

    drive = Setup(load_cell("lg-hg2"), Pack(), 0.1).drive(0.7, 25.0)
    giver, taker = Estimator("lg-hg2", soh0=0.85), Estimator("lg-hg2")
    given = giver.run(**drive)[-1]
    with emulated(lg_firmware) as port, serial.Serial(port, timeout=60) as link:
        assert ask(b"#learned " + giver.save_learned().hex().encode()).startswith(b"#learned ")
        assert b"another cell" in ask(b"#learned " + Estimator("a123-26650").save_learned().hex().encode())
        assert b"damaged" in ask(b"#learned " + giver.save_learned()[:-1].hex().encode())
        for second in range(37):
            ask(b"%d,2.5,," % second)
        taker.restore_learned(bytes.fromhex(ask(b"#learned?").split()[1].decode()))
    back = taker.step(np.nan)
    assert back.capacity_ah == pytest.approx(given["capacity_ah"], rel=3e-3)
    assert back.soc == pytest.approx(given["soc"] - 0.025 / given["capacity_ah"], abs=5e-4)


def test_the_library_fits_a_small_part():
    needs("arm-none-eabi-gcc", "qemu-system-arm")
    footprint = firmware.measure(Setup(load_cell("lg-hg2"), Pack(), 0.1), starts=100)
    for name in ("flash", "state", "stack"):
        assert 0 < footprint.sizes[name] <= firmware.TARGETS[name], name
    for name in ("typical step", "worst step"):
        assert 0 < footprint.instructions[name] <= firmware.TARGETS[name], name
