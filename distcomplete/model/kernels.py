"""The inner loops of prediction and recommendation. There are no bounds checks."""

from __future__ import annotations

import numpy as np
from numba import float64, uint64

from distcomplete.engine.jit import inlined, kernel

Array = np.ndarray


@kernel
def entries(left: Array, right: Array, rows: Array, columns: Array, out: Array) -> None:
    """u·v + a + b for each pair, in double precision. A negative index stands for zeros."""
    rank = left.shape[1] - 1
    for pair in range(len(out)):
        row, column, total = rows[pair], columns[pair], 0.0
        if row >= 0 and column >= 0:
            for k in range(uint64(rank)):
                total += float64(left[uint64(row), k]) * float64(right[uint64(column), k])
        if row >= 0:
            total += left[row, rank]
        if column >= 0:
            total += right[column, rank]
        out[pair] = total


@inlined
def _holds(increasing: Array, item: int) -> bool:
    low, high = 0, len(increasing)
    while low < high:
        middle = (low + high) // 2
        if increasing[middle] < item:
            low = middle + 1
        else:
            high = middle
    return low < len(increasing) and increasing[low] == item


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
    tile: Array, names: Array, indptr: Array, excluded: Array, scores: Array, columns: Array
) -> None:
    """Offer each row's heap the scores of a tile, whose columns have these increasing names."""
    for row in range(len(tile)):
        offered, worst = tile[row], scores[row, 0]
        for at in range(uint64(len(offered))):
            if offered[at] > worst and not _holds(
                excluded[indptr[row] : indptr[row + 1]], names[at]
            ):
                _replace_worst(scores[row], columns[row], offered[at], names[at])
                worst = scores[row, 0]
