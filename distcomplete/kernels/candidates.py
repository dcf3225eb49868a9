"""The inner loops that choose columns: a row's candidates, and the best of them.

There are no bounds checks. `room` holds arrays as long as the catalogue, which are left as found.
"""

from __future__ import annotations

import numpy as np
from numba import float32, uint32, uint64

from distcomplete.kernels.jit import inlined, kernel
from distcomplete.kernels.neighbours import TINY, fetch, keep_largest, length_of

Array = np.ndarray
Spans = tuple[Array, Array, Array]  # for each row a first and a last place in the third array
TAKEN = 2  # in `rules`, beside the caller's 1: the row at hand has this column, or may not


@inlined
def _mark(rules: Array, columns: Array, taken: bool) -> None:
    for column in columns:
        rules[column] = rules[column] | TAKEN if taken else rules[column] & ~TAKEN


@inlined
def _offer(rules: Array, free: int, columns: Array, out: Array, count: int, most: int) -> int:
    for column in columns:
        if count >= most:
            break
        if rules[column] == free:
            out[count], count = column, count + 1
            rules[column] |= TAKEN
    return count


@kernel
def gather(
    entries: tuple[Array, Array, Array, Array, Array],
    tables: tuple[Array, Array, Array],
    given: Spans,
    denied: Spans,
    quotas: Array,
    free: int,
    room: tuple[Array, Array, Array, Array],
    out: tuple[Array, Array],
) -> None:
    """Each row's candidates, among the columns whose rule is `free`, as (indptr, columns).

    They are the given ones; its own columns that are not barred, by their claims; the largest sums
    of each table's lines, weighted as its entries are; and the popular ones. `quotas` says how many
    of each of the last three kinds. The popular make up for what the tables lack.
    """
    (indptr, own, weights, claims, barred), (neighbours, closeness, popular) = entries, tables
    (rules, sums, met, values), (starts, chosen) = room, out
    count = starts[0] = 0
    for row in range(len(indptr) - 1):
        span, first = range(indptr[row], indptr[row + 1]), count
        refused = denied[2][denied[0][row] : denied[1][row]]
        _mark(rules, refused, True)
        found = 0
        for entry in span:
            rules[own[entry]] |= TAKEN * barred[entry]
            met[found], values[found] = own[entry], claims[entry]
            found += rules[own[entry]] == free
        found = keep_largest(met[:found], values[:found], quotas[0])
        count = _offer(rules, free, met[:found], chosen, count, len(chosen))
        offered = given[2][given[0][row] : given[1][row]]
        most = count = _offer(rules, free, offered, chosen, count, len(chosen))
        for table in range(neighbours.shape[1]):
            if not quotas[1 + table]:
                continue
            touched = uint64(0)
            for entry in span:
                weight, coming = weights[entry], own[min(entry + 1, len(own) - 1)]
                fetch(neighbours[coming, table])
                fetch(closeness[coming, table])
                line, near = neighbours[own[entry], table], closeness[own[entry], table]
                for at in range(length_of(near) if weight > 0 else uint64(0)):
                    column = uint32(line[at])
                    met[touched] = column
                    touched += uint64(sums[column] == 0)
                    sums[column] += weight * near[at] + float32(TINY)
            found = 0
            for at in range(touched):
                column = uint32(met[at])
                met[uint64(found)], values[uint64(found)], sums[column] = column, sums[column], 0
                found += rules[column] == free
            most += quotas[1 + table]
            found = keep_largest(met[:found], values[:found], most - count)
            count = _offer(rules, free, met[:found], chosen, count, most)
        count = starts[row + 1] = _offer(rules, free, popular, chosen, count, most + quotas[-1])
        _mark(rules, chosen[first:count], False)
        _mark(rules, own[indptr[row] : indptr[row + 1]], False)
        _mark(rules, refused, False)


@inlined
def _worse(scores: Array, columns: Array, place: int, score: float, column: int) -> bool:
    return scores[place] < score or (scores[place] == score and columns[place] > column)


@inlined
def replace_worst(scores: Array, columns: Array, score: float, column: int) -> None:
    """In a heap whose root is its worst item. Of equal scores, the higher column is the worse."""
    place, child = 0, 1
    while child < len(scores):
        if child + 1 < len(scores):
            child += _worse(scores, columns, child + 1, scores[child], columns[child])
        if not _worse(scores, columns, child, score, column):
            break
        scores[place], columns[place] = scores[child], columns[child]
        place, child = child, 2 * child + 1
    scores[place], columns[place] = score, column


@kernel
def best(indptr: Array, columns: Array, scores: Array, lists: tuple[Array, Array]) -> None:
    """Each row's best columns and their scores, in order. `lists` starts as padding."""
    for row in range(len(indptr) - 1):
        names, heap = lists[0][row], lists[1][row]
        for at in range(indptr[row], indptr[row + 1]):
            if _worse(heap, names, 0, scores[at], columns[at]):
                replace_worst(heap, names, scores[at], columns[at])
        for last in range(len(heap) - 1, 0, -1):
            worst = heap[0], names[0]
            replace_worst(heap[:last], names[:last], heap[last], names[last])
            heap[last], names[last] = worst


@kernel
def within_caps(
    pools: tuple[Array, Array],
    caps: tuple[Array, Array, Array, Array],
    used: Array,
    lists: tuple[Array, Array],
) -> None:
    """Go down each pool, taking what has no label at its limit. `lists` starts as padding."""
    lines, indptr, labels, limits = caps
    for row in range(len(pools[0])):
        count = 0
        for at in range(pools[0].shape[1]):
            column, fits = pools[0][row, at], True
            if column < 0 or count == lists[0].shape[1]:
                break
            own = labels[indptr[max(lines[column], 0)] : indptr[lines[column] + 1]]
            for label in own:
                fits &= used[label] < limits[label]
            if fits:
                lists[0][row, count], lists[1][row, count] = column, pools[1][row, at]
                count += 1
                for label in own:
                    used[label] += 1
        for column in lists[0][row, :count]:
            for label in labels[indptr[max(lines[column], 0)] : indptr[lines[column] + 1]]:
                used[label] = 0
