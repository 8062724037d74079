"""The battery's own columns are found among others, or the choice is asked for."""

import re
import shlex

import numpy as np
import pytest

from estimator.errors import InputError
from hil.logs import ReadOptions, open_log
from tests.logs import made
from tests.logs.made import table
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
    interleaved,
    joined,
    newest_first,
    plain,
)

OUT_A, IN_A = np.maximum(CURRENT_A, 0), np.maximum(-CURRENT_A, 0)
DEVICES = "stamp,MPPT [1],,Battery Monitor [2],,\n" + table(
    {"Europe/Rome": dates(), "Voltage": VOLTAGE_V + 0.1, "Current": OTHER_A}
    | {"Voltage ": VOLTAGE_V, "Current ": -CURRENT_A, "State of charge": PERCENT},
    between=",V,A,V,A,%\n",
)
LAYOUTS = {
    "devices above the headers": DEVICES,
    "motor controller": table(
        {"ms_today": (TIME_S * 1000 + 86_000_000).astype(int) % 86_400_000, "input_voltage": VOLTAGE_V}
        | {"temp_motor": "70", "current_motor": 3 * CURRENT_A, "current_in": CURRENT_A / 2}
        | {"current_in_setup": CURRENT_A},
        ";",
    ),
    "motor controller without totals": table(
        {
            "ms_today": TIME_S * 1000,
            "input_voltage": VOLTAGE_V,
            "current_in": CURRENT_A,
            "current_in_setup": "0",
        }
    ),
    "phone app": table(
        {"GPS Time": dates("%a %b %d %H:%M:%S GMT+02:00 %Y"), " Voltage (OBD Adapter)(V)": OTHER_V}
        | {"001_Aux Battery Voltage(V)": OTHER_V, "001_Battery Current(A)": CURRENT_A}
        | {"001_Battery DC Voltage(V)": VOLTAGE_V, "001_Battery Power(kW)": POWER_W / 999}
    ),
    "flight controller": table(
        {"loopIteration": range(90), "time (us)": TIME_S * 1e6}
        | {"vbatLatest (V)": VOLTAGE_V, "amperageLatest (A)": CURRENT_A},
        ", ",
    ),
    "limits and open voltage": table(
        {"Time": dates("%a %b %d %H:%M:%S CEST %Y"), "Pack Open Voltage": VOLTAGE_V + 1}
        | {"Discharge Current Limit (DCL)": "90", "Charge Current Limit (CCL)": "40"}
        | {"Pack Voltage": VOLTAGE_V, "Pack Amperage (Current)": CURRENT_A}
    ),
    "both batteries of a car": table(
        {"Time": dates(), "Battery voltage (V)": OTHER_V, "Battery current (A)": OTHER_A}
        | {"HV battery voltage (V)": VOLTAGE_V, "HV battery current (A)": CURRENT_A}
    ),
    "the pack's voltage for the pack's current": table(
        {
            "Time": dates(),
            "Battery voltage (V)": OTHER_V,
            "Pack voltage (V)": VOLTAGE_V,
            "Pack current": CURRENT_A,
        }
    ),
    "set and measured": table(
        {"t [s]": TIME_S, "I_set [A]": 2 * CURRENT_A, "U_set [V]": "54", "I_meas [A]": CURRENT_A}
        | {"U_meas [V]": VOLTAGE_V}
    ),
    "an inverter's": table(
        {"Updated": dates(), "Grid Voltage(V)": "230", "Load Current(A)": OTHER_A, "PV1 Current(A)": OTHER_A}
        | {"Inverter Battery Voltage(V)": VOLTAGE_V, "Inverter Battery Current(A)": -CURRENT_A}
    ),
    "one unknown device": table({"Time": dates(), "ina_current": CURRENT_A, "ina_voltage": VOLTAGE_V}),
    "power": table(
        {"Time": dates(), "Battery Voltage (V)": VOLTAGE_V, "Battery Power (kW)": -POWER_W / 1000}
    ),
    "a current each way": table(
        {
            "Time": dates(),
            "Voltage (V)": VOLTAGE_V,
            "Charge Current (A)": IN_A,
            "Discharge Current (A)": -OUT_A,
        }
    ),
    "a power each way": table(
        {"Time": dates(), "Voltage (V)": VOLTAGE_V}
        | {"Charging power (W)": IN_A * VOLTAGE_V, "Discharging power (W)": OUT_A * VOLTAGE_V}
    ),
    "units in the cells": table(
        plain()
        | {"Current (A)": [f"{one * 1000:.0f} mA" if one < 0 else f"{one} A" for one in CURRENT_A]}
        | {"Voltage (V)": [f"{one}V" for one in VOLTAGE_V]}
    ),
    "units and decimal commas in the cells": table(
        {"Zeit": [f"{at} s" for at in TIME_S], "Strom": [f"{one} A" for one in CURRENT_A]}
        | {"Spannung": [f"{one} V" for one in VOLTAGE_V]},
        ";",
    ).replace(".", ","),
    "units under the words": table(
        {
            "Sample time": TIME_S,
            "Motor amps": OTHER_A,
            "Pack amperage": CURRENT_A,
            "Pack DC volts": VOLTAGE_V,
        },
        between="sec,A,A,V\n",
    ),
    "dates beside a step time": table(plain(**{"Step time": TIME_S % 180})).replace("Time", "Wann"),
    "joined-up words": table(
        {"Datum/Uhrzeit": dates(), "Batteriespannung [V]": VOLTAGE_V, "Vpv1(V)": "300"}
        | {"Pcharge(W)": IN_A * VOLTAGE_V, "Pdischarge(W)": OUT_A * VOLTAGE_V}
    ),
    "a size and a status": table(
        plain(**{"Current (A)": abs(CURRENT_A), "Batt Status": np.where(IN_A, "Charging", "Discharging")})
    ),
    "a size and a flag": table(plain(**{"Current (A)": abs(CURRENT_A), "is_charging": IN_A > 0})),
    "newest first": newest_first(table(plain())),
    "newest first, over midnight": newest_first(table(plain(Time=dates("%H:%M:%S")))),
    "whole rows in quotes": re.sub(r"(?m)^(.+)$", r'"\1"', table(plain(Note='""a, b""'))),
    "a clock for each step": table(
        {"Step": 1 + np.arange(90) // 9, "Step time (s)": 20 + TIME_S % 180}
        | {"Current (A)": CURRENT_A, "Voltage (V)": VOLTAGE_V}
    ),
    "a counter named like a battery": table(plain(ID=range(90), Battery=PERCENT.round())),
    "a pack's cells in turn": interleaved(*(table(plain(**{"Cell ID": str(cell)})) for cell in (1, 2, 3))),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_battery_is_read(read, layout):
    samples, findings = read(LAYOUTS[layout])
    assert_pack(samples)
    assert not findings.warnings


@pytest.mark.parametrize(
    ("layout", "east_h"), [("newest first", 0), ("phone app", 2), ("limits and open voltage", 2)]
)
def test_the_start(save, layout, east_h):
    assert open_log(save(LAYOUTS[layout])).start_unix_s == START_UNIX_S - 3600 * east_h


def test_a_short_log_after_a_long_preamble(read):
    preamble = "".join(f"limit{line}     0.000     1.000     2.000     3.000\n" for line in range(60))
    log = table({"time/s": range(4), "Ecell/V": "3.7", "I/mA": "900"}, "\t")
    samples, _ = read(f"{preamble}\n{log}")
    np.testing.assert_array_equal([samples["time_s"], samples["current_a"]], [range(4), [-0.9] * 4])


@pytest.mark.parametrize(
    "columns",
    [
        {"Duration (sec)": made.TIME_S, "mA": -1000 * made.CURRENT_A, "mV": 1000 * made.VOLTAGE_V},
        {"Step Time": made.TIME_S % 45, "Prog Time [ss.xxx]": made.TIME_S, "Current [A]": -made.CURRENT_A}
        | {"Voltage [V]": made.VOLTAGE_V},
    ],
)
def test_bare_names_of_cyclers(read, columns):
    made.assert_clean(read(table(columns | {"LogTemp001": made.TEMPERATURE_C}))[0])


def other_pack(**more):
    return table(
        plain(**more) | {"Time": dates(time_s=TIME_S + 1), "Current (A)": OTHER_A, "Voltage (V)": OTHER_V}
    )


def side_by_side(first, second):
    return table(
        {"Time": dates(), f"{first} Current (A)": CURRENT_A, f"{second} Current (A)": OTHER_A}
        | {f"{second} Voltage (V)": OTHER_V, f"{first} Voltage (V)": VOLTAGE_V, f"{second} SOC (%)": "50"}
    )


SEVERAL = {
    "in turn": interleaved(table(plain(**{"Battery ID": "7"})), other_pack(**{"Battery ID": "8"})),
    "one after the other": joined(table(plain(Channel="A 1")), other_pack(Channel="A 2")),
    "a vague name": joined(table(plain(Pack="left")), other_pack(Pack="right")),
    "any name": interleaved(table(plain(Akku="vorn")), other_pack(Akku="hinten")),
    "any name, one after the other": joined(table(plain(tags="site=a")), other_pack(tags="site=b")),
    "side by side": side_by_side("Battery 1", "Battery 2"),
    "side by side, by device": side_by_side("Shed BMS", "Van BMS"),
    "twin headers": table(plain(**{"Current (A) ": OTHER_A})),
}


@pytest.mark.parametrize("case", SEVERAL)
def test_several_batteries_stop_the_reading_and_the_remedy_works(read, case):
    with pytest.raises(InputError, match="several") as refusal:
        read(SEVERAL[case])
    remedy = shlex.split(re.search(r'--select ("[^"]+"|[^ ,]*[^ ,.])', str(refusal.value))[1])
    samples, _ = read(SEVERAL[case], select=ReadOptions.take_from({"select": remedy}).select)
    assert_pack(samples)
    assert "reference_soc" not in samples


def test_selecting_the_second(read):
    for case, pair in (("in turn", ("battery id", "8.0")), ("side by side", ("battery", "2"))):
        samples, _ = read(SEVERAL[case], select=(pair,), current_sign="discharge-positive")
        np.testing.assert_array_equal([samples["current_a"], samples["voltage_v"]], [OTHER_A, OTHER_V])


def test_a_second_battery_far_down_is_noticed(read):
    rows = {"time_s": np.arange(120_000), "current_a": "1", "voltage_v": "3.7"}
    with pytest.raises(InputError, match="'Serial': a, b"):
        read(table(rows | {"Serial": np.where(rows["time_s"] < 110_000, "a", "b")}))


@pytest.mark.parametrize(
    ("pair", "cause"), [(("Battery ID", "9"), "Select one of: 7, 8"), (("Batery ID", "7"), "Battery ID")]
)
def test_a_selection_of_nothing(read, pair, cause):
    with pytest.raises(InputError, match=cause):
        read(SEVERAL["in turn"], select=(pair,))


@pytest.mark.parametrize(
    ("columns", "cause"),
    [
        ({"Motor current (A)": CURRENT_A}, "no current column"),
        ({"Current (motor) (A)": CURRENT_A}, "no current column"),
        ({"Winch current (A)": CURRENT_A}, "no current column"),
        ({"Charge current (A)": "50", "Discharge current (A)": "100"}, "may be limits"),
        ({"Battery power": POWER_W / 1000}, "W or kW"),
    ],
)
def test_another_current_is_not_taken_for_the_batterys(read, columns, cause):
    with pytest.raises(InputError, match=cause):
        read(table({"Time": dates(), "Battery voltage (V)": VOLTAGE_V} | columns))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (interleaved(table(plain()), other_pack()), "2 batteries in turn"),
        (joined(table(plain()), other_pack()), "the dates go back"),
        (table(plain(**{"Battery 2 current (A)": OTHER_A})), "may be another battery's"),
        (table({"Time": dates(), "Voltage (V)": VOLTAGE_V, "Discharge current (A)": OUT_A}), "one way only"),
    ],
)
def test_what_may_be_amiss_is_warned_of(read, text, cause):
    assert cause in " ".join(read(text, current_sign="discharge-positive")[1].warnings)


