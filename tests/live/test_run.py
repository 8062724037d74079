"""The command, as a user meets it."""

import io
import json
import signal

import can
import pytest
from rich.console import Console

from estimator import Flag
from hil.links.can_link import CanLink
from hil.links.lines import LineParser
from hil.report import terminal
from hil.signals.can_map import load_can_map
from tests.live.rig import as_lines, as_slcan, drive, read_table, rows_in, run_against, separate_run, wait_for

BY_DEVICE = ("--clock", "device")


def send_and_wait(port, data, record, rows):
    def sender():
        port.write(data)
        wait_for(lambda: rows_in(record) >= rows)

    return sender


@pytest.mark.parametrize("options", [(), ("--soc0", 0.7, "--ambient", 5, "--dt", 0.25, "--pack", "1s2p")])
def test_a_run_with_damage_and_a_silence_replays_exactly(
    cli, port, cell, record, out, replays_exactly, options
):
    samples = drive(40)

    def sender():
        port.write(as_lines(samples[:20]) + b"2.0,999,3.7,25*00\n\xff\xfe\n")
        wait_for(lambda: record.exists() and b",,,," in record.read_bytes())
        port.write(as_lines(samples[20:]))

    files = ("--record", record, "--out", out, "--json")
    summary = run_against(cli, sender, "--serial", port.name, "--cell", cell, *options, *files).json
    assert sum(summary["dropped"].values()) == 2
    assert {"corrupt_input", "stale_current"} <= summary["flags"].keys()
    assert summary["steps"] == rows_in(out)
    assert port.read(0) == b""
    replays_exactly("--cell", cell, *options)


def test_in_lockstep_each_sample_is_answered_by_its_own_time(cli, port, cell, tmp_path):
    samples, answers, parser = drive(30, start_s=500.0), [], LineParser("estimates")

    def sender():
        for count, sample in enumerate(samples, 1):
            port.write(as_lines([sample]))
            wait_for(lambda count=count: answers.extend(parser.feed(port.read())) or len(answers) == count)

    out = tmp_path / "out.parquet"
    outcome = run_against(
        cli, sender, "--serial", port.name, "--cell", cell, *BY_DEVICE, "--publish", "--out", out
    )
    assert outcome.code == 0
    assert [answer["time_s"] for answer in answers] == [sample["time_s"] for sample in samples]
    assert [answer["soc"] for answer in answers] == pytest.approx(read_table(out)["soc"], abs=1e-6)
    net_ah = sum(sample["current_a"] for sample in samples[1:]) / 36000
    assert f"{net_ah:.4f} Ah discharged" in outcome.out


def test_on_the_host_clock_a_can_estimate_goes_out_at_every_deadline(cli, cell):
    bench, answers = CanLink("virtual:publish", load_can_map(), receives="estimates"), []
    bench.open()

    def sender():
        bench.send(drive(1, start_s=7.0)[0])
        wait_for(lambda: answers.extend(bench.receive(0.05)) or len(answers) >= 3)

    options = ("--can", "virtual:publish", "--cell", cell, "--publish", "--dt", 0.02, "--json")
    summary = run_against(cli, sender, *options).json
    bench.close()
    assert answers[0]["time_s"] == 7.0
    assert answers[0]["soc"] == pytest.approx(summary["start_soc"], abs=1e-4)
    assert summary["published"] >= 3 and summary["lateness_ms"]["max"] >= 0


def test_without_publish_no_frame_is_sent(cli, port, cell, record):
    sender = send_and_wait(port, as_slcan(drive(10)), record, 10)
    outcome = run_against(cli, sender, "--can", f"slcan:{port.name}", "--cell", cell, "--record", record)
    assert outcome.code == 0
    assert set(port.read(0).split()) == {b"L", b"C", b"V"}


def test_a_senders_own_soc_and_speed_are_carried_as_in_replay(cli, port, cell, record, out, replays_exactly):
    signals = record.with_name("map.toml")
    names = ("time_s", "current_a", "voltage_v", "reference_soc", "speed_m_s")
    columns = "".join(f"{name} = {{ column = {number} }}\n" for number, name in enumerate(names, 1))
    signals.write_text("format = 1\n[sensors]\n" + columns)
    lines = "".join(f"{second},2,3.8,0.66,30\n" for second in range(31))
    options = ("--serial", port.name, "--cell", cell, "--signals", signals, "--record", record, "--out", out)
    assert run_against(cli, send_and_wait(port, lines.encode(), out, 301), *options, *BY_DEVICE).code == 0
    assert read_table(out)["reference_soc"][-1] == 0.66 and read_table(out)["range_km"][-1] > 0
    replays_exactly("--cell", cell)


def test_a_serial_map_is_followed(cli, port, cell, record, tmp_path):
    (tmp_path / "map.toml").write_text(
        'format = 1\n[sensors]\ntime_s = { column = 1, unit = "ms" }\n'
        'voltage_v = { column = 2, unit = "mV" }\ncurrent_a = { column = 3, unit = "mA", sign = -1 }\n'
    )
    sender = send_and_wait(port, b"5000,3800,-1500\n5100,3790,-2000\n", record, 2)
    options = ("--serial", port.name, "--cell", cell, "--signals", tmp_path / "map.toml", "--record", record)
    outcome = run_against(cli, sender, *options, *BY_DEVICE)
    assert read_table(record)["current_a"].tolist() == [1.5, 2.0]
    assert read_table(record)["voltage_v"] == pytest.approx([3.8, 3.79])
    assert "Give --ambient" in outcome.err


