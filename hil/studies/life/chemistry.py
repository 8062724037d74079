"""Electrochemical parameter sets: the project's own AMP20 set, or one of PyBaMM's."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from estimator.cell import Cell
from estimator.errors import InputError, missing_extra
from estimator.stored import suggestion

# PyBaMM reads this as it is imported: it then neither asks about telemetry nor sends any.
os.environ["PYBAMM_DISABLE_TELEMETRY"] = "true"
try:
    import pybamm
except ImportError as error:
    raise missing_extra("life", "projecting life") from error

__all__ = ["Chemistry", "load_chemistry", "pybamm"]

AMP20 = "a123-amp20"
FARADAY_C_PER_MOL = 96485.33
GAS_J_PER_MOL_K = 8.314463
ROOM_K = 298.15
SEI_ACTIVATION_J_PER_MOL = 40_500.0  # From the Waterloo field study of an LFP pack
_SEI_ACTIVATION = "SEI growth activation energy [J.mol-1]"
_GRAPHITE = "Negative electrode OCP [V]"
_SEI_RATE = "SEI reaction exchange current density [A.m-2]"


@dataclass(frozen=True)
class Chemistry:
    """A PyBaMM parameter set with SEI growth, and what was assumed to complete it."""

    name: str
    values: dict[str, Any]
    assumed: tuple[str, ...]


def load_chemistry(cell: Cell) -> Chemistry:
    """The parameter set that a cell file names."""
    if cell.life is None:
        raise InputError(
            f"cell '{cell.name}' has no ageing parameters. Use --cell {AMP20}, or add to its file a [life] "
            'table that names the PyBaMM set of a similar cell, such as parameter_set = "Chen2020".'
        )
    name = cell.life.parameter_set
    if name == AMP20:
        return Chemistry(name, {**_published("Chen2020"), **_published("Prada2013"), **_amp20()}, ())
    known = sorted([AMP20, *pybamm.parameter_sets])
    if name not in known:
        raise InputError(
            f"cell '{cell.name}', life.parameter_set: there is no set '{name}'.{suggestion(name, known)} "
            f"Give one of: {', '.join(known)}."
        )
    values = _published(name)
    assumed = []
    if _SEI_RATE not in values:
        values |= {key: value for key, value in _published("Chen2020").items() if "SEI" in key}
        assumed.append(f"{name} has no SEI parameters, so those of Chen2020 are used")
    if not values.get(_SEI_ACTIVATION):
        values[_SEI_ACTIVATION] = SEI_ACTIVATION_J_PER_MOL
        assumed.append(f"{name} gives SEI growth no activation energy, so 40.5 kJ/mol is used")
    return Chemistry(name, values, tuple(assumed))


def _published(name: str) -> dict[str, Any]:
    return dict(pybamm.ParameterValues(name).items())


def _amp20() -> dict[str, Any]:
    """The A123 AMP20 as a University of Waterloo thesis gives it; Prada2013 adds the LFP's potential."""
    area_m2 = 1.4602
    film_s_per_m = 5.2e-7
    return {
        "Nominal cell capacity [A.h]": 20.0,
        "Electrode height [m]": 1.0,
        "Electrode width [m]": area_m2,
        "Reference temperature [K]": ROOM_K,
        "Initial concentration in electrolyte [mol.m-3]": 1000.0,
        "Negative electrode thickness [m]": 34e-6,
        "Negative electrode active material volume fraction": 0.56,
        "Negative particle radius [m]": 3.5e-6,
        "Maximum concentration in negative electrode [mol.m-3]": 31900.0,
        "Negative particle diffusivity [m2.s-1]": 2e-14,
        # Assumed: plain graphite. Prada2013 borrows the curve of a graphite with silicon in it.
        _GRAPHITE: _published("Ecker2015")[_GRAPHITE],
        # PyBaMM has one area for both electrodes, so the thickness keeps this one's volume.
        "Positive electrode thickness [m]": 70e-6 * 1.3996 / area_m2,
        "Positive electrode active material volume fraction": 0.435,
        "Positive particle radius [m]": 36.5e-9,
        "Maximum concentration in positive electrode [mol.m-3]": 19998.0,
        "Positive particle diffusivity [m2.s-1]": 1.18e-18,
        # Assumed: the activation energies, which are those of Prada2013.
        "Negative electrode exchange-current density [A.m-2]": _exchange_current(8.19e-12, 35_000.0),
        "Positive electrode exchange-current density [A.m-2]": _exchange_current(5e-12, 39_570.0),
        # Assumed: the lithium in a new cell, chosen to give the rated 20 Ah.
        "Initial concentration in negative electrode [mol.m-3]": 0.843 * 31900.0,
        "Initial concentration in positive electrode [mol.m-3]": 0.004 * 19998.0,
        "Initial SEI thickness [m]": 0.0047 * film_s_per_m,
        "SEI resistivity [Ohm.m]": 1.0 / film_s_per_m,
        "SEI partial molar volume [m3.mol-1]": 5e-5,
        # Assumed: two lithium ions make one molecule of the film.
        "Ratio of lithium moles to SEI moles": 2.0,
        _SEI_RATE: 4.3e-10 * FARADAY_C_PER_MOL,
        # Assumed: the thesis gives no potential for the side reaction, so its Tafel law is against lithium.
        "SEI open-circuit potential [V]": 0.0,
        _SEI_ACTIVATION: SEI_ACTIVATION_J_PER_MOL,
    }


def _exchange_current(rate_constant: float, activation_j_per_mol: float) -> Callable[..., Any]:
    def density(electrolyte: Any, surface: Any, full: Any, temperature_k: Any) -> Any:
        arrhenius = pybamm.exp(activation_j_per_mol / GAS_J_PER_MOL_K * (1.0 / ROOM_K - 1.0 / temperature_k))
        return (
            FARADAY_C_PER_MOL * rate_constant * arrhenius * (electrolyte * surface * (full - surface)) ** 0.5
        )

    return density