def test_a_way_that_is_blank_in_the_first_rows_still_counts(read):
    time_s = np.arange(3000)
    out_a, in_a = np.where(time_s < 2500, "", "4"), np.where(time_s < 2500, "2", "")
    columns = {"Time": time_s, "Voltage": "52.1", "Charge current": in_a, "Discharge current": out_a}
    assert read(table(columns))[0]["current_a"][[0, -1]].tolist() == [-2, 4]


def test_another_batterys_voltage_is_not_taken(read):
    for header in ("12V Battery Voltage (V)", "Door battery voltage (V)"):
        with pytest.raises(InputError, match="no voltage column"):
            read(table({"Time": dates(), "Pack Current (A)": CURRENT_A, header: OTHER_V}))


def test_empty_cell_slots_do_not_hide_the_weak_cell(read):
    cells = {f"Cell {n}": "3210" if n == 2 else "3300" if n <= 4 else "0" for n in range(1, 11)}
    samples, findings = read(table(plain(**cells)), cell_voltages=True)
    assert (samples["cell_min_v"][0], samples["cell_max_v"][0]) == (3.21, 3.3)
    assert "cell_4_v" in samples and "cell_5_v" not in samples
    assert not findings.warnings
    assert "sense wire" in read(table(plain(**cells | {"Cell 3": "0"})))[1].warnings[0]


