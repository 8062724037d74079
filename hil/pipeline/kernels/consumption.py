"""Remaining range: usable energy over the consumption of the last stretch of road."""

import math

from estimator.arrays import Floats
from estimator.compiled import kernel

MEMORY_KM = 20.0
LEAST_KM = 0.5  # No range is given before this much has been driven
MOVING_M_S = 0.3
FASTEST_M_S = 150.0
SPEED_LASTS_S = 65.0
_LEAST_NET_SHARE = 0.5  # Of the energy drawn; a long descent must not promise endless range
_LEAST_WH = 1e-9

CURRENT_A, SPEED_M_S, SPEED_AGE_S, NET_WH, DRAWN_WH, DISTANCE_KM, MEMORY_SIZE = range(7)


@kernel
def remaining_range(
    memory: Floats,
    dt_s: float,
    current_a: Floats,
    voltage_v: Floats,
    speed_m_s: Floats,
    usable_wh: Floats,
    range_km: Floats,
) -> None:
    """NaN in a reading keeps the last one. `memory` starts as zeros, and carries on from call to call."""
    for step in range(len(range_km)):
        if not math.isnan(current_a[step]):
            memory[CURRENT_A] = current_a[step]
        memory[SPEED_AGE_S] += dt_s
        if abs(speed_m_s[step]) < FASTEST_M_S:
            memory[SPEED_M_S], memory[SPEED_AGE_S] = abs(speed_m_s[step]), 0.0
        energy_wh = memory[CURRENT_A] * voltage_v[step] * dt_s / 3600.0
        # Heating at a standstill is consumption, and charging is not.
        if memory[SPEED_AGE_S] < SPEED_LASTS_S and (memory[SPEED_M_S] > MOVING_M_S or energy_wh > 0.0):
            distance_km = memory[SPEED_M_S] * dt_s / 1000.0
            kept = 1.0 / (1.0 + distance_km / MEMORY_KM)
            memory[NET_WH] = kept * memory[NET_WH] + energy_wh
            memory[DRAWN_WH] = kept * memory[DRAWN_WH] + max(energy_wh, 0.0)
            memory[DISTANCE_KM] = kept * memory[DISTANCE_KM] + distance_km
        used_wh = max(memory[NET_WH], _LEAST_NET_SHARE * memory[DRAWN_WH])
        known = memory[DISTANCE_KM] >= LEAST_KM and used_wh > _LEAST_WH
        range_km[step] = usable_wh[step] * memory[DISTANCE_KM] / used_wh if known else math.nan
