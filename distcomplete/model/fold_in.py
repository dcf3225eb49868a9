"""A model with more rows, without a refit."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np
from scipy.sparse import coo_array, csr_array

from distcomplete.blocked.entries import all_entries
from distcomplete.blocked.observations import Observations
from distcomplete.core.errors import InputError, warn
from distcomplete.core.ids import UNKNOWN
from distcomplete.model.extension import with_lines
from distcomplete.model.factorization import Factorization
from distcomplete.model.new_rows import NewRows, solve_rows
from distcomplete.model.pattern import ROWS, SeenBlock, Tile
from distcomplete.model.ranker import refuse_negative_counts, strengths
from distcomplete.model.side import tables_of


def fold_in(model: Factorization, new: Observations) -> Factorization:
    """A row that the model knows is replaced. Columns that it does not know are not added."""
    entries = _entries(model, new)
    counts = entries.counts
    old, places = model.rows, model.rows.vocabulary.indices(new.rows.ids).astype(np.int64)
    lines = {"counts": counts, "placed": counts > 0}
    if not model.implicit:  # whose rows are their entries
        solved = solve_rows(model, entries, places)
        lines |= tables_of(solved.moved_to(solved.means * (counts > 0)[:, None]))

    added = places == UNKNOWN
    replaced = ~added & (counts > 0)
    total = model.entries - int(old.counts_at(places[replaced]).sum()) + int(counts.sum())
    rows = with_lines(old, new.rows.ids, places, replaced, lines)
    places[added] = old.size + np.arange(added.sum())

    known = entries.indices != UNKNOWN
    where = places.repeat(counts), entries.indices[known]
    extra = coo_array((entries.weights[known], where), (rows.size, model.columns.size))
    tiles = [_grown(tile, extra, old.size, places[added | replaced]) for tile in model.seen.tiles]
    return replace(model, rows=rows, entries=total, seen=model.seen._replace(tiles=tiles)).settled()


def _entries(model: Factorization, new: Observations) -> NewRows:
    rows, own_columns, values, weights = all_entries(new)
    columns = model.columns.locate(new.columns.ids)[own_columns]
    known = columns != UNKNOWN
    if not known.all():
        example = new.columns.ids[own_columns[np.argmin(known)]].as_py()
        if not known.any():
            raise InputError(
                f"none of the new rows' columns, such as {example!r}, is known to the model"
            )
        warn(
            f"{np.count_nonzero(~known):,} of {len(known):,} new entries are in columns that the "
            f"model does not know, such as {example!r}; those columns stay cold until a refit"
        )
    if model.ranker is not None:
        if model.units.minimum >= 0:
            refuse_negative_counts(new)
        weights = np.full(len(values), model.units.mean_weight) if weights is None else weights
        weights = strengths(values, model.ranker.typical, weights)
    return NewRows.of(model, len(new.rows), (rows, columns), values, weights)


def _grown(tile: Tile, extra: coo_array, old_height: int, changed: np.ndarray) -> Tile:
    """With its share of the extra entries in place of what the changed rows had."""
    rows, columns = tile.spans
    if rows.stop == old_height:
        rows = range(rows.start, extra.shape[0])
    if not _within(changed, rows).any():
        return tile
    own = _within(extra.row, rows) & _within(extra.col, columns)
    entries = extra.row[own], extra.col[own], extra.data[own]
    spans = rows, columns
    return Tile(spans, tile.major, partial(_merged, tile, spans, entries, changed))


def _within(indices: np.ndarray, span: range) -> np.ndarray:
    return (span.start <= indices) & (indices < span.stop)


def _merged(
    tile: Tile, spans: tuple[range, range], extra: tuple[np.ndarray, ...], changed: np.ndarray
) -> SeenBlock:
    major, minor = tile.major, 1 - tile.major
    start, shape = spans[major].start, (len(spans[major]), spans[minor].stop)
    old = tile.load().matrix(shape[1]).tocoo()
    kept = ~np.isin(old.row + start if major == ROWS else old.col, changed)
    where = np.r_[old.row[kept], extra[major] - start], np.r_[old.col[kept], extra[minor]]
    return SeenBlock.of(csr_array((np.r_[old.data[kept], extra[2]], where), shape))
