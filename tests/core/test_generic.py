"""Generic cells, by a label's chemistry and capacity."""

from pathlib import Path

import numpy as np
import pytest

from estimator import InputError, Simulator, load_cell
from estimator.stored import beside


@pytest.mark.parametrize(
    ("label", "name"),
    [
        ("nmc:150Ah", "nmc:150Ah"),
        ("NCM: 150 ah", "nmc:150Ah"),
        ("nca:4500mAh", "nca:4.5Ah"),
        ("LiFePO4:2.5Ah", "lfp:2.5Ah"),
        ("lfp:50mAh", "lfp:0.05Ah"),
        ("lfp:10000Ah", "lfp:10000Ah"),
    ],
)
def test_a_label_gives_a_cell_that_says_it_is_generic(label, name):
    cell = load_cell(label)
    assert (cell.name, f"{cell.capacity_ah:g}Ah") == (name, name[4:])
    assert "generic" in cell.description and cell.spread.capacity_sigma >= 0.05
    assert load_cell(beside(Path("folder"), label)) == cell


@pytest.mark.parametrize(
    ("label", "message"),
    [
        ("lto:20Ah", "no generic cell for 'lto'.*cellgauge fit"),
        ("lead-acid:17Ah", "no generic cell for 'lead-acid'"),
        ("nmc", "as in nmc:2.5Ah"),
        ("nmc:3000", "with its unit"),
        ("nmc:2,500Ah", "with its unit"),
        ("lfp:0Ah", "from 50 mAh"),
        ("lfp:5kWh", "with its unit"),
        ("C:cell.toml", "no such cell file"),
    ],
)
def test_a_wrong_label_is_explained(label, message):
    with pytest.raises(InputError, match=message):
        load_cell(label)


def test_every_size_gives_the_same_voltage_at_the_same_c_rate():
    small, large = (
        Simulator(f"nmc:{size}Ah", soc0=0.8, ambient_c=25.0).run(np.full(30, size), 1.0)["voltage_model_v"]
        for size in (3.0, 150.0)
    )
    assert small == pytest.approx(large, abs=0.002)


def test_cells_writes_one_for_editing(cli, tmp_path):
    assert "generic" in cli("cells", "lfp:280Ah", "--out", tmp_path / "mine.toml").out
    cell = load_cell(tmp_path / "mine.toml")
    assert cell == load_cell("lfp:280Ah")
    assert (cell.limits.min_voltage_v, cell.limits.max_voltage_v) == (2.5, 3.65)
    assert cli("cells", "--out", tmp_path / "other.toml").code == 2
