import codecs
import json
import tomllib
from pathlib import Path

import pytest

from estimator import Estimator, InputError, load_cell
from estimator.cell import FOLDER
from estimator.errors import OutputError
from estimator.files import check_outputs, replacing
from estimator.stored import bundled_names
from tests.cells import made_up_cell

EXAMPLE = Path(__file__).parents[1] / "fixtures/format-1/cell.toml"


def test_the_format_1_example_opens_whole():
    cell = load_cell(EXAMPLE)
    assert (cell.name, cell.capacity_ah, cell.source.soc_range) == ("example", 3.0, (0.05, 1.0))
    assert cell.circuit.table("r0_ohm").tolist() == [[0.09, 0.07, 0.08], [0.02, 0.02, 0.02]]
    assert json.loads(cell.model_dump_json(exclude_unset=True)) == tomllib.loads(EXAMPLE.read_text("utf-8"))
    assert Estimator(cell).step(0.0, 3.7, 25.0).soc == pytest.approx(0.5, abs=0.02)


def test_a_saved_cell_loads_the_same(tmp_path):
    cell = made_up_cell(description='quotes " and\nlines', source={"assumed": ["a", "b"]})
    cell.save(tmp_path / "cell.toml")
    assert load_cell(tmp_path / "cell.toml") == cell


@pytest.mark.parametrize(("mark", "encoding"), [(codecs.BOM_UTF8, "utf-8"), (b"", "utf-16"), (b"", "cp1252")])
def test_any_editor_may_save_it(tmp_path, mark, encoding):
    (tmp_path / "cell.toml").write_bytes(
        mark + EXAMPLE.read_text("utf-8").replace("\n", "\r\n").encode(encoding)
    )
    assert load_cell(tmp_path / "cell.toml") == load_cell(EXAMPLE)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("format = 1", "format = 2", "format 2.*Upgrade"),
        ("format = 1", "", "format = 1"),
        ("capacity_ah", "capacity_mah", "capacity_mah: unknown key. Did you mean 'capacity_ah'"),
        ("tau1_s", "tau_1_s", "circuit.tau_1_s: unknown key. Did you mean 'tau1_s'"),
        ("capacity_ah = 3.0", "capacity_ah = nan", "capacity_ah"),
        ("capacity_ah = 3.0", "capacity_ah = 3,0", "line 6"),
        ("[0.09, 0.07, 0.08]", "[0.09, 0.07]", "a row of r0_ohm has 2 entries, and soc has 3"),
        ("[0.09, 0.07, 0.08]", "[0.09, -0.07, 0.08]", "r0_ohm holds -0.07"),
        ("[3.0, 3.7, 4.2]", "[3.0, 4.3, 4.2]", "ocv.voltage_v: values must rise"),
        ("[3.0, 3.7, 4.2]", "[3000, 3700, 4200]", "ocv.voltage_v"),
        ("min_voltage_v = 2.8", "min_voltage_v = 4.3", "min_voltage_v must be below"),
    ],
)
def test_a_bad_cell_file_names_the_place_and_the_cause(tmp_path, old, new, message):
    (tmp_path / "bad.toml").write_text(EXAMPLE.read_text("utf-8").replace(old, new), "utf-8")
    with pytest.raises(InputError, match=f"(?s)bad.toml.*{message}"):
        load_cell(tmp_path / "bad.toml")


def test_an_oversized_file_is_refused(tmp_path):
    (tmp_path / "big.toml").write_text("#" * 5_000_001)
    with pytest.raises(InputError, match="limit of 5 MB"):
        load_cell(tmp_path / "big.toml")


@pytest.mark.parametrize("name", bundled_names(FOLDER))
def test_a_bundled_cell_says_where_it_came_from(cli, name):
    source = cli("cells", name, "--json").json["source"]
    assert source["command"].startswith("cellgauge ")
    assert source["credit"] in cli("cells").out
    assert source["credit"] and source["accuracy"]


def test_a_failed_write_leaves_the_old_file(tmp_path):
    path = tmp_path / "kept.txt"
    path.write_text("old")
    with pytest.raises(OutputError, match="No space"), replacing(path) as scratch:
        scratch.write_text("new")
        raise OSError(28, "No space left on device")
    assert [each.read_text() for each in tmp_path.iterdir()] == ["old"]


def test_an_output_may_not_be_an_input_under_another_name(tmp_path):
    (tmp_path / "log.csv").write_text("x")
    (tmp_path / "alias.csv").hardlink_to(tmp_path / "log.csv")
    with pytest.raises(InputError, match="already an input"):
        check_outputs([tmp_path / "alias.csv"], [tmp_path / "log.csv"])
