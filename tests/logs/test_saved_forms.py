"""Files as people save them read like a clean one."""

import gzip
import io
import zipfile
from datetime import UTC, datetime, timedelta

import numpy as np
import polars as pl
import pytest
import xlsxwriter

from estimator.errors import InputError
from hil.logs import open_log
from tests.logs.made import (
    CLEAN,
    CURRENT_A,
    TEMPERATURE_C,
    TIME_S,
    VOLTAGE_V,
    assert_clean,
    clock,
    table,
    with_time,
)

LABELLED = dict(zip(("Time (s)", "Current (A)", "Voltage (V)", "Temp (°C)"), CLEAN.values(), strict=True))
TEXT = table(LABELLED)
START = datetime(2024, 3, 4, 23, 58)
DATES = [START + timedelta(seconds=time_s) for time_s in TIME_S]


def zipped(content):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("run/log.csv", content)
        archive.writestr("__MACOSX/run/._log.csv", "x")
    return packed.getvalue()


def workbook(sheets, formats=None):
    content = io.BytesIO()
    with xlsxwriter.Workbook(content) as book:
        for name, columns in sheets.items():
            sheet = book.add_worksheet(name)
            sheet.write(0, 0, "A title")
            for at, (header, column) in enumerate(columns.items(), 1):
                style = book.add_format({"num_format": (formats or {}).get(header, "General")})
                sheet.write_column(2, at, [header, *column], style)
    return content.getvalue()


def open_document(text):
    def cell(value):
        kind = "string" if "(" in value else f'float" office:value="{value}'
        return f'<table:table-cell office:value-type="{kind}"><text:p>{value}</text:p></table:table-cell>'

    rows = (
        f"<table:table-row>{''.join(map(cell, line.split(',')))}</table:table-row>"
        for line in text.splitlines()
    )
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr("content.xml", f'<table:table table:name="Data">{"".join(rows)}</table:table>')
    return packed.getvalue()


