"""The fit on simulated tests of a known cell."""

from dataclasses import replace

import numpy as np
import pytest

from estimator import InputError, Simulator
from estimator.fit.inputs import Settings
from estimator.fit.pipeline import fit_cell
from estimator.fit.segments import Kind
from tests.fit import lab
from tests.fit.lab import TRUE


@pytest.fixture(scope="module")
def fitted():
    logs = [lab.slow(), lab.drive(25.0, 3, soc0=0.7)]
    logs += [make(at_c) for at_c in (-20.0, 0.0, 25.0) for make in (lab.pulses, lab.drive)]
    return fit_cell(logs, Settings())


def pulse_ohm(cell, soc, ambient_c, seconds):
    voltage_v = Simulator(cell, soc0=soc, ambient_c=ambient_c).run([0.0] + [3.0] * seconds, 1.0)[
        "voltage_model_v"
    ]
    return (voltage_v[0] - voltage_v[-1]) / 3.0


def test_it_recovers_the_cell(fitted):
    cell, soc = fitted.cell, np.linspace(0.1, 0.95, 18)
    assert cell.capacity_ah == pytest.approx(3.0, rel=0.01)
    assert (cell.limits.min_voltage_v, cell.limits.max_voltage_v) == (2.8, 4.2)
    ocv_v = [np.interp(soc, each.ocv.soc, each.ocv.voltage_v) for each in (cell, TRUE)]
    assert ocv_v[0] == pytest.approx(ocv_v[1], abs=0.008)
    for point in [
        (at, at_c, seconds) for at in (0.4, 0.8) for at_c in (-20.0, 10.0, 25.0) for seconds in (1, 10, 100)
    ]:
        assert pulse_ohm(cell, *point) == pytest.approx(pulse_ohm(TRUE, *point), rel=0.04), point
    assert cell.thermal.surface_to_ambient_k_per_w == pytest.approx(6.0, rel=0.05)
    assert cell.thermal.core_j_per_k + cell.thermal.surface_j_per_k == pytest.approx(50.0, rel=0.15)


@pytest.mark.parametrize("ambient_c", [-20.0, -10.0, 25.0])
def test_it_predicts_an_unseen_drive(fitted, ambient_c):
    assert lab.voltage_rmse(fitted.cell, ambient_c) < 0.006


def test_it_tells_the_tests_apart_and_where_they_start(fitted):
    runs = {run.name: run for run in fitted.runs}
    assert [runs[name].kind for name in ("slow 25.0", "pulses 0.0", "drive 0.0 0")] == [
        Kind.SLOW,
        Kind.PULSES,
        Kind.DRIVE,
    ]
    assert runs["drive 25.0 3"].soc0 == pytest.approx(0.7, abs=0.01)
    assert any("isothermal" in warning for warning in fitted.cell.source.warnings)


def test_the_order_of_the_logs_does_not_matter():
    logs = [lab.slow(), lab.pulses()]
    assert fit_cell(logs, Settings()).cell == fit_cell(logs[::-1], Settings()).cell


def test_one_pulse_test_is_enough_and_the_rest_is_said_to_be_assumed():
    cell = fit_cell([replace(lab.pulses(charge_a=0.0), temperature_c=None)], Settings()).cell
    assumed = " ".join(cell.source.assumed)
    for words in (
        "No temperature",
        "no slow discharge",
        "Only 25 °C",
        "no charge pulses",
        "thermal model is typical",
    ):
        assert words in assumed
    assert pulse_ohm(cell, 0.6, 25.0, 10) == pytest.approx(pulse_ohm(TRUE, 0.6, 25.0, 10), rel=0.06)
    assert pulse_ohm(cell, 0.6, -10.0, 10) > 1.8 * pulse_ohm(cell, 0.6, 25.0, 10)


def test_charge_that_only_the_counter_saw_is_counted():
    log = lab.pulses()
    position = (log.time_s - 1) % 1860
    kept = (position < 255) | (position > 1800)
    columns = ("time_s", "current_a", "voltage_v", "temperature_c", "discharged_ah")
    gappy = replace(log, **{name: getattr(log, name)[kept] for name in columns})
    fit = fit_cell([lab.slow(), gappy], Settings())
    run = [run for run in fit.runs if run.name == gappy.name][-1]
    assert run.soc[-1] == pytest.approx(1.0 - gappy.discharged_ah[-1] / 3.0, abs=0.01)
    assert run.rmse_v < 0.004


def test_a_log_that_begins_while_the_chamber_cools_counts_at_its_test_temperature():
    log, waited_s = lab.drive(-10.0), np.arange(-7200.0, 0.0, 60.0)
    before = {
        "time_s": waited_s,
        "current_a": 0.0 * waited_s,
        "voltage_v": 0.0 * waited_s + log.voltage_v[0],
        "temperature_c": -10.0 + 32.0 * np.exp(-(waited_s + 7200.0) / 900.0),
        "discharged_ah": 0.0 * waited_s,
    }
    cooled = replace(log, **{name: np.append(head, getattr(log, name)) for name, head in before.items()})
    fit = fit_cell([lab.slow(), lab.drive(), cooled], Settings())
    assert -10.0 in fit.cell.circuit.temperature_c
    assert fit.runs[0].kind == Kind.DRIVE
    assert lab.voltage_rmse(fit.cell, -10.0) < 0.008


def test_fewer_branches_fit_worse():
    logs = [lab.slow(), lab.drive()]
    cells = [fit_cell(logs, Settings(branches=branches)).cell for branches in (0, 1, 2)]
    errors_v = [lab.voltage_rmse(cell, 25.0) for cell in cells]
    assert errors_v[0] > errors_v[1] > errors_v[2]
    assert not cells[0].circuit.table("r1_ohm").any()
    assert cells[1].circuit.table("r1_ohm").all() and not cells[1].circuit.table("lag2_per_a").any()


def test_field_trips_follow_their_reference_soc():
    trips = []
    for seed, soc0 in enumerate((0.9, 0.75, 0.6, 0.45)):
        log = lab.measured(f"trip {seed}", lab.drive_current(1500, seed=seed), 1.0, 15.0, soc0)
        trips.append(replace(log, reference_soc=soc0 - log.discharged_ah / 3.0, discharged_ah=None))
    cell = fit_cell(trips, Settings()).cell
    assert cell.capacity_ah == pytest.approx(3.0, rel=0.005)
    assert pulse_ohm(cell, 0.6, 15.0, 10) == pytest.approx(pulse_ohm(TRUE, 0.6, 15.0, 10), rel=0.08)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda log: replace(log, current_a=-log.current_a, discharged_ah=None), "sign is reversed"),
        (lambda log: replace(log, voltage_v=96 * log.voltage_v), "--pack"),
        (lambda log: replace(log, temperature_c=log.temperature_c + 273.15), "Check its unit"),
        (lambda log: replace(log, current_a=0 * log.current_a, discharged_ah=None), "no charge flows"),
        (lambda log: replace(log, voltage_v=np.nan * log.voltage_v), "fewer than 10"),
        (lambda log: lab.measured("part", log.current_a[:1500], 1.0, 25.0, 0.7), "discharge from full"),
        (lambda log: lab.measured("half", log.current_a[:3000], 1.0, 25.0), "discharge from full"),
    ],
)
def test_unusable_data_is_refused_with_what_is_needed(spoil, message):
    with pytest.raises(InputError, match=message):
        fit_cell([spoil(lab.drive())], Settings())
