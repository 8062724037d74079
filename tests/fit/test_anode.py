"""The anode's share of an OCV, from a half-cell curve or from the OCV alone."""

import numpy as np
import pytest

import cellgauge
from estimator import InputError, load_cell
from estimator.anode import guess_anode, place_anode
from hil.calibration.measurements import read_anode
from tests.fit import lab

SOC = np.linspace(0.0, 1.0, 101)
LITHIATION = np.linspace(0.0, 1.0, 400)


def graphite_v(lithiation):
    """A knee, and two steps between plateaus."""
    steps_v = 0.04 * (1 - np.tanh((lithiation - 0.18) / 0.04)) + 0.02 * (
        1 - np.tanh((lithiation - 0.5) / 0.02)
    )
    return 0.085 + steps_v + 0.9 * np.exp(-lithiation / 0.025)


ANODE_V = graphite_v(0.02 + 0.83 * SOC)
OCV_V = 3.65 + 0.35 * SOC + 0.27 * SOC**2 - ANODE_V


@pytest.mark.parametrize(
    "capacity", [LITHIATION, 1.0 - LITHIATION, 350.0 * LITHIATION], ids=["lithiation", "reversed", "mAh/g"]
)
def test_a_measured_curve_is_placed_where_the_cell_uses_it(capacity):
    order = np.random.default_rng(0).permutation(len(capacity))
    placed_v = place_anode(SOC, OCV_V, capacity[order], graphite_v(LITHIATION)[order])
    assert placed_v[6:] == pytest.approx(ANODE_V[6:], abs=0.005)
    assert (np.diff(placed_v) <= 0.0).all() and placed_v[0] == pytest.approx(ANODE_V[0], abs=0.02)


def test_a_guess_gives_the_anode_the_knee_and_leaves_a_rising_cathode():
    guessed_v = guess_anode(SOC, OCV_V)
    assert guessed_v[0] - guessed_v[10] == pytest.approx(ANODE_V[0] - ANODE_V[10], abs=0.04)
    assert (np.diff(guessed_v) <= 0.0).all() and (np.diff(OCV_V + guessed_v) > -1e-3).all()


def test_the_cell_file_stores_the_curve(cli, tmp_path):
    anode = tmp_path / "anode.csv"
    rows = zip(1e3 * graphite_v(LITHIATION), LITHIATION, strict=True)
    anode.write_text("Potential (mV);normalizedCapacity\n" + "".join(f"{mv};{x}\n" for mv, x in rows))
    log = lab.write(tmp_path / "slow.csv", lab.slow())
    assert cli("fit", log, "--anode", anode, "--out", tmp_path / "cell.toml").code == 0
    ocv = load_cell(tmp_path / "cell.toml").ocv
    assert ocv.anode_v[-1] == pytest.approx(0.085, abs=0.005) and ocv.anode_v[0] > 0.4
    assert cellgauge.fit(log, anode=anode).cell.ocv == ocv


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("voltage,capacity\n" + "".join(f"{3.6 + x},{x}\n" for x in SOC), "between 0 and 2 V"),
        ("voltage,capacity\n0.1,1\n0.5,0\n", "at least 20 rows"),
        ("a,b\n0.1,1\n0.5,0\n", "Name them 'voltage' and 'capacity'"),
    ],
    ids=["cathode", "short", "unnamed"],
)
def test_a_wrong_curve_is_refused_by_name(tmp_path, text, message):
    (tmp_path / "curve.csv").write_text(text)
    with pytest.raises(InputError, match=f"curve.csv.*{message}"):
        read_anode(tmp_path / "curve.csv")


def test_a_real_slow_charge_with_its_own_anode(data):
    anode = data / "ageing/half-cells/P45B_Anode_Lithiation_0C03.csv"
    cell = cellgauge.fit(data / "ageing/tum-p45b/FR23_pOCV_CH_entry01.csv", anode=anode).cell
    assert cell.capacity_ah == pytest.approx(4.471, abs=0.005)
    assert (np.diff(np.add(cell.ocv.voltage_v, cell.ocv.anode_v)) > 0.0).all()
