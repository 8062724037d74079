"""Two US06 cycles from 65% SOC, then 140 W to find what is left."""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import RegularGridInterpolator

from benchmarks.studies.sources import Table, epa_cycle
from benchmarks.studies.xalt_capacity import CELL, RATED_AH, published
from estimator import Estimator
from estimator.arrays import Floats
from estimator.cell import Cell, load_cell
from hil.plant.pack import Plant
from hil.plant.records import UNLIMITED
from hil.plant.vehicle.file import load_vehicle
from hil.plant.vehicle.road import battery_power

AMBIENTS_C = (-15.0, -5.0, 5.0, 25.0)
HEADER = [f"{ambient_c:g} °C" for ambient_c in AMBIENTS_C]
PUBLISHED = {
    "Peak power, W": ("", "", "", "614"),
    "Peak current, A": ("", "", "", "176 to 181"),
    "Lowest voltage, V": ("2.7", "", "", ""),
    "Ah drawn, power control": ("10.9 to 11.3", "", "", ""),
    "Ah drawn, current control": ("9.1", "", "", ""),
    "Surface rise, K": ("10.2", "7.1", "4.4", "1.2"),
    "Charge left, % of 41.7 Ah": ("19.8", "", "", ""),
    "Energy left, % of 148 Wh": ("15.8", "", "", ""),
}
PUBLISHED_GAUGES = {
    "End SOC %, air tables": ("33.4", "35.1", "37.4", "40.6"),
    "End SOC %, oil tables": ("23.9", "30.2", "34.7", "40.5"),
    "End SOE %, air tables": ("36.4", "36.6", "37.7", "39.8"),
    "End SOE %, oil tables": ("20.1", "29.0", "33.2", "39.2"),
}
CELLS = 96 * 2
START_SOC = 0.65
DT_S = 0.1
STEADY_W = 140.0
END_W = 70.0  # The study holds the cut-off voltage until the power has fallen to this
FULL_AH, FULL_WH = 41.7, 148.0  # What the study divides its remainders by
SETTLE_S = 120.0
NOMINAL_V = 3.7


@dataclass(frozen=True)
class Run:
    """One simulated cell: its two cycles, and the steady discharge after them."""

    cell: Cell
    ambient_c: float
    cycles: np.ndarray
    steady: np.ndarray

    def left(self, counter: str) -> float:
        """What the steady discharge gave by the study's rule, with its hold at the cut-off."""
        return float(self.steady[counter][-1] - self.cycles[counter][-1])

    def left_to_cutoff(self, counter: str) -> float:
        """What it gave before the power first fell."""
        return float(self.steady[counter][self.steady["limit"] == UNLIMITED][-1] - self.cycles[counter][-1])


def cell_power_w() -> Floats:
    """Each second of the schedule is held for ten steps. This car's load is the same at any ambient."""
    pack_w = battery_power(load_vehicle("warwick-ev"), epa_cycle("US06"), 25.0, laps=2)
    return np.repeat(pack_w / CELLS, round(1.0 / DT_S))


def run(ambient_c: float, control: str = "power") -> Run:
    # The study regenerates in full at every temperature, against the cell's rating.
    cell = load_cell(CELL)
    cell = cell.model_copy(
        update={"limits": cell.limits.model_copy(update={"min_charge_temperature_c": -30.0})}
    )
    plant = Plant(cell, soc0=START_SOC, ambient_c=ambient_c)
    demand = {"power_w": cell_power_w()} if control == "power" else {"current_a": cell_power_w() / NOMINAL_V}
    cycles = plant.run(DT_S, derate=True, **demand)
    # The plant holds the cut-off voltage by derating. It is empty well within an hour.
    steady = plant.run(DT_S, power_w=np.full(round(3600.0 / DT_S), STEADY_W))
    return Run(cell, ambient_c, cycles, steady[: np.flatnonzero(steady["power_w"] < END_W)[0]])


