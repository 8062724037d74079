"""Fit a cell file to two tests, then replay a drive that the fit has not seen.

The logs are simulated, by the same kind of model that is fitted, so they show the steps and not the accuracy.
"""

import numpy as np
import polars as pl

import cellgauge


def logged(current_a: np.ndarray, dt_s: float, soc0: float) -> tuple[pl.DataFrame, np.ndarray]:
    """What a cycler would log of a cell under this load, and the true SOC."""
    cell = cellgauge.Simulator("lg-hg2", soc0=soc0).run(current_a, dt_s)
    columns = {
        "time_s": dt_s * np.arange(len(current_a)),
        "current_a": current_a,
        "voltage_v": cell["voltage_model_v"],
        "temperature_c": cell["surface_temperature_c"],
    }
    return pl.DataFrame(columns), cell["soc"]


def drive(seed: int, minutes: int) -> np.ndarray:
    """A minute of rest, and then a new current every ten seconds."""
    return np.append(np.zeros(60), np.repeat(np.random.default_rng(seed).uniform(-2.0, 6.0, 6 * minutes), 10))


slow, _ = logged(np.append(np.zeros(10), np.full(1200, 0.139)), 60.0, soc0=1.0)
dynamic, _ = logged(drive(seed=1, minutes=70), 1.0, soc0=1.0)
fitted = cellgauge.fit({"slow": slow, "dynamic": dynamic}, min_voltage=2.8, max_voltage=4.2, name="my-cell")
print(fitted)
fitted.cell.save("my-cell.toml")

unseen, true_soc = logged(drive(seed=2, minutes=40), 1.0, soc0=0.8)
result = cellgauge.replay(unseen.with_columns(reference_soc=true_soc), cell="my-cell.toml", dt=1.0)
print(result)
print(f"SOC RMSE: {100 * result.summary.reference.soc_rmse:.2f} points")
