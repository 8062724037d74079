import os
import re
import shlex
import subprocess
from pathlib import Path

import numpy as np
import pytest

from hil.pipeline.overview import Overview, thin
from hil.report.page import Page
from hil.report.plots import Line, Panel, time_plot
from tests.replay.logs import figures_in

ROOT = Path(__file__).parents[2]
HOSTILE = "</script><a href='x'>&\x1b"


def test_text_stays_text_everywhere():
    page = Page(HOSTILE, HOSTILE)
    page.headline(HOSTILE, HOSTILE, HOSTILE)
    page.warn(HOSTILE)
    page.note(HOSTILE)
    page.table(HOSTILE, [HOSTILE], [[HOSTILE]], HOSTILE)
    page.figure(HOSTILE, time_plot([Panel(HOSTILE, [Line(HOSTILE, [0, 1], [0, 1])])]), HOSTILE)
    html = page.render()
    assert not re.search("<a |\x1b", html.partition("</main>")[0])
    (figure,) = figures_in(html)
    shown = "&lt;/script&gt;&lt;a href='x'&gt;&amp;\ufffd"
    assert figure["data"][0]["name"] == figure["layout"]["yaxis"]["title"]["text"] == shown


def test_thinning_keeps_peaks_ends_and_holes():
    y = np.zeros(1_000_003)
    y[123_457], y[765_431], y[500_000:510_000] = 9.0, -4.0, np.nan
    kept_x, kept_y = thin(np.arange(len(y)), y, 1000)
    assert len(kept_x) <= 1002
    assert {0, 123_457, 765_431, 1_000_002} <= set(kept_x)
    assert np.isnan(kept_y).any()


def test_an_overview_is_bounded_and_keeps_peaks_and_key_offs():
    overview, random = Overview(), np.random.default_rng(0)
    for block in range(100):
        values = random.uniform(-1.0, 1.0, 10_000)
        values[777] = {3: 50.0, 96: -50.0}.get(block, 0.0)
        start_s = block * 10_000.0 + 1e5 * (block >= 50)
        overview.add(start_s + np.arange(10_000), {"x": values}, 1e5 * (block == 50))
    time_s, values = overview.curve("x")
    assert len(time_s) < 4100
    assert (time_s[np.nanargmax(values)], time_s[np.nanargmin(values)]) == (30_777.0, 1_060_777.0)
    assert time_s[np.isnan(values)] == pytest.approx([550_000.0], abs=1.0)


def test_the_demo_needs_nothing_and_shows_everything(cli):
    outcome = cli("demo")
    assert outcome.code == 0
    assert "simulated" in outcome.out
    html = Path("cellgauge-demo.html").read_text(encoding="utf-8")
    assert "default-src 'none'" in html
    assert html.count("* plotly.js v") == 1
    drawn = {trace["name"] for figure in figures_in(html) for trace in figure["data"]}
    assert {"SOC", "3 sigma", "Reference", "Measured", "Model", "Discharge current", "Model core"} <= drawn
    assert {
        "Usable energy",
        "Range",
        "Discharge",
        "Charge",
        "stale_voltage",
        "Counting charge alone",
    } <= drawn


def test_the_demo_recovers_from_its_wrong_start(cli):
    result = cli("demo", "--json").json
    assert result["reference"]["soc_rmse"] < 0.03
    assert [episode["kind"] for episode in result["episodes"]] == ["trip", "trip"]


def test_every_panel_has_time_labels_and_none_is_empty():
    full, empty = Line("a", [0.0, 600.0], [1.0, 2.0]), Line("b", [0.0, 600.0], [np.nan, np.nan])
    figure = time_plot([Panel("A", [full, empty]), Panel("B", [empty]), Panel("C", []), Panel("D", [full])])
    assert [axis.title.text for axis in figure.select_yaxes()] == ["A", "D"]
    assert [(axis.anchor, axis.matches) for axis in figure.select_xaxes()] == [("y", None), ("y2", "x")]
    assert [trace.name for trace in figure.data] == ["a", "a"]
    page = Page("Nothing to draw")
    page.figure("Empty", time_plot([Panel("B", [empty])]))
    assert "Empty" not in page.render()


def test_a_known_start_gives_dates():
    figure = time_plot([Panel("A", [Line("a", [0.0, np.nan, 86_400.0], [1.0, np.nan, 2.0])])], 1.7e9)
    assert figure.data[0].x == ("2023-11-14T22:13:20", None, "2023-11-15T22:13:20")


def test_the_commands_that_the_demo_suggests_work_as_printed(cli):
    replay, live = (line for line in cli("demo").out.splitlines() if " -m hil.cli " in line)
    done = subprocess.run(replay, shell=True, env=os.environ | {"PYTHONPATH": str(ROOT)}, capture_output=True)
    assert done.returncode == 0, done.stderr
    assert Path("drive.html").is_file()
    found = cli(*shlex.split(live)[3:-1], 1.5, "--publish", "--json").json
    assert found["steps"] >= 2
    assert found["published"] >= 1
    assert found["final"]["temperature_c"] == pytest.approx(-10.0, abs=1.0)
    assert found["soc"] == pytest.approx(0.9, abs=0.1)
