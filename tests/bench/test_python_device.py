import json
import math
import pickle
import threading
from types import SimpleNamespace

import numpy as np
import polars as pl
import pytest

import cellgauge
from cellgauge import Estimator, InputError
from tests.bench.helpers import step
from tests.replay.logs import drive, saved

LOAD = step("current", 100, c_rate=1)
SOC = {"name": "soc", "kind": "error", "statistic": "max", "max": 0.001}
SIGNALS = ["current_a", "voltage_v", "temperature_c", "ambient_c", "cell_min_v", "cell_max_v"]


class Counter:
    def __init__(self):
        self.soc, self.time_s = 0.8, 0.0

    def step(self, time_s, current_a):
        self.soc -= current_a * (time_s - self.time_s) / 3600 / 3
        self.time_s = time_s
        return self.soc


def saying(answer):
    return SimpleNamespace(step=answer)


def outcomes(result):
    return [check.outcome for check in result.checks]


@pytest.mark.parametrize("device", [Counter(), Counter, lambda: Counter()])
def test_an_object_or_its_maker_is_the_device(scenario, device):
    result = cellgauge.bench(scenario(LOAD, checks=[SOC]), device)
    assert (result.verdict, result.summary.device) == ("pass", "Python: Counter")
    assert result.trace["soc"][-1] == pytest.approx(0.8 - 100 / 3600)


def test_the_estimator_as_a_device_equals_the_reference():
    result = cellgauge.bench("sensor-faults", Estimator("lg-hg2", dt_s=1.0))
    assert set(outcomes(result)) == {"pass"}
    assert result.summary.soc_error_against_reference["max"] == 0.0


@pytest.mark.parametrize(
    ("method", "expected"),
    [
        (lambda temperature_c, current: (temperature_c, current), (30, 3)),
        (lambda i, v, temp: (i, temp), (3, 30)),
        (lambda i, v, dt: (i, dt), (3, 2)),
        (lambda current_a, gain=7, temperature_c=0: (gain, temperature_c), (7, 30)),
        (lambda *readings: (len(readings), readings[2]), (6, 30)),
        (lambda current_a, **more: (len(more), more["ambient_c"]), (5, 30)),
        (lambda sample: (sample["time_s"], sample["current_a"]), (4, 3)),
    ],
)
def test_step_gets_what_it_names(scenario, method, expected):
    def answer(*arguments, **keywords):
        return dict(zip(("soc", "soe"), method(*arguments, **keywords), strict=True))

    answer.__wrapped__ = method
    tables = {"link": "direct", "signals": SIGNALS, "plant": {"self_heating": False}}
    path = scenario(step("current", 4, c_rate=1), ambient_c=30, dt_s=2, **tables)
    assert cellgauge.bench(path, saying(answer)).trace.select("soc", "soe").row(-1) == expected


@pytest.mark.parametrize(
    "said", [0.8, np.float32(0.8), {"soc": 0.8, "soe": None}, SimpleNamespace(soc=0.8, other="x")]
)
def test_an_answer_may_take_any_named_form(scenario, said):
    assert cellgauge.bench(scenario(step("rest", 3), checks=[SOC]), saying(lambda: said)).verdict == "pass"


@pytest.mark.parametrize(
    ("method", "text"),
    [
        (lambda time_s: 0.8 + 0 / (5 - time_s), "ZeroDivisionError('float division by zero') at 5 s"),
        (lambda: (0.8, 0.1), "returned a tuple"),
        (lambda: {"soc": "full"}, "soc was 'full'"),
        (lambda: None, "returned nothing"),
        (lambda: 80.0, "not a percentage"),
        (lambda: {"SOC": 0.8}, "Did you mean 'soc'"),
        (lambda: math.inf, "inf"),
    ],
)
def test_a_broken_device_fails_and_is_told_why(scenario, method, text):
    result = cellgauge.bench(scenario(LOAD, checks=[SOC]), saying(method))
    assert result.verdict == "fail"
    assert not result
    assert text in repr(result)


@pytest.mark.parametrize(
    ("device", "options", "message"),
    [
        (object(), {}, "has no method step"),
        (Estimator, {}, "Estimator.. raised TypeError"),
        (SimpleNamespace(step=print, dt_s=0.1), {}, "its dt_s is 0.1"),
        (saying(lambda *, speed: 0), {}, "needs 'speed'"),
        (SimpleNamespace(step=print, lock=threading.Lock()), {"seeds": 2}, "cannot be copied"),
        (saying(lambda: 0.5), {"seeds": 2, "jobs": 2}, "other processes cannot load"),
        (Counter, {"serial": "loop://"}, "one device"),
        ("math:Bms", {}, "has no 'Bms'"),
        ("absent.py:Bms", {}, "FileNotFoundError"),
    ],
)
def test_an_unusable_device_is_refused(scenario, device, options, message):
    with pytest.raises(InputError, match=message):
        cellgauge.bench(scenario(LOAD), device, **options)


