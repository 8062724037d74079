import json
import sys
import time
from contextlib import contextmanager

import numpy as np
import pytest

from estimator import Estimator, load_cell
from hil.links.can_link import CanLink
from hil.links.serial_link import SerialLink
from hil.signals.can_map import load_can_map
from hil.threads import in_background
from tests.bench.helpers import PATIENCE_S, null_modem, process, step

PATIENT = "--timeout", PATIENCE_S
LOAD = step("current", 20, c_rate=1)
ANSWERS = {"name": "answers", "kind": "answers", "min": 1}


@contextmanager
def device(link, answer):
    """A BMS whose firmware is `answer`: from a sample to the estimates, raw bytes, or None."""

    def serve(done):
        while not done.is_set():
            for sample in link.receive(0.02):
                if isinstance(reply := answer(sample), bytes):
                    link.transmit(reply)
                elif reply is not None:
                    link.send({"time_s": sample.get("time_s", np.nan), **reply})

    link.open()
    try:
        with in_background(serve):
            yield
    finally:
        link.close()


def bench_over_serial(cli, answer, *arguments):
    with null_modem() as (near, far), device(SerialLink(far), answer):
        outcome = cli("bench", *arguments, "--serial", near, "--json")
    return outcome.code, json.loads(outcome.out)


def failed(summary):
    return [check["name"] for check in summary["checks"] if check["outcome"] == "fail"]


@pytest.mark.parametrize(("flag", "prefix"), [("--serial", ""), ("--can", "slcan:")])
def test_run_in_another_process_passes_the_cold_drive(cli, flag, prefix):
    options = "--cell", "lg-hg2", "--publish", "--clock", "device", "--dt", 1
    with null_modem() as (near, far), process("run", flag, prefix + far, *options):
        summary = cli("bench", "cold-drive", flag, prefix + near, *PATIENT, "--json").json
    assert len(summary["checks"]) == 9
    assert summary["soc_error_against_reference"]["max"] < 1e-4
    assert 0 < summary["latency_s"]["median"] <= summary["latency_s"]["max"]


def test_run_on_its_own_clock_is_scored_in_real_time(cli, scenario, tmp_path):
    checks = [{"name": "soc", "kind": "error", "statistic": "max", "max": 0.03}]
    path = scenario(step("rest", 0.5), step("current", 1, c_rate=1), dt_s=0.1, checks=checks)
    with (
        null_modem() as (near, far),
        process("run", "--serial", far, "--cell", tmp_path / "cell.toml", "--publish"),
    ):
        summary = cli("bench", path, "--serial", near, "--clock", "real", *PATIENT, "--json").json
    assert summary["checks"][0]["outcome"] == "pass"
    assert summary["latency_s"]["max"] > 0


def test_a_device_that_counts_charge_wrongly_fails(cli):
    soc = [0.9]

    def counter(sample):
        soc[0] -= 0.85 * sample["current_a"] / 3600 / 2.778
        return {"soc": soc[0], "soc_sigma": 0.001, "soe": soc[0], "flags": 0}

    code, summary = bench_over_serial(cli, counter, "cold-drive", *PATIENT)
    assert (code, summary["verdict"]) == (1, "fail")
    assert {"SOC error, RMS", "SOC within 3 sigma, share of time"} < set(failed(summary))
    assert "Samples answered, share" not in failed(summary)


def test_a_device_that_raises_no_flags_fails_on_can(cli):
    estimator = Estimator(load_cell("lg-hg2"), dt_s=1.0)

    def silent_about_faults(sample):
        estimate = estimator.step(
            sample["current_a"], sample["voltage_v"], sample.get("temperature_c", np.nan)
        )
        return {"soc": estimate.soc, "soc_sigma": estimate.soc_sigma, "flags": 0}

    with device(CanLink("virtual:bench", load_can_map()), silent_about_faults):
        outcome = cli("bench", "sensor-faults", "--can", "virtual:bench", *PATIENT, "--json")
    summary = json.loads(outcome.out)
    assert outcome.code == 1
    assert len([name for name in failed(summary) if "flagged" in name]) == 5
    assert any("--reset-command" in note for note in summary["notes"])


def test_a_slow_device_fails_on_latency(cli, scenario):
    def slow(sample):
        time.sleep(0.02)
        return {"soc": 0.8}

    path = scenario(
        LOAD, checks=[{"name": "quick", "kind": "latency", "percentile": 50, "max": 0.01}, ANSWERS]
    )
    code, summary = bench_over_serial(cli, slow, path, *PATIENT)
    assert (code, failed(summary)) == (1, ["quick"])
    assert summary["latency_s"]["median"] >= 0.02


def test_a_backlog_in_real_time_counts_as_latency(cli, scenario):
    def slower_than_its_samples(sample):
        time.sleep(0.05)
        return {"soc": 0.8}

    path = scenario(step("rest", 0.2), dt_s=0.01)
    _, summary = bench_over_serial(cli, slower_than_its_samples, path, "--clock", "real", *PATIENT)
    assert summary["latency_s"]["median"] >= 0.05


def test_a_device_that_hangs_fails(cli, scenario):
    def hanging(sample):
        return {"soc": 0.8} if sample["time_s"] < 1 else None

    code, summary = bench_over_serial(cli, hanging, scenario(LOAD, checks=[ANSWERS]), "--timeout", 2)
    assert (code, summary["verdict"]) == (1, "fail")
    assert "was silent for 2 s" in summary["reason"]


def test_a_device_that_never_answers_is_a_rig_error(cli, scenario):
    code, summary = bench_over_serial(cli, lambda sample: None, scenario(LOAD), "--timeout", 0.1)
    assert (code, summary["verdict"]) == (3, "error")
    assert "sent nothing" in summary["reason"]


def test_a_missing_port_is_a_rig_error(cli, scenario, tmp_path):
    outcome = cli("bench", scenario(LOAD), "--serial", tmp_path / "none", "--report", tmp_path / "r.html")
    assert outcome.code == 3
    assert "cannot open this serial port" in outcome.err
    assert "RIG ERROR" in (tmp_path / "r.html").read_text()


def test_answers_are_read_through_a_signal_map(cli, scenario, tmp_path):
    (tmp_path / "map.toml").write_text("format = 1\n[estimates]\nsoc = { column = 2, scale = 0.01 }\n")
    path = scenario(step("rest", 5), checks=[ANSWERS])
    code, summary = bench_over_serial(
        cli, lambda sample: b"7,75\n", path, "--signals", tmp_path / "map.toml", *PATIENT
    )
    assert (code, summary["soc_error"]["max"]) == (0, pytest.approx(0.05))


def test_the_reset_command_is_run_and_a_restarted_clock_is_followed(cli, scenario, tmp_path):
    mark = tmp_path / "reset"

    def restarting(sample):
        return {"time_s": sample["time_s"] - 10 * mark.exists(), "soc": 0.7 if mark.exists() else 0.8}

    checks = [ANSWERS, {"name": "before", "kind": "error", "to_s": 9, "max": 1e-9}]
    path = scenario(step("rest", 20), faults=[{"kind": "reset", "at_s": 10}], checks=checks)
    command = f"'{sys.executable}' -c \"open('{mark}', 'w')\""
    code, summary = bench_over_serial(cli, restarting, path, "--reset-command", command, *PATIENT)
    assert summary["soc_error"]["max"] == pytest.approx(0.1)
    assert (code, summary["notes"]) == (0, [])
