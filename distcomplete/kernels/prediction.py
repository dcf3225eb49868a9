"""The inner loop of prediction. There are no bounds checks."""

from __future__ import annotations

import numpy as np
from numba import float64, uint64

from distcomplete.kernels.jit import inlined, kernel

Array = np.ndarray


@inlined
def dot(left: Array, right: Array) -> float:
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
            total = dot(left[row, :rank], right[column, :rank])
        if row >= 0:
            total += left[row, rank]
        if column >= 0:
            total += right[column, rank]
        out[pair] = total


def entries_reference(left: Array, right: Array, rows: Array, columns: Array) -> Array:
    u = np.where(rows[:, None] < 0, 0, left[rows]).astype(np.float64)
    v = np.where(columns[:, None] < 0, 0, right[columns]).astype(np.float64)
    return (u[:, :-1] * v[:, :-1]).sum(axis=1) + u[:, -1] + v[:, -1]
