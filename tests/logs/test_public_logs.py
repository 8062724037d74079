"""Public logs convert to the values that were measured on them independently."""

import re
from pathlib import Path

import numpy as np
import pytest

from estimator.errors import InputError
from hil.logs import ReadOptions, open_log
from hil.logs.spectra import read_spectrum


def one(data, pattern):
    [path] = data.glob(pattern)
    return path


def net_ah(samples, longest_s=np.inf):
    steps_s, current_a = np.diff(samples["time_s"]), samples["current_a"]
    return (steps_s * (current_a[1:] + current_a[:-1]))[steps_s <= longest_s].sum() / 7200


@pytest.mark.parametrize(
    ("pattern", "maker", "rows", "seconds", "ah", "volts", "has_temperature"),
    [
        ("cyclers/BG_Arbin*", "Arbin", 14988, 31361.2, 0.3772, (2.4999, 4.2008), True),
        ("cyclers/Prediction*", "Maccor", 2165, 32976.6, -0.7012, (2.6999, 4.4), False),
        ("cyclers/SINTEF*", "Battery Data Format", 13086, 125628.2, 3.116, (2.9995, 4.3501), True),
        ("cyclers/*biologic*", "BioLogic", 1397, 139.5, 0.03239, (3.4854, 3.5181), True),
        ("cyclers/maccor_002.txt", "Maccor", 7446, 228590.5, -0.000214, (0.0345, 3.8), False),
        ("cyclers/neware*", "Neware", 9065, 518538, 0.002975, (0.05, 2.957), False),
        ("cyclers/*data_arbin*", "Arbin", 13, 271.2, -0.000635, (3.5346, 3.5996), True),
        ("cyclers/*basytec*", "Basytec", 74, 70.2, -0.001249, (3.5256, 3.5329), True),
        ("cyclers/*data_maccor*", "Maccor", 15, 13.1, -0.02425, (3.668, 3.716), True),
        ("cyclers/*novonix*", "Novonix", 207, 12287.5, -1.7065, (3.8432, 4.1286), True),
        ("lg-hg2/csv/549*", "Digatron", 2423, 145117.0, -0.1896, (2.7999, 4.2001), True),
        ("lg-hg2/csv/551*", "Digatron", 210, 12349.7, -2.6081, (3.2021, 4.2), True),
        ("lg-hg2/csv/610_Cap*", "Digatron", 270, 2655.5, 1.6672, (2.7999, 4.1895), True),
        ("lg-hg2/csv/610_US06*", "Digatron", 27606, 2760.4, 1.5932, (2.788, 4.2015), True),
    ],
)
def test_cycler_exports(cli, data, tmp_path, pattern, maker, rows, seconds, ah, volts, has_temperature):
    result = cli("convert", one(data, pattern), "--out", tmp_path / "out.csv", "--json").json
    samples = open_log(tmp_path / "out.csv").read()
    assert result["log_format"].startswith(maker)
    assert len(samples["time_s"]) + sum(result["dropped"].values()) == rows
    assert np.ptp(samples["time_s"]) == pytest.approx(seconds, abs=0.051)
    assert net_ah(samples) == pytest.approx(ah, rel=5e-4, abs=5e-7)
    assert (samples["voltage_v"].min(), samples["voltage_v"].max()) == pytest.approx(volts, abs=6e-5)
    assert np.isfinite(samples["temperature_c"]).any() == has_temperature
    assert not any("sign" in warning for warning in result["warnings"])


def deepest_ah(samples):
    """The largest fall in charge from any earlier level."""
    counted_ah = samples["discharged_ah"][np.isfinite(samples["discharged_ah"])]
    return (counted_ah - np.minimum.accumulate(counted_ah)).max()


