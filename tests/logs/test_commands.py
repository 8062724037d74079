"""convert, inspect, the table writer, and tables that are not logs."""

import numpy as np
import polars as pl
import pytest

from estimator.errors import InputError
from hil.logs import open_log
from hil.logs.plain_table import read_plain_table
from hil.logs.spectra import is_spectrum, read_spectrum
from hil.logs.writers import table_writer, write_table
from tests.logs.made import CLEAN, CURRENT_A, TIME_S, assert_clean, assert_same, table
from tests.logs.test_makers import EXPORTS


@pytest.mark.parametrize("name", ["log.csv", "log.parquet"])
def test_a_canonical_log_reads_back_exactly(tmp_path, name):
    random = np.random.default_rng(0)
    samples = {"time_s": 1e3 + np.cumsum(random.random(500))}
    for column in ("current_a", "voltage_v", "temperature_c", "discharged_ah", "link_flags"):
        values = random.normal(size=500) * 10.0 ** random.integers(-20, 20, 500)
        samples[column] = np.where(random.random(500) < 0.3, np.nan, values)
    write_table(
        tmp_path / name, [{k: v[:200] for k, v in samples.items()}, {k: v[200:] for k, v in samples.items()}]
    )
    assert_same(open_log(tmp_path / name).read(), samples)


def test_a_failed_write_keeps_the_old_file(save, tmp_path):
    path = save("old")
    with pytest.raises(InputError), table_writer(path) as write:
        write(CLEAN)
        raise InputError
    assert path.read_text() == "old"
    assert list(tmp_path.iterdir()) == [path]


def test_convert(cli, save, tmp_path):
    outcome = cli("convert", save(EXPORTS["Maccor in minutes"]), "--out", tmp_path / "out.csv", "--json")
    assert outcome.json["rows"] == 80
    assert "taken as min" in outcome.err
    assert (
        (tmp_path / "out.csv")
        .read_text()
        .startswith("time_s,current_a,voltage_v,temperature_c,discharged_ah\n")
    )
    assert_clean(open_log(tmp_path / "out.csv").read())


def test_convert_to_the_battery_data_format(cli, save, tmp_path):
    assert cli("convert", save(table(CLEAN)), "--out", tmp_path / "out.bdf.csv").code == 0
    np.testing.assert_array_equal(pl.read_csv(tmp_path / "out.bdf.csv")["Current / A"], -CURRENT_A)
    assert_clean(open_log(tmp_path / "out.bdf.csv").read())


def test_convert_refuses_its_input_and_unknown_formats(cli, save, tmp_path):
    path = save(table(CLEAN))
    assert "already an input" in cli("convert", path, "--out", path).err
    assert ".csv or .parquet" in cli("convert", path, "--out", tmp_path / "out.xlsx").err


def test_inspect(cli, save):
    path = save(
        table({"Time\x1b[2J": TIME_S, "t [s]": TIME_S, "I\x1b": -1000 * CURRENT_A, "U": CLEAN["voltage_v"]})
    )
    description = cli("inspect", path, "--current-unit", "mA", "--json").json
    assert description["net_ah"] == pytest.approx(np.trapezoid(CURRENT_A, TIME_S) / 3600)
    assert description["readings"]["temperature_c"] == 0
    shown = cli("inspect", path, "--current-unit", "mA").out
    assert "assumed: current is taken as charge-positive" in shown
    assert "\x1b" not in shown


def test_a_plain_spectrum(cli, save):
    path = save("frequency_hz;real_ohm;imaginary_ohm;voltage_v\n1000;0,02;0,001;3,7\n0,1;0,04;-0,005;3,7\n")
    spectrum = read_spectrum(path)
    assert spectrum.impedance_ohm.tolist() == [0.02 + 0.001j, 0.04 - 0.005j]
    assert (spectrum.voltage_v, spectrum.temperature_c) == (3.7, None)
    assert cli("inspect", path, "--json").json["points"] == 2
    assert not is_spectrum(save(table(CLEAN)))


def test_a_plain_table(save):
    text = "Town cycle\n\ntime;road;speed\ns;;km/h\n0;a;\n1;a;12,5\n\n2;b;0"
    columns = read_plain_table(save(text.encode("utf-16")))
    assert_same(columns, {"time [s]": [0, 1, 2], "speed [km/h]": [np.nan, 12.5, 0]})


@pytest.mark.parametrize("row", [0, 3])
def test_text_among_a_plain_table_s_numbers_is_an_error(save, row):
    speeds = ["about 5" if at == row else at for at in range(8)]
    with pytest.raises(InputError, match="'about 5' is not a number"):
        read_plain_table(save(table({"time": range(8), "speed": speeds})))


@pytest.mark.parametrize("cell", ["2%", "3.1 V", "-5 °C", "12,5 km/h", "4 mΩ"])
def test_a_plain_table_s_column_with_units_in_its_cells_is_not_lost(save, cell):
    with pytest.raises(InputError, match=f"column 'other': '{cell}' is not a number"):
        read_plain_table(save(table({"time": range(8), "load": range(8), "other": cell}, ";")))


@pytest.mark.parametrize("cell", ["town", "2024-03-01", "12:30:00", ""])
def test_a_plain_table_s_words_and_dates_are_left_out(save, cell):
    columns = read_plain_table(save(table({"time": range(8), "load": range(8), "other": cell})))
    assert list(columns) == ["time", "load"]


def test_an_option_for_can_is_not_ignored_in_silence(cli, save):
    assert "not a CAN log" in cli("inspect", save(table(CLEAN)), "--frame-period", 1).out


def test_a_plain_table_s_twin_columns_are_refused(save):
    with pytest.raises(InputError, match="2 columns are named 'load'"):
        read_plain_table(save(table({"time": range(8), "load": range(8), "Load": "5"})))
