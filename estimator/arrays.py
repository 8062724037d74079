"""The float array type, and rounding for stored files."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]


def rounded(values: ArrayLike, digits: int = 4) -> Any:
    """A number or nested lists of them with few digits: enough for the model, and easy to read in a diff."""
    return np.vectorize(lambda value: float(f"{value:.{digits}g}"))(values).tolist()