@pytest.mark.parametrize(
    ("pattern", "ah"),
    [
        ("lg-hg2/check/*610_Cap_1C*", 1.671),
        ("lg-hg2/check/*596_Cap_1C*", 2.263),
        ("lg-hg2/check/*589_Cap_1C*", 2.473),
        ("lg-hg2/check/*576_Cap_1C*", 2.547),
        ("lg-hg2/check/*551_Cap_1C*", 2.726),
        ("panasonic-pf/*.mat", 2.773),
    ],
)
def test_matlab_capacities(data, pattern, ah):
    assert deepest_ah(open_log(one(data, pattern)).read()) == pytest.approx(ah, abs=0.0006)


@pytest.mark.parametrize(
    ("test", "ah"), [(607, 2.495), (593, 2.564), (585, 2.599), (575, 2.649), (549, 2.781), (555, 2.690)]
)
def test_slow_discharges_lack_only_the_minute_before_the_first_row(data, test, ah):
    samples = open_log(one(data, f"lg-hg2/fit/*{test}_C20*")).read()
    assert deepest_ah(samples) + samples["current_a"][0] / 60 == pytest.approx(ah, abs=0.0006)


@pytest.mark.parametrize(
    ("name", "ah"), [("N15", 2.492), ("N05", 2.539), ("P05", 2.518), ("P25", 2.578), ("P45", 2.523)]
)
def test_first_of_four_scripts(data, name, ah):
    log = open_log(data / f"a123-26650/fit/A002_OCV_{name}.mat")
    samples = log.read()
    assert len(log.part_starts_s) == 4
    assert samples["discharged_ah"][samples["time_s"] < log.part_starts_s[1]][-1] == pytest.approx(
        ah, abs=6e-4
    )


@pytest.mark.parametrize("name", ["DYN_50_P25", "UDDS_P25", "CCCV_3C", "PeriodicPulseData"])
def test_current_agrees_with_the_counters_whatever_the_file_s_sign(data, name):
    samples = open_log(data / f"a123-26650/fit/A002_{name}.mat").read()
    assert net_ah(samples) == pytest.approx(samples["discharged_ah"][-1], abs=0.02)


@pytest.mark.parametrize(("name", "ah"), [("10C", 30.3), ("25C-2", 30.5), ("40C-1", 30.7)])
def test_bitrode_pulse_tests(data, name, ah):
    samples = open_log(one(data, f"leaf-cell/*HPPC-{name}.csv")).read()
    assert deepest_ah(samples) == pytest.approx(ah, abs=0.1)
    assert net_ah(samples) == pytest.approx(samples["discharged_ah"][-1], abs=0.15)


@pytest.mark.parametrize(
    ("name", "discharges", "capacities_ah"),
    [
        ("8_30", 50, (1.137, 1.084, 1.049)),
        ("11_08", 50, (0.981, 0.984, 0.977)),
        ("12_23", 24, (0.884, 0.87, 0.853)),
    ],
)
def test_workbooks(data, name, discharges, capacities_ah):
    samples = open_log(data / f"ageing/calce-cs2-35/CS2_35_{name}_10.xlsx").read()
    edges = np.flatnonzero(np.diff(samples["current_a"] > 0.5, append=False))
    found_ah = np.diff(samples["discharged_ah"][edges])[::2]
    assert len(found_ah) == discharges
    assert (found_ah[0], np.median(found_ah), found_ah[-1]) == pytest.approx(capacities_ah, abs=0.001)


@pytest.mark.parametrize(
    ("folder", "signals", "ah", "points"), [("fit", None, 146.3, 237.3), ("check", "tum-i3", 40.6, 65.6)]
)
def test_i3_trips(data, folder, signals, ah, points):
    total_ah = total_soc = 0.0
    for path in (data / "bmw-i3-trips" / folder).iterdir():
        samples = open_log(path, ReadOptions(signals=signals)).read()
        assert -1 <= samples["temperature_c"].min() <= samples["temperature_c"].max() <= 32
        with_soc = {name: column[np.isfinite(samples["reference_soc"])] for name, column in samples.items()}
        total_ah += net_ah(with_soc)
        total_soc += with_soc["reference_soc"][0] - with_soc["reference_soc"][-1]
    assert (total_ah, 100 * total_soc) == pytest.approx((ah, points), abs=0.06)


