"""`life`, with PyBaMM."""

import os
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from estimator.cell import load_cell
from hil.studies.life.chemistry import load_chemistry, pybamm
from hil.studies.life.duty import CHARGING, DRIVING, REST, make_duty, storage_duty
from hil.studies.life.particle import ParticleModel
from hil.studies.life.projection import SECONDS_PER_YEAR, Ageing, Rates
from tests.cells import made_up_cell
from tests.health.made import saved

AMP20 = load_cell("a123-amp20")
TRIP_C = np.repeat([0.0, 1.5, 0.5, -0.8, 1.0], 60)


def _log(path, c_rate=TRIP_C, temperature_c=25.0, capacity_ah=AMP20.capacity_ah, voltage_v=3.3):
    current_a = capacity_ah * np.r_[0.0, c_rate]
    columns = {"time_s": np.arange(len(current_a), dtype=float), "current_a": current_a}
    columns |= {
        "voltage_v": voltage_v - 0.02 * current_a / capacity_ah,
        "temperature_c": 0 * current_a + temperature_c,
    }
    return saved(path, columns)


@pytest.fixture
def life(cli, tmp_path):
    def run(*options, cell="a123-amp20", **log):
        return cli("life", _log(tmp_path / "trip.csv", **log), "--cell", cell, "--years", 1, *options)

    return run


def _duty(c_rate=TRIP_C, soc0=0.8, per_day=None):
    return make_duty("trip", c_rate, np.full(len(c_rate), 25.0), soc0, 0.5, per_day)


def test_a_period_is_closed_and_its_knots_pass_the_same_charge():
    duty = _duty(np.random.default_rng(0).normal(0.5, 0.02, 600), per_day=2)
    assert (duty.period_s, duty.soc[-1]) == (43_200, pytest.approx(0.8))
    time_s, c_rate, _ = duty.knots()
    assert np.trapezoid(np.abs(c_rate), time_s) == pytest.approx(np.abs(duty.c_rate).sum(), rel=1e-3)
    assert np.trapezoid(c_rate, time_s) == pytest.approx(0.0, abs=1e-6)


def test_braking_and_short_stops_are_driving():
    duty = _duty(np.r_[TRIP_C, np.zeros(600), np.full(400, -0.2)])
    assert duty.activity[[10, 200, 500, 1000, -1]].tolist() == [DRIVING, DRIVING, REST, CHARGING, CHARGING]


def test_loss_is_several_times_larger_when_fuller(life):
    full, half, low = (life("--soc0", soc, "--json").json for soc in (0.8, 0.5, 0.2))
    key = "lithium_loss_uah_per_ah"
    assert full[key] > half[key] > low[key]
    assert 4 < full[key] / low[key] < 15
    assert full["capacity_loss"] > low["capacity_loss"] > 0
    assert "projection" in full["note"]


def test_resting_loss_follows_the_tafel_law(life):
    found = life("--soc0", 0.9, "--years", 0.01, "--calendar", "same", "--json", c_rate=np.zeros(600)).json
    # By hand: the published rate on the graphite's surface, which stands near 85 mV.
    area_m2 = 3 * 0.56 / 3.5e-6 * 34e-6 * 1.4602
    side_a = 4.3e-10 * 96485 * area_m2 * np.exp(-0.5 * 0.085 / 0.02569)
    assert found["lithium_loss"] == pytest.approx(side_a * 87.66 / 20, rel=0.15)
    assert found["loss_shares"]["rest"] == pytest.approx(1.0)
    assert found["lithium_loss_uah_per_ah"] is None


def test_heat_ages_a_cell_whether_logged_or_given(life):
    cool, hot = (
        life("--soc0", 0.8, "--json", temperature_c=value).json["capacity_loss"] for value in (10, 35)
    )
    assert hot > 2 * cool
    assert life("--soc0", 0.8, "--ambient", 35, "--json", temperature_c=10).json[
        "capacity_loss"
    ] == pytest.approx(hot)


