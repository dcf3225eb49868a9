"""Kernels on small symmetric matrices, each packed as its lower triangle, row by row."""

from __future__ import annotations

import numpy as np
from numba import uint64

from distcomplete.engine.jit import inlined, kernel
from distcomplete.engine.simd import load, multiply_add, store, zeros

Array = np.ndarray
LANES = 8  # matrices inverted side by side, one in each lane of a vector of doubles
JITTER = 2e-6  # keeps a matrix that was summed in single precision positive definite


@inlined
def _place(row: int, column: int) -> int:
    return max(row, column) * (max(row, column) + 1) // 2 + min(row, column)


@inlined
def _eliminate(work: Array, pivots: Array, floors: Array, size: int) -> None:
    """Goodnight's sweep operator: [[A, ·], [rᵀ, ·]] becomes [[−A⁻¹, ·], [(A⁻¹r)ᵀ, ·]]."""
    nothing = zeros(work, 1)
    for k in range(size):
        for i in range(size + 1):
            store(pivots, i, 0, load(work, _place(i, k), 0, 1))
        for lane in range(LANES):
            pivots[size + 1, lane] = -1 / max(pivots[k, lane], floors[k, lane])
        reciprocal = load(pivots, size + 1, 0, 1)
        for i in range(size + 1):
            factor = multiply_add(reciprocal, load(pivots, i, 0, 1), nothing)
            first = _place(i, 0)
            for j in range(i + 1):
                entry = load(work, first + j, 0, 1)
                store(work, first + j, 0, multiply_add(factor, load(pivots, j, 0, 1), entry))
        for i in range(size + 1):
            factor = multiply_add(reciprocal, load(pivots, i, 0, 1), nothing)
            store(work, _place(i, k), 0, multiply_add(-1.0, factor, nothing))
        store(work, _place(k, k), 0, reciprocal)


@kernel
def solve(
    sums: Array,
    linear: Array,
    prior: Array,
    precision: float,
    order: Array,
    out: tuple[Array, Array, Array],
    scratch: tuple[Array, Array, Array],
) -> None:
    """For each row, the Gaussian with A = Λ + τ·S and A·x = Λm + τ·(linear − s).

    `sums` packs [[S, ·], [sᵀ, ·]] and `prior` packs [[Λ, ·], [(Λm)ᵀ, ·]]. Out come x, 1/diag(A),
    and the second moments of [x, 1], whose packed entry p goes to place order[p].
    """
    means, variances, moments = out
    work, pivots, floors = scratch
    size, height = means.shape[1], len(sums)
    border = _place(size, 0)
    for first in range(0, height, LANES):
        for lane in range(LANES):
            row = min(first + lane, height - 1)
            for p in range(uint64(border)):
                work[p, lane] = prior[p] + precision * sums[row, p]
            for k in range(size):
                target = np.float64(linear[row, k]) - sums[row, border + k]
                work[border + k, lane] = prior[border + k] + precision * target
                floors[k, lane] = JITTER * work[_place(k, k), lane]
                work[_place(k, k), lane] += floors[k, lane]
                variances[row, k] = 1 / work[_place(k, k), lane]
            work[border + size, lane] = 0
        _eliminate(work, pivots, floors, size)
        for i in range(size):
            mean, start = load(work, border + i, 0, 1), _place(i, 0)
            for j in range(i + 1):
                outer = multiply_add(mean, load(work, border + j, 0, 1), zeros(work, 1))
                store(work, start + j, 0, multiply_add(-1.0, load(work, start + j, 0, 1), outer))
        for lane in range(min(LANES, height - first)):
            row = first + lane
            work[border + size, lane] = 1
            for k in range(size):
                means[row, k] = work[border + k, lane]
            for p in range(uint64(len(order))):
                moments[row, order[p]] = work[p, lane]


@kernel
def outer_products(vectors: Array, size: int, out: Array) -> None:
    """v·vᵀ for the first `size` items of each row."""
    for row in range(len(vectors)):
        vector = vectors[row]
        for i in range(size):
            packed, factor = out[row, _place(i, 0) :], vector[i]
            for j in range(uint64(i + 1)):
                packed[j] = factor * vector[j]
