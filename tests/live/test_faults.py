"""Crashes, full disks, lost adapters and floods."""

import resource
import threading

import pytest

from estimator import Estimator
from hil.links.serial_link import SerialLink
from hil.live.intake import Intake
from hil.live.publisher import Publisher
from hil.pipeline.notices import Notices
from hil.pipeline.state_file import read_state
from tests.live.offline import Offline
from tests.live.rig import as_lines, as_slcan, drive, read_table, rows_in, run_against, separate_run, wait_for


def test_after_a_kill_the_recording_replays_and_the_state_opens(cli, port, cell, record, out, tmp_path):
    state, samples = tmp_path / "state.toml", drive(3000)
    files = ("--record", record, "--out", out, "--state", state)
    with separate_run("--serial", port.name, "--cell", cell, "--clock", "device", *files) as run:
        port.write(as_lines(samples[:100]))
        wait_for(lambda: rows_in(out) == 100 and state.exists())
        port.write(as_lines(samples[100:]))
        run.kill()
    assert cli("replay", record, "--cell", cell, "--out", tmp_path / "replayed.csv").code == 0
    assert (tmp_path / "replayed.csv").read_text().splitlines()[:101] == out.read_text().splitlines()[:101]
    read_state(state, Estimator(cell))


def test_a_restart_keeps_the_earlier_recording(cli, port, cell, record):
    record.write_text("earlier")

    def sender():
        port.write(as_lines(drive(3)))
        wait_for(lambda: rows_in(record) >= 3)

    outcome = run_against(cli, sender, "--serial", port.name, "--cell", cell, "--record", record)
    assert record.with_name("record.1.csv").read_text() == "earlier"
    assert "record.1.csv" in outcome.err


def test_a_full_disk_ends_the_run_with_whole_rows_and_the_state_saved(cli, port, cell, record, tmp_path):
    state = tmp_path / "state.toml"
    with separate_run("--serial", port.name, "--cell", cell, "--record", record, "--state", state) as run:
        # To the process, a limit on the size of its files is a disk that fills in mid-row.
        resource.prlimit(run.pid, resource.RLIMIT_FSIZE, (20_000, 20_000))
        port.write(as_lines(drive(100, period_s=1.0)))
        _, errors = run.communicate()
    assert run.returncode == 3
    assert "record.csv: cannot write" in errors and "free space" in errors and "Traceback" not in errors
    assert record.read_bytes().endswith(b"\n") and 19_900 < record.stat().st_size <= 20_000
    assert cli("replay", record, "--cell", cell).code == 0
    read_state(state, Estimator(cell))


@pytest.mark.parametrize("kind", ["serial", "slcan"])
def test_an_unplugged_adapter_is_picked_up_again(cli, port, cell, record, kind, monkeypatch):
    link, encode = (
        (("--serial", port.name), as_lines)
        if kind == "serial"
        else (("--can", f"slcan:{port.name}"), as_slcan)
    )
    notes = []
    monkeypatch.setattr(Notices, "note", lambda _, text: notes.append(text))

    def sender():
        port.write(encode(drive(10)))
        wait_for(lambda: rows_in(record) >= 10)
        port.unplug()
        wait_for(lambda: rows_in(record) > 10)
        port.plug()
        wait_for(lambda: any("connected again" in note for note in notes))
        port.write(encode([sample | {"current_a": 7.0} for sample in drive(10)]))
        wait_for(lambda: record.read_bytes().count(b",7.0,3.") == 10)

    summary = run_against(cli, sender, *link, "--cell", cell, "--record", record, "--json").json
    assert (summary["samples"], summary["link_losses"], summary["connected"]) == (20, 1, True)
    assert summary["flags"]["stale_current"] == summary["steps"] - 20
    assert read_table(record)["time_s"].tolist() == [index / 10 for index in range(summary["steps"])]


def test_a_link_that_is_still_lost_at_the_end_is_an_error(cli, cell, monkeypatch):
    def unplugged(*_):
        raise OSError("unplugged")

    monkeypatch.setattr("hil.links.serial_link.read_waiting", unplugged)
    outcome = cli("run", "--serial", "loop://", "--cell", cell, "--duration", 0.05)
    assert outcome.code == 3 and "the port was lost" in outcome.err


def test_samples_among_a_flood_of_noise_all_count(cli, port, cell, record):
    noise = bytes(range(256)) * 100 + b"9" * 20_000 + b"\n"

    def sender():
        port.write(b"".join(noise + as_lines([sample]) for sample in drive(20)))
        wait_for(lambda: rows_in(record) == 20)

    options = ("--serial", port.name, "--cell", cell, "--clock", "device", "--record", record, "--json")
    summary = run_against(cli, sender, *options).json
    assert read_table(record)["current_a"].tolist() == [sample["current_a"] for sample in drive(20)]
    assert summary["dropped"]["lines over 256 bytes"] == 20


def test_a_flood_of_samples_waits_in_the_port_and_none_is_lost(port):
    link, taken = SerialLink(port.name), []
    link.open()
    intake = Intake(link, Notices(), capacity=100)
    sender = threading.Thread(target=port.write, args=[as_lines(drive(10_000))], daemon=True)
    intake.start()
    sender.start()
    wait_for(lambda: intake.received >= 100)
    sender.join(0.2)
    assert sender.is_alive() and intake.received < 3000
    wait_for(
        lambda: (
            taken.extend(each for batch in intake.take() for each in batch.samples) or len(taken) == 10_000
        )
    )
    intake.stop()
    link.close()
    assert taken == drive(10_000)


def test_a_link_that_takes_no_estimates_gets_only_the_newest_later():
    class Blocked:
        def send(self, estimate):
            freed.wait()
            sent.append(estimate["time_s"])
            return True

    freed, sent = threading.Event(), []
    publisher = Publisher(Blocked(), backlog=5)
    for rows in Offline().play(drive(50), [index / 10 for index in range(50)]).kept.rows:
        publisher.add(rows)
    freed.set()
    wait_for(lambda: 4.9 in sent)
    publisher.close()
    assert sent[-5:] == [4.5, 4.6, 4.7, 4.8, 4.9] and len(sent) <= 6
    assert (publisher.offered, publisher.sent) == (50, len(sent))
