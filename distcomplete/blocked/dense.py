"""Products with a block that is so full that BLAS beats the sparse kernels, zeros and all."""

from __future__ import annotations

import numpy as np

from distcomplete.blocked.sampling import Pattern
from distcomplete.kernels.jit import kernel

LEAST_DENSITY = 0.5
LEAST_WIDTH = 32


def pays(pattern: Pattern, width: int) -> bool:
    """For a product with a factor of this width."""
    cells = pattern.height * len(pattern.columns)
    return width >= LEAST_WIDTH and len(pattern.indices) >= LEAST_DENSITY * cells


def expand(pattern: Pattern, values: np.ndarray) -> np.ndarray:
    """The block as an array, over the columns that it touches."""
    if values.shape != pattern.indices.shape:
        raise ValueError(f"{values.size} values do not fill {pattern.indices.size} places")
    block = np.zeros((pattern.height, len(pattern.columns)))
    _copy(pattern.indptr, pattern.indices, np.require(values, requirements=["C", "W"]), block, True)
    return block


def sample(pattern: Pattern, left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """P(left · rightᵀ), by whichever way is faster."""
    if not pays(pattern, left.shape[1]):
        return pattern.sample(left, right)
    block = (left @ pattern.touched(right).T).reshape(pattern.height, len(pattern.columns))
    values = np.empty(len(pattern.indices))
    _copy(pattern.indptr, pattern.indices, values, block, False)
    return values


@kernel
def _copy(
    indptr: np.ndarray, indices: np.ndarray, values: np.ndarray, block: np.ndarray, to_block: bool
) -> None:
    for row in range(len(indptr) - 1):
        for entry in range(np.uint64(indptr[row]), np.uint64(indptr[row + 1])):
            if to_block:
                block[row, indices[entry]] = values[entry]
            else:
                values[entry] = block[row, indices[entry]]
