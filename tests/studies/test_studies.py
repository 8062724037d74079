"""Agreement with published figures and with real trips."""

import numpy as np
import pytest

from benchmarks import i3_energy
from benchmarks.studies import cold_range, gauging, xalt_capacity
from benchmarks.studies.__main__ import PARTS
from hil.plant.vehicle.file import load_vehicle

pytestmark = pytest.mark.usefixtures("data")


@pytest.mark.parametrize(("cycle", "published"), cold_range.PUBLISHED_LOSS.items())
@pytest.mark.unfetched("../reference")
def test_cold_range_loss_under_the_studys_assumptions(cycle, published):
    warm_km, cold_km = cold_range.ranges_km(cycle, cold_range.as_studied)
    assert 1 - cold_km / warm_km == pytest.approx(published, abs=0.08)


def test_the_remainder_holds_the_cutoff_until_the_power_has_halved():
    run = gauging.run(-15.0)
    held = run.steady[run.steady["power_w"] < 139.9]
    assert held["voltage_v"] == pytest.approx(2.7)
    assert held["power_w"][[0, -1]] == pytest.approx([140.0, 70.0], abs=1.0)
    held_ah = held["current_a"].sum() * gauging.DT_S / 3600
    assert run.left("discharged_ah") - run.left_to_cutoff("discharged_ah") == pytest.approx(held_ah, rel=0.01)


def test_peak_cell_power_on_us06():
    assert gauging.run(25.0).cycles["power_w"].max() == pytest.approx(614.0, rel=0.15)


@pytest.mark.unfetched("../reference")
def test_self_heating_in_air_hides_the_cold():
    air_ah, oil_ah = (xalt_capacity.capacity_test(cooling, -20.0, 3.0)[0] for cooling in ("air", "oil"))
    assert air_ah > 1.6 * oil_ah


@pytest.mark.unfetched("../reference")
def test_air_tables_overstate_what_is_left_in_the_cold():
    run = gauging.run(-15.0)
    air, oil = (gauging.table_gauge(run, cooling, "capacity_ah") for cooling in ("air", "oil"))
    assert air > oil > run.left("discharged_ah") / run.cell.capacity_ah


@pytest.mark.parametrize("tables", [tables for part in PARTS.values() for _, tables in part])
@pytest.mark.unfetched("../reference")
def test_every_table_is_whole(tables):
    for header, *rows in tables():
        assert rows
        assert all(len(row) == len(header) and "nan" not in " ".join(row) for row in rows)


def test_i3_energy_on_the_check_trips():
    trips = i3_energy.read_trips("check")
    errors = [i3_energy.energy_error(load_vehicle("bmw-i3"), trip) for trip in trips]
    assert len(errors) == 6
    assert np.mean(np.abs(errors)) < 0.10


def test_the_bundled_i3_comes_from_the_fit_trips_alone():
    fitted, bundled = i3_energy.fit(i3_energy.read_trips("fit")), load_vehicle("bmw-i3")
    for table in ("body", "drivetrain"):
        ours, shipped = (getattr(each, table).model_dump(exclude_none=True) for each in (fitted, bundled))
        assert ours == pytest.approx(shipped, rel=0.02)
