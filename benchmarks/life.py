"""`life` beside two University of Waterloo studies: lithium loss by duty, and a car's measured fade.

Run with `python -m benchmarks.life`. The drive cycles come from `$CELLGAUGE_DATA/drive-cycles`.
"""

from pathlib import Path

import numpy as np

from benchmarks.data import data_folder
from estimator.arrays import Floats
from estimator.cell import load_cell
from estimator.pack import Pack
from hil.cli import console
from hil.plant.pack import Plant
from hil.plant.vehicle.cycle_file import load_cycle
from hil.plant.vehicle.file import load_vehicle
from hil.plant.vehicle.road import battery_power
from hil.studies.life.calibration import Measured, calibrate
from hil.studies.life.chemistry import load_chemistry
from hil.studies.life.duty import make_duty
from hil.studies.life.particle import ParticleModel
from hil.studies.life.projection import Ageing, Rates

CELL = load_cell("a123-amp20")
SOCS = (0.8, 0.5, 0.2)
PUBLISHED_UAH_PER_AH = {"udds": (17.41, 7.04, 1.85), "us06": (3.08, 1.79, 0.46), "hwfet": (4.64, 2.14, 0.54)}
PUBLISHED_PEAKS_A = {"udds": "53 / 24", "us06": "137 / 40", "hwfet": "43 / 32"}
FIELD_CYCLES = np.array([0.0, 8, 18, 26, 37, 51, 65, 80, 91])
FIELD_AH = np.array([60.19, 59.69, 59.34, 58.61, 57.83, 57.75, 57.54, 57.03, 56.66])
FITTED = 6
CYCLING, SAME = Rates(1.0, 0.0), Rates(1.0, 1.0)
PUBLISHED_AGAINST_23_C = {-5.0: -0.53, 35.0: 0.43}


def drive_c_rate(data: Path, cycle: str) -> Floats:
    """A cell's C-rate, each second, in the studies' plug-in hybrid: simulated, without cabin heat."""
    vehicle = load_vehicle("waterloo-phev").model_copy(update={"cabin": None})
    power_w = battery_power(vehicle, load_cycle(data / "drive-cycles" / f"{cycle}.csv"), 25.0)
    pack = Pack(105, 3)
    truth = Plant(CELL, pack, soc0=0.6).run(1.0, power_w=power_w)
    return np.asarray(truth["current_a"] / pack.parallel / CELL.capacity_ah)


def model_of(c_rate: Floats, soc0: float, temperature_c: float, per_day: float | None) -> ParticleModel:
    duty = make_duty("drive", c_rate, np.full(len(c_rate), temperature_c), soc0, 0.5, per_day)
    return ParticleModel(load_chemistry(CELL), duty)


def loss_uah_per_ah(c_rate: Floats, soc0: float) -> float:
    return (
        1e6
        * model_of(c_rate, soc0, 25.0, None).simulate_period(0.0).lithium_per_logged_charge
        @ CYCLING.by_activity
    )


def commute(data: Path, temperature_c: float) -> Ageing:
    """Two trips of 28.5 km a day from 90% SOC. The field study's own duty is not published."""
    c_rate = np.r_[drive_c_rate(data, "udds"), drive_c_rate(data, "hwfet")]
    return Ageing(model_of(c_rate, 0.9, temperature_c, per_day=2.0))


def held_out_ah(ageing: Ageing) -> tuple[float, Floats]:
    """The rate scale from the first capacities, and all the capacities that it predicts."""
    measured = Measured("field study", "equivalent_cycles", FIELD_CYCLES[:FITTED], FIELD_AH[:FITTED])
    fit = calibrate([(ageing, measured)], lambda scale: Rates(scale, scale))
    rates = Rates(fit.rate_scale, fit.rate_scale)
    return fit.rate_scale, fit.initial_capacity_ah * ageing.capacity_after(
        FIELD_CYCLES / ageing.duty.cycles, rates
    )


def main() -> None:
    data = data_folder()
    rows = []
    for cycle, published in PUBLISHED_UAH_PER_AH.items():
        c_rate = drive_c_rate(data, cycle)
        found = [loss_uah_per_ah(c_rate, soc) for soc in SOCS]
        peaks = f"{CELL.capacity_ah * c_rate.max():.0f} / {-CELL.capacity_ah * c_rate.min():.0f}"
        pairs = [f"{ours:.2f} ({theirs})" for ours, theirs in zip(found, published, strict=True)]
        ratio = f"{found[0] / found[-1]:.1f} ({published[0] / published[-1]:.1f})"
        rows.append([cycle, *pairs, ratio, f"{peaks} ({PUBLISHED_PEAKS_A[cycle]})"])
    console.say("Lithium lost, in µAh per Ah passed (published in brackets)")
    console.table(rows, ["Cycle", *(f"From {soc:.0%}" for soc in SOCS), "80% over 20%", "Peak A"])

    ageing = commute(data, 23.0)
    console.say("\nFade in eight years of two trips a day (published, for four drivers: 0.75 to 5.5%)")
    for label, rates in (("none", CYCLING), ("same", SAME)):
        console.say(f"--calendar {label}: {ageing.project(8.0, rates).capacity_losses[-1]:.1%}")

    rate_scale, predicted_ah = held_out_ah(ageing)
    line_ah = np.polyval(np.polyfit(FIELD_CYCLES[:FITTED], FIELD_AH[:FITTED], 1), FIELD_CYCLES)
    root_ah = np.polyval(np.polyfit(FIELD_CYCLES[:FITTED] ** 0.5, FIELD_AH[:FITTED], 1), FIELD_CYCLES**0.5)
    console.say(
        f"\nCalibrated on the first {FITTED} capacities: the rate is {rate_scale:.2f} times the set's"
    )
    table = np.column_stack([FIELD_CYCLES, FIELD_AH, predicted_ah, line_ah, root_ah]).round(2)
    console.table(table.tolist(), ["Cycles", "Measured Ah", "Model", "Straight line", "Square root"])

    console.say("\nFade in a year against 23 °C (published in brackets)")
    usual = ageing.project(1.0, SAME).capacity_losses[-1]
    for temperature_c, published_change in PUBLISHED_AGAINST_23_C.items():
        change = commute(data, temperature_c).project(1.0, SAME).capacity_losses[-1] / usual - 1.0
        console.say(f"{temperature_c:g} °C: {change:+.0%} ({published_change:+.0%})")


if __name__ == "__main__":
    main()
