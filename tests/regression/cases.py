"""Small simulated logs with their estimates, so that any change in the numbers shows in a diff.

python -m tests.regression.cases    writes the estimates again
"""

import warnings
from pathlib import Path

import polars as pl

import cellgauge
from tests.cells import made_up_cell

HERE = Path(__file__).parent
# Neither cell is ever refitted, so a difference comes from the code.
NMC = made_up_cell()
LFP = cellgauge.load_cell(HERE.parent / "fixtures" / "released-1" / "files" / "cell-a123-26650.toml")
CASES = {
    "cold-drive": {"cell": NMC, "soc0": 0.5, "every": 30},
    "aged-pack": {"cell": NMC, "pack": "14s4p", "dt": 1.0, "every": 600, "sleep_current": 0.005},
    "lfp-cycle": {"cell": LFP, "dt": 1.0, "every": 180},
    "sensor-faults": {"cell": NMC, "pack": "14s4p", "every": 10},
}


def estimates(name):
    with warnings.catch_warnings(action="ignore"):
        result = cellgauge.replay(HERE / "logs" / f"{name}.csv", **CASES[name])
    return result.estimates.drop("current_a", "voltage_v", "temperature_c")


if __name__ == "__main__":
    for case in CASES:
        rounded = estimates(case).with_columns(pl.col(pl.Float64).exclude("time_s").round_sig_figs(5))
        rounded.write_csv(HERE / "estimates" / f"{case}.csv")
