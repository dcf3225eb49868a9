"""The top N of scores of the form scale · (probe · vector + neighbours · takers).

Every list takes this form. No row of scores outlives its tile.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from distcomplete.kernels import lists as kernels

NONE = -2  # pads the list of a row with too few candidates; it is no index, and not UNKNOWN
TILE_SCORES, TILE_COLUMNS = 2**17, 2**10  # of scores that stay in cache
WIDE_TILE_SCORES = 2**23  # A sum over neighbours needs all columns in its tile.
LEAST_TILE_ROWS = 64  # with fewer, the product waits for the columns' vectors to arrive


class Probes(NamedTuple):
    """What scores the columns, for each of some rows."""

    vectors: np.ndarray
    neighbours: csr_array | None = None  # each probe's closeness to the rows of the takers


class Lists(NamedTuple):
    """From the best down. Of equal scores, the lower index goes first. NONE pads a short list."""

    columns: np.ndarray
    scores: np.ndarray

    @classmethod
    def empty(cls, height: int, top: int) -> Lists:
        return cls(np.full((height, top), NONE, np.int32), np.full((height, top), -np.inf))

    @classmethod
    def of_pairs(cls, pairs: csr_array, scores: np.ndarray, top: int) -> Lists:
        """The best of each row's entries."""
        lists, owners = cls.empty(pairs.shape[0], top), owners_of(pairs)
        order = np.lexsort((pairs.indices, -scores, owners))
        places = np.arange(len(order)) - pairs.indptr[owners]
        kept = places < top
        where = owners[kept], places[kept]
        lists.columns[where], lists.scores[where] = pairs.indices[order[kept]], scores[order[kept]]
        return lists

    def best(self, top: int) -> Lists:
        order = np.lexsort((self.columns, -self.scores))[:, :top]
        return Lists(*(np.take_along_axis(each, order, 1) for each in self))


class Catalogue(NamedTuple):
    """Some columns, in memory. One whose scale is NaN is never listed."""

    vectors: np.ndarray
    scales: np.ndarray  # float32, positive
    takers: csr_array | None
    rough: np.ndarray  # the vectors in single precision
    largest: np.ndarray  # in size, of each of their components

    @classmethod
    def of(
        cls, vectors: np.ndarray, scales: np.ndarray, takers: csr_array | None = None
    ) -> Catalogue:
        vectors = np.require(vectors, requirements=["C", "W"])
        largest = np.maximum(vectors.max(axis=0, initial=0), -vectors.min(axis=0, initial=0))
        rough = vectors.astype(np.float32, copy=False)
        return cls(vectors, scales.astype(np.float32), takers, rough, largest)

    def among(self, offered: np.ndarray) -> Catalogue:
        return self._replace(scales=np.where(offered, self.scales, np.float32("nan")))

    def best(self, probes: Probes, excluded: csr_array, top: int) -> Lists:
        left, count = self._left(probes), len(self.scales)
        wide = probes.neighbours is not None
        width = count if wide else min(count, TILE_COLUMNS)
        height = max((WIDE_TILE_SCORES if wide else TILE_SCORES) // width, LEAST_TILE_ROWS)
        lists, room = Lists.empty(len(left), top), np.empty(min(height, len(left)) * width, "f4")
        # A bound on the error of a dot product in single precision.
        margins = np.abs(left) @ self.largest * ((left.shape[1] + 3) * 2.0**-23)
        ((starts, *near), takers), (indptr, barred, _) = self._sparse(probes), _arrays(excluded)
        sums = np.zeros(width, np.float32)
        for row in range(0, len(left), height):
            run = slice(row, row + height)
            rough = left[run].astype(np.float32)
            for start in range(0, count, width):
                right = self.rough[span := slice(start, start + width)]
                tile = room[: len(rough) * len(right)].reshape(len(rough), len(right))
                kernels.keep_best(
                    np.matmul(rough, right.T, out=tile),
                    (left[run], margins[run], indptr[row:], barred),
                    (self.vectors[span], self.scales[span], start),
                    ((starts[row:], *near), takers),
                    sums,
                    (lists.scores[run], lists.columns[run]),
                )
        return lists.best(top)

    def at(self, probes: Probes, pairs: csr_array) -> np.ndarray:
        """The score of each entry of `pairs`, which has a row for each query."""
        scores, sums = np.empty(pairs.nnz), np.zeros(len(self.scales), np.float32)
        own, left = (self.vectors, self.scales), self._left(probes)
        kernels.pair_scores(_arrays(pairs)[:2], left, own, self._sparse(probes), sums, scores)
        return scores

    def _left(self, probes: Probes) -> np.ndarray:
        return np.require(probes.vectors, np.float64, ["C", "W"])

    def _sparse(self, probes: Probes) -> tuple[kernels.Compressed, kernels.Compressed]:
        if probes.neighbours is None or self.takers is None:
            none = np.zeros(len(probes.vectors) + 1, "i8"), np.empty(0, "u4"), np.empty(0, "f4")
            return none, none
        return _arrays(probes.neighbours), _arrays(self.takers)


def owners_of(matrix: csr_array) -> np.ndarray:
    """The row of each entry."""
    return np.arange(matrix.shape[0]).repeat(np.diff(matrix.indptr))


def with_values(matrix: csr_array, values: np.ndarray) -> csr_array:
    return csr_array((values.astype(np.float32), matrix.indices, matrix.indptr), matrix.shape)


def pattern_of(rows: np.ndarray, columns: np.ndarray, shape: tuple[int, int]) -> csr_array:
    """Ones at these places. Repeats add up."""
    places = rows.astype(np.int32), columns.astype(np.int32)
    return csr_array((np.ones(len(rows), np.float32), places), shape)


def _arrays(matrix: csr_array) -> kernels.Compressed:
    """In the one set of types that the kernels are compiled for."""
    indptr, indices, values = (
        np.require(array, kind, ["C", "W"])
        for array, kind in zip(
            (matrix.indptr, matrix.indices, matrix.data), ("i8", "i4", "f4"), strict=True
        )
    )
    return indptr, indices.view(np.uint32), values
