"""The core's records, opened up for tests."""

import numpy as np

from estimator import Estimator, Simulator, schema
from estimator.core.parameters import Parameters
from estimator.core.state import STATES, State


def opened(estimator):
    """An estimator's parameters and state, with members as attributes."""
    return schema.view(Parameters, estimator._parameters), schema.view(State, estimator._state)


def covariance(hypothesis):
    """The whole matrix, from its lower triangle."""
    lower = np.zeros((STATES, STATES))
    lower[np.tril_indices(STATES)] = hypothesis.covariance
    return lower + np.tril(lower, -1).T


def has(flags, flag):
    return (np.asarray(flags) & flag) != 0


def drive_current(seconds, dt_s=1.0, mean_a=1.5, seed=0):
    """A load that changes every five seconds."""
    levels_a = np.random.default_rng(seed).normal(mean_a, 2.5, int(seconds) // 5 + 1)
    return levels_a[(np.arange(round(seconds / dt_s)) * dt_s / 5 + 1e-9).astype(int)]


def simulated(cell, current_a, dt_s=1.0, soc0=0.9, ambient_c=10.0):
    """The true SOC, and the three readings."""
    truth = Simulator(cell, soc0=soc0, ambient_c=ambient_c).run(current_a, dt_s)
    return truth["soc"], (current_a, truth["voltage_model_v"], truth["surface_temperature_c"])


def under_way(cell, seconds=400):
    """An estimator part of the way through a drive."""
    estimator = Estimator(cell, dt_s=1.0)
    estimator.run(*simulated(cell, drive_current(seconds))[1])
    return estimator
