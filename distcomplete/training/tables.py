"""Tables with a line for each id of a side, in memory or in pages on storage."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from operator import methodcaller
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from distcomplete.blocked.paged import HeldPage, Paged
from distcomplete.blocked.vocabulary import Page, Vocabulary
from distcomplete.core.ids import UNKNOWN, same_type, to_arrow

Tables = dict[str, Paged]  # by stored name


class SideTables(NamedTuple):
    """All that a model holds for the ids of one side."""

    vocabulary: Vocabulary
    tables: Tables

    @classmethod
    def held(cls, ids: pa.Array, arrays: dict[str, np.ndarray]) -> SideTables:
        """One of the arrays is "counts"."""
        tables = {name: Paged.of(each) for name, each in arrays.items() if name != "ids"}
        return cls(Vocabulary(ids, tables.pop("counts")), tables)


def mapped(table: Paged, function: Callable[[np.ndarray], np.ndarray]) -> Paged:
    """A function of each page: at once if they are in memory, and otherwise as each is read."""
    if table.in_memory:
        return Paged.of(function(table.whole()))
    return Paged(table.bounds, [partial(_applied, function, page) for page in table.pages])


def distinct(indices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The indices that occur, increasing, and the place of each index among them."""
    if not len(indices) or np.ptp(indices) > 8 * len(indices):
        return np.unique(indices, return_inverse=True)
    shifted = indices - (least := indices.min())  # Marking beats sorting where they are dense.
    occurs = np.zeros(shifted.max() + 1, bool)
    occurs[shifted] = True
    return np.flatnonzero(occurs) + least, (np.cumsum(occurs) - 1)[shifted]


def lines_at(table: Paged, indices: np.ndarray) -> np.ndarray:
    """Those of UNKNOWN are zeros."""
    taken = table.take(np.maximum(indices, 0))
    taken[indices == UNKNOWN] = 0
    return taken


def zeros(vocabulary: Vocabulary, width: int) -> Paged:
    return mapped(vocabulary.paged_counts, partial(_zero_lines, width))


def with_lines(
    old: SideTables,
    ids: pa.Array,
    places: np.ndarray,
    replaced: np.ndarray,
    lines: dict[str, np.ndarray],
) -> SideTables:
    """`lines` has a line for each id, by the name of its table or "counts".

    Ids whose place is UNKNOWN are added, with zeros in the other tables. Those that `replaced`
    marks take their new lines. What is on storage stays there.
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
    return SideTables(vocabulary, {k: updated(k, each) for k, each in old.tables.items()})


def _applied(
    function: Callable[[np.ndarray], np.ndarray], page: Callable[[], np.ndarray]
) -> np.ndarray:
    return function(page())


def _zero_lines(width: int, counts: np.ndarray) -> np.ndarray:
    return np.zeros((len(counts), width), np.float32)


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
