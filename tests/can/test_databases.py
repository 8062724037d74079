"""Databases in other formats and code pages, and what a proposal makes of misleading signals."""

import cantools
import pytest

from estimator.errors import InputError
from hil.signals.can_map import load_can_map
from tests.can.home import (
    CURRENT_A,
    PACK,
    VOLTAGE_V,
    message,
    pack_data,
    proposed,
    replayed,
    save_map,
    traffic,
    words,
)

SENSORS = '[sensors]\ncurrent_a.signal = "Amps"\nvoltage_v.signal = "Pack.Volts"'
DATABASE = cantools.database.load_string('VERSION ""\nBU_: Bms Host\n' + message(0x200, "Pack", *PACK), "dbc")
SYM_5 = """FormatVersion=5.0 // Do not edit this line!
Title="made for a test"

{SEND}

[Pack]
ID=200h
DLC=8
Var=Volts unsigned 0,16 /u:V /f:0.01
Var=Amps signed 16,16 /u:A /f:0.1"""


def arxml():
    def element(kind, name, *body):
        return f"<{kind}><SHORT-NAME>{name}</SHORT-NAME>{''.join(body)}</{kind}>"

    def tag(kind, *body):
        return f"<{kind}>{''.join(body)}</{kind}>"

    def ref(kind, name):
        return f'<{kind}-REF DEST="{kind}">/P/{name}</{kind}-REF>'

    def properties(kind, body):
        return tag(kind, tag("SW-DATA-DEF-PROPS-VARIANTS", tag("SW-DATA-DEF-PROPS-CONDITIONAL", body)))

    parts, mappings = [], []
    for name, start, scale, encoding in (("Volts", 0, 0.01, "NONE"), ("Amps", 16, 0.1, "2C")):
        ratio = tag("COMPU-NUMERATOR", f"<V>0</V><V>{scale}</V>") + tag("COMPU-DENOMINATOR", "<V>1</V>")
        scales = tag("COMPU-SCALES", tag("COMPU-SCALE", tag("COMPU-RATIONAL-COEFFS", ratio)))
        base = properties(
            "NETWORK-REPRESENTATION-PROPS", f'<BASE-TYPE-REF DEST="SW-BASE-TYPE">/P/b{name}</BASE-TYPE-REF>'
        )
        parts += [
            element(
                "COMPU-METHOD",
                f"c{name}",
                "<CATEGORY>LINEAR</CATEGORY>",
                tag("COMPU-INTERNAL-TO-PHYS", scales),
            ),
            element("SW-BASE-TYPE", f"b{name}", tag("BASE-TYPE-ENCODING", encoding)),
            element(
                "SYSTEM-SIGNAL", f"s{name}", properties("PHYSICAL-PROPS", ref("COMPU-METHOD", f"c{name}"))
            ),
            element("I-SIGNAL", name, "<LENGTH>16</LENGTH>", base, ref("SYSTEM-SIGNAL", f"s{name}")),
        ]
        place = tag("PACKING-BYTE-ORDER", "MOST-SIGNIFICANT-BYTE-LAST") + tag("START-POSITION", str(start))
        mappings.append(element("I-SIGNAL-TO-I-PDU-MAPPING", f"m{name}", ref("I-SIGNAL", name), place))
    pdu = element("PDU-TO-FRAME-MAPPING", "m", '<PDU-REF DEST="I-SIGNAL-I-PDU">/P/Pdu</PDU-REF>')
    trigger = element(
        "CAN-FRAME-TRIGGERING",
        "t",
        '<FRAME-REF DEST="CAN-FRAME">/P/Pack</FRAME-REF><IDENTIFIER>512</IDENTIFIER>',
    )
    channels = tag(
        "PHYSICAL-CHANNELS", element("CAN-PHYSICAL-CHANNEL", "c", tag("FRAME-TRIGGERINGS", trigger))
    )
    parts += [
        element("I-SIGNAL-I-PDU", "Pdu", "<LENGTH>8</LENGTH>", tag("I-SIGNAL-TO-PDU-MAPPINGS", *mappings)),
        element("CAN-FRAME", "Pack", "<FRAME-LENGTH>8</FRAME-LENGTH>", tag("PDU-TO-FRAME-MAPPINGS", pdu)),
        element("CAN-CLUSTER", "Bus", tag("CAN-CLUSTER-VARIANTS", tag("CAN-CLUSTER-CONDITIONAL", channels))),
    ]
    package = tag("AR-PACKAGES", element("AR-PACKAGE", "P", tag("ELEMENTS", *parts)))
    return f'<?xml version="1.0" encoding="UTF-8"?>\n<AUTOSAR xmlns="http://autosar.org/schema/r4.0">{package}</AUTOSAR>'


OTHERS = {"kcd": DATABASE.as_kcd_string(), "sym": DATABASE.as_sym_string(), "sym-5": SYM_5, "arxml": arxml()}


