"""The entries once more, in blocks by columns."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from distcomplete.blocked.sampling import Entries, Pattern
from distcomplete.blocked.side import LongSide
from distcomplete.kernels.sorting import sort_by_key
from distcomplete.runtime.exchange import shuffle
from distcomplete.runtime.spill import kept

ID_COST = 16  # entries that take as long as one id's solve
IDS_AT_ONCE = 2**18


class _Dealt(NamedTuple):
    rows: np.ndarray
    columns: np.ndarray
    values: np.ndarray
    validation: np.ndarray
    weights: np.ndarray | None


def even_bounds(
    counts: Callable[[int, int], np.ndarray], ids: int, entries: int, blocks: int
) -> np.ndarray:
    """Edges that share the work out evenly. `counts(start, stop)` has those ids' entries."""
    targets = np.arange(1, blocks) * (entries + ID_COST * ids) // blocks
    edges, before = np.zeros(blocks - 1, np.int64), 0
    for start in range(0, ids, IDS_AT_ONCE):
        work = before + np.cumsum(counts(start, min(start + IDS_AT_ONCE, ids)) + ID_COST)
        edges, before = edges + np.searchsorted(work, targets, "right"), work[-1]
    return np.unique(np.r_[0, edges, ids])


def transposed(rows: LongSide) -> LongSide:
    """Each row block sorts its entries by column block, and each column block collects its own."""
    engine, bounds = rows.engine, rows.other_bounds
    dealt = engine.map(_deal, rows.blocks, engine.spread(rows.bounds[:-1].tolist()), bounds=bounds)
    blocks = shuffle(engine, dealt, len(bounds) - 1, _share, partial(_collect, bounds, len(rows)))
    return LongSide(engine, bounds, blocks, rows.bounds)


def _deal(entries: Entries, start: int, bounds: np.ndarray) -> Any:
    pattern, count = entries.pattern, len(bounds) - 1
    rows = pattern.by_row(np.arange(start, start + pattern.height, dtype=np.uint32))
    owners = np.arange(count, dtype=np.min_scalar_type(count)).repeat(np.diff(bounds))
    triplets = _Dealt(rows, pattern.indices, *entries[1:])
    edges, fields = sort_by_key([owners[pattern.indices]], count, [triplets])
    return kept((edges, _Dealt(*fields)), compress=False)


def _share(dealt: tuple[np.ndarray, _Dealt], block: int) -> _Dealt:
    edges, triplets = dealt
    own = slice(edges[block], edges[block + 1])
    return _Dealt._make(None if field is None else field[own] for field in triplets)


def _collect(bounds: np.ndarray, width: int, block: int, shares: list[_Dealt]) -> Entries:
    start, stop = bounds[block : block + 2].tolist()
    keys = [share.columns - np.uint32(start) for share in shares]
    indptr, (rows, *rest) = sort_by_key(keys, stop - start, [(s.rows, *s[2:]) for s in shares])
    return Entries(Pattern(indptr, rows, range(width)), *rest)
