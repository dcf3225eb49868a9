"""The inner loops over a block's entries. Dense arguments are tables, as `simd.as_table` makes.

There are no bounds checks. Indices are unsigned, which spares Numba's test for negative ones.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numba import uint64

from distcomplete.kernels.jit import inlined, kernel
from distcomplete.kernels.simd import lanes_of, load, multiply_add, store, times, total, zeros

Array = np.ndarray
PANEL_LINES = 4  # as many as the registers of AVX2 can sum


@inlined
def _sample_row(
    indices: Array, left: Array, row: int, right: Array, out: Array, first: np.uint64
) -> None:
    """out[first:] = left[row] · right[indices]ᵀ. Narrow rows stay in registers."""
    count, lanes = uint64(len(indices)), lanes_of(right)
    if right.shape[1] == lanes:
        narrow = load(left, row, 0, 1)
        for k in range(count):
            out[first + k] = total(times(narrow, load(right, indices[k], 0, 1)))
    elif right.shape[1] == 2 * lanes:
        low, high = load(left, row, 0, 1), load(left, row, lanes, 1)
        for k in range(count):
            sums = times(low, load(right, indices[k], 0, 1))
            out[first + k] = total(multiply_add(high, load(right, indices[k], lanes, 1), sums))
    else:
        for k in range(count):
            sums = zeros(left, 1)
            for at in range(0, right.shape[1], lanes):
                sums = multiply_add(load(left, row, at, 1), load(right, indices[k], at, 1), sums)
            out[first + k] = total(sums)


def _panel_loops(lines: int) -> tuple[Any, Any]:
    """The loops over one row's entries, on `lines` lines from rows[row, at] and columns[:, to]."""

    @inlined
    def gather(
        indices: Array, values: Array, rows: Array, row: int, at: int, columns: Array, to: int
    ) -> None:
        sums = load(rows, row, at, lines)
        for entry in range(uint64(len(indices))):
            sums = multiply_add(values[entry], load(columns, indices[entry], to, lines), sums)
        store(rows, row, at, sums)

    @inlined
    def scatter(
        indices: Array, values: Array, rows: Array, row: int, at: int, columns: Array, to: int
    ) -> None:
        source = load(rows, row, at, lines)
        for entry in range(uint64(len(indices))):
            sums = multiply_add(values[entry], source, load(columns, indices[entry], to, lines))
            store(columns, indices[entry], to, sums)

    return gather, scatter


_gather_1, _scatter_1 = _panel_loops(1)
_gather_2, _scatter_2 = _panel_loops(2)
_gather_4, _scatter_4 = _panel_loops(PANEL_LINES)


@inlined
def _copy(source: Array, start: int, target: Array, to: int, width: int) -> None:
    for row in range(len(source)):
        for at in range(0, width, lanes_of(source)):
            store(target, row, to + at, load(source, row, start + at, 1))


@kernel
def sample(indptr: Array, indices: Array, left: Array, right: Array, out: Array) -> None:
    """out = P(left · rightᵀ)"""
    for row in range(len(indptr) - 1):
        columns = indices[indptr[row] : indptr[row + 1]]
        _sample_row(columns, left, row, right, out, uint64(indptr[row]))


