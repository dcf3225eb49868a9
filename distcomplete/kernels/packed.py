"""Kernels on small symmetric matrices, each packed as its lower triangle, row by row."""

from __future__ import annotations

import numpy as np
from numba import uint64

from distcomplete.kernels.jit import inlined, kernel
from distcomplete.kernels.simd import aligned_zeros, load, multiply_add, store, times, zeros

Array = np.ndarray
LANES = 8  # matrices inverted side by side, one in each lane of a vector of doubles
SLOTS = 3
JITTER = 2e-6  # keeps a matrix that was summed in single precision positive definite


def scratch(size: int) -> tuple[Array, Array, Array]:
    """The working memory of `solve`."""
    return (
        aligned_zeros((size + 1) * (size + 2) // 2, LANES, np.float64),
        aligned_zeros(size + 2, SLOTS * LANES, np.float64),
        aligned_zeros(size, LANES, np.float64),
    )


@inlined
def _place(row: int, column: int) -> int:
    return max(row, column) * (max(row, column) + 1) // 2 + min(row, column)


@inlined
def _take_pivot(work: Array, pivots: Array, floors: Array, size: int, k: int, slot: int) -> None:
    """Move column k into a slot of `pivots`, with the updates that earlier slots still owe it."""
    nothing, at = zeros(work, 1), slot * LANES
    for i in range(size + 1):
        store(pivots, i, at, load(work, _place(i, k), 0, 1))
        store(work, _place(i, k), 0, nothing)
    for earlier in range(0, at, LANES):
        factor = times(load(pivots, size + 1, earlier, 1), load(pivots, k, earlier, 1))
        for i in range(size + 1):
            owed = load(pivots, i, earlier, 1)
            store(pivots, i, at, multiply_add(factor, owed, load(pivots, i, at, 1)))
        store(pivots, k, earlier, nothing)
    for lane in range(LANES):
        pivots[size + 1, at + lane] = -1 / max(pivots[k, at + lane], floors[k, lane])
        pivots[k, at + lane] = -1


@inlined
def _eliminate(work: Array, pivots: Array, floors: Array, size: int) -> None:
    """Goodnight's sweep operator: [[A, ·], [rᵀ, ·]] becomes [[−A⁻¹, ·], [(A⁻¹r)ᵀ, ·]].

    Each pivot p adds −h·hᵀ/p, where h is its column with −1 in its own place. Three pivots share
    one pass over the matrix, which does not fit the fastest cache.
    """
    one, two, three = 0, LANES, 2 * LANES
    for k in range(0, size, SLOTS):
        for slot in range(SLOTS):
            if k + slot < size:
                _take_pivot(work, pivots, floors, size, k + slot, slot)
            else:
                store(pivots, size + 1, slot * LANES, zeros(work, 1))
        for i in range(size + 1):
            first = times(load(pivots, size + 1, one, 1), load(pivots, i, one, 1))
            second = times(load(pivots, size + 1, two, 1), load(pivots, i, two, 1))
            third = times(load(pivots, size + 1, three, 1), load(pivots, i, three, 1))
            start = _place(i, 0)
            for j in range(i + 1):
                entry = multiply_add(first, load(pivots, j, one, 1), load(work, start + j, 0, 1))
                entry = multiply_add(second, load(pivots, j, two, 1), entry)
                store(work, start + j, 0, multiply_add(third, load(pivots, j, three, 1), entry))


def solve_reference(
    sums: Array, linear: Array, prior: Array, precision: float
) -> tuple[Array, ...]:
    """`solve` for one row, on matrices that are not packed: the mean and the covariance."""
    covariance = np.linalg.inv(prior[:-1, :-1] + precision * sums[:-1, :-1])
    return covariance @ (prior[-1, :-1] + precision * (linear - sums[-1, :-1])), covariance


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
        for p in range(uint64(border)):
            shift = prior[p]
            for lane in range(LANES):
                work[p, lane] = shift + precision * sums[uint64(min(first + lane, height - 1)), p]
        for lane in range(LANES):
            row = min(first + lane, height - 1)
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
                outer = times(mean, load(work, border + j, 0, 1))
                store(work, start + j, 0, multiply_add(-1.0, load(work, start + j, 0, 1), outer))
        for lane in range(LANES):
            row = min(first + lane, height - 1)
            work[border + size, lane] = 1
            for k in range(size):
                means[row, k] = work[border + k, lane]
        for p in range(uint64(len(order))):
            place = order[p]
            for lane in range(LANES):
                moments[uint64(min(first + lane, height - 1)), place] = work[p, lane]


def outer_products_reference(vectors: Array) -> Array:
    rows, columns = np.tril_indices(vectors.shape[1])
    return vectors[:, rows] * vectors[:, columns]


@kernel
def outer_products(vectors: Array, size: int, out: Array) -> None:
    """v·vᵀ for the first `size` items of each row."""
    for row in range(len(vectors)):
        vector = vectors[row]
        for i in range(size):
            packed, factor = out[row, _place(i, 0) :], vector[i]
            for j in range(uint64(i + 1)):
                packed[j] = factor * vector[j]
