"""Where a table needs a map, `inspect` drafts one that reads it."""

import json

import pytest

from tests.logs.binary import matlab5
from tests.logs.made import table
from tests.logs.packs import CURRENT_A, OTHER_A, TIME_S, VOLTAGE_V, assert_pack, dates, plain

UNNAMED = {"a": TIME_S * 1000, "b": OTHER_A, "c": -CURRENT_A, "d": VOLTAGE_V * 1000}
NEEDING = {
    "packed time": table(plain(Time=[int(one) for one in dates("%m%d%H%M%S")])),
    "a rare date": table(plain(Time=dates("%Y-%m-%d_%H-%M-%S"))),
    "unknown names": table(UNNAMED),
    "no header": table(UNNAMED).partition("\n")[2],
    "twins": table(plain(**{"Current (A) ": OTHER_A})),
    'a "quote\\': table({"Time": dates(), 'the "flow\\': CURRENT_A, "Voltage": VOLTAGE_V}, "\t"),
    "MATLAB": matlab5({"run": UNNAMED}),
}


@pytest.mark.parametrize("case", NEEDING)
def test_the_draft_reads_the_log(cli, save, read, case):
    outcome = cli("inspect", save(NEEDING[case]))
    assert outcome.code == 2
    assert "A draft of the map" in outcome.err
    assert "# CHECK" in outcome.out
    assert_pack(read(NEEDING[case], signals=save(outcome.out, "draft.toml"))[0])


def test_other_commands_point_to_it_and_json_carries_it(cli, save, tmp_path):
    path = save(NEEDING["unknown names"])
    assert "'cellgauge inspect' drafts" in cli("convert", path, "--out", tmp_path / "out.csv").err
    assert json.loads(cli("inspect", path, "--json").out)["proposed_map"] == cli("inspect", path).out