@pytest.mark.parametrize("calendar", [0.0, 1.0])
def test_the_projection_agrees_with_stepping_through_the_ages(calendar):
    model = ParticleModel(load_chemistry(AMP20), _duty(per_day=2))
    lost = 0.0
    for _ in range(24):
        driving, charging, rest = model.simulate_period(lost).lithium_by_activity
        lost += (driving + charging + calendar * rest) * SECONDS_PER_YEAR / 6 / model.duty.period_s
    projection = Ageing(model).project(4.0, Rates(1.0, calendar))
    assert projection.lithium_loss == pytest.approx(lost, rel=0.04)
    assert projection.capacity_losses[-1] == pytest.approx(1 - model.simulate_period(lost).capacity, rel=0.04)


def test_a_faster_reaction_only_stretches_time():
    chemistry, key = load_chemistry(AMP20), "SEI reaction exchange current density [A.m-2]"
    faster = replace(chemistry, values=chemistry.values | {key: 3 * chemistry.values[key]})
    direct = Ageing(ParticleModel(faster, _duty())).project(0.2, Rates(1.0, 1.0))
    scaled = Ageing(ParticleModel(chemistry, _duty())).project(0.2, Rates(3.0, 3.0))
    assert scaled.capacity_losses[-1] == pytest.approx(direct.capacity_losses[-1], rel=0.01)


def test_duties_are_compared_and_their_loss_is_shared_out(cli, tmp_path):
    logs = [_log(tmp_path / "mild.csv"), _log(tmp_path / "hot.csv", temperature_c=40.0)]
    options = ("--cell", "a123-amp20", "--soc0", 0.8, "--per-day", 2, "--years", 0.5, "--calendar", 1)
    mild, hot = cli("life", *logs, *options, "--json", "--report", tmp_path / "r.html").json["duties"]
    assert hot["capacity_loss"] > mild["capacity_loss"]
    assert sum(mild["loss_shares"].values()) == pytest.approx(1.0)
    assert mild["loss_shares"]["rest"] > 0.9
    assert "projection, not a measurement" in (tmp_path / "r.html").read_text(encoding="utf-8")


def test_a_duty_that_no_longer_fits_is_scaled_down_and_said(life):
    found = life("--soc0", 1, "--json", c_rate=np.ones(3560)).json
    assert any("no longer holds" in warning for warning in found["warnings"])


@pytest.mark.parametrize("clock", ["days", "equivalent_cycles"])
def test_calibration_recovers_a_rate(life, tmp_path, clock):
    ageing = Ageing(ParticleModel(load_chemistry(AMP20), _duty()))
    periods, rates = np.linspace(0.0, 10_000.0, 6), Rates(0.4, 0.4)
    age = periods * (ageing.duty.period_s / 86_400 if clock == "days" else ageing.duty.cycles)
    table = saved(
        tmp_path / "measured.csv", {clock: age, "capacity_ah": 60 * ageing.capacity_after(periods, rates)}
    )
    found = life("--soc0", 0.8, "--calibrate", table, "--json").json
    assert found["sei_rate_scale"] == pytest.approx(0.4, rel=0.01)
    assert "say little about calendar ageing" in " ".join(found["warnings"])
    assert found["calibration"]["initial_capacity_ah"] == pytest.approx(60, rel=1e-3)
    assert found["capacity_loss"] == pytest.approx(ageing.project(1.0, rates).capacity_losses[-1], rel=0.02)


DAILY = ("--soc0", 0.8, "--per-day", 2)
BRIEF = (*DAILY, "--years", 0.1)  # While the loss is small, its parts add up


def test_a_cell_ages_at_rest_only_by_choice_and_the_choice_is_stated(life):
    plain = life(*BRIEF)
    assert "Calendar ageing: none" in plain.out
    assert "calendar ageing is left out" in plain.err
    none, tenth, same = (life(*BRIEF, "--json", "--calendar", each).json for each in ("none", 0.1, "same"))
    assert (none["loss_shares"]["rest"], none["calendar_rate_scale"]) == (0.0, 0.0)
    assert f"{100 * none['capacity_loss']:.1f} %" in plain.out
    at_rest = [each["lithium_loss"] - none["lithium_loss"] for each in (tenth, same)]
    assert at_rest[0] == pytest.approx(0.1 * at_rest[1], rel=0.05)
    assert life("--soc0", 0.8, "--json", c_rate=np.zeros(600)).json["capacity_loss"] == pytest.approx(0.0)