@pytest.mark.parametrize("idle", ["0", "-40"])
def test_unconnected_probes_are_no_temperature(read, idle):
    samples, findings = read(table(plain(**{"Temp 1 (C)": idle, "Temp 2 (C)": idle})))
    assert np.isnan(samples["temperature_c"]).all()
    assert "no sensor seems to be connected" in findings.warnings[0]


@pytest.mark.parametrize(
    ("columns", "expected"),
    [
        ({"Temp 1": "-3", "Temp 2": "0", "Temp 3": "-8", "MOS Temp": "40"}, (-3, -8, -3)),
        ({"Lowest Temperature": "10", "Highest Temperature": "20"}, (15, 10, 20)),
        ({"Battery temperature": "12", "Min cell temp (F)": "50", "maxCellTemp": "20"}, (12, 10, 20)),
    ],
)
def test_the_coldest_and_the_hottest(read, columns, expected):
    samples, _ = read(table(plain(**columns)))
    found = [samples[name][0] for name in ("temperature_c", "temperature_min_c", "temperature_max_c")]
    assert found == pytest.approx(expected)


def test_the_logs_own_soc_gives_the_sign(read):
    steady = plain(**{"Current (A)": "5", "Voltage (V)": "53.1"})
    with pytest.raises(InputError, match="--current-sign"):
        read(table(steady))
    assert read(table(steady | {"SOC": 40 + TIME_S // 400}))[0]["current_a"][0] == -5
    assert read(table(steady | {"SOC": 40 - TIME_S // 400}))[0]["current_a"][0] == 5
    with pytest.raises(InputError, match="'SOC' as the opposite"):
        read(table(plain(SOC=1 - SOC)))


@pytest.mark.parametrize("lag", [0, 1])
def test_a_ride_without_braking_is_not_taken_for_unsigned(read, lag):
    time_s = np.arange(4000) / 10
    current_a = np.round(np.maximum(30 * np.sin(time_s / 5) + 10 * np.sin(time_s / 1.7) + 12, 0), 2)
    voltage_v = np.round(41 - 0.12 * np.roll(current_a, lag) - time_s / 400, 2)
    samples, findings = read(table({"Time (s)": time_s, "Current (A)": current_a, "Voltage (V)": voltage_v}))
    np.testing.assert_array_equal(samples["current_a"], current_a)
    assert not findings.warnings