@kernel
def multiply(
    entries: tuple[Array, Array, Array], rows: Array, columns: Array, panel: Array, transposed: bool
) -> None:
    """rows += S · columns, or columns += Sᵀ · rows.

    It takes a few lines of the columns at a time, copied side by side into `panel`. There they
    stay in cache, and lie on few pages of memory.
    """
    indptr, indices, values = entries
    at, lanes = 0, lanes_of(rows)
    while at < rows.shape[1]:
        lines = min((rows.shape[1] - at) // lanes, PANEL_LINES)
        lines = 2 if lines == 3 else lines
        _copy(columns, at, panel, 0, lines * lanes)
        for row in range(len(rows)):
            places = indices[indptr[row] : indptr[row + 1]]
            factors = values[indptr[row] : indptr[row + 1]]
            if transposed:
                if lines == 4:
                    _scatter_4(places, factors, rows, row, at, panel, 0)
                elif lines == 2:
                    _scatter_2(places, factors, rows, row, at, panel, 0)
                else:
                    _scatter_1(places, factors, rows, row, at, panel, 0)
            elif lines == 4:
                _gather_4(places, factors, rows, row, at, panel, 0)
            elif lines == 2:
                _gather_2(places, factors, rows, row, at, panel, 0)
            else:
                _gather_1(places, factors, rows, row, at, panel, 0)
        if transposed:
            _copy(panel, 0, columns, at, lines * lanes)
        at += lines * lanes


@kernel
def descend(
    entries: tuple[Array, Array, Array, Array],
    holding_out: bool,
    point: tuple[Array, Array, Array, Array, Array],
    momentum: np.float32,
    step: np.float32,
    previous: Array,
    fitted: Array,
    sketch: Array,
    sums: tuple[Array, Array, Array],
    scratch: tuple[Array, Array],
) -> tuple[float, float, float, float, float]:
    """One pass of proximal gradient, fused so that a row's part of `right` is fetched once.

    fitted = P(diag(scales) · left · rightᵀ). R is the weighted residual at the extrapolated point
    fitted + momentum · (fitted − previous), and S = step · diag(scales) · R. Then
    sketch += (1 + momentum) · left + S · right, and `sums` gain Sᵀ · sketch and R's row and column
    sums. Returns the squared error on the training entries and on those held out,
    ‖fitted − previous‖², ⟨R, values⟩ and ⟨R, residual⟩.
    """
    indptr, indices, values, weights = entries
    left, right, row_biases, column_biases, scales = point
    product, row_sums, column_sums = sums
    factor, sparse = scratch
    width, zero, one = right.shape[1], np.float32(0), np.float32(1)
    loss = held = moved = overlap = energy = 0.0
    for row in range(len(indptr) - 1):
        first, count = uint64(indptr[row]), uint64(indptr[row + 1] - indptr[row])
        columns = indices[indptr[row] : indptr[row + 1]]
        bias, scale = row_biases[row], scales[row]
        for k in range(uint64(left.shape[1])):
            factor[0, k] = scale * left[row, k]
            sketch[row, k] += (one + momentum) * left[row, k]
        _sample_row(columns, factor, 0, right, fitted, first)
        for k in range(count):
            sparse[k] = column_biases[columns[k]]
        row_loss = row_held = row_moved = row_overlap = row_energy = row_sum = zero
        for k in range(count):
            signed = weights[first + k]
            weight = max(signed, zero) if holding_out else abs(signed)
            error = values[first + k] - bias - sparse[k] - fitted[first + k]
            change = fitted[first + k] - previous[first + k]
            residual = error - momentum * change
            sparse[k] = step * scale * weight * residual
            row_loss += weight * error * error
            row_held += (abs(signed) - weight) * error * error
            row_moved += weight * change * change
            row_overlap += weight * residual * values[first + k]
            row_energy += weight * residual * residual
            row_sum += weight * residual
        unscale = one / (step * scale)
        for k in range(count):
            column_sums[columns[k]] += unscale * sparse[k]
        for at in range(0, width - 16, 32):
            _gather_2(columns, sparse, sketch, row, at, right, at)
            _scatter_2(columns, sparse, sketch, row, at, product, at)
        if width % 32:
            _gather_1(columns, sparse, sketch, row, width - 16, right, width - 16)
            _scatter_1(columns, sparse, sketch, row, width - 16, product, width - 16)
        row_sums[row] = row_sum
        loss, held, moved = loss + float(row_loss), held + float(row_held), moved + float(row_moved)
        overlap, energy = overlap + float(row_overlap), energy + float(row_energy)
    return loss, held, moved, overlap, energy


@kernel
def transpose(indptr: Array, indices: Array, cursors: Array, rows: Array, order: Array) -> None:
    """Sort the entries by column, whose places begin at `cursors`: their rows and old places."""
    for row in range(len(indptr) - 1):
        for entry in range(uint64(indptr[row]), uint64(indptr[row + 1])):
            place = uint64(cursors[indices[entry]])
            cursors[indices[entry]] += 1
            rows[place], order[place] = row, entry


@kernel
def add_rows(table: Array, rows: Array, out: Array) -> None:
    """out[rows] += table"""
    for row in range(len(rows)):
        source, target = table[row], out[rows[row]]
        for k in range(len(source)):
            target[k] += source[k]
