"""Tables with a row for each reading."""

import io

import numpy as np
import polars as pl
import pytest

from estimator.errors import InputError
from hil.logs import lines, open_log
from hil.logs.tables import long, spool
from tests.logs.made import assert_same, table
from tests.logs.packs import (
    CURRENT_A,
    OTHER_A,
    OTHER_V,
    PERCENT,
    POWER_W,
    SOC,
    START_UNIX_S,
    TIME_S,
    VOLTAGE_V,
    assert_pack,
    dates,
    home_assistant,
    interleaved,
    joined,
    newest_first,
)

STAMPS = dates("%Y-%m-%dT%H:%M:%SZ")
HOUSE = home_assistant(
    {"sensor.grid_voltage": "231", "switch.heater": "off", "sensor.pv_current": OTHER_A}
    | {"sensor.jk_bms_total_voltage": VOLTAGE_V, "sensor.jk_bms_current": -CURRENT_A}
    | {"sensor.jk_bms_state_of_charge": PERCENT, "sensor.phone_battery_temperature": "31"}
    | {"sensor.jk_bms_cell_voltage_1": "3.31", "sensor.jk_bms_cell_voltage_2": "3.27"}
)


def influx(**tags_and_fields):
    blocks = [
        "#group,false,false,false,false,true,true,true\n#datatype,string,long,dateTime:RFC3339,double,string,"
        "string,string\n#default,_result,,,,,,\n"
        + table({"": "", "result": "", "table": "0", "_time": STAMPS, "_value": one}
                | {"_field": field, "_measurement": "bms", "shelf": shelf})
        for shelf, fields in tags_and_fields.items()
        for field, one in fields.items()
    ]  # fmt: skip
    return "\n".join(blocks)


def phone(pid, values, unit, delay_s):
    return table({"SECONDS": 4e4 + TIME_S + delay_s, "PID": pid, "VALUE": values, "UNITS": unit}, ";")


def parquet(text):
    content = io.BytesIO()
    pl.read_csv(text.encode(), try_parse_dates=True, infer_schema_length=None).write_parquet(content)
    return content.getvalue()


TWO_SHELVES = influx(
    top={"current": CURRENT_A, "voltage": VOLTAGE_V}, low={"current": OTHER_A, "voltage": OTHER_V}
)
LONG = {
    "Home Assistant": HOUSE,
    "newest first": newest_first(HOUSE),
    "Parquet": parquet(HOUSE),
    "power": home_assistant({"sensor.battery_voltage": VOLTAGE_V, "sensor.battery_power": POWER_W}),
    "InfluxDB": influx(top={"voltage": VOLTAGE_V, "current": CURRENT_A}),
    "phone app": interleaved(
        phone("[BMS] Battery DC voltage", VOLTAGE_V, "V", 0.0),
        phone("OBD Module Voltage", OTHER_V, "V", 0.1),
        phone("[BMS] Battery current", 1000 * CURRENT_A, "mA", 0.2),
        phone("[BMS] Aux battery voltage", OTHER_V, "V", 0.3),
    ),
    "headers of no known name": interleaved(
        table({"Zeitstempel": dates(), "Messgröße": "Strom", "Messwert": CURRENT_A}),
        table({"Zeitstempel": dates(), "Messgröße": "Spannung", "Messwert": VOLTAGE_V}),
    ),
    "many labels": interleaved(
        *(
            table({"site": "x", "room": "y", "kind": "z", "ts": 1000 * (START_UNIX_S + TIME_S)} | signal)
            for signal in ({"metric": "volts", "value": VOLTAGE_V}, {"metric": "amps", "value": CURRENT_A})
        )
    ),
}


@pytest.mark.parametrize("layout", LONG)
def test_the_battery_is_read(read, layout):
    samples, findings = read(LONG[layout])
    assert_pack(samples)
    assert not findings.warnings


