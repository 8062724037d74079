"""Public logs through the live loop."""

import numpy as np
import pytest

from estimator import Estimator
from hil.links.can_link import CanLink
from hil.links.lines import LineParser
from hil.live.intake import Batch
from hil.logs import ReadOptions, open_log
from hil.signals.can_map import load_can_map
from tests.live.offline import Offline
from tests.live.rig import as_lines, as_samples, rows_in, run_against, wait_for

US06 = "lg-hg2/check/10-29-18_10.08 551_US06_25degC_LGHG2.mat"


@pytest.fixture(scope="module")
def us06(data):
    log = open_log(data / US06, ReadOptions()).read()
    columns = {name: log[name] for name in ("time_s", "current_a", "voltage_v", "temperature_c")}
    span_s = log["time_s"][-1] - log["time_s"][0]
    return as_samples(columns), np.trapezoid(log["current_a"], log["time_s"]) / 3600, span_s


def test_a_drive_poured_into_a_port_keeps_its_charge_and_replays(
    cli, port, us06, record, out, replays_exactly
):
    samples, charge_ah, span_s = us06

    def sender():
        port.write(as_lines(samples))
        wait_for(lambda: rows_in(record) >= int(span_s / 0.1))

    options = ("--cell", "lg-hg2", "--soc0", 0.6)
    files = ("--record", record, "--out", out, "--json")
    summary = run_against(cli, sender, "--serial", port.name, *options, *files).json
    assert summary["samples"] == len(samples)
    assert summary["net_ah"] == pytest.approx(charge_ah, abs=1e-3)
    assert any("faster than real time" in warning for warning in summary["warnings"])
    replays_exactly(*options)


def test_a_drive_through_python_can_replays(cli, us06, record, out, replays_exactly):
    samples, charge_ah, span_s = us06

    def sender():
        link = CanLink("virtual:us06", load_can_map(), receives="estimates")
        link.open()
        assert all(link.send(sample) for sample in samples)
        link.close()
        wait_for(lambda: rows_in(record) >= int(span_s / 0.1))

    files = ("--record", record, "--out", out, "--json")
    summary = run_against(
        cli, sender, "--can", "virtual:us06", "--clock", "device", "--cell", "lg-hg2", *files
    ).json
    assert summary["samples"] == len(samples)
    assert summary["net_ah"] == pytest.approx(charge_ah, abs=1e-3)
    replays_exactly("--cell", "lg-hg2")


@pytest.mark.parametrize("name", ["bvm702.dump", "smartsolar_1.39.dump"])
def test_another_protocol_gives_no_sample(data, name):
    parser = LineParser()
    assert parser.feed((data / "serial" / name).read_bytes()) == []
    assert parser.rejected.total() == parser.heard > 1000


def leaf_frames(data):
    """The capture as an slcan adapter sends it, with the time of each line."""
    for line in (data / "can/leaf/leaf_on_wotind_off.txt").read_text().splitlines():
        time_s, kind, *rest = line.split()
        if kind == "R11":
            identifier, *payload = (int(word, 16) for word in rest)
            yield float(time_s), f"t{identifier:03X}{len(payload)}{bytes(payload).hex()}\r".encode()


def test_a_leaf_at_full_throttle_through_slcan(data, port):
    """The frames go through the port at once, and reach the loop as if at the capture's times."""
    link = CanLink(f"slcan:{port.name}", load_can_map("nissan-leaf"), listen_only=True)
    link.open()
    batches = []
    for sent, (time_s, line) in enumerate(leaf_frames(data), 1):
        port.write(line)
        while link.heard < sent:
            if samples := link.receive(1.0):
                batches.append(Batch(time_s, samples))
    link.close()

    loop = Offline(Estimator("leaf-24kwh", pack="96s2p"), link)
    for first in range(0, len(batches), 10):
        loop.session.feed(batches[first : first + 10])
    loop.session.finish()
    assert loop.session.tally.net_ah == pytest.approx(0.126, abs=0.002)
    assert loop.session.tally.latest["soc"] == pytest.approx(0.867, abs=0.08)
    assert np.nanmax(loop.column("voltage_v")) <= 390.5
    assert np.nanmin(loop.column("current_a")) >= -16
