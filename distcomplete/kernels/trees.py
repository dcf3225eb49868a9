"""Growing and descending randomized regression trees.

A tree is four arrays over its nodes: the feature that a node tests, its threshold, its first child
(0 for a leaf; the second child follows the first) and the mean of its targets.
"""

from __future__ import annotations

from itertools import cycle

import numpy as np

from distcomplete.kernels.jit import kernel

Tree = tuple[np.ndarray, ...]
BETTER = 1.0001  # a later cut must gain this much more, so that rounding breaks no tie


def grow_reference(
    features: np.ndarray, targets: np.ndarray, draws: np.ndarray, tries: int, leaf: int
) -> Tree:
    """Features and targets have a line each. A node keeps the best of `tries` random cuts.

    A cut takes two `draws` from [0, 1): for its feature, and for its place in that one's range.
    """
    members, nodes, stream = [np.arange(features.shape[1])], [], cycle(draws)
    for rows in members:
        mean = targets[:, rows].mean(axis=1)
        best, test, cut = 0.0, 0, np.float32(0)
        for _ in range(tries if len(rows) >= 2 * leaf else 0):
            feature = int(next(stream) * len(features))
            values = features[feature, rows]
            middle = np.float32(values.min() + next(stream) * np.ptp(values))
            left = values <= middle
            if leaf <= left.sum() <= len(rows) - leaf:
                excess = targets[:, rows[left]].sum(axis=1) - left.sum() * mean
                if (gain := excess @ excess / left.sum() / (~left).sum()) > BETTER * best + 1e-12:
                    best, test, cut = gain, feature, middle
        nodes.append((test, cut, len(members) if best else 0, mean))
        if best:
            members += [rows[features[test, rows] <= cut], rows[features[test, rows] > cut]]
    return tuple(map(np.array, zip(*nodes, strict=True)))


def descend_reference(tree: Tree, rows: np.ndarray, sums: np.ndarray) -> None:
    """Adds the mean of each row's leaf to `sums`."""
    tests, cuts, children, means = tree
    nodes = np.zeros(len(rows), int)
    while children[nodes].any():
        right = rows[np.arange(len(rows)), tests[nodes]] > cuts[nodes]
        nodes = np.where(children[nodes], children[nodes] + right, nodes)
    sums += means[nodes]


def grow(
    features: np.ndarray, targets: np.ndarray, draws: np.ndarray, tries: int, leaf: int
) -> Tree:
    """The arrays are C-contiguous float32."""
    count = features.shape[1]
    most = 2 * (count // leaf) + 1
    tree = (
        *(np.zeros(most, kind) for kind in (np.uint16, np.float32, np.uint32)),
        np.empty((most, len(targets)), np.float32),
    )
    order, spans = np.arange(count, dtype=np.uint32), np.empty((most, 2), np.int64)
    scratch = np.empty((len(targets) + 1, count), np.float32)
    nodes = _grow(features, targets, draws, tries, leaf, *tree, order, spans, scratch)
    return tuple(array[:nodes].copy() for array in tree)


def descend(tree: Tree, rows: np.ndarray, sums: np.ndarray) -> None:
    _descend(*tree, rows, sums)


@kernel
def _grow(
    features: np.ndarray,
    targets: np.ndarray,
    draws: np.ndarray,
    tries: int,
    leaf: int,
    tests: np.ndarray,
    cuts: np.ndarray,
    children: np.ndarray,
    means: np.ndarray,
    order: np.ndarray,
    spans: np.ndarray,
    scratch: np.ndarray,
) -> int:
    """A node's rows are a span of `order`. `scratch` has their centred targets, then a feature."""
    spans[0, 0], spans[0, 1] = 0, len(order)
    node, nodes, drawn, values = 0, 1, 0, scratch[len(targets)]
    while node < nodes:
        start, stop = spans[node, 0], spans[node, 1]
        rows, size, best = order[start:stop], stop - start, 0.0
        for target in range(len(targets)):
            total = 0.0
            for k in range(size):
                total += targets[target, rows[k]]
            means[node, target] = total / size
            for k in range(size):
                scratch[target, k] = targets[target, rows[k]] - means[node, target]
        for _ in range(tries if size >= 2 * leaf else 0):
            feature, place = int(draws[drawn] * len(features)), draws[drawn + 1]
            drawn = drawn + 2 if drawn + 2 < len(draws) else 0
            low = high = features[feature, rows[0]]
            for k in range(size):
                value = values[k] = features[feature, rows[k]]
                low, high = min(low, value), max(high, value)
            middle, left, gain = np.float32(low + place * (high - low)), 0, 0.0
            for k in range(size):
                left += values[k] <= middle
            if left < leaf or size - left < leaf:
                continue
            for target in range(len(targets)):
                excess = np.float32(0)
                for k in range(size):
                    excess += scratch[target, k] * np.float32(values[k] <= middle)
                gain += excess * excess / (left * (size - left))
            if gain > BETTER * best + 1e-12:
                best, tests[node], cuts[node] = gain, feature, middle
        if best:
            left = 0
            for k in range(size):
                row = rows[k]
                rows[k], rows[left] = rows[left], row
                left += features[tests[node], row] <= cuts[node]
            spans[nodes, 0], spans[nodes, 1] = start, start + left
            spans[nodes + 1, 0], spans[nodes + 1, 1] = start + left, stop
            children[node] = nodes
            nodes += 2
        node += 1
    return nodes


@kernel
def _descend(
    tests: np.ndarray,
    cuts: np.ndarray,
    children: np.ndarray,
    means: np.ndarray,
    rows: np.ndarray,
    sums: np.ndarray,
) -> None:
    for row in range(len(rows)):
        node = np.uint32(0)
        while children[node]:
            node = np.uint32(children[node] + (rows[row, tests[node]] > cuts[node]))
        for target in range(means.shape[1]):
            sums[row, target] += means[node, target]
