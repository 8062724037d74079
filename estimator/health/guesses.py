"""Where a fit starts: the inverse of the state of health, and each piece's SOC."""

import numpy as np

from estimator.arrays import Floats
from estimator.health.blocks import Blocks

VOLTAGE_DOUBT_V = 0.02
SOC_DOUBT = 0.05
WHOLE_RANGE = (0.03, 0.99)


def guess_by_voltage(blocks: Blocks) -> tuple[float, Floats]:
    """Regress the SOC that each voltage implies on the charge drawn, trusting steep parts of the OCV most."""
    soc0, inverse_soh = np.full(len(blocks.pieces), 0.5), 0.0
    for _ in range(5):
        implied, weight = _implied_soc(blocks, soc0, inverse_soh)
        drawn = blocks.drawn - _piece_means(blocks, blocks.drawn, weight)[blocks.piece]
        # One more point says that the cell is new, for data that say nothing.
        inverse_soh = float(np.clip((1.0 - weight @ (drawn * implied)) / (1.0 + weight @ drawn**2), 0.3, 4.0))
        soc0 = _piece_means(blocks, implied + inverse_soh * blocks.drawn, weight)
    return inverse_soh, soc0


def guess_whole_range(blocks: Blocks) -> tuple[float, Floats]:
    """The smallest cell that could have done this: the widest piece runs from full to empty."""
    least, most = np.array([(blocks.drawn[rows].min(), blocks.drawn[rows].max()) for rows in blocks.pieces]).T
    empty, full = WHOLE_RANGE
    inverse_soh = (full - empty) / max(float((most - least).max()), 1e-9)
    implied, weight = _implied_soc(blocks, np.full(len(blocks.pieces), 0.5), 0.0)
    soc0 = _piece_means(blocks, implied + inverse_soh * blocks.drawn, weight)
    return inverse_soh, np.clip(soc0, empty + inverse_soh * most, full + inverse_soh * least)


def _implied_soc(blocks: Blocks, soc0: Floats, inverse_soh: float) -> tuple[Floats, Floats]:
    """Each block's SOC by its voltage alone, and the inverse of its variance."""
    ocv = blocks.cell.ocv
    ocv_v = blocks.voltage_v + blocks.trace(soc0, inverse_soh, 1.0, 0.0)["drop_v"]
    low, implied, high = (
        np.interp(ocv_v + side * VOLTAGE_DOUBT_V, ocv.voltage_v, ocv.soc) for side in (-1, 0, 1)
    )
    return implied, 1.0 / ((high - low) ** 2 + SOC_DOUBT**2)


def _piece_means(blocks: Blocks, values: Floats, weight: Floats) -> Floats:
    return np.asarray(np.bincount(blocks.piece, weight * values) / np.bincount(blocks.piece, weight))
