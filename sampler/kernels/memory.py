"""Arrays that start on a cache line: a 512-bit load that straddles two costs twice as much."""

import numpy as np

from epishift.sampler.arrays import Floats
from epishift.sampler.kernels.compilation import kernel

_LINE = 8  # floats


@kernel
def aligned_rows(rows: int, length: int) -> Floats:
    """Empty rows. Each is aligned if the length is a multiple of 8, as tuned particles are."""
    block = np.empty(rows * length + _LINE)
    start = _LINE - np.int64(block.ctypes.data) // 8 % _LINE
    return block[start : start + rows * length].reshape(rows, length)
