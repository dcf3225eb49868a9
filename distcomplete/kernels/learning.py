"""The inner loop of learning the blend. There are no bounds checks."""

from __future__ import annotations

import math

import numpy as np
from numba import float32, uint64

from distcomplete.kernels.jit import inlined, kernel
from distcomplete.kernels.neighbours import fetch
from distcomplete.kernels.simd import LINE, load, multiply_add, store, total, zeros

Array = np.ndarray
SAMPLED = 96  # of a row's candidates
LANES, LINES = LINE // 4, 3  # So many lines of their sums stay in registers.


@inlined
def _dot(first: Array, line: int, second: Array, other: int) -> np.float32:
    sums = zeros(first, 1)
    for at in range(0, SAMPLED, LANES):
        sums = multiply_add(load(first, line, at, 1), load(second, other, at, 1), sums)
    return total(sums)


@kernel
def add_gradient(
    weights: Array,
    signals: Array,
    thinned: tuple[Array, Array, Array],
    batch: Array,
    room: tuple[Array, Array, Array],
    out: Array,
) -> None:
    """Of the softmax loss, summed over a batch of rows.

    `weights` has a column for each unit, of which the first is linear, and the outer layer as its
    last line. `thinned` has SAMPLED of each row's candidates: their places in `signals`, what to
    add to their logits, and their targets. `room` has lines as long: one for each signal, one for
    each unit, and one more.
    """
    (places, offsets, targets), (lines, units, errors) = thinned, room
    width, error = uint64(len(lines)), errors[0]
    for turn in range(len(batch)):
        row, coming = batch[turn], batch[min(turn + 1, len(batch) - 1)]
        for at in range(SAMPLED):
            fetch(signals[coming, uint64(places[coming, at])])
            signal, error[at] = signals[row, uint64(places[row, at])], offsets[row, at]
            for k in range(width):
                lines[k, at] = signal[k]
        for unit in range(len(units)):
            for at in range(0, SAMPLED, LINES * LANES):
                sums = zeros(lines, LINES)
                for k in range(width):
                    sums = multiply_add(weights[k, unit], load(lines, k, at, LINES), sums)
                store(units, unit, at, sums)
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


def loss_reference(weights: Array, signals: Array, thinned: tuple[Array, Array, Array]) -> float:
    places, offsets, targets = thinned
    units = np.take_along_axis(signals, places[..., None], 1) @ weights[:-1]
    units[..., 1:] = np.maximum(units[..., 1:], 0)
    logits = units @ weights[-1] + offsets
    return float((targets * (np.logaddexp.reduce(logits, axis=1, keepdims=True) - logits)).sum())
