"""The array type that every numeric signature uses."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
