"""Made-up cells whose true parameters the tests know."""

import numpy as np

from estimator.cell import Cell

TEMPERATURES_C = (-20.0, 0.0, 25.0, 45.0)
SOCS = (0.0, 0.1, 0.3, 0.6, 1.0)


def _resistance(at_25_ohm, per_k):
    by_temperature = np.exp(-per_k * (np.array(TEMPERATURES_C) - 25.0))
    return (at_25_ohm * np.outer(by_temperature, [2.0, 1.4, 1.1, 1.0, 1.0])).tolist()


def made_up_cell(**changes):
    """A 3 Ah NMC-like cell. A change to a section, such as `circuit={...}`, is merged into it."""
    soc = np.linspace(0.0, 1.0, 51)
    tables = {
        "name": "made-up",
        "capacity_ah": 3.0,
        "limits": {"min_voltage_v": 2.8, "max_voltage_v": 4.2, "max_discharge_a": 20.0, "max_charge_a": 6.0},
        "thermal": {
            "core_j_per_k": 45.0,
            "surface_j_per_k": 5.0,
            "core_to_surface_k_per_w": 2.0,
            "surface_to_ambient_k_per_w": 6.0,
        },
        "ocv": {
            "soc": soc.tolist(),
            "voltage_v": (3.4 + 0.6 * soc + 0.18 * soc**2 - 0.55 * np.exp(-soc / 0.06)).tolist(),
        },
        "circuit": {
            "temperature_c": TEMPERATURES_C,
            "soc": SOCS,
            "r0_ohm": _resistance(0.02, 0.03),
            "r1_ohm": _resistance(0.008, 0.035),
            "r2_ohm": _resistance(0.012, 0.03),
            "tau1_s": 8.0,
            "tau2_s": 150.0,
            "knee0_a": (5.0, 10.0, 40.0, 80.0),
            "hysteresis_v": 0.008,
            "error_v": 0.004,
            "error_fraction": 0.04,
        },
    }
    for key, value in changes.items():
        tables[key] = {**tables.get(key, {}), **value} if isinstance(value, dict) else value
    return Cell.model_validate(tables)
