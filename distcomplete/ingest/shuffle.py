"""Bring together the records that share a label, with reads in proportion to the records.

Each producer stages its records grouped by label. If every consumer then read from every producer,
reads would grow with the square of the data. So FAN_IN producers at a time are first merged and cut
again by label, as in a multiway external sort (Aggarwal and Vitter, 1988). Order is kept.
"""

from __future__ import annotations

from itertools import chain, pairwise
from typing import NamedTuple

import numpy as np

from distcomplete.blocked.paged import Array, take
from distcomplete.ingest.staging import Staged, Staging, Tasks, concatenated, only

FAN_IN = 64
Records = dict[str, Array]  # of one length


class Grouped(NamedTuple):
    """Records in the order of their labels, which lie in [first, stop)."""

    records: Staged
    edges: Staged  # where each of those labels begins, and where the last ends
    first: int
    stop: int

    def edges_of(self, first: int, stop: int) -> np.ndarray:
        """The edges of those labels in [first, stop) that it has."""
        first, stop = max(first, self.first), min(stop, self.stop)
        return only(self.edges.cut(first - self.first, stop - self.first + 1))


class Share(NamedTuple):
    """The records of one label."""

    label: int
    sources: list[Grouped]

    def parts(self) -> list[Records]:
        spans = [(one, one.edges_of(self.label, self.label + 1).tolist()) for one in self.sources]
        return [one.records.cut(start, stop).get() for one, (start, stop) in spans if stop > start]


def put_by_label(staging: Staging, path: str, records: Records, labels: np.ndarray) -> Grouped:
    """Stage at least one record, in the given order within each label."""
    first, stop = int(labels.min()), int(labels.max()) + 1
    labels = labels.astype(np.min_scalar_type(stop), copy=False)  # NumPy sorts these by radix.
    if not (labels[1:] >= labels[:-1]).all():
        order = np.argsort(labels, kind="stable")
        records = {name: take(array, order) for name, array in records.items()}
        labels = labels.take(order)
    edges = np.searchsorted(labels, np.arange(first, stop + 1, dtype=labels.dtype))
    return put_grouped(staging, path, records, edges, first)


def put_grouped(
    staging: Staging, path: str, records: Records, edges: np.ndarray, first: int = 0
) -> Grouped:
    """Stage at least one record, given in the order of their labels from `first` on."""
    used = np.flatnonzero(np.diff(edges))
    low, high = int(used[0]), int(used[-1]) + 1
    staged_edges = staging.put(f"{path}-edges", {"edges": edges[low : high + 1]})
    return Grouped(staging.put(path, records), staged_edges, first + low, first + high)


def shuffle(tasks: Tasks, path: str, produced: list[Grouped], labels: int) -> list[Share]:
    """Each label's share. Producers stage under PATH/0; clear PATH once the shares are used."""
    layers, level = [[one] for one in produced], 0  # Within a layer, no label comes twice.
    while tasks.staging.writer is not None and _most_sources(layers, labels) > FAN_IN:
        layers = _merged_layers(tasks, f"{path}/{level + 1}", layers)
        tasks.staging.clear(f"{path}/{level}")
        level += 1
    shares = [Share(label, []) for label in range(labels)]
    for one in chain(*layers):
        for share in shares[one.first : one.stop]:
            share.sources.append(one)
    return shares


def _most_sources(layers: list[list[Grouped]], labels: int) -> int:
    sources = np.zeros(labels, np.int64)
    for one in chain(*layers):
        sources[one.first : one.stop] += 1
    return int(sources.max())


def _merged_layers(tasks: Tasks, path: str, layers: list[list[Grouped]]) -> list[list[Grouped]]:
    groups = [[*chain(*layers[start : start + FAN_IN])] for start in range(0, len(layers), FAN_IN)]
    plans = tasks.run(_plan, [(group, tasks.staging.task_entries) for group in groups])
    merges = [
        (tasks.staging, f"{path}/{number}-{first}", [group[k] for k in members], first, stop)
        for number, (group, plan) in enumerate(zip(groups, plans, strict=True))
        for first, stop, members in plan
    ]
    merged = iter(tasks.run(_merge, merges))
    return [[next(merged) for _ in plan] for plan in plans]


def _plan(group: list[Grouped], size: int) -> list[tuple[int, int, list[int]]]:
    """Runs of labels with about `size` records each, and which of the group have any of them."""
    firsts, stops = np.array([(one.first, one.stop) for one in group]).T
    counts = np.zeros(stops.max(), np.int64)
    for one in group:
        counts[one.first : one.stop] += np.diff(only(one.edges))
    used = np.flatnonzero(counts)
    runs = (np.cumsum(counts) - counts)[used] // size
    cuts = [*used[np.diff(runs, prepend=-1) > 0].tolist(), len(counts)]
    return [(a, b, np.flatnonzero((firsts < b) & (stops > a)).tolist()) for a, b in pairwise(cuts)]


def _merge(staging: Staging, path: str, sources: list[Grouped], first: int, stop: int) -> Grouped:
    parts, labels = [], []
    for one in sources:
        edges = one.edges_of(first, stop)
        own = np.arange(max(first, one.first), min(stop, one.stop), dtype=np.min_scalar_type(stop))
        parts.append(one.records.cut(int(edges[0]), int(edges[-1])).get())
        labels.append(own.repeat(np.diff(edges)))
    records = concatenated(parts)
    del parts
    return put_by_label(staging, path, records, np.concatenate(labels))
