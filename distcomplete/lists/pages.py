"""A scorer's columns and the rows' histories in an archive: a group of arrays for each page."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from distcomplete.blocked.paged import page_name
from distcomplete.core.errors import StoreError
from distcomplete.core.locations import redact
from distcomplete.kernels.signals import SHOWN
from distcomplete.lists.blend import Network
from distcomplete.lists.catalogue import Columns
from distcomplete.lists.ranker import Ranker
from distcomplete.lists.scorer import Learnt
from distcomplete.store.archive import ArchiveWriter, Receipt
from distcomplete.training.history import Histories, History
from distcomplete.training.pages import Groups

COLUMNS, HISTORIES = "scorer", "histories"  # the groups' names
# Up to these sizes there is one page, which is read with the model and may pass through a driver.
PAGE_COLUMNS, PAGE_EVENTS = 2**14, 2**21
Load = Callable[[], Columns | History]


def arrays_of(page: Columns | History) -> dict[str, np.ndarray]:
    return {name: array for name, array in page._asdict().items() if array is not None}


def put(page: Columns | History, number: int, writer: ArchiveWriter) -> Receipt:
    name = COLUMNS if isinstance(page, Columns) else HISTORIES
    return writer.put(page_name(name, number), arrays_of(page))


def copy(load: Load, number: int, writer: ArchiveWriter) -> Receipt:
    return put(load(), number, writer)


def paged(whole: Learnt | Histories) -> tuple[list[int], Sequence[Load]]:
    """The bounds and the pages to store."""
    if isinstance(whole, Histories) or not whole.in_memory:
        return whole.bounds.tolist(), whole.pages
    bounds = [*range(0, whole.bounds[-1], PAGE_COLUMNS), int(whole.bounds[-1])]
    runs = ([table[slice(*run)] for table in whole.whole()] for run in pairwise(bounds))
    return bounds, [partial(Columns, *tables) for tables in runs]


def held(parts: list[History]) -> Histories:
    small = sum(len(part.columns) for part in parts) <= PAGE_EVENTS
    return Histories.of([History.joined(parts)] if small else parts)


def read_columns(
    groups: Groups, bounds: list[int], ranker: Ranker, blends: Sequence[Network]
) -> Learnt:
    pages = _pages(groups, COLUMNS, bounds, partial(_columns, ranker, bounds[-1]))
    return (
        Learnt.of(blends, pages[0]())
        if len(pages) == 1
        else Learnt(blends, np.array(bounds), pages)
    )


def read_histories(groups: Groups, bounds: list[int], width: int) -> Histories:
    pages = _pages(groups, HISTORIES, bounds, partial(_history, width))
    return Histories.of([pages[0]()]) if len(pages) == 1 else Histories(np.array(bounds), pages)


def _pages(groups: Groups, name: str, bounds: list[int], make: Callable[..., Any]) -> list[Any]:
    return [
        partial(_checked, groups.loader(page_name(name, number)), make, height, groups.location)
        for number, height in enumerate(np.diff(bounds).tolist())
    ]


def _checked(
    read: Callable[[], dict[str, Any]], make: Callable[..., Any], height: int, place: str
) -> Any:
    """Kernels check no bounds, and are compiled for arrays that may be written to."""
    page = make(height, {k: np.require(each, None, ["C", "W"]) for k, each in read().items()})
    if page is None:
        raise StoreError(f"{redact(place)} is damaged: what its lists are made from is not valid")
    return page


def _columns(ranker: Ranker, width: int, height: int, arrays: dict[str, Any]) -> Columns | None:
    page, widths = Columns(**arrays), ranker.widths
    line, shown = page.neighbours.shape[-1], len(widths.of_columns)
    shapes: list[tuple[int, ...]] = [(len(ranker.squares),), (len(ranker.gram),), (SHOWN + shown,)]
    shapes += [(widths.tables, line), (widths.tables + 1, line)]
    fits = [each.shape for each in page] == [(height, *shape) for shape in shapes]
    return page if fits and _within(page.neighbours, width) else None


def _history(width: int, height: int, arrays: dict[str, Any]) -> History | None:
    page = History(**arrays)
    indptr, lengths = page.indptr, {len(each) for each in page[1:] if each is not None}
    fits = len(indptr) == height + 1 and indptr[0] == 0 and lengths == {indptr[-1]}
    return page if fits and (np.diff(indptr) >= 0).all() and _within(page.columns, width) else None


def _within(indices: np.ndarray, width: int) -> bool:
    return bool(indices.view(np.uint32).max(initial=0) < width)
