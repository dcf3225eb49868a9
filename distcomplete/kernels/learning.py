"""The inner loop of learning the blend. There are no bounds checks."""

from __future__ import annotations

import math

import numpy as np
from numba import float32, uint64

from distcomplete.kernels.jit import inlined, kernel
from distcomplete.kernels.simd import LINE, load, multiply_add, store, total, zeros

Array = np.ndarray
LANES = LINE // 4
SAMPLED = 6 * LANES  # of a row's candidates: so many sums stay in registers


@inlined
def _dot(first: Array, line: int, second: Array, other: int) -> np.float32:
    sums = zeros(first, 1)
    for at in range(0, SAMPLED, LANES):
        sums = multiply_add(load(first, line, at, 1), load(second, other, at, 1), sums)
    return total(sums)


@kernel
def add_gradient(
    weights: Array, thinned: tuple[Array, Array, Array], batch: Array, room: Array, out: Array
) -> None:
    """Of the softmax loss, summed over a batch of rows.

    `weights` has a column for each unit, of which the first is linear, and the outer layer as its
    last line. For each row, `thinned` has lines of SAMPLED candidates: one for each signal; what to
    add to their logits; and their targets. `room` has such a line for each unit, and one more.
    """
    (signals, offsets, targets), units, errors = thinned, room[1:], room[:1]
    width, error = uint64(signals.shape[1]), errors[0]
    for row in batch:
        lines = signals[row]
        for at in range(SAMPLED):
            error[at] = offsets[row, at]
        for unit in range(len(units)):
            most, rest = zeros(lines, 4), zeros(lines, 2)  # Only powers of two compile well.
            for k in range(width):
                most = multiply_add(weights[k, unit], load(lines, k, 0, 4), most)
                rest = multiply_add(weights[k, unit], load(lines, k, 4 * LANES, 2), rest)
            store(units, unit, 0, most)
            store(units, unit, 4 * LANES, rest)
            own, outer, floor = units[unit], weights[width, unit], float32(0 if unit else -np.inf)
            for at in range(SAMPLED):
                error[at] += outer * max(own[at], floor)
        largest, chances, wanted = error[0], float32(0), float32(0)
        for at in range(SAMPLED):
            largest, wanted = max(largest, error[at]), wanted + targets[row, at]
        for at in range(SAMPLED):
            error[at] = math.exp(max(error[at] - largest, float32(-30)))
            chances += error[at]
        for at in range(SAMPLED):
            error[at] = error[at] * (wanted / chances) - targets[row, at]
        for unit in range(len(units)):
            own, outer = units[unit], weights[width, unit]
            floor, slope = float32(0 if unit else -np.inf), float32(0)
            for at in range(SAMPLED):
                passed = error[at] * float32(own[at] > floor)
                own[at], slope = outer * passed, slope + passed * own[at]
            out[width, unit] += slope
            for k in range(width):
                out[k, unit] += _dot(units, unit, lines, k)


def loss_reference(weights: Array, signals: Array, offsets: Array, targets: Array) -> float:
    units = signals.swapaxes(1, 2) @ weights[:-1]
    units[..., 1:] = np.maximum(units[..., 1:], 0)
    logits = units @ weights[-1] + offsets
    return float((targets * (np.logaddexp.reduce(logits, axis=1, keepdims=True) - logits)).sum())
