"""One side of the matrix: the entries in blocks of its ids, with a panel of factors for each."""

from __future__ import annotations

import math
from collections.abc import Callable
from copy import copy
from functools import partial
from itertools import pairwise
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from distcomplete.blocked.sampling import Entries, Pattern
from distcomplete.kernels.simd import aligned, as_table
from distcomplete.runtime.engine import Blocked, Engine
from distcomplete.runtime.exchange import Routes, StackedPanels

Panels = Blocked  # of an array with a row for each id
LEAST_ENTRIES = 2**16  # of a block: with fewer, calling a kernel takes as long as running it
ID_COST = 16  # entries that take as long as one id's solve


def block_count(entries: int) -> int:
    """A power of two. Beyond 64 it grows as the root, since a shuffle costs its square."""
    wanted = min(entries / LEAST_ENTRIES, max(math.sqrt(entries) / 48, 64))
    return 2 ** round(math.log2(max(wanted, 1)))


class LongLines(NamedTuple):
    """Ids with so many entries that one task for each would keep all others waiting.

    Each has a block to itself. The other side's blocks hold the same entries, evenly divided.
    """

    numbers: list[int | None]  # for each block, which of these lines it is
    shares: Blocked  # for each of the other side's blocks: the places of its entries, by line


class Side:
    """`bounds` are the first ids of its blocks, and `other_bounds` those of the other side's."""

    def __init__(
        self, engine: Engine, bounds: np.ndarray, blocks: Blocked, other_bounds: np.ndarray
    ) -> None:
        self.engine, self.bounds, self.blocks = engine, bounds, blocks
        self.other_bounds = other_bounds
        both = engine.map(_counts, blocks)  # of each id's entries, and of its validation entries
        self.counts, self.held = (engine.view(itemgetter(k), both) for k in range(2))
        self.nothing = engine.view(_nothing, self.counts)  # None for each block
        self.long_lines: LongLines | None = None
        self._routes = Routes(engine, blocks, _touched, other_bounds)
        self.view, self.map, self.sum = engine.view, engine.map, engine.sum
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

    def whole(self, panels: Panels) -> np.ndarray:
        """On the driver, so only for a short side."""
        return np.concatenate(self.collect(np.asarray, panels))

    def with_blocks(self, blocks: Blocked) -> Side:
        """Other values or weights, at the same places."""
        side = copy(self)
        side.blocks = blocks
        return side

    def long_sums(self, function: Callable[..., Any], *others: Blocked, **shared: Any) -> Blocked:
        """For the block of each long line, its sums over the other side's blocks; otherwise None.

        `function(order, pattern, *others, **shared)` gives an item for each line. The pattern is
        of the lines over a block's own ids, and `order` picks its entries from the block's.
        """
        if self.long_lines is None:
            return self.nothing
        numbers, shares = self.long_lines
        sums = self.sum(_with_share, shares, *others, run=function, **shared)
        return self.engine.spread(None if line is None else sums[line] for line in numbers)

    def half_sweep(
        self,
        function: Callable[..., tuple[Any, Any]],
        other: Panels | np.ndarray,
        *own: Blocked,
        **shared: Any,
    ) -> tuple[Blocked, Any]:
        """`function(entries, table, *own, **shared)` gives a block's new panel, and a reply.

        `other` is an array over the other side. The table has the rows of it that the block
        touches, padded with zeros to whole cache lines. `entries.pattern.indices` point into it.
        It is all one graph, and so one wait.
        """
        if isinstance(other, np.ndarray):
            table = StackedPanels(as_table(other, other.dtype), None)
            return self.sweep(_with_array, self.blocks, *own, table=table, run=function, **shared)
        tables = self._routes.tables(self.engine.graph(function), other, _table)
        return self.sweep(_with_table, self.blocks, tables, *own, run=function, **shared)


def _counts(entries: Entries) -> tuple[np.ndarray, np.ndarray]:
    indptr = entries.pattern.indptr
    return np.diff(indptr), np.diff(np.flatnonzero(entries.validation).searchsorted(indptr))


def _nothing(counts: np.ndarray) -> None:
    return None


def _with_share(share: tuple[Any, ...], *own: Any, run: Callable[..., Any], **shared: Any) -> Any:
    return run(*share, *own, **shared)


def _touched(entries: Entries) -> np.ndarray:
    return entries.pattern.indices


def _table(height: int, panel: np.ndarray) -> np.ndarray:
    if panel.ndim == 1:
        return np.empty(height, panel.dtype)
    return aligned(np.empty, height, panel.shape[1], panel.dtype)


def _with_array(entries: Entries, *own: Any, table: StackedPanels, **shared: Any) -> Any:
    return _with_table(entries, table, *own, **shared)


def _with_table(
    entries: Entries, table: StackedPanels, *own: Any, run: Callable[..., Any], **shared: Any
) -> Any:
    (rows, places), (indptr, indices, _) = table, entries.pattern
    pattern = Pattern(indptr, indices if places is None else places.take(indices), range(len(rows)))
    return run(Entries(pattern, *entries[1:]), rows, *own, **shared)
