"""A fit takes full, empty and the limits from evidence alone, and is unsure of what it has not seen."""

from dataclasses import replace

import numpy as np
import pytest

from estimator import Estimator, InputError, Simulator
from estimator.fit.inputs import Measurement, Settings
from estimator.fit.pipeline import fit_cell
from estimator.fit.rows import to_rows
from estimator.fit.segments import Kind
from hil.calibration.measurements import key_offs_s
from hil.pipeline.estimates import estimate
from tests.cells import made_up_cell
from tests.fit import lab

_SOC = [0.0, 0.02, 0.05, 0.1, 0.25, 0.4, 0.6, 0.75, 0.97, 0.99, 1.0]
LFP = made_up_cell(
    limits={"min_voltage_v": 2.5, "max_voltage_v": 3.65},
    ocv={"soc": _SOC, "voltage_v": [2.5, 2.85, 3.08, 3.2, 3.26, 3.29, 3.3, 3.33, 3.345, 3.37, 3.46]},
)


def steps(name, loads, dt_s=10.0, soc0=1.0, cell=lab.TRUE):
    """A log of (amperes, seconds) steps with no counter or thermometer, ended at the cut-off."""
    current_a = np.concatenate(
        [[0.0], *(np.full(round(seconds / dt_s), load_a) for load_a, seconds in loads)]
    )
    voltage_v = Simulator(cell, soc0=soc0, ambient_c=25.0).run(current_a, dt_s)["voltage_model_v"]
    count = int(np.argmax(np.append(voltage_v < cell.limits.min_voltage_v, True)))
    return Measurement(name, np.arange(count) * dt_s, current_a[:count], voltage_v[:count].round(4))


def joined(*logs):
    starts_s = np.cumsum([0.0, *(log.time_s[-1] + log.time_s[1] for log in logs[:-1])])
    time_s = np.concatenate([log.time_s + start_s for log, start_s in zip(logs, starts_s, strict=True)])
    columns = (np.concatenate([getattr(log, name) for log in logs]) for name in ("current_a", "voltage_v"))
    return Measurement(logs[0].name, time_s, *columns)


def said(cell):
    return " ".join(cell.source.assumed)


def error_at(cell, soc):
    return np.interp(soc, cell.circuit.soc, cell.circuit.table("error_v")[1])


@pytest.fixture(scope="module")
def partial():
    """A drive from 80% to about 25%."""
    log = lab.drive(soc0=0.8)
    return lab.measured("partial", log.current_a[1:][log.discharged_ah[1:] < 1.65], 1.0, 25.0, 0.8)


def test_a_partial_drive_needs_the_capacity(partial):
    with pytest.raises(InputError, match="Give --capacity"):
        fit_cell([partial], Settings())


def test_with_the_capacity_it_is_placed_and_its_doubt_is_kept(partial):
    fit = fit_cell([partial], Settings(capacity_ah=3.0))
    cell = fit.cell
    assert 0.02 <= cell.spread.soc_sigma < 0.08
    assert fit.runs[0].soc0 == pytest.approx(0.8, abs=2 * cell.spread.soc_sigma)
    assert (cell.limits.min_voltage_v, cell.limits.max_voltage_v) == (2.8, 4.2)
    assert "2.8 V, is assumed" in said(cell) and "4.2 V, is assumed" in said(cell)
    assert error_at(cell, 0.05) > 0.05 and error_at(cell, 0.97) > 0.02 and error_at(cell, 0.5) < 0.01
    assert cell.ocv.voltage_v[0] < 3.2 and 4.1 < cell.ocv.voltage_v[-1] < 4.25


def test_a_dropout_is_neither_a_knee_nor_a_limit():
    log = steps("steady", [(0.0, 60), (1.0, 5000), (0.0, 600)])
    log.voltage_v[[200, 201, 300, 480]] = 0.0, 0.0, 65.535, 2.6
    with pytest.raises(InputError, match="Give --capacity"):
        fit_cell([log], Settings())
    limits = fit_cell([log], Settings(capacity_ah=3.0)).cell.limits
    assert (limits.min_voltage_v, limits.max_voltage_v) == (2.8, 4.2)


def test_a_fast_charge_to_the_limit_is_a_doubtful_full():
    charge = steps("cycle", [(-3.0, 3000)], soc0=0.2)
    count = int(np.argmax(charge.voltage_v > 4.2))
    loads = [(-3.0, 10 * count), (0.0, 1800), (1.5, 9000)]
    cell = fit_cell([steps("cycle", loads, soc0=0.2)], Settings()).cell
    assert "shows no full charge" in said(cell)
    assert abs(cell.capacity_ah - 3.0) < 3 * cell.spread.capacity_sigma * cell.capacity_ah


