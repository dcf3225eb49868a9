"""Each row's Gaussian posterior, from the means and variances of the columns that it touches.

A column's mean and variance share one 32-bit word: 21 bits and 11. Up to rank 14, all that an entry
needs of its column is then one cache line, and that is also all that travels between workers.
"""

from __future__ import annotations

import threading
from functools import lru_cache
from typing import Any, NamedTuple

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
NOISES, COUNTS, RATED, SQUARES = range(4)  # the lines of what a kernel notes of each lane's row
_LANE_SUMS = np.eye(2, dtype=np.float32).repeat(LANES, axis=0)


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


@inlined
def _unpacked(word: np.uint32) -> tuple[np.float32, np.float32]:
    variance = np.uint32((word & uint32(VARIANCE_BITS)) << uint32(VARIANCE_SHIFT))
    return np.uint32(word & uint32(MEAN_BITS)).view(np.float32), variance.view(np.float32)


@kernel
def _pack(means: Array, variances: Array, last: Array, words: Array) -> None:
    size = uint64(means.shape[1])
    for row in range(uint64(len(words))):
        for k in range(size):
            words[row, k] = _word(means[row, k], variances[row, k])
        words[row, size] = _word(last[0, row], last[1, row])


def score_reference(
    pairs: tuple[Array, Array], means: Array, variances: Array, table: Array, discount: float
) -> Array:
    """For each pair of a row and a column: its entry's mean and variance, and the column's noise.

    The table's variances are `discount` times the true ones.
    """
    (rows, columns), size = pairs, means.shape[1]
    slopes, spreads = (each[columns, : size + 1] for each in unpack(table))
    (u, a), (uu, aa) = (np.hsplit(each[rows], [-1]) for each in (means, variances))
    (v, b), (vv, bb) = (np.hsplit(each[:, :-1], [-1]) for each in (slopes, spreads / discount))
    terms = [u * v, a, b], [uu * (v**2 + vv) + u**2 * vv, aa, bb]
    return np.array([*(np.hstack(each).sum(axis=1) for each in terms), spreads[:, -1]])


def score(
    pairs: tuple[Array, Array], means: Array, variances: Array, table: Array, discount: float
) -> Array:
    out = np.empty((3, len(pairs[0])), np.float32)
    _score(*pairs, means, variances, table.view(np.uint32), np.float32(1 / discount), out)
    return out


@kernel
def _score(
    rows: Array, columns: Array, means: Array, variances: Array, words: Array, by: Any, out: Array
) -> None:
    last = uint64(means.shape[1] - 1)
    for pair in range(uint64(len(rows))):
        fetch_ahead(words, columns, pair, 0)
        row, column = uint64(rows[pair]), columns[pair]
        mean, variance = _unpacked(words[column, last])
        mean, variance = mean + means[row, last], variance * by + variances[row, last]
        for k in range(last):
            u, (v, spread) = means[row, k], _unpacked(words[column, k])
            mean += u * v
            variance += variances[row, k] * v * v + (variances[row, k] + u * u) * spread * by
        out[0, pair], out[1, pair] = mean, variance
        out[2, pair] = _unpacked(words[column, last + uint64(1)])[1]


class Solved(NamedTuple):
    means: Array
    variances: Array
    errors: Array  # each row's Σ w·E[(value − entry)²], before relaxation
    # Packed sums over the rows of [x, 1]·[x, 1]ᵀ: its expectation where there are entries, and its
    # value at the means times the number of entries.
    moments: Array


def solve_rows_reference(
    entries: tuple[Array, ...],
    table: Array,
    precision: Array,
    shifts: Array,
    noises: Array,
    ridges: Any = 0.0,
    relaxation: tuple[float, Array] | None = None,
) -> Solved:
    """A row is x = [u, a] and a column [v, b]. An entry's w is its weight times its column's.

    The prior of x has this precision, and precision · mean is the row's shift. As in the columns,
    the unknowns of a row count as independent. A row's ridge adds to the squares of u, as the
    columns' variances do. With a relaxation (ω, last), the means go ω times the way from the last.
    """
    (indptr, indices, values, weights), size, rows = entries, len(precision), []
    for row, shift in enumerate(np.broadcast_to(shifts, (len(noises), size))):
        own = slice(indptr[row], indptr[row + 1])
        slopes, spreads = (each[indices[own], :size].astype(float) for each in unpack(table))
        targets, w = values[own] - slopes[:, -1], weights[own] * table[indices[own], size]
        terms = np.column_stack([slopes[:, :-1], np.ones(len(w)), targets])
        summed, spread = terms.T * w @ terms, w @ spreads
        summed[-1, :-1] = np.r_[spread[:-1] + np.broadcast_to(ridges, len(noises))[row], 0]
        summed[-1, -1] += spread[-1]
        relaxed = relaxation and (relaxation[0], relaxation[1][row])
        rows.append(solve_summed(summed, len(w), precision, shift, noises[row], relaxed))
    *by_row, moments = zip(*rows, strict=True)
    return Solved._make([*map(np.concatenate, by_row), np.sum(moments, axis=0)])


