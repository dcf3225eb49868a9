"""A model with more rows, without a refit."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from operator import methodcaller

import numpy as np
import pyarrow as pa
from scipy.sparse import coo_array, csr_array

from distcomplete.blocked.entries import all_entries
from distcomplete.blocked.observations import Observations
from distcomplete.blocked.paged import HeldPage, Paged
from distcomplete.blocked.vocabulary import Page, Vocabulary
from distcomplete.core.errors import InputError, warn
from distcomplete.core.ids import UNKNOWN, same_type
from distcomplete.model.factorization import Factorization
from distcomplete.model.new_rows import NewRows, solve_rows
from distcomplete.model.pattern import ROWS, SeenBlock, Tile
from distcomplete.model.ranker import refuse_negative_counts, strengths
from distcomplete.model.side import Side, mapped, tables_of


def fold_in(model: Factorization, new: Observations) -> Factorization:
    """A row that the model knows is replaced. Columns that it does not know are not added."""
    entries = _entries(model, new)
    counts = entries.counts
    if model.implicit:  # Its rows are their entries.
        lines = {"means": np.zeros((len(counts), 1), np.float32)}
    else:
        solved = solve_rows(model, entries)
        lines = tables_of(solved.moved_to(solved.means * (counts > 0)[:, None]))

    old = model.rows
    places = old.vocabulary.indices(new.rows.ids).astype(np.int64)
    added = places == UNKNOWN
    replaced = ~added & (counts > 0)
    total = model.entries - int(old.counts_at(places[replaced]).sum()) + int(counts.sum())
    places[added] = old.size + np.arange(added.sum())

    def updated(table: Paged, lines: np.ndarray) -> Paged:
        return _extended(_replaced(table, places[replaced], lines[replaced]), lines[added])

    ids, pages = _ids_with(old.vocabulary, new.rows.ids.filter(added))
    vocabulary = Vocabulary(ids, updated(old.vocabulary.paged_counts, counts), pages)
    tables = {name: updated(table, lines[name]) for name, table in old.tables.items()}
    rows = Side.of(vocabulary, old.prior, tables)

    known = entries.indices != UNKNOWN
    where = places.repeat(counts), entries.indices[known]
    extra = coo_array((entries.weights[known], where), (rows.size, model.columns.size))
    tiles = [_grown(tile, extra, old.size, places[added | replaced]) for tile in model.seen.tiles]
    return replace(model, rows=rows, entries=total, seen=model.seen._replace(tiles=tiles)).settled()


def _replaced(table: Paged, places: np.ndarray, lines: np.ndarray) -> Paged:
    pages, numbers = list(table.pages), table.bounds.searchsorted(places, "right") - 1
    for number in np.unique(numbers):
        own = numbers == number
        page = partial(_patched, pages[number], places[own] - table.bounds[number], lines[own])
        pages[number] = HeldPage(page()) if table.in_memory else page
    return Paged(table.bounds, pages)


def _patched(page: Callable[[], np.ndarray], places: np.ndarray, lines: np.ndarray) -> np.ndarray:
    patched = page().copy()
    patched[places] = lines
    return patched


def _extended(table: Paged, lines: np.ndarray | pa.Array) -> Paged:
    """The lines join a table in memory, and are one more page of a table on storage."""
    longer = Paged([*table.bounds, len(table) + len(lines)], table.pages + Paged.of(lines).pages)
    return Paged.of(longer.whole()) if table.in_memory else longer


def _ids_with(old: Vocabulary, added: pa.Array) -> tuple[Paged, list[Page] | None]:
    first = old.paged_ids.span(0, 1)
    sample, added = same_type([first, added])
    if sample.type != first.type:  # They all become text, whose order is another.
        return _extended(mapped(old.paged_ids, methodcaller("cast", sample.type)), added), None
    ids = _extended(old.paged_ids, added)
    return ids, None if ids.in_memory or old.pages is None else [*old.pages, Page.of(added)]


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
