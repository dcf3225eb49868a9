"""Scores that are a dot product plus a sum over neighbours. There are no bounds checks.

score = scale · (left · rightᵀ + neighbours · takers), where the last two are sparse matrices, each
given as (indptr, indices, values). `sums` is room for one row of their product, and
comes as zeros.
"""

from __future__ import annotations

import numpy as np
from numba import float32, float64, uint64

from distcomplete.kernels.jit import inlined, kernel
from distcomplete.kernels.prediction import dot
from distcomplete.kernels.simd import prefetch

Array = np.ndarray
Compressed = tuple[Array, Array, Array]
SIEVE = 64  # scores that are passed over together
AHEAD, LINES = 4, 4  # neighbours, and cache lines of each


@inlined
def _spread(neighbours: Compressed, row: int, takers: Compressed, sums: Array) -> None:
    (starts, others, closeness), (indptr, columns, values) = neighbours, takers
    for column in range(uint64(len(sums) if len(others) else 0)):
        sums[column] = 0
    last = starts[row + 1] - 1
    for at in range(starts[row], last + 1):
        # Neighbours lie anywhere in memory, so ask early for where they start, then for them.
        prefetch(indptr[None, :], 0, others[min(at + 2 * AHEAD, last)])
        coming = indptr[others[min(at + AHEAD, last)]]
        for line in range(LINES):
            prefetch(columns[None, :], 0, coming + 16 * line)
            prefetch(values[None, :], 0, coming + 16 * line)
        other, weight = others[at], closeness[at]
        for entry in range(uint64(indptr[other]), uint64(indptr[other + 1])):
            sums[columns[entry]] += weight * values[entry]


@inlined
def _any_above(run: Compressed, error: float, bar: float) -> bool:
    (dots, sums, scales), found = run, False
    for at in range(uint64(len(dots))):  # without an early exit, so that it is vectorised
        found |= (dots[at] + sums[at] + error) * scales[at] > bar
    return found


@inlined
def _just_below(score: float) -> float:
    return float32(score - 1e-6 * abs(score) - 1e-30)


@inlined
def _worse(scores: Array, columns: Array, place: int, score: float, column: int) -> bool:
    return scores[place] < score or (scores[place] == score and columns[place] > column)


@inlined
def _replace_worst(scores: Array, columns: Array, score: float, column: int) -> None:
    """In a heap whose root is its worst item."""
    place, child = 0, 1
    while child < len(scores):
        if child + 1 < len(scores):
            child += _worse(scores, columns, child + 1, scores[child], columns[child])
        if not _worse(scores, columns, child, score, column):
            break
        scores[place], columns[place] = scores[child], columns[child]
        place, child = child, 2 * child + 1
    scores[place], columns[place] = score, column


@kernel
def keep_best(
    tile: Array,
    rows: tuple[Array, Array, Array, Array],
    columns: tuple[Array, Array, int],
    sparse: tuple[Compressed, Compressed],
    sums: Array,
    heaps: tuple[Array, Array],
) -> None:
    """Offer each row's heap a run of columns, but for its excluded ones and those of scale NaN.

    The tile is left · rightᵀ to within each row's margin, and is spoilt. It only sifts: what may
    enter a heap is computed again, so that a list does not depend on the other rows of the tile.
    """
    (left, margins, indptr, excluded), (right, scales, start), (scores, best) = rows, columns, heaps
    for row in range(len(tile)):
        _spread(sparse[0], row, sparse[1], sums)
        dots, margin, heap = tile[row], float32(margins[row]), (scores[row], best[row])
        for entry in range(indptr[row], indptr[row + 1]):
            if start <= excluded[entry] < start + len(dots):
                dots[excluded[entry] - start] = -np.inf
        # Where a product is dear, lower bounds first set a bar that few but the best can pass.
        bounding, none = start == 0 and left.shape[1] > SIEVE, best[row, 0]
        bar = _just_below(heap[0][0])
        for exact in range(not bounding, 2):
            error = margin if exact else -margin
            for place in range(scores.shape[1] if bounding else 0):
                scores[row, place], best[row, place] = -np.inf, none
            for first in range(0, len(dots), SIEVE):
                last = min(first + SIEVE, len(dots))
                run = dots[first:last], sums[first:last], scales[first:last]
                for at in range(first, last if _any_above(run, error, bar) else first):
                    score = float64((dots[at] + sums[at] + error) * scales[at])
                    if not score > bar:
                        continue
                    if exact:
                        score = (dot(left[row], right[at]) + sums[at]) * scales[at]
                    if score > heap[0][0]:
                        _replace_worst(heap[0], heap[1], score, start + at)
                        bar = max(bar, _just_below(heap[0][0]))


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
            out[entry] = (dot(left[row], right[at]) + sums[at]) * scales[at]


def scores_reference(
    left: Array, right: Array, scales: Array, neighbours: Array, takers: Array
) -> Array:
    """Of every row and column, from dense matrices."""
    return scales * (left.astype(np.float64) @ right.T + neighbours.astype(np.float64) @ takers)
