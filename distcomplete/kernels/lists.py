"""Scores that are a dot product plus a sum over neighbours. There are no bounds checks.

score = scale · (left · rightᵀ + neighbours · takers), where the last two are sparse matrices, each
given as (indptr, indices, values). `sums` is room for one row of their product.
"""

from __future__ import annotations

import numpy as np
from numba import float32, uint64

from distcomplete.kernels.jit import inlined, kernel
from distcomplete.kernels.ranking import SIEVE, _dot, _replace_worst

Array = np.ndarray
Compressed = tuple[Array, Array, Array]


@inlined
def _spread(neighbours: Compressed, row: int, takers: Compressed, sums: Array) -> None:
    (starts, others, closeness), (indptr, columns, values) = neighbours, takers
    for column in range(uint64(len(sums))):
        sums[column] = 0
    for at in range(uint64(starts[row]), uint64(starts[row + 1])):
        other, weight = others[at], closeness[at]
        for entry in range(uint64(indptr[other]), uint64(indptr[other + 1])):
            sums[columns[entry]] += weight * values[entry]


@inlined
def _any_above(dots: Array, sums: Array, scales: Array, margin: float, bar: float) -> bool:
    found = False
    for at in range(uint64(len(dots))):  # without an early exit, so that it is vectorised
        found |= (dots[at] + sums[at] + margin) * scales[at] > bar
    return found


@kernel
def best_scores(
    tile: Array,
    rows: tuple[Array, Array, Array, Array],
    columns: tuple[Array, Array],
    sparse: tuple[Compressed, Compressed],
    sums: Array,
    heaps: tuple[Array, Array],
) -> None:
    """Fill each row's heap. It passes over the row's excluded columns, and those of scale NaN.

    The tile is left · rightᵀ to within each row's margin, and is spoilt. It only sifts: what may
    enter a heap is computed again, so that a list does not depend on the other rows of the tile.
    """
    (left, margins, indptr, excluded), (right, scales), (scores, best) = rows, columns, heaps
    for row in range(len(tile)):
        _spread(sparse[0], row, sparse[1], sums)
        dots, margin, bar = tile[row], float32(margins[row]), float32(-np.inf)
        for entry in range(indptr[row], indptr[row + 1]):
            dots[excluded[entry]] = -np.inf
        for first in range(0, len(dots), SIEVE):
            last = min(first + SIEVE, len(dots))
            if not _any_above(dots[first:last], sums[first:last], scales[first:last], margin, bar):
                continue
            for at in range(first, last):
                if not (dots[at] + sums[at] + margin) * scales[at] > bar:
                    continue
                score = (_dot(left[row], right[at]) + sums[at]) * scales[at]
                if score > scores[row, 0]:
                    _replace_worst(scores[row], best[row], score, at)
                    bar = float32(scores[row, 0] - 1e-6 * abs(scores[row, 0]))


@kernel
def pair_scores(
    pairs: tuple[Array, Array],
    left: Array,
    columns: tuple[Array, Array],
    sparse: tuple[Compressed, Compressed],
    sums: Array,
    out: Array,
) -> None:
    """The scores at the entries of a pattern (indptr, indices)."""
    (indptr, indices), (right, scales) = pairs, columns
    for row in range(len(left)):
        if indptr[row] < indptr[row + 1]:
            _spread(sparse[0], row, sparse[1], sums)
        for entry in range(indptr[row], indptr[row + 1]):
            at = indices[entry]
            out[entry] = (_dot(left[row], right[at]) + sums[at]) * scales[at]


def scores_reference(
    left: Array, right: Array, scales: Array, neighbours: Array, takers: Array
) -> Array:
    """Of every row and column, from dense matrices."""
    return scales * (left.astype(np.float64) @ right.T + neighbours.astype(np.float64) @ takers)