def solve_rows(
    entries: tuple[Array, ...],
    table: Array,
    precision: Array,
    shifts: Array,
    noises: Array,
    ridges: Any = 0.0,
    relaxation: tuple[float, Array] | None = None,
) -> Solved:
    size, height = len(precision), len(entries[0]) - 1
    means, variances = (np.empty((height, size), np.float32) for _ in range(2))
    errors, moments = np.empty(height), np.zeros(((size + 1) * (size + 2) // 2, 2 * LANES), "f")
    shifts, ridges = np.array(shifts, np.float32, ndmin=2), np.array(ridges, np.float32, ndmin=1)
    prior = precision.astype(np.float32), shifts, np.asarray(noises, np.float32), ridges
    factor, last = relaxation or (1.0, means)
    relaxed = np.float32(factor), np.require(last, np.float32, ["C", "W"])
    scratch = _scratch(size, table.shape[1], threading.get_ident())
    _solve_rows(entries, table, prior, relaxed, (means, variances, errors, moments), *scratch)
    return Solved(means, variances, errors, (moments @ _LANE_SUMS).T.astype(np.float64))


def sum_rows(entries: tuple[Array, ...], table: Array, size: int) -> Array:
    """For up to LANES rows, all that `solve_summed` needs of these entries, in a form that adds up.

    It is [squares, linear] in the first `size` lines, and then [Σ w·var, Σ w·E[target²]].
    """
    height, width = len(entries[0]) - 1, table.shape[1]
    # The kernel leaves most in its scratch. A prior that holds x at 0 makes its error the last.
    solved = solve_rows(entries, table, np.eye(size) * 1e12, np.zeros(size), np.ones(height))
    sums = _scratch(size, width, threading.get_ident())[1][:height, :, :size]
    summed = np.zeros((height, size + 1, size + 1))
    summed[:, :-1, :-1] = np.tril(sums[:, :size]) + np.tril(sums[:, :size], -1).swapaxes(1, 2)
    summed[:, :-1, -1], summed[:, -1, :-2] = sums[:, width], sums[:, width + 1, :-1]
    summed[:, -1, -1] = solved.errors
    return summed


def solve_summed(
    summed: Array,
    count: int,
    precision: Array,
    shift: Array,
    noise: float,
    relaxation: tuple[float, Array] | None = None,
) -> Solved:
    """`solve_rows` for one row of so many entries, from its `sum_rows`."""
    squares, linear = summed[:-1, :-1] + np.diag(summed[-1, :-1]), summed[:-1, -1]
    posterior = precision + (squares + JITTER * np.diag(squares.diagonal())) / noise
    x = np.linalg.solve(posterior, shift.ravel() + linear / noise)
    variances = 1 / posterior.diagonal()
    error = summed[-1, -1] + x @ (squares @ x - 2 * linear) + variances @ squares.diagonal()
    if relaxation:
        x += (relaxation[0] - 1) * (x - relaxation[1].ravel())
    outer = np.outer(np.r_[x, 1], np.r_[x, 1])
    moments = np.array([(outer + np.diag(np.r_[variances, 0])) * (count > 0), outer * count])
    own = np.array([[x], [variances]], np.float32)
    return Solved(own[0], own[1], np.array([error]), moments[:, *np.tril_indices(len(outer))])


@lru_cache(256)
def _scratch(size: int, width: int, thread: int) -> tuple[Any, ...]:
    """Each thread keeps its own, since making it takes as long as solving a hundred rows."""
    masks = aligned_zeros(2, width, np.float32)
    masks[0, : size - 1] = masks[1, size - 1] = 1
    gathered = masks, *(aligned_zeros(CHUNK, width, np.float32) for _ in range(2))
    sums = aligned_zeros(LANES * (width + 2), width, np.float32).reshape(LANES, width + 2, width)
    lanes = tuple(
        aligned_zeros(n, LANES, np.float32) for n in ((size + 1) * (size + 2) // 2, size, 4)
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
    sums: Array, prior: tuple[Any, ...], first: int, work: Array, pivots: Array, lanes: Array
) -> None:
    """Each lane's equations, times the noise's variance: A = noise · precision + squares."""
    (precision, shifts, _, ridges), width = prior, uint64(sums.shape[2])
    size, place = uint64(len(precision)), uint64(0)
    for i in range(size):
        for j in range(i + uint64(1)):
            known = precision[i, j]
            for lane in range(LANES):
                work[place + j, lane] = known * lanes[NOISES, lane] + sums[lane, i, j]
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
            work[place + i, lane] = lanes[NOISES, lane] * shifts[row, i] + sums[lane, width, i]


@inlined
def _prior_squares(work: Array, precision: Array, lanes: Array) -> None:
    """xᵀ · precision · x, for the x in the last row of `work`."""
    last, total = _place(len(precision), 0), zeros(work, 1)
    for i in range(len(precision)):
        line = zeros(work, 1)
        for j in range(len(precision)):
            line = multiply_add(precision[i, j], load(work, last + j, 0, 1), line)
        total = multiply_add(line, load(work, last + i, 0, 1), total)
    store(lanes, SQUARES, 0, total)


@inlined
def _add_moments(work: Array, size: int, lanes: Array, moments: Array) -> None:
    last, place = _place(size, 0), 0
    for i in range(size + 1):
        once = times(load(work, last + i, 0, 1), load(lanes, RATED, 0, 1))
        counted = times(load(work, last + i, 0, 1), load(lanes, COUNTS, 0, 1))
        for j in range(i + 1):
            x = load(work, last + j, 0, 1)
            store(moments, place, 0, multiply_add(once, x, load(moments, place, 0, 1)))
            store(moments, place, LANES, multiply_add(counted, x, load(moments, place, LANES, 1)))
            place += 1


@kernel
def _solve_rows(
    entries: tuple[Array, Array, Array, Array],
    table: Array,
    prior: tuple[Array, Array, Array, Array],
    relaxation: tuple[np.float32, Array],
    out: tuple[Array, Array, Array, Array],
    scratch: tuple[Array, Array, Array],
    sums: Array,
    vectors: tuple[Array, Array, Array],
) -> None:
    (means, variances, errors, moments), (work, pivots, lanes) = out, vectors
    (precision, shifts, noises, _), (factor, before) = prior, relaxation
    indptr, width, size = entries[0], table.shape[1], means.shape[1]
    last = uint64(_place(size, 0))
    for first in range(0, len(means), LANES):
        count = min(LANES, len(means) - first)
        for lane in range(count):
            start, stop, own = indptr[first + lane], indptr[first + lane + 1], sums[lane]
            lanes[NOISES, lane], lanes[COUNTS, lane] = noises[first + lane], stop - start
            error, lanes[RATED, lane] = 0.0, stop > start
            for at in range(start, max(stop, start + 1), CHUNK):
                span, carry = (at, min(at + CHUNK, stop)), float32(at > start)
                error += _gather(entries, span, table, size, carry, scratch, own)
                _add_squares(span[1] - at, size, carry, scratch, own)
            errors[first + lane] = error + own[width + 1, size - 1]
        _fill_lanes(sums, prior, first, work, pivots, lanes)
        for i in range(uint64(size)):
            for lane in range(uint64(count)):
                variance = lanes[NOISES, lane] * float32(JITTER) / pivots[i, lane]
                variances[uint64(first) + lane, i] = variance
                moments[i * (i + uint64(3)) // uint64(2), lane] += variance * lanes[RATED, lane]
        _cholesky_solve(work, pivots, size)
        _prior_squares(work, precision, lanes)
        for lane in range(uint64(count)):
            # The normal equations turn most of the error into terms of the prior.
            row, explained, rest = uint64(first) + lane, float32(0), -lanes[SQUARES, lane]
            shift = min(row, uint64(len(shifts) - 1))
            for i in range(uint64(size)):
                mean = work[last + i, lane]
                explained += mean * sums[lane, uint64(width), i]
                rest += mean * shifts[shift, i] + float32(1) - variances[row, i] * precision[i, i]
                if factor != 1:
                    mean += (factor - float32(1)) * (mean - before[row, i])
                means[row, i] = work[last + i, lane] = mean
            errors[row] += lanes[NOISES, lane] * rest - explained
            work[last + uint64(size), lane] = 1
        for lane in range(count, LANES):  # These hold leftovers, which may not be finite.
            for i in range(uint64(size + 1)):
                work[last + i, lane] = 0
        _add_moments(work, size, lanes, moments)
