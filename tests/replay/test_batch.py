import json
import os
from datetime import datetime
from pathlib import Path

import polars as pl
import pytest

from estimator import Estimator
from hil.pipeline.state_file import write_state
from hil.replay import workers
from hil.replay.batch import Task, died, perform
from hil.replay.job import Settings
from hil.replay.receipts import Receipt
from tests.cells import made_up_cell
from tests.replay.logs import drive, saved

NAMES = ("a.csv", "b.parquet", "car/a.csv")
SHORT_REST = '[[steps]]\nkind = "rest"\nduration_s = 2\n'


@pytest.fixture(autouse=True)
def _logs(_work_in_a_scratch_folder):
    Path("logs/car").mkdir(parents=True)
    for seed, name in enumerate(NAMES):
        saved(Path("logs", name), drive(40.0, seed=seed))


def statuses(outcome):
    return [entry["status"] for entry in json.loads(outcome.out)["logs"]]


def results(folder):
    return {path.relative_to(folder): path.read_bytes() for path in Path(folder).rglob("*.estimates.csv")}


def test_a_bad_log_does_not_stop_the_rest(replay):
    Path("logs/README.md").write_text("Notes")
    Path("logs/bad.csv").write_bytes(b"\x01\x02 not a log")
    outcome = replay("logs", "--out", "out", "--report", "fleet.html")
    assert outcome.code == 1
    assert "error: logs/bad.csv" in outcome.err
    table = pl.read_csv("out/summary.csv")
    assert table["status"].to_list() == ["done", "done", "failed", "done"]
    assert "bad.csv" in Path("fleet.html").read_text(encoding="utf-8")
    alone = replay("logs/car/a.csv", "--out", "alone.csv", "--json").json
    assert Path("out/car/a.estimates.csv").read_bytes() == Path("alone.csv").read_bytes()
    assert table["final_soc"][3] == alone["final"]["soc"]


def test_a_rerun_does_only_what_changed(replay, cell):
    def rerun(*options):
        return replay("logs", "--out", "logs/out", "--json", *options)

    first, second = rerun(), rerun()
    assert statuses(second) == ["skipped"] * 3
    assert second.json["logs"] == [entry | {"status": "skipped"} for entry in first.json["logs"]]
    saved(Path("logs/a.csv"), drive(41.0))
    Path("logs/out/b.estimates.csv").unlink()
    assert statuses(rerun()) == ["done", "done", "skipped"]
    Path("logs/out/a.estimates.json").write_text("{ torn")
    assert statuses(rerun()) == ["done", "skipped", "skipped"]
    assert statuses(rerun("--every", 1)) == ["done"] * 3
    made_up_cell(capacity_ah=2.9).save(cell)
    assert statuses(rerun("--every", 1)) == ["done"] * 3


def test_a_changed_signal_map_is_a_changed_input(replay):
    columns = "".join(f'{name} = {{ column = "{name}" }}\n' for name in ("time_s", "current_a", "voltage_v"))
    found = []
    for text in (columns, columns, columns.replace('"current_a"', '"current_a", scale = 1.1')):
        Path("map.toml").write_text(f"format = 1\n[sensors]\n{text}")
        found += statuses(replay("logs/car", "--signals", "map.toml", "--out", "out", "--json"))
    assert found == ["done", "skipped", "done"]


def test_logs_of_one_name_get_results_of_their_own(replay):
    logs = ("logs/a.csv", "logs/car/a.csv", "logs/../logs/a.csv")
    result = replay(*logs, "--out", "out", "--out-format", "parquet", "--json").json
    first, second = (pl.read_parquet(entry["out"]) for entry in result["logs"])
    assert not first.equals(second)


def test_a_closing_slash_names_a_folder_even_for_one_log(replay):
    assert replay("logs/a.csv", "--out", "new/").code == 0
    assert Path("new/a.estimates.csv").is_file()


def test_a_name_is_not_a_formula_in_the_table(replay):
    Path("logs/a.csv").rename("=1+1.csv")
    assert replay("=1+1.csv", "logs/car", "--out", "out").code == 0
    assert pl.read_csv("out/summary.csv")["log"][0] == "'=1+1.csv"


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (("logs", "--out", "all.csv"), "names a folder"),
        (("logs", "--out", "logs"), "also an input"),
        (("logs", "--report", "logs/a.csv"), "already an input"),
        (("empty",), "no logs"),
    ],
)
def test_a_batch_that_cannot_work_is_refused(replay, arguments, words):
    Path("empty").mkdir()
    outcome = replay(*arguments)
    assert outcome.code == 2
    assert words in outcome.err


def test_several_jobs_give_the_same_results(replay):
    assert replay("logs", "--out", "one").code == replay("logs", "--out", "two", "--jobs", 2).code == 0
    assert len(results("one")) == 3
    assert results("one") == results("two")


class Fatal:
    """Ends the worker that receives it."""

    def __reduce__(self):
        return os._exit, (9,)


def test_a_dead_worker_costs_only_its_own_log():
    settings = Settings(made_up_cell())
    tasks = [Task(Path("logs/a.csv"), None, settings, digest) for digest in (Fatal(), "")]
    (_, lost), (_, next_one) = workers.in_processes(perform, tasks, died, 1)
    assert "died" in lost.error
    assert next_one.status == "done"


def test_a_format_1_receipt_opens_whole():
    text = (Path(__file__).parents[1] / "fixtures/format-1/replay-receipt.json").read_text(encoding="utf-8")
    assert Receipt.model_validate_json(text).model_dump(exclude_unset=True) == json.loads(text)


@pytest.mark.parametrize("by_pattern", [False, True])
def test_what_cellgauge_wrote_beside_the_logs_is_no_log(cli, replay, cell, by_pattern):
    assert replay("logs/a.csv", "--report", "logs/a.report").code == 0
    Path("logs/short.toml").write_text(f'format = 1\ncell = "{cell.as_posix()}"\n{SHORT_REST}')
    assert cli("bench", "logs/short.toml", "--junit", "logs/junit.xml").code == 0
    for name in ("a.start.toml", "cell.state"):
        write_state(Path("logs", name), Estimator(made_up_cell()).save_state(), datetime.now())
    outcome = replay(*(sorted(Path("logs").iterdir()) if by_pattern else ["logs"]), "--json")
    assert statuses(outcome) == ["done"] * 3


def test_a_new_start_state_is_a_changed_input(replay):
    replay("logs", "--out", "out")
    write_state(Path("logs/a.start.toml"), Estimator(made_up_cell()).save_state(), datetime.now())
    assert statuses(replay("logs", "--out", "out", "--json")) == ["done", "skipped", "skipped"]