def test_each_seed_and_each_reset_gets_a_fresh_object(scenario):
    device = Counter()
    assert cellgauge.bench(scenario(LOAD, checks=[SOC]), device, seeds=3).verdict == "pass"
    assert device.soc == 0.8
    path = scenario(LOAD, step("rest", 5), faults=[{"kind": "reset", "at_s": 103}])
    assert cellgauge.bench(path, device).trace["soc"][-1] == 0.8


def test_an_estimator_is_copied_to_seeds_and_workers(scenario, tmp_path):
    path = scenario(LOAD, checks=[{"name": "same", "kind": "error", "against": "reference", "max": 0}])
    device = pickle.loads(pickle.dumps(Estimator(tmp_path / "cell.toml", dt_s=1.0)))
    assert cellgauge.bench(path, device, seeds=2).verdict == "pass"


def test_the_command_takes_a_class_from_a_file(cli, scenario, tmp_path):
    (tmp_path / "bms.py").write_text(
        "class Bms:\n    def step(self):\n        print('hi')\n        return 0.8\n"
    )
    outcome = cli(
        "bench", scenario(step("rest", 3), checks=[SOC]), "--device", f"{tmp_path}/bms.py:Bms", "--json"
    )
    assert json.loads(outcome.out)["verdict"] == "pass"


@pytest.fixture
def recorded(scenario, tmp_path):
    """A simulated log with a key-off in it, and its cell."""
    cellgauge.bench(scenario(LOAD, step("rest", 50), LOAD), record=tmp_path / "log.csv")
    log = pl.read_csv(tmp_path / "log.csv")
    return log.with_columns(pl.col("time_s") + 7200 * (pl.col("time_s") > 140)), tmp_path / "cell.toml"


def test_on_a_log_a_device_sees_what_replay_sees(recorded):
    log, cell = recorded
    result = cellgauge.bench("recorded", Estimator(cell, dt_s=1.0), log=log, cell=cell)
    replayed = cellgauge.replay(log, cell, dt=1).estimates
    assert outcomes(result) == ["pass"] * 3
    for name in ("time_s", "soc", "soc_sigma"):
        assert result.trace[name].to_list() == replayed[name].to_list()
    assert result.trace["reference_soc"].to_list() == log["reference_soc"].to_list()


def test_on_a_log_a_wrong_device_fails_and_never_sees_the_truth(recorded, tmp_path):
    log, cell = recorded
    seen = set()
    device = saying(lambda sample: seen.update(sample) or 0.6)
    result = cellgauge.bench("recorded", device, log=log, cell=cell, report=tmp_path / "r.html")
    assert outcomes(result) == ["fail"] * 3
    assert seen == {"time_s", "dt_s", *SIGNALS, "temperature_min_c", "temperature_max_c"}


def test_a_log_without_a_truth_does_not_pass_by_default(recorded, tmp_path):
    log = saved(tmp_path / "plain.csv", drive(30.0, dt_s=1.0))
    log = cellgauge.read_log(log).select("time_s", "current_a", "voltage_v")
    result = cellgauge.bench("recorded", log=log, cell=recorded[1], report=tmp_path / "r.html")
    assert (result.verdict, outcomes(result)) == ("fail", ["skipped"] * 3)


def test_a_doubt_about_the_log_is_a_warning(recorded):
    log, cell = recorded
    with pytest.warns(UserWarning, match="so far apart"):
        cellgauge.bench("recorded", log=log.with_columns(pl.col("time_s") * 3600), cell=cell)


def test_a_log_needs_its_battery_and_no_steps(recorded):
    log, cell = recorded
    for name, options, message in [
        ("recorded", {"log": log}, "names no cell"),
        ("recorded", {"cell": cell, "plant_cell": cell}, "--log"),
        ("recorded", {"log": log, "cell": cell, "pack": "12s"}, "the voltage is about"),
        ("cold-drive", {"log": log}, "has no steps"),
    ]:
        with pytest.raises(InputError, match=message):
            cellgauge.bench(name, **options)