def test_sigterm_flushes_everything_and_a_pipe_gets_plain_lines(port, cell, record, out, tmp_path):
    files = ("--record", record, "--out", out, "--state", tmp_path / "state.toml")
    with separate_run("--serial", port.name, "--cell", cell, *BY_DEVICE, *files) as run:
        port.write(as_lines(drive(1)))
        line = run.stdout.readline()
        port.write(as_lines(drive(10)[1:]))
        wait_for(lambda: rows_in(record) == 10)
        run.send_signal(signal.SIGTERM)
        rest, errors = run.communicate()
    assert run.returncode == 0 and "Traceback" not in errors
    assert line.startswith("time_s=0.0 soc=0.") and "\x1b" not in line + rest
    assert rows_in(out) == 10 and (tmp_path / "state.toml").exists()


def test_the_panel_shows_the_estimate_and_keeps_names_as_text(cli, port, cell, record):
    sender = send_and_wait(port, as_lines(drive(5)) + b"?\n", record, 5)
    status = run_against(
        cli, sender, "--serial", port.name, "--cell", cell, "--record", record, "--json"
    ).json
    screen = Console(file=io.StringIO(), width=100)
    screen.print(terminal.panel(status | {"cell": "[bold]x\x1b[2J", "connected": False}))
    shown = screen.file.getvalue()
    for expected in (f"{status['soc']:.1%}", "Lateness", "wrong number of fields: 1", "LINK LOST", "[bold]x"):
        assert expected in shown
    assert "\x1b" not in shown


def test_a_pack_voltage_against_one_cell_is_refused_and_no_file_is_touched(cli, port, cell, out, record):
    out.write_text("earlier")
    samples = [sample | {"voltage_v": 380.0} for sample in drive(25)]
    options = ("--serial", port.name, "--cell", cell, "--out", out, "--record", record)
    outcome = run_against(cli, lambda: port.write(as_lines(samples)), *options, interrupt=False)
    assert outcome.code == 2
    assert "380 V" in outcome.err and "--pack 96s1p" in outcome.err
    assert out.read_text() == "earlier" and not record.exists()


def test_one_wild_first_voltage_is_only_flagged(cli, port, cell, out):
    samples = drive(10)
    samples[0]["voltage_v"] = 380.0
    sender = send_and_wait(port, as_lines(samples), out, 10)
    assert run_against(cli, sender, "--serial", port.name, "--cell", cell, "--out", out).code == 0
    assert int(read_table(out)["flags"][0]) & Flag.IMPLAUSIBLE_VOLTAGE


def test_a_silent_port_ends_with_a_warning(cli, cell):
    outcome = cli("run", "--serial", "loop://", "--cell", cell, "--duration", 0.05, "--json")
    assert json.loads(outcome.out)["steps"] == 0
    assert outcome.code == 0 and "nothing has been received" in outcome.err


def test_a_map_that_matches_no_frame_is_an_error(cli, cell, monkeypatch):
    frames = iter([can.Message(arbitration_id=0x123)] * 3)
    monkeypatch.setattr("can.interfaces.virtual.VirtualBus.recv", lambda bus, timeout: next(frames, None))
    outcome = cli("run", "--can", "virtual:foreign", "--cell", cell, "--duration", 0.05)
    assert outcome.code == 2 and "no sample in it (heard: 3)" in outcome.err and "--signals" in outcome.err


@pytest.mark.parametrize(
    ("options", "code", "remedy"),
    [
        ((), 2, "give one link"),
        (("--serial", "loop://", "--can", "virtual:x"), 2, "give one link"),
        (("--serial", "{folder}/missing"), 2, "No such file or directory. Check the name and the cable"),
        (("--can", "slcan:{folder}/missing"), 2, "No such file or directory. Check the name and the cable"),
        (("--serial", "nonsense://x"), 2, "cannot open this serial port"),
        (("--can", "slcan:loop://", "--bitrate", "123"), 2, "Invalid bitrate"),
        (("--serial", "loop://", "--bitrate", "500000"), 2, "--baud"),
        (("--can", "virtual:x", "--baud", "9600"), 2, "--bitrate"),
        (("--serial", "loop://", "--signals", "nissan-leaf"), 2, "is for CAN"),
        (("--can", "virtual:x", "--signals", "nissan-leaf", "--publish"), 2, "Leave out --publish"),
        (("--can", "slcan:x", "--signals", "nissan-leaf", *BY_DEVICE), 2, "needs time stamps"),
        (("--serial", "loop://", "--record", "{folder}/r.parquet"), 2, "End it in .csv"),
        (("--serial", "loop://", "--state", "{folder}/cell.toml"), 2, "already an input"),
        (("--serial", "loop://", "--out", "{folder}/no/out.csv"), 3, "folder does not exist"),
    ],
)
def test_bad_usage_gets_a_remedy(cli, cell, tmp_path, options, code, remedy):
    outcome = cli("run", "--cell", cell, "--duration", 0, *(each.format(folder=tmp_path) for each in options))
    assert (outcome.code, remedy in outcome.err) == (code, True), outcome.err
