"""Public logs through the live loop."""

import threading
import time

import can
import numpy as np
import pytest

from hil.links.can_link import CanLink
from hil.logs import ReadOptions, open_log
from hil.signals.can_map import load_can_map
from tests.live.rig import as_lines, as_samples, read_table, rows_in, run_against, wait_for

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
    from hil.links.lines import LineParser

    parser = LineParser()
    assert parser.feed((data / "serial" / name).read_bytes()) == []
    assert parser.rejected.total() == parser.heard > 1000