def test_the_other_signals_of_the_same_device(save):
    log = open_log(save(newest_first(HOUSE)))
    samples = log.read()
    np.testing.assert_allclose(samples["reference_soc"], SOC)
    assert (samples["cell_min_v"][5], samples["cell_max_v"][5]) == (3.27, 3.31)
    assert np.isnan(samples["temperature_c"]).all()
    assert (samples["time_s"][0], log.start_unix_s) == (0, START_UNIX_S)


def test_it_does_not_matter_where_the_sort_is_cut(read, monkeypatch):
    expected, _ = read(HOUSE)
    monkeypatch.setattr(lines, "BLOCK_BYTES", 9000)
    monkeypatch.setattr(spool, "_BLOCK_ROWS", 17)
    monkeypatch.setattr(spool, "_WINDOW_BLOCKS", 4)
    monkeypatch.setattr(long, "_WINDOW_CELLS", 40)
    assert_same(read(HOUSE)[0], expected)


def test_a_tag_tells_two_batteries_apart(read):
    with pytest.raises(InputError, match="--select shelf=top"):
        read(TWO_SHELVES)
    assert_pack(read(TWO_SHELVES, select=(("shelf", "top"),))[0])


def test_a_map_names_signals(read, save):
    text = home_assistant({"sensor.a": -10 * CURRENT_A, "sensor.b": VOLTAGE_V})
    with pytest.raises(InputError, match=r"The signals are .*'sensor\.a'"):
        read(text)
    sensors = (
        'time_s.column = "last_changed"\nvoltage_v.column = "sensor.b"\n'
        'current_a = { column = "sensor.a", scale = 0.1, sign = -1 }'
    )
    assert_pack(read(text, signals=save(f"format = 1\n[sensors]\n{sensors}", "map.toml"))[0])


def test_home_assistant_holds_a_value_until_it_changes_or_its_sensor_is_away(read):
    text = joined(
        home_assistant(
            {"sensor.battery_current": [2, 4, "unavailable", -1, 0]}, [0, 3600, 5400, 9000, 12_600]
        ),
        home_assistant({"sensor.battery_voltage": [52, 51, 53]}, [0, 3700, 9100]),
    )
    samples, _ = read(text, current_sign="discharge-positive")
    charge_ah = np.nansum(samples["current_a"][:-1] * np.diff(samples["time_s"])) / 3600
    assert charge_ah == pytest.approx(2 + 2 - 1)
    assert np.isnan(samples["current_a"][(samples["time_s"] > 5400) & (samples["time_s"] < 9000)]).all()


def test_signals_that_come_at_different_times_are_combined(read):
    text = joined(
        home_assistant({"sensor.battery_voltage": [50, 50, 40, 40]}, [0, 10, 20, 30]),
        home_assistant({"sensor.battery_discharge_power": [200, 200, 0, 0]}, [1, 11, 21, 31]),
        home_assistant({"sensor.battery_charge_power": [0, 0, 80, 80]}, [2, 12, 22, 32]),
    )
    samples, _ = read(text)
    current_a = dict(zip(samples["time_s"], samples["current_a"], strict=True))
    assert [current_a[at] for at in (11, 12, 22, 31)] == [4, 4, -2, -2]


def test_the_limit_on_signals(read):
    with pytest.raises(InputError, match="limit of 10,000 signals"):
        read(table({"time": range(10_001), "name": [f"s{at}" for at in range(10_001)], "value": "1"}))


@pytest.mark.parametrize("rows", [2000, 20_000])
def test_the_sort_holds_no_more_rows_at_once_for_a_longer_table(monkeypatch, rows):
    monkeypatch.setattr(spool, "_BLOCK_ROWS", 100)
    monkeypatch.setattr(spool, "_WINDOW_BLOCKS", 4)
    by_signal = pl.DataFrame({"time_s": np.tile(np.arange(rows / 2), 2)})
    windows = list(spool.SortedByTime(by_signal.iter_slices(500)))
    assert max(map(len, windows)) <= 400
    assert pl.concat(windows).equals(by_signal.sort("time_s"))
