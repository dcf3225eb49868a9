"""The inner loops of a score: events to entries, entries to signals, signals to their blend.

`lists/ranker.py` says what each number means. There are no bounds checks. `slots` is as long as
the catalogue, and zero before and after.
"""

from __future__ import annotations

import math

import numpy as np
from numba import float32, uint32, uint64

from distcomplete.kernels.implicit import add, dot
from distcomplete.kernels.jit import kernel
from distcomplete.kernels.neighbours import fetch, length_of
from distcomplete.kernels.simd import load, multiply_add, store

Array = np.ndarray
# The marks of an entry. All but the first need events in order.
STRENGTH, RECENT, LATEST, AGE, LATER, COUNT, COUNT_RECENT, COUNT_WEEK, COUNT_SEASON = range(9)
# The statistics of a column. Those from SHOWN on are signals as they stand.
ROOT, DAMPING, POPULARITY, SCALE, LENGTH, SHARE, TAKERS, TRENDING, SHOWN = range(9)
# The signals. From TASTE on they depend on the numbers of histories and of tables.
BASE, LEAST_SQUARES, REMAINDER, VOTES, PEAK, WALK, LOW_RANK, FLAT, LEADING, TASTE = range(10)
HIDDEN = 32  # units of the blend: two cache lines, which stay in registers


@kernel
def summarise(
    events: tuple[Array, Array, Array, Array],
    order: tuple[Array, Array],
    half_lives: tuple[float, float, float, float],
    slots: Array,
    entries: tuple[Array, Array, Array, Array],
    places: Array,
) -> None:
    """An entry for each column of a row, the latest first. `places` gets each event's entry.

    Events are (indptr, columns, strengths, bars), with steps and ages if there are marks for them.
    Entries are (indptr, columns, marks, barred), and start as zeros.
    """
    (indptr, columns, strengths, bars), (steps, ages) = events, order
    (starts, own, marks, barred), count = entries, 0
    for row in range(len(indptr) - 1):
        last, later = indptr[row + 1] - 1, 0
        for event in range(last, indptr[row] - 1, -1):
            column = columns[event]
            new = slots[column] == 0
            if new:
                own[count], count = column, count + 1
                slots[column] = count - starts[row]
            entry = places[event] = starts[row] + slots[column] - 1
            mark = marks[entry]
            mark[STRENGTH] = max(mark[STRENGTH], strengths[event])
            barred[entry] |= bars[event]
            if len(mark) == 1:
                continue
            if event < last and steps[event] != steps[event + 1]:
                later = last - event
            if new:
                mark[RECENT], mark[LATEST] = np.exp2(-later / half_lives[0]), np.exp2(-1.0 * later)
                mark[AGE], mark[LATER] = ages[event], later
            mark[COUNT] += 1
            mark[COUNT_RECENT] += np.exp2(-later / half_lives[1])
            mark[COUNT_WEEK] += np.exp2(-ages[event] / half_lives[2])
            mark[COUNT_SEASON] += np.exp2(-ages[event] / half_lives[3])
        starts[row + 1] = count
        for entry in range(starts[row], count):
            slots[own[entry]] = 0


@kernel
def project(
    entries: tuple[Array, Array, Array],
    columns: tuple[Array, Array],
    filters: Array,
    damping: tuple[float, float],
    weights: Array,
    confidences: Array,
    tastes: Array,
    sizes: Array,
) -> None:
    """Weigh the entries in each history, at unit length, and project those on the vectors.

    A row's tastes start as zeros: each history through the first filter, then the first history
    through the others. Its sizes are its total strength, and 1 over its first history's length.
    `confidences` gets the two numbers of each entry that `solve_weighted` takes.
    """
    (indptr, own, marks), (vectors, statistics) = entries, columns
    for row in range(len(indptr) - 1):
        span, taste, total = range(indptr[row], indptr[row + 1]), tastes[row], 0.0
        for history in range(len(weights)):
            square = 0.0
            for entry in span:
                weight = marks[entry, STRENGTH] * statistics[own[entry], ROOT]
                weights[history, entry] = weight = weight * (
                    marks[entry, history] if history else 1
                )
                square += weight * weight
            inverse = 1 / math.sqrt(square) if square > 0 else 0.0
            for entry in span:
                weights[history, entry] *= inverse
                weights[history, entry] *= weights[history, entry] > 1e-6  # Subnormals are slow.
                add(taste[history], weights[history, entry], vectors[own[entry]])
            if not history:
                sizes[row, 1] = inverse
                for other in range(1, len(filters)):
                    for k in range(uint64(vectors.shape[1])):
                        taste[len(weights) + other - 1, k] = taste[0, k] * filters[other, k]
            for k in range(uint64(vectors.shape[1])):
                taste[history, k] *= filters[0, k]
        for entry in span:
            total += marks[entry, STRENGTH]
        sizes[row, 0] = total = max(total, 1.0)
        confidence = damping[0] * total ** -damping[1]
        for entry in span:
            root = statistics[own[entry], ROOT]
            extra = confidence * marks[entry, STRENGTH] * statistics[own[entry], DAMPING]
            confidences[0, entry], confidences[1, entry] = (
                extra / root**2,
                (extra + (extra > 0)) / root,
            )


