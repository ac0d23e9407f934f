"""Short names for the array types of the package."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Regimes = NDArray[np.int8]
