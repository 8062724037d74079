"""Results as rows of text, the same for the terminal and the report."""

from collections.abc import Sequence
from typing import NamedTuple

from hil.studies.range.case import Case
from hil.studies.range.result import Result

_ENDINGS = {"soc": "SOC window", "power": "cannot follow"}
_SHOWN_WH = 0.5


class TextTable(NamedTuple):
    title: str
    header: list[str]
    rows: list[list[str]]


def describe(case: Case) -> str:
    """The case, in one line."""
    simplifications = {
        "no self-heating": not case.self_heating,
        "no cabin": case.vehicle.cabin is None,
        f"{case.order} model": case.order != "2rc",
        "current control": case.control == "current",
        f"{case.sun_w_m2:g} W/m² of sun": case.sun_w_m2 > 0.0,
        "preconditioned": case.precondition_cabin_s + case.precondition_battery_s > 0.0,
    }
    question = (
        f"{case.vehicle.name} with {case.cell.name} as {case.pack}, on {case.cycle.name} "
        f"({case.cycle.distance_m / 1000:.1f} km a lap), SOC {case.start_soc:g} to {case.last_soc:g}"
    )
    return "; ".join([question, *(text for text, applies in simplifications.items() if applies)])


def result_tables(results: Sequence[Result]) -> list[TextTable]:
    """The result tables, with a column for each ambient."""
    sections = {
        "Result": [_overview(result) for result in results],
        "Energy, kWh": _in_kwh([_energy_flows(result) for result in results]),
        "Where it went, kWh": _in_kwh([result.sinks() for result in results]),
        "Plug-in hybrid": [_fuel(result) for result in results],
    }
    header = [f"{result.ambient_c:g} °C" for result in results]
    return [
        TextTable(title, header, [[name, *(column[name] for column in columns)] for name in columns[0]])
        for title, columns in sections.items()
        if columns[0]
    ]


def _overview(result: Result) -> dict[str, str]:
    return {
        "Range, km": f"{result.range_km:.1f}",
        "Consumption, Wh/km": f"{result.wh_per_km:.0f}" if result.range_km else "-",
        "Ended by": _ENDINGS[result.ended_by],
        "SOC at the end": f"{result.end_soc:z.3f}",
        "Peak cell power, W": f"{result.peak_cell_power_w:.1f}",
        "Lowest cell voltage, V": f"{result.min_cell_voltage_v:.2f}",
        "Warmest core, °C": f"{result.max_core_temperature_c:z.1f}",
    }


def _energy_flows(result: Result) -> dict[str, float]:
    return {
        "Drawn from the cells, net": result.drawn_wh,
        "Not supplied by the pack": result.shortfall_wh,
        "Regenerated": result.regen_wh,
        "Regeneration refused": result.regen_refused_wh,
        "Preconditioning, from the grid": result.grid_wh,
    }


def _in_kwh(columns: Sequence[dict[str, float]]) -> list[dict[str, str]]:
    """Energies as text in kWh, without the rows that are zero throughout."""
    shown = [name for name in columns[0] if any(abs(column[name]) > _SHOWN_WH for column in columns)]
    return [{name: f"{column[name] / 1000:z.3f}" for name in shown} for column in columns]


def _fuel(result: Result) -> dict[str, str]:
    fuel = result.hybrid
    if fuel is None:
        return {}
    return {
        "Utility factor": f"{fuel.utility_factor:g}",
        "Depleting, L/100 km": f"{fuel.depleting_l_per_100km:.2f}",
        "Sustaining, L/100 km": f"{fuel.sustaining_l_per_100km:.2f}",
        "Weighted, L/100 km": f"{fuel.weighted_l_per_100km:.2f}",
        "Weighted, Wh/km": f"{fuel.weighted_wh_per_km:.0f}",
    }
