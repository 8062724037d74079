"""Made-up logs whose truth the tests know."""

import json
import re

import numpy as np

from estimator import Simulator
from hil.logs.writers import write_table
from tests.cells import made_up_cell


def samples(time_s, current_a, voltage_v=3.7, temperature_c=25.0, **more):
    columns = {
        "time_s": time_s,
        "current_a": current_a,
        "voltage_v": voltage_v,
        "temperature_c": temperature_c,
    }
    return {
        name: np.array(np.broadcast_to(values, np.shape(time_s)), dtype=float)
        for name, values in (columns | more).items()
    }


def in_chunks(log, rows):
    count = len(log["time_s"])
    return [{name: column[at : at + rows] for name, column in log.items()} for at in range(0, count, rows)]


def drive(seconds=900.0, dt_s=0.1, soc0=0.9, pack="1s1p", seed=1):
    """A simulated drive after ten seconds of rest, with the true SOC as `reference_soc`."""
    time_s = np.round(np.arange(0.0, seconds + dt_s / 2, dt_s), 6)
    simulator = Simulator(made_up_cell(), pack=pack, soc0=soc0)
    knots_s = np.arange(0.0, seconds + 5.0, 5.0)
    levels_a = np.random.default_rng(seed).uniform(-2.0, 6.0, len(knots_s)) * (knots_s > 10.0)
    current_a = np.interp(time_s, knots_s, levels_a) * simulator.pack.parallel
    truth = simulator.run(current_a, np.diff(time_s, prepend=0.0))
    return samples(
        time_s,
        current_a,
        truth["voltage_model_v"],
        truth["surface_temperature_c"],
        reference_soc=truth["soc"],
    )


def saved(path, log):
    write_table(path, [log])
    return path


def without(log, *names):
    return {name: column for name, column in log.items() if name not in names}


def figures_in(html):
    """The plotly figures of a report."""
    return [json.loads(text) for text in re.findall(r'class="figure">(.*?)</script>', html)]