@pytest.mark.parametrize(
    ("keys", "rates"),
    [
        ({"sei_rate_scale": 2.1}, (2.1, 2.1)),  # As the first release told users to keep a calibration
        ({"sei_rate_scale": 2.1, "calendar_rate_scale": 0.0}, (2.1, 0.0)),
        ({"calendar_rate_scale": 0.2}, (1.0, 0.2)),
    ],
)
def test_a_cell_file_keeps_its_rates(life, tmp_path, keys, rates):
    AMP20.model_copy(update={"life": AMP20.life.model_copy(update=keys)}).save(tmp_path / "cell.toml")
    found = life("--soc0", 0.8, "--years", 0.01, "--json", cell=tmp_path / "cell.toml").json
    assert (found["sei_rate_scale"], found["calendar_rate_scale"]) == rates


def test_storage_and_duty_give_a_rate_each(life, tmp_path):
    chemistry, rates, days = load_chemistry(AMP20), Rates(3.0, 0.15), np.array([0.0, 100.0, 200.0, 400.0])

    def capacity(duty):
        return Ageing(ParticleModel(chemistry, duty)).capacity_after(days * 86_400 / duty.period_s, rates)

    storage = {"days": np.tile(days, 2), "soc": np.repeat([0.5, 0.9], 4)}
    storage["temperature_c"] = np.repeat([25.0, 45.0], 4)
    storage["capacity_ah"] = np.r_[20 * capacity(storage_duty(0.5, 25)), 19 * capacity(storage_duty(0.9, 45))]
    used = saved(tmp_path / "used.csv", {"days": days, "capacity_ah": 20 * capacity(_duty(per_day=2))})
    stored = saved(tmp_path / "stored.csv", storage)
    options = ("--calibrate", used, "--calibrate-calendar", stored, "--report", tmp_path / "r.html")
    found = life(*DAILY, *options, "--json").json
    assert found["calendar_calibration"]["calendar_rate_scale"] == pytest.approx(0.15, rel=0.01)
    assert found["calibration"]["sei_rate_scale"] == pytest.approx(3.0, rel=0.02)
    assert "calendar_rate_scale = 0.15" in (tmp_path / "r.html").read_text(encoding="utf-8")
    assert "calendar ageing alone" in life(*DAILY, "--calibrate", used, "--calendar", 1).err


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("days,capacity_ah\n0,20\n50,19\n90,18\n", "'soc', 'temperature_c'"),
        ("days,capacity_ah,soc,temperature_c\n0,20,50,25\n50,19,50,25\n90,18,50,25\n", "'soc' from 0 to 1"),
        ("days,capacity_ah,soc,temperature_c\n0,20,1,25\n50,19,1,25\n90,18,1,45\n", "25 °C: a rate needs"),
    ],
)
def test_storage_tests_that_give_no_rate_are_refused(life, tmp_path, text, cause):
    (tmp_path / "stored.csv").write_text(text)
    outcome = life("--calibrate-calendar", tmp_path / "stored.csv")
    assert (outcome.code, cause in outcome.err) == (2, True)


def test_the_films_resistance_is_that_of_pybamms_own_film(cli, tmp_path):
    values = pybamm.ParameterValues(load_chemistry(AMP20).values | {"Current function [A]": 0.0})
    model = pybamm.lithium_ion.SPM({"SEI": "reaction limited"})
    solution = pybamm.Simulation(model, parameter_values=values).solve([0.0, 3e6], initial_soc=0.8)
    grown_m = np.ptp(solution["X-averaged negative SEI thickness [m]"].entries)
    lost_ah = solution["Loss of capacity to negative SEI [A.h]"].entries[-1]
    area_m2 = 3 * 0.56 / 3.5e-6 * 34e-6 * 1.4602
    log = _log(tmp_path / "pack.csv", capacity_ah=3 * AMP20.capacity_ah, voltage_v=6.6)
    found = cli("life", log, "--cell", "a123-amp20", "--pack", "2s3p", "--years", 0.1, "--json").json
    cell_ohm = grown_m / 5.2e-7 / area_m2 * found["lithium_loss"] * 20.0 / lost_ah
    assert found["resistance_growth_ohm"] == pytest.approx(cell_ohm * 2 / 3, rel=0.04)
    assert cell_ohm / found["resistance_growth"] == pytest.approx(0.00185, rel=0.05)  # The published pulse


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("days,capacity_ah\n0,20\n50,20.1\n90,20.2\n", "do not fall"),
        ("days,capacity_ah\n0,20\n50,19\n", "3 or more ages"),
        ("when,capacity_ah\n0,20\n50,19\n90,18\n", "need a column"),
    ],
)
def test_capacities_that_give_no_rate_are_refused(life, tmp_path, text, cause):
    (tmp_path / "measured.csv").write_text(text)
    outcome = life("--soc0", 0.8, "--calibrate", tmp_path / "measured.csv")
    assert (outcome.code, cause in outcome.err) == (2, True)