FORMS = {
    **{name: TEXT.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252", "cp850")},
    "mac roman": TEXT.encode("mac_roman"),
    "crlf": TEXT.replace("\n", "\r\n"),
    "cr": TEXT.replace("\n", "\r"),
    "tabs": table(LABELLED, "\t"),
    "bars": table(LABELLED, "|"),
    "spaces": table(LABELLED, "   "),
    "padded": table(LABELLED, " , "),
    "decimal commas": table(LABELLED, ";").replace(".", ","),
    "quoted decimal commas": table({k: [f'"{x}"'.replace(".", ",") for x in v] for k, v in LABELLED.items()}),
    "title rows": "Cell 7, second run\nCapacity,2.5,Mass,45.1\n\n" + TEXT,
    "a title that names two columns": "Limits\nVoltage,Current\n4.2,3\n" + TEXT,
    "blank rows": TEXT.replace("\n", "\n\n,,,\n"),
    "totals": table({"Step": "a"} | LABELLED) + "Total,14220,30,294,2102\n",
    "totals in a workbook": workbook(
        {"Data": {"Step": [*"a" * 80, "Total"]} | {k: [*v, v.sum()] for k, v in LABELLED.items()}}
    ),
    "footer": TEXT + "End of test\n",
    "header again": TEXT.replace("\n180.0,", "\n" + TEXT.partition("\n")[0] + "\n180.0,"),
    "no last line end": TEXT.rstrip(),
    "trailing separators": TEXT.replace("\n", ",\n"),
    "index column": table({"": range(80)} | LABELLED),
    "upper case": TEXT.upper(),
    "line break in a header": TEXT.replace("Current (A)", '"Current\n(A)"'),
    "notes": table({"Note": '"a, b\nc"'} | LABELLED),
    "dotted dates beside three decimals": table(
        {"Day": "04.03.2024"} | LABELLED | {"Current (A)": [f"{x:.3f}" for x in CURRENT_A]}, ";"
    ),
    "gzip": gzip.compress(TEXT.encode()),
    "zip": zipped(TEXT),
    "workbook": workbook({"Info": {"Operator": ["nobody"]}, "Data": LABELLED}),
    "opendocument": open_document(TEXT),
    "zipped workbook": zipped(workbook({"Data": LABELLED})),
    "split workbook": workbook(
        {f"Part {at}": {k: v[at : at + 40] for k, v in LABELLED.items()} for at in (0, 40)}
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_form(read, form):
    samples, findings = read(FORMS[form])
    assert_clean(samples)
    assert not findings.warnings


@pytest.mark.parametrize(
    "headers",
    [
        "time,current,voltage,temperature",
        "t,I,V,T",
        "time/s,I/A,Ecell/V,T/°C",
        "Elapsed Time [sec],Battery Current [Amps],Pack Voltage [Volts],Cell Temp. [degC]",
        "timeSec,currentA,voltageV,tempC",
        "Zeit in s,Strom in A,Spannung in V,Temperatur in °C",
        "# TIME_S,CURRENT_A,VOLTAGE_V,TEMPERATURE_C",
    ],
)
def test_headers(read, headers):
    assert_clean(read(table(dict(zip(headers.split(","), CLEAN.values(), strict=True))))[0])


@pytest.mark.parametrize(
    ("headers", "between"),
    [
        ("Time (min),Current (mA),Voltage (mV),Temperature (°F)", ""),
        ("time_min,current_ma,voltage_mv,temp_f", ""),
        ("Time,Current,Voltage,Temperature", "min,mA,mV,°F\n"),
        ("Time,Current,Voltage,Temperature", "[min],[mA],[mV],[F]\n\n"),
    ],
)
def test_other_units(read, headers, between):
    columns = (TIME_S / 60, -1000 * CURRENT_A, 1000 * VOLTAGE_V, 1.8 * TEMPERATURE_C + 32)
    assert_clean(read(table(dict(zip(headers.split(","), columns, strict=True)), between=between))[0])


@pytest.mark.parametrize("micro", ["µA", "μA", "uA", "\ufffdA", "ï¿½A", "ÂµA", "æA", "¦ÌA"])
def test_microamps_survive_any_code_page(read, micro):
    assert_clean(read(TEXT.replace("(A)", f"({micro})"), current_unit="A")[0])
    samples, _ = read(TEXT.replace("(A)", f"({micro})"))
    np.testing.assert_allclose(samples["current_a"], 1e-6 * CURRENT_A)


def test_unstated_millivolts_and_kelvin_are_recognised_and_said(read):
    columns = {"Time [s]": TIME_S, "I [A]": CURRENT_A, "U": 1000 * VOLTAGE_V, "Temp": TEMPERATURE_C + 273.15}
    samples, findings = read(table(columns))
    assert_clean(samples)
    assert {"'U' gives no unit: taken as mV", "'Temp' gives no unit: taken as K"} < set(findings.assumed)


def test_thousands_separators(read):
    columns = LABELLED | {"Voltage (V)": [f"{1000 * x:,.1f}" for x in VOLTAGE_V]}
    text = table(columns, ";").replace("(V)", "(mV)")
    assert_clean(read(text)[0])
    assert_clean(read(text.translate(str.maketrans(".,", ",.")))[0])


TIMES = {
    "hours": ("Time [h]", TIME_S / 3600),
    "past a day": ("Time", [clock(x + 86_300) for x in TIME_S]),
    "across midnight": ("Time", [clock((x + 86_300) % 86_400) for x in TIME_S]),
    "midnight after one row": ("Time", [clock((x + 86_398) % 86_400) for x in TIME_S]),
    "with days": (
        "Time",
        [f"  {int((x + 86_300) // 86_400)}d {clock((x + 86_300) % 86_400)}" for x in TIME_S],
    ),
    "minutes and seconds": ("Time", [clock(x + 3500)[2:] for x in TIME_S]),
    "unix": ("timestamp", TIME_S + 1.7e9),
    "unix ms": ("timestamp", (1000 * TIME_S + 1.7e12).astype(int)),
    "day numbers": ("Date", 45_355.9 + TIME_S / 86_400),
    **{
        style: ("Date/Time", [date.strftime(style) for date in DATES])
        for style in (
            "%Y-%m-%d %H:%M:%S.%f",
            "%Y-%m-%dT%H:%M:%S.%f+05:30",
            "%Y-%m-%dT%H:%M:%S.%fZ",
            "%d.%m.%Y %H:%M:%S,%f",
            "%d/%m/%y %H:%M:%S.%f",
            "%m/%d/%Y %I:%M:%S.%f %p",
            "%d-%b-%y %H:%M:%S:%f",
            "%B %d, %Y %H:%M:%S.%f",
        )
    },
}


@pytest.mark.parametrize("style", TIMES)
def test_time_styles(read, style):
    assert_clean(read(with_time(*TIMES[style]))[0])


def test_a_date_in_its_own_column_gives_the_start(save):
    text = with_time("Date;Time", [date.strftime("%d.%m.%Y;%H:%M:%S.%f") for date in DATES])
    log = open_log(save(text))
    assert_clean(log.read())
    assert log.start_unix_s == START.replace(tzinfo=UTC).timestamp()


def test_a_day_that_could_go_either_way_gives_no_start(save):
    log = open_log(save(with_time("Time", [f"03/04/2024 {clock(x)}" for x in TIME_S])))
    assert_clean(log.read())
    assert log.start_unix_s is None


@pytest.mark.parametrize(
    ("stamps", "style"),
    [(DATES, "yyyy-mm-dd hh:mm:ss"), (TIME_S / 86_400, "[h]:mm:ss"), (TIME_S / 86_400, "hh:mm:ss")],
)
def test_time_cells_of_a_workbook(read, stamps, style):
    columns = {"Time": stamps} | dict(list(LABELLED.items())[1:])
    assert_clean(read(workbook({"Data": columns}, {"Time": style}))[0])


def test_parquet_with_dates_and_other_names(tmp_path):
    frame = pl.DataFrame({"timestamp": DATES} | dict(list(LABELLED.items())[1:]))
    frame.with_columns(pl.col("timestamp").dt.replace_time_zone("UTC")).write_parquet(tmp_path / "log")
    assert_clean(open_log(tmp_path / "log").read())


def test_a_second_test_in_a_workbook_is_left_out_aloud(read):
    samples, findings = read(workbook({"Cell 1": LABELLED, "Cell 2": LABELLED}))
    assert_clean(samples)
    assert "left out sheet 'Cell 2'" in findings.warnings[0]


def others(**changed):
    return table({"Time": TIME_S, "Current": CURRENT_A, "Voltage": VOLTAGE_V} | changed, ";")


@pytest.mark.parametrize(
    ("text", "asked"),
    [
        (others(Time=1000 * TIME_S), "--time-unit"),
        (others(Time=[f"10:{minute % 60:02}" for minute in range(80)]), "--time-unit h"),
        (others(Time=[f"{at // 6 + 1200}{at % 6}0" for at in range(80)]), "packed digits"),
        (others(Time=1000 * TIME_S, Date=DATES).replace("Time", "Time [s]"), "dates beside it disagree"),
        (TEXT + TEXT.replace("(A)", "(mA)"), "a second header has"),
        (others(Current=1000 * CURRENT_A), "--current-unit"),
        (others(Current=[f"({-x})" if x < 0 else x for x in CURRENT_A]), "is not a number"),
        (others(Voltage="3.7"), "--current-sign"),
        (others(Current="2", Voltage=3.7 - np.cumsum(np.sign(CURRENT_A)) / 20), "never changes sign"),
        (others(Temperature="77"), "°F or °C"),
        (others().replace("Current", "Current (mA/cm2)"), "none of the units A, mA"),
        (others(current=2 * CURRENT_A), "several columns could be current_a"),
        ("time;current;voltage\n0;1;999\n1;2;1,001\n", "decimals or thousands"),
        (table(CLEAN).replace(".", ","), "more cells than the header"),
    ],
)
def test_what_the_data_cannot_decide_is_asked(read, text, asked):
    with pytest.raises(InputError, match=asked):
        read(text)


def test_options_answer_those_questions(read):
    text = others(Time=1000 * TIME_S, Current=-1000 * CURRENT_A, Voltage="3.7")
    samples, _ = read(text, time_unit="ms", current_unit="mA", current_sign="charge-positive")
    assert_clean(samples, ("time_s", "current_a"))


@pytest.mark.parametrize(
    ("name", "readings", "advice"),
    [
        ("current_a", CLEAN["current_a"] * 1000, "--current-unit mA"),
        ("time_s", CLEAN["time_s"] * 1000 + 1.7e12, "Unix time in ms"),
        ("temperature_c", CLEAN["temperature_c"] + 50, "°F"),
        ("ambient_c", CLEAN["temperature_c"] + 273, "may be in K"),
        ("cell_min_v", CLEAN["voltage_v"] * 1000, "may be in mV"),
        ("reference_soc", 80 - CLEAN["time_s"] / 100, "may be in %"),
    ],
)
def test_a_canonical_name_over_another_unit_is_believed_with_a_warning(read, name, readings, advice):
    samples, findings = read(table(CLEAN | {name: readings}))
    np.testing.assert_array_equal(samples[name], readings)
    assert [name in warning and advice in warning for warning in findings.warnings] == [True]


def test_a_pack_s_current_is_not_doubted_for_one_reading_of_0_v(read):
    voltage_v = np.where(CLEAN["time_s"] > 0, 96 * CLEAN["voltage_v"], 0.0)
    assert not read(table(CLEAN | {"current_a": 200 * CLEAN["current_a"], "voltage_v": voltage_v}))[
        1
    ].warnings


@pytest.mark.parametrize(
    ("time_s", "remedy"),
    [(0 * CLEAN["time_s"], "never advances"), (1.7e15 + 1e6 * CLEAN["time_s"], "--time-unit")],
)
def test_stamps_that_give_no_time_are_refused(read, time_s, remedy):
    with pytest.raises(InputError, match=remedy):
        read(table(CLEAN | {"time_s": time_s}))


def test_a_parquet_column_of_booleans_is_no_current(read):
    file = io.BytesIO()
    pl.DataFrame(CLEAN | {"current_a": CURRENT_A > 0}).write_parquet(file)
    with pytest.raises(InputError, match="'false' is not a number"):
        read(file.getvalue())