@pytest.mark.parametrize("name", OTHERS)
def test_any_database_that_cantools_loads_is_known_by_its_content(tmp_path, name):
    path = save_map(tmp_path, OTHERS[name].replace("\n", "\r\n"), SENSORS, "bus.txt", "utf-8-sig")
    for samples in (replayed(tmp_path, traffic(), path)[0], proposed(tmp_path, traffic(), OTHERS[name])[1]):
        assert (samples["current_a"].tolist(), samples["voltage_v"].tolist()) == (
            CURRENT_A.tolist(),
            VOLTAGE_V.tolist(),
        )


@pytest.mark.parametrize("name", OTHERS)
def test_a_database_that_is_cut_anywhere_loads_or_gets_a_message(tmp_path, name):
    refused = 0
    for end in range(20, len(OTHERS[name]), len(OTHERS[name]) // 12):
        try:
            load_can_map(save_map(tmp_path, OTHERS[name][:end], SENSORS))
        except InputError as error:
            refused += "bus.dbc" in str(error)
    assert refused >= 10


def test_xml_entities_are_refused(tmp_path):
    with pytest.raises(InputError, match="XML entities"):
        load_can_map(save_map(tmp_path, '<!DOCTYPE a [<!ENTITY b "c">]>' + OTHERS["kcd"], SENSORS))


@pytest.mark.parametrize(
    ("encoding", "name"),
    [
        ("gbk", "总电流"),
        ("shift_jis", "電池電流"),
        ("euc_kr", "전류"),
        ("big5", "電流"),
        ("cp1251", "Ток"),
        ("cp1252", "Stärke"),
    ],
)
def test_signal_names_in_the_computers_own_code_page(tmp_path, encoding, name):
    dbc = message(0x200, "Pack", *PACK).replace("Amps", name)
    path = save_map(tmp_path, dbc, SENSORS.replace("Amps", name), encoding=encoding)
    assert replayed(tmp_path, traffic(), path)[0]["current_a"].tolist() == CURRENT_A.tolist()


def test_a_proposal_reads_chinese_names(tmp_path):
    dbc = message(0x200, "Pack", "总电压 0|16@1+ 0.01 V", "总电流 16|16@1- 0.1 A", "电池温度 32|16@1- 1 ℃")
    text, samples = proposed(tmp_path, traffic({0x200: lambda a, v: words(100 * v, 10 * a, 23)}), dbc, "gbk")
    assert "Pack.总电流" in text and "CHECK" not in text and set(samples["temperature_c"]) == {23}


def test_a_proposal_takes_the_traction_battery_and_says_that_there_is_another(tmp_path):
    dbc = message(
        0x100, "Sensor", "BattVolts 0|16@1+ 0.001 V", "BattCurrent 16|16@1- 0.1 A", "BattSOC 32|8@1+ 1 %"
    )
    frames = traffic({0x100: lambda a, v: words(12_900 + a, a, 80), 0x200: pack_data})
    text, samples = proposed(tmp_path, frames, dbc + message(0x200, "Main", *PACK))
    assert (samples["current_a"].tolist(), samples["voltage_v"].tolist()) == (
        CURRENT_A.tolist(),
        VOLTAGE_V.tolist(),
    )
    assert "reference_soc" not in samples and 'CHECK: "Sensor.BattCurrent" is left out' in text


def test_a_proposal_goes_by_units(tmp_path):
    signals = ("BattTempLevel 32|8@1+ 0.4 %", "SOCdisp7 40|8@1+ 1 Percent", "BattCurrentShare 48|16@1- 1 %")
    frames = traffic({0x200: lambda a, v: words(100 * v, 10 * a, 60 * 256 + 100, a)})
    text, samples = proposed(tmp_path, frames, message(0x200, "Pack", *PACK, *signals))
    assert "No signal looks like temperature_c" in text and set(samples["reference_soc"]) == {0.6}
    assert samples["current_a"].tolist() == CURRENT_A.tolist()


@pytest.mark.parametrize(
    ("signals", "doubt"),
    [
        (("Volts 0|16@1+ 0.01 V", "Amps 16|16@1- 0.1 "), "gives no unit"),
        (("Volts 0|16@1+ 0.01 V", "X7 16|16@1- 0.1 A"), "only its unit"),
        (("Volts 0|16@1+ 0.01 V", "MotorAmps 16|16@1- 0.1 A"), "its name has 'motor'"),
        (("Volts 0|16@1+ 1 V", PACK[1]), "no battery reads like that"),
        ((*PACK, "Amps2 16|16@1- 0.2 A"), '"Pack.Amps2" fits about as well'),
    ],
)
def test_a_proposal_marks_what_it_is_unsure_of(tmp_path, signals, doubt):
    text, _ = proposed(tmp_path, traffic(), message(0x200, "Pack", *signals))
    assert any(line.startswith("# CHECK") and doubt in line for line in text.splitlines())
