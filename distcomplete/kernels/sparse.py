"""The inner loops over a block's entries. Dense arguments are tables, as `simd.as_table` makes.

There are no bounds checks. Indices are unsigned, which spares Numba's test for negative ones.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numba import uint64

from distcomplete.kernels.jit import inlined, kernel
from distcomplete.kernels.simd import (
    lanes_of,
    load,
    multiply_add,
    prefetch,
    store,
    times,
    total,
    zeros,
)

Array = np.ndarray
PANEL_LINES = 4  # as many as the registers of AVX2 can sum
AHEAD = 32  # entries


@inlined
def fetch_ahead(table: Array, indices: Array, entry: np.uint64, at: int) -> None:
    """Ask for the line that a later entry will need, so that misses of the cache overlap."""
    prefetch(table, indices[min(entry + uint64(AHEAD), uint64(len(indices) - 1))], at)


@inlined
def sample_row(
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


gather_1, scatter_1 = _panel_loops(1)
gather_2, scatter_2 = _panel_loops(2)
gather_4, scatter_4 = _panel_loops(PANEL_LINES)


@inlined
def _copy(source: Array, start: int, target: Array, to: int, width: int) -> None:
    for row in range(len(source)):
        for at in range(0, width, lanes_of(source)):
            store(target, row, to + at, load(source, row, start + at, 1))


def sample_reference(indptr: Array, indices: Array, left: Array, right: Array) -> Array:
    return (left.repeat(np.diff(indptr), axis=0) * right[indices]).sum(axis=1)


@kernel
def sample(indptr: Array, indices: Array, left: Array, right: Array, out: Array) -> None:
    """out = P(left · rightᵀ)"""
    for row in range(len(indptr) - 1):
        columns = indices[indptr[row] : indptr[row + 1]]
        sample_row(columns, left, row, right, out, uint64(indptr[row]))


def multiply_reference(indptr: Array, indices: Array, values: Array, columns: Array) -> Array:
    product = np.zeros((len(indptr) - 1, columns.shape[1]))
    rows = np.arange(len(product)).repeat(np.diff(indptr))
    np.add.at(product, rows, values[:, None] * columns[indices])
    return product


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
                    scatter_4(places, factors, rows, row, at, panel, 0)
                elif lines == 2:
                    scatter_2(places, factors, rows, row, at, panel, 0)
                else:
                    scatter_1(places, factors, rows, row, at, panel, 0)
            elif lines == 4:
                gather_4(places, factors, rows, row, at, panel, 0)
            elif lines == 2:
                gather_2(places, factors, rows, row, at, panel, 0)
            else:
                gather_1(places, factors, rows, row, at, panel, 0)
        if transposed:
            _copy(panel, 0, columns, at, lines * lanes)
        at += lines * lanes


@kernel
def gather(entries: tuple[Array, Array, Array], columns: Array, rows: Array) -> None:
    """rows += S · columns, for a narrow table. It may be far larger than the cache."""
    (indptr, indices, values), width, lanes = entries, rows.shape[1], lanes_of(rows)
    for row in range(len(rows)):
        first, last = uint64(indptr[row]), uint64(indptr[row + 1])
        for at in range(0, width - lanes, 2 * lanes):
            sums = load(rows, row, at, 2)
            for entry in range(first, last):
                fetch_ahead(columns, indices, entry, at)
                fetch_ahead(columns, indices, entry, at + lanes)
                sums = multiply_add(values[entry], load(columns, indices[entry], at, 2), sums)
            store(rows, row, at, sums)
        if width % (2 * lanes):
            line = load(rows, row, width - lanes, 1)
            for entry in range(first, last):
                fetch_ahead(columns, indices, entry, width - lanes)
                found = load(columns, indices[entry], width - lanes, 1)
                line = multiply_add(values[entry], found, line)
            store(rows, row, width - lanes, line)
