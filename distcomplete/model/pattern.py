"""Which entries a model was fitted on, without their values.

Recommendations leave them out, and a row's uncertainty is computed from them when it is needed.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from distcomplete.blocked.block import BlockLoader

if TYPE_CHECKING:
    from scipy.sparse import csr_array

SMALL = 20_000_000  # entries that a model keeps in memory; more are read when needed


class SeenBlock(NamedTuple):
    indptr: np.ndarray
    indices: np.ndarray
    weights: np.ndarray | None = None  # float32, of mean 1

    def take(self, rows: np.ndarray) -> SeenBlock:
        """The block of these rows alone."""
        starts, counts = self.indptr[rows], self.indptr[rows + 1] - self.indptr[rows]
        indptr = np.r_[0, np.cumsum(counts)]
        entries = np.repeat(starts - indptr[:-1], counts) + np.arange(indptr[-1])
        weights = None if self.weights is None else self.weights[entries]
        return SeenBlock(indptr, self.indices[entries], weights)

    def matrix(self, width: int) -> csr_array:
        from scipy.sparse import csr_array

        weights = np.ones(len(self.indices), np.float32) if self.weights is None else self.weights
        return csr_array((weights, self.indices, self.indptr), (len(self.indptr) - 1, width))


class Seen(NamedTuple):
    """Blocks of the longer side, as in the observations."""

    bounds: np.ndarray
    loaders: list[Callable[[], SeenBlock]]
    owner: object = None  # keeps a temporary store alive

    @classmethod
    def of(
        cls, bounds: np.ndarray, loaders: list[BlockLoader], mean_weight: float, owner: object
    ) -> Seen:
        return cls(bounds, [partial(_without_values, each, mean_weight) for each in loaders], owner)

    def in_memory(self) -> Seen:
        return Seen(self.bounds, [partial(SeenBlock, *load()) for load in self.loaders])


def _without_values(loader: BlockLoader, mean_weight: float) -> SeenBlock:
    block = loader()
    weights = None if block.weights is None else (block.weights / mean_weight).astype(np.float32)
    return SeenBlock(block.indptr, block.indices, weights)
