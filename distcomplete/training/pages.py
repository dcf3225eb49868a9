"""A side of a model in an archive: a group of arrays for each page of its ids."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from itertools import count, pairwise
from typing import Any, NamedTuple, Protocol

import numpy as np

from distcomplete.blocked.paged import Paged, page_name
from distcomplete.blocked.vocabulary import Page, Span, Vocabulary, put_page
from distcomplete.runtime.engine import Engine
from distcomplete.store.archive import Archive, ArchiveWriter, Receipt
from distcomplete.training.tables import SideTables

SHORT = 2**18  # ids of a side that is read whole, and that a cluster hands to the driver
PAGE_IDS = 2**16  # Looking up one id reads a page.


class Groups(Protocol):
    """What an archive and a pickle have in common."""

    @property
    def location(self) -> str: ...

    def loader(self, name: str) -> Callable[[], dict[str, Any]]: ...


class Written(NamedTuple):
    """One page."""

    receipt: Receipt
    page: Page


def put_side(writer: ArchiveWriter, name: str, side: SideTables, engine: Engine) -> list[Written]:
    """Workers copy a side that is on storage. One in memory does not travel to them."""
    size = len(side.vocabulary)
    step = size if size <= SHORT else PAGE_IDS
    engine = Engine() if side.vocabulary.paged_counts.in_memory else engine
    numbers = engine.spread(range(-(-size // step)))
    return engine.collect(_copy_page, numbers, step=step, side=side, name=name, writer=writer)


def planned(bounds: np.ndarray) -> list[dict[int, range]]:
    """For each span between the bounds, the numbers of its pages and their indices."""
    numbers = count()
    return [
        {next(numbers): range(at, min(at + PAGE_IDS, stop)) for at in range(start, stop, PAGE_IDS)}
        for start, stop in pairwise(bounds.tolist())
    ]


def put(
    writer: ArchiveWriter, name: str, number: int, span: Span, tables: dict[str, np.ndarray]
) -> Written:
    return Written(*put_page(writer, name, number, span, **tables))


def contents(pages: Iterable[Page], tables: Iterable[str]) -> dict[str, Any]:
    """What the attributes must say of a side."""
    return {"pages": [list(page) for page in pages], "tables": list(tables)}


def read_side(groups: Groups, name: str, listed: dict[str, Any]) -> SideTables:
    """A single page is read now. Of several, each is read when it is needed."""
    if len(listed["pages"]) == 1:
        arrays = groups.loader(page_name(name, 0))()
        return SideTables.held(arrays["ids"], arrays)
    assert isinstance(groups, Archive)
    vocabulary = Vocabulary.stored(groups, name, listed["pages"])
    bounds, tables = vocabulary.paged_ids.bounds, listed["tables"]
    return SideTables(vocabulary, {t: Paged.stored(groups, name, t, bounds) for t in tables})


def between(side: SideTables, start: int, stop: int) -> tuple[Span, dict[str, np.ndarray]]:
    tables = {name: table.span(start, stop) for name, table in side.tables.items()}
    return side.vocabulary.span(start, stop), tables


def _copy_page(
    number: int, step: int, side: SideTables, name: str, writer: ArchiveWriter
) -> Written:
    return put(writer, name, number, *between(side, number * step, (number + 1) * step))