def _look_up(cooling: str, column: str, truths: np.ndarray) -> Floats:
    """A published table at each step's surface temperature and current, with its edges held."""
    table = published(cooling).values
    axes = np.unique(table["ambient_c"]), np.unique(table["c_rate"])
    grid = table[column][np.lexsort((table["c_rate"], table["ambient_c"]))].reshape(*map(len, axes))
    asked = truths["temperature_c"], np.abs(truths["current_a"]) / RATED_AH
    return RegularGridInterpolator(axes, grid)(
        tuple(np.clip(values, axis[0], axis[-1]) for values, axis in zip(asked, axes, strict=True))
    )


def table_gauge(result: Run, cooling: str, column: str) -> float:
    """The study's gauge: it counts I dt / C(T, I), or P dt / E(T, I)."""
    flow = result.cycles["current_a" if column == "capacity_ah" else "power_w"]
    return START_SOC - float(np.sum(flow * DT_S / 3600.0 / _look_up(cooling, column, result.cycles)))


def _predictions(result: Run) -> list[str]:
    """Our value for each key of `PUBLISHED`."""
    cycles = result.cycles
    return [
        f"{cycles['power_w'].max():.0f}",
        f"{cycles['current_a'].max():.0f}",
        f"{cycles['voltage_v'].min():.2f}",
        f"{cycles['discharged_ah'][-1]:.1f}",
        f"{run(result.ambient_c, 'current').cycles['discharged_ah'][-1]:.1f}",
        f"{cycles['temperature_c'].max() - result.ambient_c:.1f}",
        f"{100 * result.left('discharged_ah') / FULL_AH:.1f}",
        f"{100 * result.left('delivered_wh') / FULL_WH:.1f}",
    ]


def _gauges(result: Run) -> list[str]:
    """Our value for each key of `PUBLISHED_GAUGES`."""
    return [
        f"{100 * table_gauge(result, cooling, column):.1f}"
        for column in ("capacity_ah", "energy_wh")
        for cooling in ("air", "oil")
    ]


def _forecasts(result: Run) -> dict[str, tuple[float, float]]:
    """What each gauge says is left after the cycles, in Ah and Wh."""
    ends = len(result.cycles) - 1, len(result.cycles) - 1 + round(SETTLE_S / DT_S)
    seen = np.concatenate([result.cycles, result.steady])[: ends[1] + 1]
    estimator = Estimator(result.cell, dt_s=DT_S, soc0=START_SOC, ambient_c=result.ambient_c)
    estimates = estimator.run(seen["current_a"], seen["voltage_v"], seen["temperature_c"])
    counters = "discharged_ah", "delivered_wh"
    found = {
        "Left, by the study's rule": tuple(map(result.left, counters)),
        "Left, to the first touch of 2.7 V": tuple(map(result.left_to_cutoff, counters)),
    }
    for cooling in ("air", "oil"):
        found[f"Table gauge, {cooling}"] = tuple(
            table_gauge(result, cooling, column) * _look_up(cooling, column, result.steady[:1])[0]
            for column in ("capacity_ah", "energy_wh")
        )
    for label, step in zip(
        ("as the cycles end", f"{SETTLE_S:g} s later, plus what was drawn"), ends, strict=True
    ):
        found[f"Our usable, {label}"] = tuple(
            estimates[usable][step] + seen[counter][step] - seen[counter][ends[0]]
            for usable, counter in (("usable_ah", "discharged_ah"), ("usable_wh", "delivered_wh"))
        )
    return found


def _beside(published: dict[str, tuple[str, ...]], columns: list[list[str]]) -> Table:
    rows = [
        [label, *(f"{mine} ({other})" if other else mine for mine, other in zip(row, theirs, strict=True))]
        for (label, theirs), row in zip(published.items(), zip(*columns, strict=True), strict=True)
    ]
    return [["A cell: ours (published)", *HEADER], *rows]


def predictions() -> list[Table]:
    return [_beside(PUBLISHED, [_predictions(run(ambient_c)) for ambient_c in AMBIENTS_C])]


def reproductions() -> list[Table]:
    results = [run(ambient_c) for ambient_c in AMBIENTS_C]
    forecasts = [_forecasts(result) for result in results]
    left = [
        [label, *("{:.1f} / {:.1f}".format(*each[label]) for each in forecasts)] for label in forecasts[0]
    ]
    return [
        _beside(PUBLISHED_GAUGES, [_gauges(result) for result in results]),
        [["Ah / Wh, all simulated", *HEADER], *left],
    ]
