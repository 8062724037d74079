"""Slips in the TOML files that users type. Every kind is read by `estimator.stored`."""

import re
from pathlib import Path

import pytest

from estimator import InputError, load_cell

LEAST = Path(__file__).parent / "fixtures" / "released-1" / "files" / "cell-least.toml"


@pytest.fixture
def typed(tmp_path):
    """Load the cell file with one key's line typed another way."""

    def load(line):
        key = re.match(r"\w+", line)[0]
        text = re.sub(rf"(?m)^{key} = .*", lambda _: line, LEAST.read_text(encoding="utf-8"), count=1)
        (tmp_path / "cell.toml").write_text(text, encoding="utf-8")
        return load_cell(tmp_path / "cell.toml")

    return load


def test_no_break_spaces_are_spaces_except_in_text(typed):
    assert typed("capacity_ah\u00a0=\u00a04.5").capacity_ah == 4.5
    assert typed('name\u00a0= "my\u00a0cell"').name == "my\u00a0cell"


@pytest.mark.parametrize(
    ("line", "said"),
    [
        ("capacity_ah = 4,5", "Use a decimal point, and no separator of thousands.\n  capacity_ah = 4,5"),
        ("capacity_ah = 1\u00a0200", "Correct that line"),
        ("capacity_ah = 5 Ah", "Leave the unit out"),
        ("capacity_ah = .5", "Put a 0 before"),
        ("capacity_ah: 5", "Write key = value"),
        ("capacity_ah = true", "capacity_ah takes a number, not true"),
        ("name = \u201cmine\u201d", "straight quotes"),
        ("name = mine", "Put text in quotes"),
        ('name = "C:\\Users"', "forward slashes"),
        ("temperature_c = [\u22125.0]", "plain hyphen"),
        ("max_voltage_v = 4200", "(it is 4200)"),
        ("r0_ohm = 20", "would drop 100 V at 5 A"),
        ('format = "1"', "in place of '1'"),
    ],
)
def test_a_slip_is_named(typed, line, said):
    with pytest.raises(InputError, match=re.escape(said)):
        typed(line)


def test_a_refused_item_is_the_only_complaint_about_its_list(typed):
    with pytest.raises(InputError) as refusal:
        typed("temperature_c = [298.15]")
    assert len(str(refusal.value).splitlines()) == 2
