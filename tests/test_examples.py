"""The examples run as they stand, and results show themselves in a real notebook."""

import re
import runpy
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

ROOT = Path(__file__).parents[1]


@pytest.fixture(autouse=True)
def _work_in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_a_log_to_a_plot():
    names = runpy.run_path(str(ROOT / "examples" / "log_to_plot.py"))
    assert names["result"].summary.final.soc == pytest.approx(names["pack"]["soc"][-1], abs=0.01)
    assert "soc_display" in Path("soc.html").read_text(encoding="utf-8")


def test_fit_then_replay(capsys):
    runpy.run_path(str(ROOT / "examples" / "fit_then_replay.py"))
    assert float(re.findall(r"SOC RMSE: (\S+) points", capsys.readouterr().out)[-1]) < 1.0


def test_results_show_themselves_in_a_notebook(monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    given = f"{str(ROOT / 'replay_logs' / 'simulated-cold-drive.csv')!r}, 'lg-hg2', pack='96s30p'"
    sources = ["import cellgauge", f"cellgauge.replay({given}, dt=1)", f"cellgauge.health({given})"]
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(source) for source in sources])
    NotebookClient(notebook, timeout=500).execute()
    for cell, headline in zip(notebook.cells[1:], ("Final SOC", "State of health"), strict=True):
        assert all(output.get("name") != "stdout" for output in cell.outputs)
        shown = cell.outputs[-1].data
        assert headline in shown["text/html"] and headline in shown["text/plain"]
