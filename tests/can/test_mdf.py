"""MDF files of decoded channels."""

import numpy as np
import pytest
from asammdf import MDF, Signal

from estimator.errors import InputError
from hil.logs import ReadOptions, open_log
from tests.can.home import CURRENT_A, VOLTAGE_V
from tests.can.traffic import assert_same, mangled

pytestmark = pytest.mark.filterwarnings("error::pytest.PytestUnraisableExceptionWarning")

TIME_S = np.arange(200) / 10
CURRENT = Signal(-1000 * CURRENT_A, TIME_S, "mA", "BMS_PackCurrent")
VOLTAGE = Signal(VOLTAGE_V, TIME_S, "V", "BMS_PackVoltage")


def save(folder, *groups, version="4.10"):
    with MDF(version=version) as file:
        for signals in groups:
            file.append(list(signals))
        return file.save(folder / "log", overwrite=True).replace(folder / "log.bin")


def read(path, **options):
    return open_log(path, ReadOptions(**options)).read()


@pytest.mark.parametrize("version", ["3.30", "4.10"])
def test_named_channels_with_clocks_of_their_own(cli, tmp_path, monkeypatch, version):
    slow = Signal(np.full(20, 68.0), np.arange(20) + 0.05, "degF", "BMS_PackTemp")
    motor = Signal(CURRENT_A * 3, TIME_S + 0.01, "A", "MotorCurrent")
    path = save(tmp_path, [motor], [CURRENT, VOLTAGE], [slow], version=version)
    samples = read(path)
    rows = np.isfinite(samples["current_a"])
    for name, column in (("time_s", TIME_S), ("current_a", CURRENT_A), ("voltage_v", VOLTAGE_V)):
        assert samples[name][rows].tolist() == column.tolist()
    assert samples["temperature_c"][~rows] == pytest.approx([20] * 20)
    monkeypatch.setattr("hil.logs.mdf.BATCH_RECORDS", 7)
    assert_same(read(path), samples)
    assert cli("inspect", path, "--json").json["net_ah"] == pytest.approx(
        np.trapezoid(CURRENT_A, TIME_S) / 3600, rel=1e-3
    )


def test_samples_that_the_file_calls_invalid_are_no_readings(tmp_path):
    raws = np.rint(20 * (CURRENT_A + 1600)).astype("u2")
    raws[7] = 0xFFFF
    table = {"val_0": 0xFFFF, "text_0": "SNA", "default_addr": {"a": 0.05, "b": -1600}}
    current = Signal(
        raws, TIME_S, "A", "PackCurrent", conversion=table, invalidation_bits=np.arange(200) == 9
    )
    samples = read(save(tmp_path, [current, VOLTAGE]))
    assert np.flatnonzero(np.isnan(samples["current_a"])).tolist() == [7, 9]
    assert np.nanmax(samples["current_a"]) == pytest.approx(30)


def test_two_batteries_with_the_same_names_are_not_merged_and_a_map_chooses(tmp_path):
    path = save(tmp_path, [CURRENT, VOLTAGE], [Signal(2000 * CURRENT_A, TIME_S, "mA", CURRENT.name), VOLTAGE])
    with pytest.raises(InputError, match="BMS_Pack"):
        read(path)
    (tmp_path / "map.toml").write_text(
        "format = 1\n[sensors]\ntime_s.column = 1\ncurrent_a.column = 4\nvoltage_v.column = 5"
    )
    assert read(path, signals=tmp_path / "map.toml")["current_a"].tolist() == (2 * CURRENT_A).tolist()


def test_a_damaged_file_reads_or_gets_a_message(tmp_path):
    path = save(tmp_path, [CURRENT, VOLTAGE])
    whole, random, refused = path.read_bytes(), np.random.default_rng(0), 0
    for data in (whole[:300], whole[:-700], *(mangled(whole, random) for _ in range(6))):
        path.write_bytes(data)
        try:
            assert (np.diff(read(path)["time_s"]) >= 0).all()
        except InputError as error:
            refused += path.name in str(error)
    assert refused >= 2


def test_channels_with_names_that_say_nothing_get_a_draft_of_their_map(cli, tmp_path):
    path = save(tmp_path, [Signal(CURRENT_A, TIME_S, "", "Sig17"), Signal(VOLTAGE_V, TIME_S, "", "Sig18")])
    draft = cli("inspect", path).out
    assert "Sig17" in draft and "Sig18" in draft and "CHECK" in draft
