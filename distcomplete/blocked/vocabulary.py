"""The ids of one side of a matrix, which turn into its indices and back."""

from __future__ import annotations

from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from distcomplete.blocked.paged import Paged, page_name
from distcomplete.core.ids import UNKNOWN, hash_ids, in_type, positions_in, to_arrow, to_numpy
from distcomplete.store.archive import Archive, ArchiveWriter, Receipt

PAGE_IDS = 2**18  # what writers aim at


class Span(NamedTuple):
    ids: pa.Array
    counts: np.ndarray


class Page(NamedTuple):
    """What an archive's attributes say of a page, so that a search reads only those it must."""

    size: int
    lowest: int | str | None  # None if the page is empty
    highest: int | str | None

    @classmethod
    def of(cls, ids: pa.Array) -> Page:
        extremes = pc.min_max(ids).as_py()
        return cls(len(ids), extremes["min"], extremes["max"])


class Vocabulary:
    """Ids of one type in index order, which need not be sorted, and the entries that each has.

    `ids`, `counts` and `hashes` are whole arrays, so they are for small sides.
    """

    def __init__(
        self, ids: pa.Array | Paged, counts: np.ndarray | Paged, pages: Sequence[Page] | None = None
    ) -> None:
        self.paged_ids, self.paged_counts = Paged.of(ids), Paged.of(counts)
        self.pages = pages  # one for each page of the ids; without them a search reads all

    @classmethod
    def stored(cls, archive: Archive, name: str, pages: Sequence[Sequence[Any]]) -> Vocabulary:
        """The pages that `put_page` wrote, each read when it is first needed."""
        bounds = np.cumsum([0, *(page[0] for page in pages)])
        ids, counts = (Paged.stored(archive, name, array, bounds) for array in Span._fields)
        return cls(ids, counts, [Page(*page) for page in pages])

    def in_memory(self) -> Vocabulary:
        """The same, independent of any archive."""
        return Vocabulary(self.ids, self.counts)

    def __len__(self) -> int:
        return len(self.paged_ids)

    @cached_property
    def ids(self) -> pa.Array:
        return self.paged_ids.whole()

    @cached_property
    def counts(self) -> np.ndarray:
        return self.paged_counts.whole()

    @cached_property
    def hashes(self) -> np.ndarray:
        return hash_ids(self.ids)

    def to_numpy(self) -> np.ndarray:
        return self.paged_ids.whole().to_numpy(zero_copy_only=False)

    def take(self, indices: np.ndarray) -> pa.Array:
        """The ids at these indices."""
        return self.paged_ids.take(indices)

    def span(self, start: int, stop: int) -> Span:
        return Span(self.paged_ids.span(start, stop), self.paged_counts.span(start, stop))

    def hashes_at(self, indices: np.ndarray) -> np.ndarray:
        if self.paged_ids.in_memory and ("hashes" in vars(self) or 2 * len(indices) > len(self)):
            return self.hashes[indices]
        return hash_ids(self.take(indices))

    def indices(self, ids: pa.Array) -> np.ndarray:
        """The index of each id, or UNKNOWN."""
        paged = self.paged_ids
        if len(paged.pages) == 1:
            return positions_in(paged.pages[0](), ids)
        usable, asked = in_type(ids, paged.pages[0]().type)
        order = to_numpy(pc.sort_indices(asked)).view(np.int64)
        asked, places = asked.take(to_arrow(order)), np.flatnonzero(usable)[order]
        found = np.full(len(ids), UNKNOWN, np.int32)
        for number, load in enumerate(paged.pages):
            share = slice(None) if self.pages is None else _within(asked, self.pages[number])
            if len(places[share]):
                at = positions_in(load(), asked[share])
                found[places[share][at != UNKNOWN]] = at[at != UNKNOWN] + paged.bounds[number]
        return found

    def __getstate__(self) -> dict[str, Any]:
        ids, counts = (p.whole() if p.in_memory else p for p in (self.paged_ids, self.paged_counts))
        return {"ids": ids, "counts": counts, "pages": self.pages}

    def __setstate__(self, state: dict[str, Any]) -> None:
        Vocabulary.__init__(self, state["ids"], state["counts"], state.get("pages"))


def _within(ascending: pa.Array, page: Page) -> slice:
    if page.lowest is None or page.highest is None:
        return slice(0)
    # Python orders text by code point, as Arrow does by its bytes of UTF-8.
    return slice(
        bisect_left(ascending, page.lowest, key=lambda one: one.as_py()),
        bisect_right(ascending, page.highest, key=lambda one: one.as_py()),
    )


def put_page(
    writer: ArchiveWriter, name: str, number: int, span: Span, **others: np.ndarray
) -> tuple[Receipt, Page]:
    """Write a page of a vocabulary, with any other arrays about the same ids.

    Commit the receipts, and keep the list of Pages in the attributes for `Vocabulary.stored`.
    """
    return writer.put(page_name(name, number), span._asdict() | others), Page.of(span.ids)
