"""The inner loops that build a table of neighbours. There are no bounds checks."""

from __future__ import annotations

import numpy as np
from numba import float32, int32, uint32, uint64

from distcomplete.kernels.jit import inlined, kernel
from distcomplete.kernels.simd import LINE, prefetch

Array = np.ndarray
HALVINGS = 32  # after which two values count as equal
TINY = 1e-30  # added to every term of a sum, so that a sum of 0 means a column not yet met


@inlined
def fetch(line: Array) -> None:
    """Ask early for numbers of four bytes, so that misses of the cache overlap."""
    for at in range(0, len(line), LINE // 4):
        prefetch(line[None, :], 0, at)


@inlined
def length_of(closeness: Array) -> np.uint64:
    """Of a line, without the zeros that pad it."""
    length = int32(0)
    for at in range(uint64(len(closeness))):
        length = int32(length + int32(closeness[at] > 0))
    return uint64(length)


@inlined
def keep_largest(keys: Array, values: Array, most: int) -> int:
    """Move the largest values, and their keys, to the front. It returns how many those are.

    None is negative. Bisection finds the threshold, since counting is vectorised and a heap's
    branches are not.
    """
    if len(values) <= most or not most:
        return min(len(values), most)
    low = high = float32(0)
    for at in range(uint64(len(values))):
        high += values[at]
    high *= float32(1.01 / most)  # Fewer than that many can exceed it.
    certain = 0
    for _ in range(HALVINGS):
        middle, above = float32(0.5) * (low + high), int32(0)
        for at in range(uint64(len(values))):
            above = int32(above + int32(values[at] > middle))
        if above > most:
            low = middle
        else:
            high, certain = middle, above
        if certain == most:
            break
    kept, doubtful = 0, most - certain
    for at in range(uint64(len(values))):
        value = values[at]
        tied = (doubtful > 0) & (low <= value) & (value <= high)
        keys[uint64(kept)], values[uint64(kept)] = keys[at], value
        kept += (value > high) | tied
        doubtful -= tied
    return kept


@kernel
def nearest(
    starts: Array,
    windows: tuple[Array, Array, Array, Array],
    events: tuple[Array, Array, Array],
    decay: Array,
    start: int,
    room: tuple[Array, Array, Array],
    lines: tuple[Array, Array],
) -> None:
    """For each column, add up the events in its windows by their column, and keep the largest.

    Column `start + k` has the windows from `starts[k]`, each a first and a last event, a step and a
    weight. An event is a column, a step and a weight. It adds both weights times the decay at the
    distance between the steps. No column is its own neighbour. `room` is zeros, for all columns.
    """
    (firsts, lasts, origins, sizes), (columns, steps, weights) = windows, events
    (sums, met, values), (neighbours, closeness) = room, lines
    for line in range(len(neighbours)):
        count = uint64(0)
        sums[start + line] = 1  # so that it is never met for the first time
        for window in range(starts[line], starts[line + 1]):
            size, origin = sizes[window], origins[window]
            for event in range(uint64(firsts[window]), uint64(lasts[window])):
                column = uint32(columns[event])
                distance = uint64(min(abs(steps[event] - origin), len(decay) - 1))
                met[count] = column
                count += uint64(sums[column] == 0)
                sums[column] += size * weights[event] * decay[distance] + float32(TINY)
        sums[start + line] = 0
        for at in range(count):
            values[at], sums[met[at]] = sums[met[at]], 0
        for at in range(keep_largest(met[:count], values[:count], neighbours.shape[1])):
            neighbours[line, at], closeness[line, at] = met[at], values[at]
