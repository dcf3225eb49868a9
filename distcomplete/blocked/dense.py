"""Products with a block that is so full that BLAS beats the sparse kernels, zeros and all."""

from __future__ import annotations

import numpy as np

from distcomplete.blocked.sampling import Pattern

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
    block.ravel()[_cells(pattern)] = values
    return block


def sample(pattern: Pattern, left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """P(left · rightᵀ), by whichever way is faster."""
    if not pays(pattern, left.shape[1]):
        return pattern.sample(left, right)
    return (left @ pattern.touched(right).T).take(_cells(pattern))


def _cells(pattern: Pattern) -> np.ndarray:
    return pattern.by_row(np.arange(pattern.height) * len(pattern.columns)) + pattern.indices
