import numpy as np
import pytest

from hil.replay.job import Settings, replay
from tests.cells import made_up_cell
from tests.replay.logs import samples, saved, without

OFF = None


@pytest.fixture
def summary_of(tmp_path):
    def summarise(*parts, speed=True):
        """Each part is (seconds, amperes, m/s), at 3.75 V."""
        per_second = np.array(
            [(np.nan, 0) if rest == [OFF] else rest for s, *rest in parts for _ in range(s)]
        )
        on = np.flatnonzero(~np.isnan(per_second[:, 0]))
        log = samples(on, per_second[on, 0], 3.75, speed_m_s=per_second[on, 1])
        path = saved(tmp_path / "log.csv", log if speed else without(log, "speed_m_s"))
        return replay(path, Settings(made_up_cell(), dt_s=1.0))

    return summarise


def test_a_day_is_divided_and_adds_up(summary_of):
    trip = [(360, 2.0, 10.0), (60, 0.0, 0.0), (180, -1.0, 10.0), (360, 2.0, 10.0)]
    summary = summary_of(
        (400, 0.0, 0.0), *trip, (600, 0.0, 0.0), (1800, -1.0, 0.0), (5000, OFF), (361, 1.0, 5.0)
    )
    first, charge, second = summary.episodes
    assert (first.kind, first.start_s, first.duration_s) == ("trip", 399.0, 960.0)
    assert (first.discharged_ah, first.charged_ah) == pytest.approx((0.4, 0.05))
    assert (first.discharged_wh, first.charged_wh) == pytest.approx((1.5, 0.1875))
    assert (first.distance_km, first.wh_per_km) == pytest.approx((9.0, 1.3125 / 9.0))
    assert (charge.kind, charge.charged_ah, charge.wh_per_km) == ("charge", pytest.approx(0.5), None)
    assert (second.kind, second.start_s, second.discharged_ah) == ("trip", 8760.0, pytest.approx(0.1))
    assert (summary.discharged_ah, summary.charged_ah) == pytest.approx((0.5, 0.55))


def test_a_long_descent_is_regeneration_not_a_charge(summary_of):
    (trip,) = summary_of((100, 1.0, 10.0), (900, -2.0, 10.0)).episodes
    assert (trip.kind, trip.charged_ah) == ("trip", pytest.approx(0.5))


def test_without_speed_there_is_no_distance(summary_of):
    summary = summary_of((400, 2.0, 0.0), (400, -2.0, 0.0), (400, 2.0, 0.0), speed=False)
    assert [each.kind for each in summary.episodes] == ["trip", "charge", "trip"]
    assert {summary.distance_km, *(each.wh_per_km for each in summary.episodes)} == {None}


def test_a_short_key_off_does_not_end_a_trip(summary_of):
    (trip,) = summary_of((361, 1.0, 10.0), (120, OFF), (361, 1.0, 10.0)).episodes
    assert trip.discharged_ah == pytest.approx(0.2)


def test_a_short_charge_is_a_charge_and_a_rest_is_nothing(summary_of):
    assert [each.kind for each in summary_of((60, -1.0, 0.0)).episodes] == ["charge"]
    assert summary_of((900, 0.001, 0.0)).episodes == []
