"""A model without one of its rows. What the columns learnt from it stays until the next fit."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from distcomplete.blocked.paged import Array, Paged, take
from distcomplete.blocked.vocabulary import Vocabulary
from distcomplete.model.parts import Parts
from distcomplete.training.history import Histories, History
from distcomplete.training.ids import COLUMNS, ROWS
from distcomplete.training.seen import Seen, SeenBlock, Tile
from distcomplete.training.tables import SideTables


def without_rows(parts: Parts, gone: np.ndarray) -> Parts:
    """`gone` are rising indices, and not all. Each page is cut when it is read."""
    training, ((known, tables), columns) = parts.training, parts.sides()
    vocabulary = Vocabulary(_table(known.paged_ids, gone), _table(known.paged_counts, gone))
    rows = SideTables(vocabulary, {name: _table(each, gone) for name, each in tables.items()})
    tiles = [_tile(tile, gone) for tile in training.seen.tiles]
    old = training.histories
    return parts.with_sides(
        [rows, columns],
        entries=training.entries - int(training.rows.counts_at(gone).sum()),
        seen=Seen([tile for tile in tiles if tile.spans[ROWS]]),
        histories=old and Histories(*_pages(old, gone, History.take)),
    )


def _table(table: Paged, gone: np.ndarray) -> Paged:
    return Paged(*_pages(table, gone, take))


def _pages(
    old: Paged | Histories, gone: np.ndarray, pick: Callable[[Array, np.ndarray], Array]
) -> tuple[np.ndarray, list[Callable[[], Array]]]:
    """The new bounds and pages. A page that loses all of its rows goes."""
    bounds = old.bounds - gone.searchsorted(old.bounds)
    return np.unique(bounds), [
        partial(_picked, old.pages[k], pick, range(*old.bounds[k : k + 2]), gone)
        for k in np.flatnonzero(np.diff(bounds)).tolist()
    ]


def _picked(
    load: Callable[[], Array],
    pick: Callable[[Array, np.ndarray], Array],
    rows: range,
    gone: np.ndarray,
) -> Array:
    return pick(load(), np.flatnonzero(~np.isin(np.arange(rows.start, rows.stop), gone)))


def _tile(tile: Tile, gone: np.ndarray) -> Tile:
    rows = tile.spans[ROWS]
    spans = range(*(at - int(gone.searchsorted(at)) for at in (rows.start, rows.stop)))
    load = partial(_picked, tile.load, SeenBlock.take, rows, gone)
    if tile.major == COLUMNS:
        load = partial(_renumbered, tile.load, gone)
    return Tile((spans, tile.spans[COLUMNS]), tile.major, load)


def _renumbered(load: Callable[[], SeenBlock], gone: np.ndarray) -> SeenBlock:
    indptr, rows, weights = load()
    kept = np.flatnonzero(~np.isin(rows, gone))
    rows = (rows[kept] - gone.searchsorted(rows[kept])).astype(np.int32)
    return SeenBlock(kept.searchsorted(indptr), rows, None if weights is None else weights[kept])
