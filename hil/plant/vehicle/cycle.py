"""A speed schedule."""

import math
from dataclasses import dataclass

import numpy as np

from estimator.arrays import Floats

JOIN_M_S2 = 1.0  # How briskly the end of one lap is joined to the start of the next
GRADE_SPAN_M = 100.0  # A logged elevation is too noisy to give a slope over less road than this


@dataclass(frozen=True)
class Cycle:
    """Speed and grade, linear between times that rise from 0. Grade is rise over run."""

    name: str
    time_s: Floats
    speed_m_s: Floats
    grade: Floats

    @property
    def duration_s(self) -> float:
        return float(self.time_s[-1])

    @property
    def distance_m(self) -> float:
        return float(np.trapezoid(self.speed_m_s, self.time_s))

    @property
    def climb_m(self) -> float:
        """How far the end lies above the start."""
        return float(np.trapezoid(self.speed_m_s * np.sin(np.arctan(self.grade)), self.time_s))

    def closed(self) -> "Cycle":
        """A lap that ends at its starting speed, so that repeating it neither makes nor loses energy."""
        gap_m_s = abs(self.speed_m_s[-1] - self.speed_m_s[0])
        if gap_m_s == 0.0:
            return self
        return Cycle(
            self.name,
            np.append(self.time_s, self.duration_s + math.ceil(gap_m_s / JOIN_M_S2)),
            np.append(self.speed_m_s, self.speed_m_s[0]),
            np.append(self.grade, self.grade[0]),
        )


def grade_from_elevation(time_s: Floats, speed_m_s: Floats, elevation_m: Floats) -> Floats:
    """The mean slope of the road around each sample."""
    travelled_m = np.append(0.0, np.cumsum(np.diff(time_s) * (speed_m_s[1:] + speed_m_s[:-1]) / 2))
    ahead_m, behind_m = (
        np.interp(travelled_m + side * GRADE_SPAN_M / 2, travelled_m, elevation_m) for side in (1, -1)
    )
    sine = np.clip((ahead_m - behind_m) / GRADE_SPAN_M, -0.99, 0.99)
    return np.asarray(np.tan(np.arcsin(sine)))
