"""A side of a model with some ids replaced and others added. What is on storage stays there."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from operator import methodcaller

import numpy as np
import pyarrow as pa

from distcomplete.blocked.paged import HeldPage, Paged
from distcomplete.blocked.vocabulary import Page, Vocabulary
from distcomplete.core.ids import UNKNOWN, same_type, to_arrow
from distcomplete.model.side import Side, mapped


def with_lines(
    old: Side, ids: pa.Array, places: np.ndarray, replaced: np.ndarray, lines: dict[str, np.ndarray]
) -> Side:
    """`lines` has a line for each id, by the name of its table or "counts".

    Ids whose place is UNKNOWN are added, with zeros in the other tables. Those that `replaced`
    marks take their new lines.
    """
    added = places == UNKNOWN

    def updated(name: str, table: Paged) -> Paged:
        if name in lines:
            table = _replaced(table, places[replaced], lines[name][replaced])
        if not added.any():
            return table
        sample = table.span(0, 1)
        if name in lines:
            return _extended(table, lines[name][added].astype(sample.dtype))
        return _extended(table, np.zeros((added.sum(), *sample.shape[1:]), sample.dtype))

    names, pages = old.vocabulary.paged_ids, old.vocabulary.pages
    if added.any():
        names, pages = _ids_with(old.vocabulary, ids.filter(to_arrow(added)))
    vocabulary = Vocabulary(names, updated("counts", old.vocabulary.paged_counts), pages)
    return Side.of(vocabulary, old.prior, {k: updated(k, each) for k, each in old.tables.items()})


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


def _ids_with(old: Vocabulary, added: pa.Array) -> tuple[Paged, Sequence[Page] | None]:
    first = old.paged_ids.span(0, 1)
    sample, added = same_type([first, added])
    if sample.type != first.type:  # They all become text, whose order is another.
        return _extended(mapped(old.paged_ids, methodcaller("cast", sample.type)), added), None
    ids = _extended(old.paged_ids, added)
    return ids, None if ids.in_memory or old.pages is None else [*old.pages, Page.of(added)]
