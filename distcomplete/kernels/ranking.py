"""The inner loops of prediction and recommendation. There are no bounds checks."""

from __future__ import annotations

import numpy as np
from numba import float32, float64, uint64

from distcomplete.kernels.jit import inlined, kernel

Array = np.ndarray
SIEVE = 64  # scores that are passed over together


@inlined
def _dot(left: Array, right: Array) -> float:
    total = 0.0
    for k in range(uint64(len(left))):
        total += float64(left[k]) * float64(right[k])
    return total


@kernel
def entries(left: Array, right: Array, rows: Array, columns: Array, out: Array) -> None:
    """u·v + a + b for each pair, in double precision. A negative index stands for zeros."""
    rank = left.shape[1] - 1
    for pair in range(len(out)):
        row, column, total = rows[pair], columns[pair], 0.0
        if row >= 0 and column >= 0:
            total = _dot(left[row, :rank], right[column, :rank])
        if row >= 0:
            total += left[row, rank]
        if column >= 0:
            total += right[column, rank]
        out[pair] = total


def entries_reference(left: Array, right: Array, rows: Array, columns: Array) -> Array:
    u = np.where(rows[:, None] < 0, 0, left[rows]).astype(np.float64)
    v = np.where(columns[:, None] < 0, 0, right[columns]).astype(np.float64)
    return (u[:, :-1] * v[:, :-1]).sum(axis=1) + u[:, -1] + v[:, -1]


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


@inlined
def _any_above(numbers: Array, bar: float) -> bool:
    count = 0
    for at in range(uint64(len(numbers))):  # without an early exit, so that it is vectorised
        count += numbers[at] > bar
    return count > 0


@kernel
def keep_best(
    tile: Array, rows: tuple[Array, ...], columns: tuple[Array, ...], heaps: tuple[Array, ...]
) -> None:
    """Offer each row's heap the columns of a tile, which have increasing names.

    The tile is left · rightᵀ to within each row's margin. It only sifts: the few scores that may
    enter a heap are computed again in double precision.
    """
    (left, margins, indptr, excluded), (right, names), (scores, best) = rows, columns, heaps
    for row in range(len(tile)):
        bar = float32(scores[row, 0] - margins[row])
        for first in range(0, tile.shape[1], SIEVE):
            if not _any_above(tile[row, first : first + SIEVE], bar):
                continue
            for at in range(first, min(first + SIEVE, tile.shape[1])):
                if tile[row, at] <= bar:
                    continue
                score = _dot(left[row], right[at])
                if score > scores[row, 0] and not _holds(
                    excluded[indptr[row] : indptr[row + 1]], names[at]
                ):
                    _replace_worst(scores[row], best[row], score, names[at])
                    bar = float32(scores[row, 0] - margins[row])


def keep_best_reference(
    left: Array, right: Array, names: Array, excluded: list[Array], top: int
) -> list[Array]:
    """The names that each row's heap ends with, from the best down."""
    orders = np.argsort(-left @ right.T.astype(np.float64), axis=1, kind="stable")
    pairs = zip(names[orders], excluded, strict=True)
    return [ranked[~np.isin(ranked, own)][:top] for ranked, own in pairs]
