"""The inner loops over a block's entries. Dense arguments are tables, as `simd.as_table` makes.

There are no bounds checks. Indices are unsigned, which spares Numba's test for negative ones.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numba import uint64

from distcomplete.engine.jit import inlined, kernel
from distcomplete.engine.simd import lanes_of, load, multiply_add, store, times, total, zeros

Array = np.ndarray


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
    """The loops over one row's entries for a panel of the tables that is `lines` lines wide."""

    @inlined
    def gather(indices: Array, values: Array, table: Array, out: Array, row: int, at: int) -> None:
        sums = load(out, row, at, lines)
        for entry in range(uint64(len(indices))):
            sums = multiply_add(values[entry], load(table, indices[entry], at, lines), sums)
        store(out, row, at, sums)

    @inlined
    def scatter(indices: Array, values: Array, table: Array, out: Array, row: int, at: int) -> None:
        source = load(table, row, at, lines)
        for entry in range(uint64(len(indices))):
            column = indices[entry]
            store(
                out, column, at, multiply_add(values[entry], source, load(out, column, at, lines))
            )

    return gather, scatter


_gather_1, _scatter_1 = _panel_loops(1)
_gather_2, _scatter_2 = _panel_loops(2)
_gather_4, _scatter_4 = _panel_loops(4)


@kernel
def sample(indptr: Array, indices: Array, left: Array, right: Array, out: Array) -> None:
    """out = P(left · rightᵀ)"""
    for row in range(len(indptr) - 1):
        columns = indices[indptr[row] : indptr[row + 1]]
        _sample_row(columns, left, row, right, out, uint64(indptr[row]))


@kernel
def multiply(
    indptr: Array, indices: Array, values: Array, table: Array, out: Array, transposed: bool
) -> None:
    """out += S · table, or Sᵀ · table.

    A stripe of rows goes through one panel of the tables at a time, so that the panel stays in
    cache. With more columns, a stripe needs more rows to use each of them several times.
    """
    height, lanes = len(indptr) - 1, lanes_of(table)
    stripe = max(len(out) if transposed else len(table), 64)
    for top in range(0, height, stripe):
        at = 0
        while at < table.shape[1]:
            lines = min((table.shape[1] - at) // lanes, 4)
            lines = 2 if lines == 3 else lines
            for row in range(top, min(top + stripe, height)):
                columns = indices[indptr[row] : indptr[row + 1]]
                entries = values[indptr[row] : indptr[row + 1]]
                if transposed:
                    if lines == 4:
                        _scatter_4(columns, entries, table, out, row, at)
                    elif lines == 2:
                        _scatter_2(columns, entries, table, out, row, at)
                    else:
                        _scatter_1(columns, entries, table, out, row, at)
                elif lines == 4:
                    _gather_4(columns, entries, table, out, row, at)
                elif lines == 2:
                    _gather_2(columns, entries, table, out, row, at)
                else:
                    _gather_1(columns, entries, table, out, row, at)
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
            _gather_2(columns, sparse, right, sketch, row, at)
            _scatter_2(columns, sparse, sketch, product, row, at)
        if width % 32:
            _gather_1(columns, sparse, right, sketch, row, width - 16)
            _scatter_1(columns, sparse, sketch, product, row, width - 16)
        row_sums[row] = row_sum
        loss, held, moved = loss + float(row_loss), held + float(row_held), moved + float(row_moved)
        overlap, energy = overlap + float(row_overlap), energy + float(row_energy)
    return loss, held, moved, overlap, energy


@kernel
def add_rows(table: Array, rows: Array, out: Array) -> None:
    """out[rows] += table"""
    for row in range(len(rows)):
        source, target = table[row], out[rows[row]]
        for k in range(len(source)):
            target[k] += source[k]
