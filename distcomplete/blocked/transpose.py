"""The entries once more, in blocks by columns."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from distcomplete.blocked.sampling import Entries, Pattern
from distcomplete.blocked.side import ID_COST, LongLines, Side
from distcomplete.kernels.half_sweep import LANES
from distcomplete.kernels.sorting import order_by_key
from distcomplete.runtime.exchange import shuffle
from distcomplete.runtime.spill import kept

IDS_AT_ONCE = 2**18
LONG_ENTRIES = 2**17  # A shorter line takes less time than one more graph.
# Entries travel as bytes, beside the type of their records: there are very many slices, and NumPy
# is slow to join arrays that have fields.
Records = tuple[np.ndarray, np.dtype]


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


def long_ids(counts: Callable[[int, int], np.ndarray], ids: int, entries: int) -> list[int]:
    """They are fewer than LANES, so the kernel sums them all at once."""
    least, spans = max(entries // LANES, LONG_ENTRIES), range(0, ids, IDS_AT_ONCE)
    found = (at + np.flatnonzero(counts(at, min(at + IDS_AT_ONCE, ids)) > least) for at in spans)
    return np.concatenate(list(found)).tolist()


def transposed(rows: Side, long: Sequence[int] = ()) -> Side:
    """Each row block sorts its entries by column block, and each column block collects its own.

    Each of the `long` columns must be a block by itself.
    """
    engine, bounds = rows.engine, rows.other_bounds
    dealt = engine.map(_deal, rows.blocks, engine.spread(rows.bounds[:-1].tolist()), bounds=bounds)
    blocks = shuffle(engine, dealt, len(bounds) - 1, _share, partial(_collect, bounds, len(rows)))
    columns = Side(engine, bounds, blocks, rows.bounds)
    if long:
        numbers = [long.index(start) if start in long else None for start in bounds[:-1].tolist()]
        columns.long_lines = LongLines(numbers, rows.map(_by_long_column, rows.blocks, long=long))
    return columns


def _by_long_column(entries: Entries, long: Sequence[int]) -> tuple[np.ndarray, Pattern]:
    pattern = entries.pattern
    places = [np.flatnonzero(pattern.indices == column) for column in long]
    order, indptr = np.concatenate(places), np.cumsum([0, *map(len, places)])
    rows = pattern.by_row(np.arange(pattern.height, dtype=np.uint32))[order]
    return order.astype(np.uint32), Pattern(indptr, rows, range(pattern.height))


def _deal(entries: Entries, start: int, bounds: np.ndarray) -> object:
    pattern, count = entries.pattern, len(bounds) - 1
    rows = pattern.by_row(np.arange(start, start + pattern.height, dtype=np.uint32))
    fields = {"rows": rows, "columns": pattern.indices} | entries._asdict()
    fields = {name: each for name, each in fields.items() if isinstance(each, np.ndarray)}
    kind = np.dtype([(name, each.dtype) for name, each in fields.items()], align=True)
    records = np.empty(len(rows), kind)
    for name, each in fields.items():
        records[name] = each
    owners = np.arange(count, dtype=np.min_scalar_type(count)).repeat(np.diff(bounds))
    edges, order = order_by_key(owners.take(pattern.indices), count)
    dealt = edges.tolist(), records.view(f"V{kind.itemsize}").take(order), kind
    return kept(dealt, compress=False)


def _share(dealt: tuple[list[int], np.ndarray, np.dtype], block: int) -> Records:
    edges, records, kind = dealt
    return records[edges[block] : edges[block + 1]], kind


def _collect(bounds: np.ndarray, width: int, block: int, shares: list[Records]) -> Entries:
    (start, stop), kind = bounds[block : block + 2].tolist(), shares[0][1]
    joined = np.concatenate([records for records, _ in shares])
    indptr, order = order_by_key(joined.view(kind)["columns"] - np.uint32(start), stop - start)
    records = joined.take(order).view(kind)
    fields = {name: records[name].copy() for name in kind.names or () if name != "columns"}
    return Entries(Pattern(indptr, fields.pop("rows"), range(width)), **fields)