@pytest.mark.parametrize(
    ("options", "log", "remedy"),
    [
        (("--soc0", 0.1), {"c_rate": np.ones(1800)}, "Give --soc0 from 0.50"),
        (("--soc0", 1), {"c_rate": np.ones(7200)}, "times the capacity"),
        (("--soc0", 0.8, "--per-day", 1000), {}, "Lower --per-day"),
        (("--calendar", "2%"), {}, "Give none, same, or a scale"),
        (("--calendar", "nan"), {}, "Give none, same, or a scale"),
        ((), {"voltage_v": 330.0}, "--pack"),
    ],
)
def test_a_duty_that_cannot_be_is_refused(life, options, log, remedy):
    outcome = life(*options, **log)
    assert (outcome.code, remedy in outcome.err) == (2, True)


@pytest.mark.parametrize(
    ("name", "code", "said"),
    [
        (None, 2, "has no ageing parameters"),
        ("chen2020", 2, "Did you mean 'Chen2020'"),
        ("Sulzer2019", 2, "does not describe a lithium-ion cell"),
        ("Chen2020", 0, "not calibrated"),
    ],
)
def test_another_cell_needs_a_parameter_set(life, tmp_path, name, code, said):
    made_up_cell(**({"life": {"parameter_set": name}} if name else {})).save(tmp_path / "cell.toml")
    outcome = life("--years", 0.05, cell=tmp_path / "cell.toml", capacity_ah=3.0, voltage_v=3.9)
    assert (outcome.code, said in outcome.err) == (code, True)


def _python(code):
    environment = os.environ | {"PYBAMM_DISABLE_TELEMETRY": "false"}
    return subprocess.run(
        [sys.executable, "-c", code],
        env=environment,
        capture_output=True,
        text=True,
        stdin=subprocess.DEVNULL,
    )


def test_telemetry_is_off_before_pybamm_is_imported():
    done = _python("from hil.studies.life.chemistry import pybamm; print(pybamm.config.check_env_opt_out())")
    assert done.stdout == "True\n"


def test_without_the_extra_the_line_that_installs_it_is_given():
    done = _python(
        "import sys; sys.modules['pybamm'] = None\n"
        "from hil.cli.main import main; main(['life', 'log.csv', '--cell', 'a123-amp20'])"
    )
    assert (done.returncode, 'pip install ".[life]"' in done.stderr) == (2, True)


def test_a_current_alone_is_a_duty(cli, life, tmp_path):
    current_a = AMP20.capacity_ah * np.r_[0.0, TRIP_C]
    profile = saved(tmp_path / "profile.csv", {"time_s": np.arange(len(current_a)), "current_a": current_a})
    bare = cli("life", profile, "--cell", "a123-amp20", "--years", 1, "--json")
    assert bare.json["capacity_loss"] == pytest.approx(life("--soc0", 0.8, "--json").json["capacity_loss"])
    assert "taken to start at a SOC of 0.80" in bare.err


def test_a_typed_profile_is_followed_between_distant_rows(cli, tmp_path):
    (tmp_path / "typed.csv").write_text("time_s,current_a\n0,9.8\n1800,9.8\n1800,0\n7200,0\n")
    found = cli("life", tmp_path / "typed.csv", "--cell", "a123-amp20", "--years", 0.1, "--json").json
    cycles_a_period = found["equivalent_cycles_per_year"] * found["period_s"] / SECONDS_PER_YEAR
    assert cycles_a_period == pytest.approx(4.9 / AMP20.capacity_ah, rel=0.002)
    assert found["period_s"] == pytest.approx(7200 + 4.9 / AMP20.capacity_ah * 7200, abs=5)
