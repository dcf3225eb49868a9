"""Scores of the form scale · (left · rightᵀ), in double precision. There are no bounds checks."""

from __future__ import annotations

import numpy as np
from numba import float32, float64, uint64

from distcomplete.kernels.candidates import Spans, replace_worst
from distcomplete.kernels.jit import inlined, kernel
from distcomplete.kernels.prediction import dot

Array = np.ndarray
SIEVE = 64  # scores that are passed over together


@inlined
def _any_above(dots: Array, scales: Array, error: float, bar: float) -> bool:
    found = False
    for at in range(uint64(len(dots))):  # without an early exit, so that it is vectorised
        found |= (dots[at] + error) * scales[at] > bar
    return found


@inlined
def _just_below(score: float) -> float:
    return float32(score - 1e-6 * abs(score) - 1e-30)


@inlined
def _holds(increasing: Array, item: int) -> bool:
    low, high = 0, len(increasing)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if increasing[middle] < item else (low, middle)
    return low < len(increasing) and increasing[low] == item


@kernel
def keep_best(
    tile: Array,
    rows: tuple[Array, Array],
    excluded: Spans,
    columns: tuple[Array, Array, Array],
    heaps: tuple[Array, Array],
) -> None:
    """Offer each row's heap some columns, but for its excluded ones and those of scale NaN.

    The columns' names increase, as do each row's excluded ones. The tile is left · rightᵀ to within
    each row's margin. It only sifts: what may enter a heap is computed again, so that a list does
    not depend on the other rows of the tile.
    """
    (left, margins), (right, scales, names), (best, scores) = rows, columns, heaps
    for row in range(len(tile)):
        dots, margin, bar = tile[row], float32(margins[row]), _just_below(scores[row, 0])
        own = excluded[2][excluded[0][row] : excluded[1][row]]
        for first in range(0, len(dots), SIEVE):
            last = min(first + SIEVE, len(dots))
            if not _any_above(dots[first:last], scales[first:last], margin, bar):
                continue
            for at in range(first, last):
                if (dots[at] + margin) * scales[at] > bar:
                    score = dot(left[row], right[at]) * float64(scales[at])
                    if score > scores[row, 0] and not _holds(own, names[at]):
                        replace_worst(scores[row], best[row], score, names[at])
                        bar = _just_below(scores[row, 0])


@kernel
def pair_scores(indptr: Array, places: Array, left: Array, right: Array, out: Array) -> None:
    """left · rightᵀ at the entries of a pattern."""
    for row in range(len(left)):
        for entry in range(indptr[row], indptr[row + 1]):
            out[entry] = dot(left[row], right[places[entry]])
