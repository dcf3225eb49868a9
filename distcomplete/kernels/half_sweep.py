"""Each row's Gaussian posterior, from the means and variances of the columns that it touches.

A column's mean and variance share one 32-bit word: 21 bits and 11. Up to rank 14, all that an entry
needs of its column is then one cache line, and that is also all that travels between workers.
"""

from __future__ import annotations

import threading
from functools import lru_cache
from typing import Any

import numpy as np
from numba import float32, uint32, uint64

from distcomplete.kernels.jit import inlined, kernel
from distcomplete.kernels.simd import (
    aligned_zeros,
    bit_field,
    load,
    multiply_add,
    store,
    times,
    zeros,
)
from distcomplete.kernels.sparse import fetch_ahead

Array = np.ndarray
LANES = 16  # rows that are solved side by side, one in each lane of a vector
CHUNK = 96  # entries whose columns are gathered at a time, into the fastest cache
JITTER = 2e-6  # keeps a matrix that was summed in single precision positive definite
MEAN_BITS, VARIANCE_BITS, VARIANCE_SHIFT = 0xFFFFF800, 0x7FF, 20


def pack(
    means: Array, variances: Array, weights: Array | float = 1.0, noises: Array | float = 0.0
) -> Array:
    """Each mean to 4 digits, and each variance to within 6%. The last word is of the other two."""
    words, last = (
        np.empty((len(means), means.shape[1] + 1), np.uint32),
        np.empty((2, len(means)), "f"),
    )
    last[0], last[1] = weights, noises
    bits = (np.require(each, np.float32, ["C", "W"]).view(np.uint32) for each in (means, variances))
    _pack(*bits, last.view(np.uint32), words)
    return words.view(np.float32)


def unpack(table: Array) -> tuple[Array, Array]:
    words = table.view(np.uint32)
    variances = (words & np.uint32(VARIANCE_BITS)) << np.uint32(VARIANCE_SHIFT)
    return (words & np.uint32(MEAN_BITS)).view(np.float32), variances.view(np.float32)