def test_rests_after_partial_charges_of_lfp_are_not_full():
    swing = [(3.0, 1100), (0.0, 300), (-3.0, 450), (0.0, 300)]
    fit = fit_cell([steps("swings", [(0.0, 300), *swing * 3, (3.0, 3000)], cell=LFP)], Settings())
    assert [run.soc0 for run in fit.runs] == [pytest.approx(1.0, abs=0.002)]
    assert fit.cell.capacity_ah == pytest.approx(3.0, rel=0.03)
    assert fit.cell.limits.max_voltage_v == 3.65 and "LFP" in said(fit.cell)


def test_a_float_voltage_is_full_but_not_the_limit():
    day = [(0.3, 14400), (-0.6, 7000), (-0.03, 4000), (0.0, 600)]
    log = steps("store", day * 2, 100.0, cell=LFP)
    for settings in (Settings(capacity_ah=3.0), Settings(capacity_ah=3.0, max_voltage_v=3.65)):
        fit = fit_cell([log], settings)
        assert (fit.cell.limits.min_voltage_v, fit.cell.limits.max_voltage_v) == (2.5, 3.65)
        assert [run.soc0 for run in fit.runs] == pytest.approx([1.0, 1.0], abs=0.01)
        assert "2.5 V, is assumed" in said(fit.cell)


def test_a_capacity_from_one_drive_leaves_doubt_in_the_soc_scale():
    cell = fit_cell([lab.drive()], Settings()).cell
    assert 3.0 - 3 * cell.spread.capacity_sigma * cell.capacity_ah < cell.capacity_ah < 3.0
    assert cell.spread.soc_sigma >= 0.02 and "which may be low" in said(cell)


def test_a_slow_discharge_is_found_after_a_fast_cycle():
    charge = steps("", [(-1.5, 5800), (-0.15, 11400)], 60.0, soc0=0.035)
    log = joined(steps("cycles", [(3.0, 4000)], 60.0), charge, steps("", [(0.15, 80000)], 60.0))
    cell = fit_cell([log], Settings()).cell
    assert cell.capacity_ah == pytest.approx(3.0, rel=0.01)
    assert "no slow discharge" not in said(cell)


def test_a_lone_slow_charge_gives_a_cell():
    cell = fit_cell([steps("charge", [(-0.1, 108000)], 60.0, soc0=0.0)], Settings()).cell
    assert cell.capacity_ah == pytest.approx(3.0, rel=0.01)
    middle_v = [np.interp([0.3, 0.6, 0.9], each.ocv.soc, each.ocv.voltage_v) for each in (cell, lab.TRUE)]
    assert middle_v[0] == pytest.approx(middle_v[1], abs=0.015)
    assert cell.spread.resistance_sigma >= 0.5 and cell.circuit.table("error_fraction").min() >= 0.25


def test_steady_loads_alone_do_not_extrapolate_wildly_to_a_burst():
    logs = [steps(f"{load_a} A", [(0.0, 120), (load_a, 90000)], 30.0, cell=LFP) for load_a in (0.15, 1.5)]
    cell, burst_a = fit_cell(logs, Settings()).cell, np.full(60, 9.0)
    volts = [Simulator(each, soc0=0.3, ambient_c=25.0).run(burst_a, 1.0) for each in (cell, LFP)]
    assert volts[0]["voltage_model_v"] == pytest.approx(volts[1]["voltage_model_v"], abs=0.12)


@pytest.mark.parametrize(
    "given",
    [
        {"max_voltage_v": 4.35},
        {"max_voltage_v": 4.1},
        {"min_voltage_v": 2.0},
        {"min_voltage_v": 3.3},
        {"capacity_ah": 2.6},
        {"capacity_ah": 3.6},
        {"max_discharge_a": 0.1, "max_charge_a": 0.1},
        {"chemistry": "nca"},
        {"chemistry": "other"},
    ],
)
def test_a_datasheets_values_never_fail_a_fit(given):
    fit = fit_cell([lab.slow()], Settings(**given))
    stated = dict(fit.cell.limits) | {
        "capacity_ah": fit.cell.capacity_ah,
        "chemistry": given.get("chemistry"),
    }
    assert {name: stated[name] for name in given} == given
    assert fit.runs[0].soc0 == pytest.approx(1.0, abs=0.002) and fit.runs[0].rmse_v < 0.02
    if "capacity_ah" in given:
        assert "Leave out --capacity" in " ".join(fit.cell.source.warnings)
    else:
        assert fit.cell.capacity_ah == pytest.approx(3.0, rel=0.01)


def test_another_chemistry_is_fitted_by_its_own_ends():
    log = lab.slow()
    fit = fit_cell([replace(log, voltage_v=0.65 * log.voltage_v)], Settings())
    assert "not those of NMC" in said(fit.cell) and fit.runs[0].rmse_v < 0.005
    assert (fit.cell.limits.min_voltage_v, fit.cell.limits.max_voltage_v) == (1.8, 2.75)


