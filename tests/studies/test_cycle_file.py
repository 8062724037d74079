import numpy as np
import pytest

from estimator.errors import InputError
from hil.plant.vehicle.cycle_file import load_cycle


@pytest.fixture
def read(tmp_path):
    def run(text, encoding="utf-8"):
        (tmp_path / "cycle.csv").write_bytes(text.encode(encoding))
        return load_cycle(tmp_path / "cycle.csv")

    return run


@pytest.mark.parametrize(
    ("header", "m_s"),
    [
        ("time_s,speed_m_s", 9.0),
        ("cycSecs,cycMps", 9.0),
        ("time_seconds,speed_meters_per_second", 9.0),
        ("time_s,speed_km_h", 2.5),
        ("Time [s],Velocity [km/h]", 2.5),
        ("t,v_kph", 2.5),
        ("time,kmh", 2.5),
        ("time_s,speed_km_h\ns,km/h", 2.5),
        ("t,v\ns,m/s", 9.0),
        ("Zeit in s,Geschwindigkeit in km/h", 2.5),
        ("time,speed\ns,km/h", 2.5),
        ('"Test Time, secs","Target Speed, mph"', 4.02336),
        ("seconds,mph", 4.02336),
    ],
)
def test_speed_units(read, header, m_s):
    cycle = read(f"{header}\n5,0\n15,9\n25,9\n")
    assert cycle.time_s.tolist() == [0, 10, 20]
    assert cycle.speed_m_s == pytest.approx([0, m_s, m_s])
    assert not cycle.grade.any()


def test_a_spreadsheet_export_without_a_last_line_break(read):
    cycle = read("Commute\r\n\r\nTime (min);Speed (km/h);Grade (%)\r\n0;0;0\r\n0,5;36,0;2,5", "utf-16")
    assert (cycle.duration_s, cycle.speed_m_s[-1], cycle.grade[-1]) == pytest.approx((30.0, 10.0, 0.025))


def test_elevation_becomes_grade(read):
    rows = "".join(f"{second},10,{round(500 + 0.3 * second)}\n" for second in range(200))
    cycle = read(f"time_s,speed_m_s,elevation_m\n{rows}")
    assert cycle.grade[10:-10] == pytest.approx(0.03, abs=0.011)
    assert cycle.climb_m == pytest.approx(60.0, abs=2.0)


def test_one_speed_in_two_units_is_accepted(read):
    assert read("time_s,speed_km_h,speed_mph\n0,0,0\n10,50,31.1\n").speed_m_s[-1] == pytest.approx(50 / 3.6)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("time_s,speed\n0,0\n10,5\n", "gives no unit"),
        ("time_s,speed [knots]\n0,0\n10,5\n", "not a known unit"),
        ("time_s,power_w\n0,0\n10,5\n", "no column of speed"),
        ("speed_m_s,grade\n0,0\n5,0\n", "no column of time"),
        ("time_s,speed_m_s\n0,5\n", "at least two rows"),
        ("time_s,speed_m_s\n0,0\n10,5\n10,6\n", "at 10 s: the time does not rise"),
        ("time_s,speed_m_s\n0,0\n10,-5\n", "at 10 s: the speed is negative"),
        ("time_s,speed_m_s\n0,0\n100,120\n", "over 100 m/s"),
        ("time_s,speed_m_s\n0,0\n1,30\n", "in a second"),
        ("time_s,speed_m_s\n0,0\n10,0\n", "zero throughout"),
        ("time_s,speed_m_s\n0,0\n1,\n2,1\n3,1\n", "row 2 has no number"),
        ("time_s,speed_m_s\n0,0\n1,fast\n2,1\n3,1\n", "'fast' is not a number"),
        ("time_s,speed_m_s,grade\n0,0,0\n10,5,4\n", "name it grade_percent"),
        ("time_s,speed_m_s,grade_deg\n0,0,0\n10,5,4\n", "not a known unit"),
        ("time_s,speed_m_s,speed_mph\n0,0,0\n10,5,5\n", "disagree"),
        ("time_s,speed_m_s\n0,5\n1e9,5\n", "a week"),
        ("time_s,speed_m_s,grade\n0,0,0%\n10,5,2%\n", "'0%' is not a number"),
        ("0,0\n10,5\n", "no row of headers"),
        ("", r"cycle\.csv"),
    ],
)
def test_a_malformed_cycle_is_refused_with_the_cause(read, text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)


def test_an_unknown_name_suggests_the_bundled_cycle():
    with pytest.raises(InputError, match="Did you mean 'mixed'"):
        load_cycle("mixd")


@pytest.mark.parametrize(
    ("name", "seconds", "km"),
    [("udds", 1369, 11.99), ("hwfet", 765, 16.51), ("us06", 600, 12.89), ("wltc_3b", 1799, 23.27)],
)
def test_public_cycles(data, name, seconds, km):
    cycle = load_cycle(data / "drive-cycles" / f"{name}.csv")
    assert cycle.duration_s == pytest.approx(seconds, abs=1)
    assert np.round(cycle.distance_m / 1000, 2) == km