@pytest.mark.parametrize("signals", [None, "leafspy"])
@pytest.mark.unfetched("leafspy.csv")
def test_leafspy(data, signals):
    samples = open_log(data / "leafspy.csv", ReadOptions(signals=signals, cell_voltages=True)).read()
    assert len(samples["time_s"]) == 2096
    assert net_ah(samples, longest_s=60) == pytest.approx(21.2, abs=0.05)
    assert (samples["reference_soc"].min(), samples["reference_soc"].max()) == pytest.approx(
        (0.326, 0.789), abs=5e-4
    )
    cells_v = sum(samples[f"cell_{number}_v"] for number in range(1, 97))
    np.testing.assert_allclose(cells_v, samples["voltage_v"], atol=0.1)
    assert np.nanmin(samples["speed_m_s"]) == 0


def test_the_fleet_log_through_the_map_in_the_manual(data, save):
    manual = (Path(__file__).parents[2] / "docs/logs.md").read_text(encoding="utf-8")
    signals = save(re.search(r"```toml\n(.*?)```", manual, re.DOTALL)[1], "fleet.toml")
    samples = open_log(one(data, "ageing/fleet/*.zip"), ReadOptions(signals=signals)).read()
    steps_s = np.diff(samples["time_s"])
    assert (len(samples["time_s"]), np.median(steps_s), (steps_s > 60).sum()) == (81_898, 10, 1067)
    assert np.isnan(samples["cell_min_v"]).sum() == 136
    assert samples["temperature_c"].min() > 0


@pytest.mark.parametrize(("name", "soc", "volts"), [("25degC/*02", 0.95, 4.10), ("0degC/*07", 0.5, 3.62)])
def test_spectra(data, name, soc, volts):
    spectrum = read_spectrum(one(data, f"panasonic-pf/eis-{name}.csv"))
    assert (len(spectrum.frequency_hz), spectrum.frequency_hz[0]) == (54, 6000)
    assert 1 - spectrum.discharged_ah / 2.9 == pytest.approx(soc, abs=1e-3)
    assert spectrum.voltage_v == pytest.approx(volts, abs=0.005)
    assert 0.02 < spectrum.impedance_ohm[0].real < 0.025
    assert spectrum.impedance_ohm[0].imag > 0


@pytest.mark.parametrize(
    ("pattern", "select", "ah"),
    [
        ("ageing/tum-p45b/*entry01.csv", {}, -4.471),
        ("ageing/tum-p45b/*entry09.csv", {}, -3.675),
        ("other-labs/eve-280/EVE_HPPC*", {}, -281.40),
        ("other-labs/formats/B0025.mat", {"type": "discharge", "record": "1"}, 1.90),
    ],
)
def test_other_laboratories(data, pattern, select, ah):
    log = open_log(one(data, pattern), ReadOptions(select=tuple(select.items())))
    assert net_ah(log.read()) == pytest.approx(ah, rel=3e-3)
    assert not log.findings.warnings


@pytest.mark.parametrize("pattern", ["formats/*.ndax", "warwick-m50/fit/*0p1C_25degC.csv"])
def test_the_current_on_its_clock_matches_the_cyclers_own_count(data, pattern):
    samples = open_log(one(data, f"other-labs/{pattern}")).read()
    counted_ah = samples["discharged_ah"]
    assert net_ah(samples) == pytest.approx(counted_ah[-1], abs=2e-3 * np.ptp(counted_ah))


def test_a_rate_test_among_the_many_of_one_matlab_file(data):
    path = data / "other-labs/formats/LGM50_5Ah_RateTest.mat"
    with pytest.raises(InputError, match="--select record="):
        open_log(path)
    samples = open_log(path, ReadOptions(select=(("record", "T25.cRate_1C"),))).read()
    assert samples["current_a"].max() == pytest.approx(5, abs=0.01)
    assert np.nanmin(samples["temperature_c"]) == pytest.approx(25, abs=1)