@kernel
def signals(
    pairs: tuple[Array, Array],
    entries: tuple[Array, Array, Array, Array],
    rows: tuple[Array, Array, Array],
    columns: tuple[Array, Array, Array, Array, Array],
    base: tuple[float, float],
    room: tuple[Array, Array],
    out: Array,
) -> None:
    """A line of `out`, which starts as zeros, for each pair. A row's columns must be distinct."""
    (starts, chosen), (indptr, own, marks, weights), (tastes, solved, sizes) = pairs, entries, rows
    (vectors, factors, statistics, neighbours, closeness), (slots, met) = columns, room
    histories, tables = len(weights), neighbours.shape[1]
    again = TASTE + histories * (1 + tables)
    shown = again + (marks.shape[1] if histories > 1 else 0)
    last_of_column = shown + statistics.shape[1] - SHOWN
    for row in range(len(starts) - 1):
        first, last = starts[row], starts[row + 1]
        for pair in range(first, last):
            slots[chosen[pair]] = pair + 1
        for entry in range(indptr[row], indptr[row + 1] if first < last else 0):
            column, weight = own[entry], weights[0, entry]
            if slots[column]:
                for k in range(shown - again):
                    out[slots[column] - 1, again + k] = marks[entry, k]
            strength, remainders = marks[entry, STRENGTH], closeness[column, tables]
            fetch(remainders)
            for table in range(tables if weight > 0 else 0):
                line, near, hits = neighbours[column, table], closeness[column, table], uint64(0)
                total, place = float32(0), TASTE + histories * (1 + table)
                for at in range(length_of(near)):
                    total += near[at]
                for at in range(length_of(near)):  # without a branch, as most are misses
                    met[hits] = at
                    hits += uint64(slots[uint32(line[at])] != 0)
                for k in range(table == 0, histories):
                    own_weight, to = weights[k, entry], uint64(place + k)
                    for hit in range(hits if own_weight > 0 else uint64(0)):
                        at = uint32(met[hit])
                        out[uint32(slots[uint32(line[at])] - 1), to] += own_weight * near[at]
                share = float32(1) / total
                for hit in range(uint64(0) if table else hits):
                    at = uint32(met[hit])
                    pair, term = uint32(slots[uint32(line[at])] - 1), weight * near[at]
                    out[pair, uint64(place)] += term
                    out[pair, REMAINDER] += weight * remainders[at]
                    out[pair, VOTES] += strength
                    out[pair, PEAK] += term * term
                    out[pair, WALK] += term * share
        total, inverse = sizes[row, 0], sizes[row, 1]
        idle = marks[indptr[row], AGE] if histories > 1 and inverse else 0.0
        first_taste, filtered = tastes[row, 0], tastes[row, histories:]
        of_row = float32(math.log(total)), float32(math.log(idle + 0.002))
        for pair in range(first, last):
            coming = chosen[min(pair + 3, last - 1)]
            fetch(vectors[coming])
            fetch(factors[coming])
            fetch(statistics[coming])
            column, signal = chosen[pair], out[pair]
            slots[column], vector, facts = 0, vectors[column], statistics[column]
            taste = low = flat = leading = float32(0)
            for k in range(uint64(len(vector))):  # in one pass
                taste += first_taste[k] * vector[k]
                low += filtered[0, k] * vector[k]
                flat += filtered[1, k] * vector[k]
                leading += filtered[2, k] * vector[k]
            signal[TASTE], signal[LOW_RANK], signal[FLAT], signal[LEADING] = (
                taste,
                low,
                flat,
                leading,
            )
            for k in range(1, histories):
                signal[TASTE + k] = dot(tastes[row, k], vector)
            signal[LEAST_SQUARES] = inverse * dot(solved[row], factors[column])
            signal[PEAK] = math.sqrt(signal[PEAK])
            rest = base[0] * signal[LEAST_SQUARES] + base[1] * total * inverse * facts[POPULARITY]
            signal[BASE] = (signal[TASTE] + signal[REMAINDER] + rest) * facts[SCALE]
            for k in range(len(facts) - SHOWN):
                signal[shown + k] = facts[SHOWN + k]
            for k in range(len(signal) - last_of_column):
                signal[last_of_column + k] = of_row[k]


@kernel
def blend(
    lines: Array, gains: Array, linear: Array, inner: Array, outer: Array, room: Array, out: Array
) -> None:
    """Of each line of signals, which is spoilt. `gains` is for some lines at a time."""
    flat = lines.reshape(-1)
    for start in range(0, len(flat), len(gains)):
        run = flat[start : start + len(gains)]
        for k in range(uint64(len(run))):
            root = math.sqrt(math.sqrt(math.sqrt(float32(1) + abs(run[k]) * gains[k])))
            run[k] = math.copysign(root - float32(1), run[k]) if gains[k] else run[k]
    width = lines.shape[1]
    for pair in range(len(lines)):
        units, total = load(inner, width, 0, 2), linear[width]
        for k in range(uint64(width)):
            units = multiply_add(lines[pair, k], load(inner, k, 0, 2), units)
            total += linear[k] * lines[pair, k]
        store(room, 0, 0, units)
        for k in range(HIDDEN):
            total += outer[k] * (room[0, k] if room[0, k] > 0 else float32(0))
        out[pair] = total