@inlined
def _word(mean: np.uint32, variance: np.uint32) -> np.uint32:
    variance = (variance + uint32(1 << VARIANCE_SHIFT - 1)) >> uint32(VARIANCE_SHIFT)
    mean = (mean + uint32(VARIANCE_BITS // 2 + 1)) & uint32(MEAN_BITS)
    return mean | variance & uint32(VARIANCE_BITS)


@kernel
def _pack(means: Array, variances: Array, last: Array, words: Array) -> None:
    size = uint64(means.shape[1])
    for row in range(uint64(len(words))):
        for k in range(size):
            words[row, k] = _word(means[row, k], variances[row, k])
        words[row, size] = _word(last[0, row], last[1, row])


def solve_rows_reference(
    entries: tuple[Array, ...],
    table: Array,
    precision: Array,
    shifts: Array,
    noises: Array,
    ridges: Any = 0.0,
) -> tuple[Array, Array, Array]:
    """Each row's means and variances, and Σ w·E[(value − entry)²] over its entries.

    A row is x = [u, a] and a column [v, b]. The prior of x has this precision, and precision · mean
    is the row's shift. As in the columns, the unknowns of a row count as independent. A row's ridge
    adds to the squares of u, as the columns' variances do. w is the entry's weight times its
    column's.
    """
    (indptr, indices, values, weights), size = entries, len(precision)
    means, variances = np.empty((2, len(indptr) - 1, size))
    errors = np.empty(len(means))
    for row, shift in enumerate(np.broadcast_to(shifts, means.shape)):
        own, noise = slice(indptr[row], indptr[row + 1]), noises[row]
        slopes, spreads = (each[indices[own], :size].astype(float) for each in unpack(table))
        targets, w = values[own] - slopes[:, -1], weights[own] * table[indices[own], size]
        errors[row] = w @ (targets**2 + spreads[:, -1])
        slopes[:, -1], spreads[:, -1] = 1, 0
        squares, linear = slopes.T * w @ slopes + np.diag(w @ spreads), w * targets @ slopes
        squares += np.diag(np.r_[np.full(size - 1, np.broadcast_to(ridges, len(means))[row]), 0])
        x = means[row] = np.linalg.solve(precision + squares / noise, shift + linear / noise)
        variances[row] = 1 / np.diag(precision + squares / noise)
        errors[row] += x @ squares @ x - 2 * x @ linear + variances[row] @ np.diag(squares)
    return means, variances, errors


def solve_rows(
    entries: tuple[Array, ...],
    table: Array,
    precision: Array,
    shifts: Array,
    noises: Array,
    ridges: Any = 0.0,
) -> tuple[Array, Array, Array]:
    size, height = len(precision), len(entries[0]) - 1
    means, variances = (np.empty((height, size), np.float32) for _ in range(2))
    errors, precision = np.empty(height), precision.astype(np.float32)
    shifts, ridges = np.array(shifts, np.float32, ndmin=2), np.array(ridges, np.float32, ndmin=1)
    prior = precision, shifts, np.asarray(noises, np.float32), ridges
    scratch = _scratch(size, table.shape[1], threading.get_ident())
    _solve_rows(entries, table, prior, (means, variances, errors), *scratch)
    # The normal equations turn the rest of the error into terms of the prior.
    terms = shifts - means @ precision
    terms *= means
    rest = terms @ np.ones(size, np.float32) - variances @ precision.diagonal().copy()
    return means, variances, errors + noises * (rest + size)


def sum_rows(entries: tuple[Array, ...], table: Array, size: int) -> Array:
    """For up to LANES rows, all that `solve_summed` needs of these entries, in a form that adds up.

    It is [squares, linear] in the first `size` lines, and then [Σ w·var, Σ w·target²].
    """
    height, width, identity = len(entries[0]) - 1, table.shape[1], np.eye(size, dtype=np.float32)
    out = *np.empty((2, height, size), np.float32), np.empty(height)
    prior = identity, 0 * identity[:1], np.ones(height, np.float32), np.zeros(1, np.float32)
    scratch = _scratch(size, width, threading.get_ident())
    _solve_rows(entries, table, prior, out, *scratch)
    sums, summed = scratch[1][:height, :, :size], np.empty((height, size + 1, size + 1))
    summed[:, :-1, :-1] = np.tril(sums[:, :size]) + np.tril(sums[:, :size], -1).swapaxes(1, 2)
    summed[:, :-1, -1], summed[:, -1, :-1] = sums[:, width], sums[:, width + 1]
    summed[:, -1, -1] = out[2] + np.einsum("ij,ij->i", out[0], sums[:, width])
    summed[:, -1, -2] = 0  # The biases' variances are part of the targets' squares.
    return summed


def solve_summed(
    summed: Array, precision: Array, shift: Array, noise: float
) -> tuple[Array, Array, Array]:
    """`solve_rows` for one row, from its `sum_rows`."""
    squares, linear = summed[:-1, :-1] + np.diag(summed[-1, :-1]), summed[:-1, -1]
    posterior = precision + (squares + JITTER * np.diag(squares.diagonal())) / noise
    x, variances = (
        np.linalg.solve(posterior, shift.ravel() + linear / noise),
        1 / posterior.diagonal(),
    )
    error = summed[-1, -1] + x @ (squares @ x - 2 * linear) + variances @ squares.diagonal()
    return x.astype(np.float32)[None], variances.astype(np.float32)[None], np.array([error])


@lru_cache(256)
def _scratch(size: int, width: int, thread: int) -> tuple[Any, ...]:
    """Each thread keeps its own, since making it takes as long as solving a hundred rows."""
    masks = aligned_zeros(2, width, np.float32)
    masks[0, : size - 1] = masks[1, size - 1] = 1
    gathered = masks, *(aligned_zeros(CHUNK, width, np.float32) for _ in range(2))
    sums = aligned_zeros(LANES * (width + 2), width, np.float32).reshape(LANES, width + 2, width)
    lanes = tuple(
        aligned_zeros(n, LANES, np.float32) for n in ((size + 1) * (size + 2) // 2, size, 1)
    )
    return gathered, sums, lanes


@inlined
def _place(row: int, column: int) -> int:
    return row * (row + 1) // 2 + column


@inlined
def _gather(
    entries: tuple[Array, ...],
    span: tuple[int, int],
    table: Array,
    size: int,
    carry: float,
    scratch: tuple[Array, ...],
    sums: Array,
) -> float:
    """Copy the entries' slopes [v, 1]. Σ w·target·slope and Σ w·var go in the last two sums."""
    (_, indices, values, weights), (masks, slopes, weighted) = entries, scratch
    first, width, squares = uint64(span[0]), table.shape[1], float32(0)
    for at in range(0, width, LANES):
        keep, one = load(masks, 0, at, 1), load(masks, 1, at, 1)
        linear, spread, squares = zeros(table, 1), zeros(table, 1), float32(0)
        for k in range(uint64(span[1] - span[0])):
            fetch_ahead(table, indices, first + k, at)
            column = indices[first + k]
            weight = weights[first + k] * table[column, uint64(size)]
            words = load(table, column, at, 1)
            target = values[first + k] - table[column, uint64(size - 1)]
            slope = multiply_add(keep, bit_field(words, MEAN_BITS, 0), one)
            scaled = multiply_add(weight, slope, zeros(table, 1))
            store(slopes, k, at, slope)
            store(weighted, k, at, scaled)
            linear = multiply_add(target, scaled, linear)
            spread = multiply_add(weight, bit_field(words, VARIANCE_BITS, VARIANCE_SHIFT), spread)
            squares += weight * target * target
        store(sums, width, at, multiply_add(carry, load(sums, width, at, 1), linear))
        store(sums, width + 1, at, multiply_add(carry, load(sums, width + 1, at, 1), spread))
    return squares


@inlined
def _add_squares(
    count: int, size: int, carry: float, scratch: tuple[Array, ...], sums: Array
) -> None:
    """The lower triangle of slopesᵀ · weighted, in tiles that stay in registers."""
    _, slopes, weighted = scratch
    for at in range(0, size, LANES):
        for i in range(at, size, 4):
            a = b = c = d = zeros(sums, 1)
            for k in range(uint64(count)):
                line = load(weighted, k, at, 1)
                a = multiply_add(slopes[k, uint64(i)], line, a)
                b = multiply_add(slopes[k, uint64(i + 1)], line, b)
                c = multiply_add(slopes[k, uint64(i + 2)], line, c)
                d = multiply_add(slopes[k, uint64(i + 3)], line, d)
            store(sums, i, at, multiply_add(carry, load(sums, i, at, 1), a))
            store(sums, i + 1, at, multiply_add(carry, load(sums, i + 1, at, 1), b))
            store(sums, i + 2, at, multiply_add(carry, load(sums, i + 2, at, 1), c))
            store(sums, i + 3, at, multiply_add(carry, load(sums, i + 3, at, 1), d))


@inlined
def _cholesky_solve(work: Array, pivots: Array, size: int) -> None:
    """`work` packs [[A, ·], [rᵀ, ·]] in each lane, and its last row becomes A⁻¹r.

    `pivots` comes with the least that each pivot may be.
    """
    for j in range(size):
        top = _place(j, 0)
        for i in range(j, size + 1):
            start, known = _place(i, 0), zeros(work, 1)
            for k in range(j):
                known = multiply_add(load(work, start + k, 0, 1), load(work, top + k, 0, 1), known)
            rest = multiply_add(-1.0, known, load(work, start + j, 0, 1))
            if i > j:
                store(work, start + j, 0, times(rest, load(pivots, j, 0, 1)))
                continue
            store(work, top + j, 0, rest)
            for lane in range(LANES):
                pivot = max(work[uint64(top + j), lane], pivots[uint64(j), lane])
                pivots[uint64(j), lane] = float32(1) / np.sqrt(pivot)
    last = _place(size, 0)
    for i in range(size - 1, -1, -1):
        x = times(load(work, last + i, 0, 1), load(pivots, i, 0, 1))
        store(work, last + i, 0, x)
        x = multiply_add(-1.0, x, zeros(work, 1))
        for k in range(i):
            rest = multiply_add(x, load(work, _place(i, k), 0, 1), load(work, last + k, 0, 1))
            store(work, last + k, 0, rest)


@inlined
def _fill_lanes(
    sums: Array, prior: tuple[Any, ...], first: int, work: Array, pivots: Array, noises: Array
) -> None:
    """Each lane's equations, times the noise's variance: A = noise · precision + squares."""
    (precision, shifts, _, ridges), width = prior, uint64(sums.shape[2])
    size, place = uint64(len(precision)), uint64(0)
    for i in range(size):
        for j in range(i + uint64(1)):
            known = precision[i, j]
            for lane in range(LANES):
                work[place + j, lane] = known * noises[0, lane] + sums[lane, i, j]
        place += i + uint64(1)
        for lane in range(LANES):
            spread = (
                sums[lane, width + uint64(1), i]
                + ridges[uint64(min(first + lane, len(ridges) - 1))]
            )
            diagonal = work[place - uint64(1), lane] + spread * float32(i + uint64(1) < size)
            pivots[i, lane] = float32(JITTER) * diagonal
            work[place - uint64(1), lane] = diagonal + pivots[i, lane]
    for lane in range(LANES):
        row = uint64(min(first + lane, len(shifts) - 1))
        for i in range(size):
            work[place + i, lane] = noises[0, lane] * shifts[row, i] + sums[lane, width, i]


@kernel
def _solve_rows(
    entries: tuple[Array, Array, Array, Array],
    table: Array,
    prior: tuple[Array, Array, Array, Array],
    out: tuple[Array, Array, Array],
    scratch: tuple[Array, Array, Array],
    sums: Array,
    lanes: tuple[Array, Array, Array],
) -> None:
    (means, variances, errors), (work, pivots, noises) = out, lanes
    indptr, width, size = entries[0], table.shape[1], means.shape[1]
    last = uint64(_place(size, 0))
    for first in range(0, len(means), LANES):
        count = min(LANES, len(means) - first)
        for lane in range(count):
            start, stop, own = indptr[first + lane], indptr[first + lane + 1], sums[lane]
            error, noises[0, lane] = 0.0, prior[2][first + lane]
            for at in range(start, max(stop, start + 1), CHUNK):
                span, carry = (at, min(at + CHUNK, stop)), float32(at > start)
                error += _gather(entries, span, table, size, carry, scratch, own)
                _add_squares(span[1] - at, size, carry, scratch, own)
            errors[first + lane] = error + own[width + 1, size - 1]
        _fill_lanes(sums, prior, first, work, pivots, noises)
        for i in range(uint64(size)):
            for lane in range(uint64(count)):
                least = noises[0, lane] * float32(JITTER)
                variances[uint64(first) + lane, i] = least / pivots[i, lane]
        _cholesky_solve(work, pivots, size)
        for lane in range(uint64(count)):
            explained = float32(0)
            for i in range(uint64(size)):
                mean = means[uint64(first) + lane, i] = work[last + i, lane]
                explained += mean * sums[lane, uint64(width), i]
            errors[uint64(first) + lane] -= explained
