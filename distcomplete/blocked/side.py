"""One side of the matrix, and arrays with a row for each of its ids: its factors, above all.

A long side's arrays lie in panels on the workers, one for each block. A short side's are plain
arrays on the driver. Both kinds have the same methods, so most code need not tell them apart.
"""

from __future__ import annotations

from collections.abc import Callable
from copy import copy
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from distcomplete.blocked.sampling import Entries, Pattern
from distcomplete.kernels.simd import aligned_zeros
from distcomplete.runtime.engine import Blocked, Engine
from distcomplete.runtime.exchange import Routes

Panels = Any  # Blocked on a long side; on a short one, the value itself


class LongSide:
    """The entries in blocks by this side. `other_bounds` are those of the other side's panels."""

    def __init__(
        self, engine: Engine, bounds: np.ndarray, blocks: Blocked, other_bounds: np.ndarray
    ) -> None:
        self.engine, self.bounds, self.blocks = engine, bounds, blocks
        self.other_bounds = other_bounds
        self.counts = engine.map(_counts, blocks)
        self._routes = Routes(engine, blocks, _touched, other_bounds)
        self.map, self.sum = engine.map, engine.sum
        self.sweep, self.collect = engine.sweep, engine.collect

    def __len__(self) -> int:
        return int(self.bounds[-1])

    def create(self, function: Callable[[int, int], Any]) -> Panels:
        """Each panel is `function(start, stop)`."""
        spans = pairwise(self.bounds.tolist())
        return self.engine.create(partial(function, *span) for span in spans)

    def spread(self, array: np.ndarray) -> Panels:
        """The panels of an array that the driver has."""
        return self.engine.spread(array[start:stop] for start, stop in pairwise(self.bounds))

    def with_blocks(self, blocks: Blocked) -> LongSide:
        """Other values or weights, at the same places."""
        side = copy(self)
        side.blocks = blocks
        return side

    def half_sweep(
        self, function: Callable[..., tuple[Any, Any]], other: Panels, *own: Blocked, **shared: Any
    ) -> tuple[Blocked, Any]:
        """`function(entries, table, *own, **shared)` gives a block's new panel, and a reply.

        `other` is an array over the other side. The table has the rows of it that the block
        touches, padded with zeros to whole cache lines. `entries.pattern.indices` point into it.
        """
        if not isinstance(other, Blocked):
            return self.sweep(_with_array, self.blocks, *own, run=function, other=other, **shared)
        tables = self._routes.tables(other, _stacked)
        return self.sweep(_with_table, self.blocks, tables, *own, run=function, **shared)


class ShortSide:
    """It has no blocks: the other side's blocks reply with sums for it."""

    def __init__(self, counts: np.ndarray) -> None:
        self.counts, self.bounds = counts, np.array([0, len(counts)])

    def __len__(self) -> int:
        return len(self.counts)

    def create(self, function: Callable[[int, int], Any]) -> Panels:
        return function(0, len(self))

    def spread(self, array: np.ndarray) -> Panels:
        return array

    def map(self, function: Callable[..., Any], *panels: Any, **shared: Any) -> Any:
        return function(*panels, **shared)

    sum = sweep = map

    def collect(self, function: Callable[..., Any], *panels: Any, **shared: Any) -> list[Any]:
        return [function(*panels, **shared)]


Side = LongSide | ShortSide


def _counts(entries: Entries) -> np.ndarray:
    return np.diff(entries.pattern.indptr)


def _touched(entries: Entries) -> np.ndarray:
    return entries.pattern.indices


def _stacked(panels: list[np.ndarray]) -> np.ndarray:
    if panels[0].ndim == 1:
        return np.concatenate(panels)
    width = panels[0].shape[1]
    table = aligned_zeros(sum(map(len, panels)), width, panels[0].dtype)
    np.concatenate(panels, out=table[:, :width])
    return table


def _with_table(
    entries: Entries, routed: Any, *own: Any, run: Callable[..., Any], **shared: Any
) -> Any:
    (table, places), (indptr, indices, _) = routed, entries.pattern
    pattern = Pattern(indptr, indices if places is None else places[indices], range(len(table)))
    return run(entries._replace(pattern=pattern), table, *own, **shared)


def _with_array(entries: Entries, *own: Any, other: np.ndarray, **shared: Any) -> Any:
    return _with_table(entries, (_stacked([entries.pattern.touched(other)]), None), *own, **shared)