def days_in_service(seed, days=4):
    """Trips and a part charge each day, read every 10 s, and nothing while parked. Also the true SOC."""
    random, pieces = np.random.default_rng(seed), []
    for _ in range(days):
        for _ in range(3):
            pieces += [np.repeat(random.uniform(-0.4, 2.4, 180), 10), np.zeros(7200)]
        pieces += [np.full(round(sum(map(np.sum, pieces[-6:])) / 0.9), -0.9), np.zeros(20000)]
    current_a = np.concatenate(pieces)
    truth = Simulator(lab.TRUE, soc0=0.85, ambient_c=20.0).run(current_a, 1.0)
    read = np.flatnonzero((current_a != 0.0) & (np.arange(len(current_a)) % 10 == 5))
    return {
        "time_s": read.astype(float),
        "current_a": current_a[read],
        "voltage_v": truth["voltage_model_v"][read].round(3),
        "temperature_c": truth["surface_temperature_c"][read].round(),
        "reference_soc": truth["soc"][read],
    }


def test_field_logs_with_key_offs_need_only_the_labels_capacity():
    log = days_in_service(1)
    columns = (log[name] for name in ("time_s", "current_a", "voltage_v", "temperature_c"))
    fit = fit_cell([Measurement("month", *columns, key_offs_s=key_offs_s(log))], Settings(capacity_ah=3.0))
    assert fit.cell.limits.min_voltage_v == 2.8 and Kind.DRIVE in {run.kind for run in fit.runs}
    rows = estimate(days_in_service(2), Estimator(fit.cell, dt_s=1.0))
    error = (rows["soc"] - rows["reference_soc"])[np.isfinite(rows["reference_soc"])][100:]
    assert np.std(error) < 0.015 and abs(np.mean(error)) < 2 * fit.cell.spread.soc_sigma


@pytest.mark.parametrize(("gaps", "drawn_ah"), [(20, 3.0), (2, 2.9)])
def test_many_short_gaps_under_load_are_dropped_rows_and_a_few_are_pauses(gaps, drawn_ah):
    time_s = np.arange(0.0, 10801.0, 10.0)
    dropped = (time_s % 500 > 100) & (time_s % 500 < 280) & (time_s < 500 * gaps)
    time_s = time_s[~dropped]
    off_s = key_offs_s({"time_s": time_s})
    log = Measurement("lossy", time_s, np.ones(len(time_s)), 4.1 - time_s / 2e4, key_offs_s=off_s)
    assert len(off_s) == gaps and to_rows(log).discharged_ah[-1] == pytest.approx(drawn_ah)


def test_a_coarse_step_carries_the_charge_that_a_replay_gives_it():
    time_s = np.cumsum(np.tile([10.0, 30.0], 20))
    current_a = np.tile([4.0, 0.0], 20)
    rows = to_rows(Measurement("square", time_s, current_a, 3.7 - 0.05 * current_a))
    replayed = estimate(
        {
            "time_s": time_s,
            "current_a": current_a,
            "voltage_v": rows.voltage_v,
            "temperature_c": rows.surface_c,
        },
        Estimator(lab.TRUE),
    )
    assert rows.discharged_ah[-1] == pytest.approx(replayed["current_a"].sum() * 0.1 / 3600.0, rel=0.002)


def test_a_chamber_that_swings_is_not_self_heating():
    current_a = lab.drive().current_a[:7000]
    ambient_c = 25.0 + 15.0 * np.sin(np.arange(len(current_a)) / 900.0)
    truth = Simulator(lab.TRUE, ambient_c=25.0).run(current_a, 1.0, ambient_c)
    time_s = np.arange(float(len(current_a)))
    log = Measurement("swing", time_s, current_a, truth["voltage_model_v"], truth["surface_temperature_c"])
    cell = fit_cell([lab.slow(), log], Settings()).cell
    assert "does not follow the cell's own heat" in said(cell)
    assert 3.0 < cell.thermal.surface_to_ambient_k_per_w < 12.0
    assert len(cell.circuit.temperature_c) > 3


def test_an_ambient_column_that_is_stuck_is_left_out():
    log = lab.drive(-10.0)
    cell = fit_cell([lab.slow(), replace(log, ambient_c=0.0 * log.time_s)], Settings()).cell
    assert cell.thermal.surface_to_ambient_k_per_w == pytest.approx(6.0, rel=0.15)


def test_a_log_that_opens_under_load_does_not_widen_the_error_at_full():
    log = lab.drive(0.0)
    voltage_v = np.append(log.voltage_v[0], log.voltage_v[2:])
    columns = {
        name: getattr(log, name)[1:] for name in ("time_s", "current_a", "temperature_c", "discharged_ah")
    }
    cell = fit_cell([lab.slow(0.0), replace(log, voltage_v=voltage_v, **columns)], Settings()).cell
    assert error_at(cell, 1.0) < 0.01
