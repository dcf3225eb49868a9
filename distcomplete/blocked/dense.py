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
    block = np.zeros((pattern.height, len(pattern.columns)), values.dtype)
    block.ravel()[_cells(pattern)] = values
    return block


class Multiplier:
    """S, for products with factors of this width, by whichever way is faster."""

    def __init__(self, pattern: Pattern, values: np.ndarray, width: int) -> None:
        self.pattern, self.values, self.width = pattern, values, width
        self.block = expand(pattern, values) if pays(pattern, width) else None

    def times(self, right: np.ndarray) -> np.ndarray:
        """S · right, without the padding that `right` may have."""
        if self.block is None:
            return self.pattern.times(self.values, right)[:, : self.width]
        return self.block @ self.pattern.touched(right)[:, : self.width]

    def transposed_times(self, left: np.ndarray) -> np.ndarray:
        if self.block is None:
            return self.pattern.transposed_times(self.values, left)
        return self.block.T @ left


def sample(pattern: Pattern, left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """P(left · rightᵀ), by whichever way is faster. `right` may be padded with zeros."""
    if not pays(pattern, left.shape[1]):
        return pattern.sample(left, right)
    return (left @ pattern.touched(right)[:, : left.shape[1]].T).take(_cells(pattern))


def _cells(pattern: Pattern) -> np.ndarray:
    return pattern.by_row(np.arange(pattern.height) * len(pattern.columns)) + pattern.indices
