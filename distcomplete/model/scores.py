"""Scores of the form scale · (query · vector + neighbours · takers), and the best of them.

Lists by relevance, filtered lists and similar ids all take this form. No row of scores outlives its
tile, and the columns are held in memory.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from distcomplete.kernels import lists as kernels
from distcomplete.model.ranking import NONE

TILE_SCORES = 2**23
LEAST_TILE_ROWS = 64  # with fewer, the product waits for the columns' vectors to arrive


class Queries(NamedTuple):
    vectors: np.ndarray
    neighbours: csr_array | None = None  # each query's closeness to the rows of the takers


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
    """The columns. One whose scale is NaN is never listed."""

    vectors: np.ndarray
    scales: np.ndarray  # float32, positive
    takers: csr_array | None
    rough: np.ndarray  # the vectors in single precision
    largest: np.ndarray  # in size, of each of their components

    @classmethod
    def of(cls, vectors: np.ndarray, scales: np.ndarray, takers: Any = None) -> Catalogue:
        vectors = np.require(vectors, requirements=["C", "W"])
        largest = np.maximum(vectors.max(axis=0, initial=0), -vectors.min(axis=0, initial=0))
        rough = vectors.astype(np.float32, copy=False)
        return cls(vectors, scales.astype(np.float32), takers, rough, largest)

    def among(self, offered: Any) -> Catalogue:
        return self._replace(scales=np.where(offered, self.scales, np.float32("nan")))

    def best(self, queries: Queries, excluded: csr_array, top: int) -> Lists:
        left, width = self._left(queries), len(self.scales)
        lists, height = Lists.empty(len(left), top), max(TILE_SCORES // width, LEAST_TILE_ROWS)
        # A bound on the error of a dot product in single precision.
        margins = np.abs(left) @ self.largest * ((left.shape[1] + 3) * 2.0**-23)
        ((starts, *near), takers), (indptr, barred, _) = self._sparse(queries), _arrays(excluded)
        room = np.empty((min(height, len(left)), width), np.float32)
        for start in range(0, len(left), height):
            run = slice(start, start + height)
            rough = left[run].astype(np.float32, copy=False)
            kernels.best_scores(
                np.matmul(rough, self.rough.T, out=room[: len(rough)]),
                (left[run], margins[run], indptr[start:], barred),
                (self.vectors, self.scales),
                ((starts[start:], *near), takers),
                np.empty(width, np.float32),
                (lists.scores[run], lists.columns[run]),
            )
        return lists.best(top)

    def at(self, queries: Queries, pairs: csr_array) -> np.ndarray:
        """The score of each entry of `pairs`, which has a row for each query."""
        scores, sums = np.empty(pairs.nnz), np.empty(len(self.scales), np.float32)
        own, left = (self.vectors, self.scales), self._left(queries)
        kernels.pair_scores(_arrays(pairs)[:2], left, own, self._sparse(queries), sums, scores)
        return scores

    def _left(self, queries: Queries) -> np.ndarray:
        return np.require(queries.vectors, self.vectors.dtype, ["C", "W"])

    def _sparse(self, queries: Queries) -> tuple[Any, Any]:
        if queries.neighbours is None or self.takers is None:
            return (_arrays(csr_array((len(queries.vectors), 1))),) * 2
        return _arrays(queries.neighbours), _arrays(self.takers)


def owners_of(matrix: csr_array) -> np.ndarray:
    """The row of each entry."""
    return np.arange(matrix.shape[0]).repeat(np.diff(matrix.indptr))


def with_values(matrix: csr_array, values: np.ndarray) -> csr_array:
    return csr_array((values.astype(np.float32), matrix.indices, matrix.indptr), matrix.shape)


def pattern_of(rows: np.ndarray, columns: np.ndarray, shape: tuple[int, int]) -> csr_array:
    """Ones at these places. Repeats add up."""
    places = rows.astype(np.int32), columns.astype(np.int32)
    return csr_array((np.ones(len(rows), np.float32), places), shape)


def _arrays(matrix: csr_array) -> tuple[np.ndarray, ...]:
    """In the one set of types that the kernels are compiled for."""
    indptr, indices, values = (
        np.require(array, kind, ["C", "W"])
        for array, kind in zip(
            (matrix.indptr, matrix.indices, matrix.data), ("i8", "i4", "f4"), strict=True
        )
    )
    return indptr, indices.view(np.uint32), values
