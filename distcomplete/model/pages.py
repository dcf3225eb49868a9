"""A side of a model in an archive: a group of arrays for each page of its ids."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from itertools import count, pairwise
from typing import Any, NamedTuple, Protocol

import numpy as np

from distcomplete.blocked.paged import Paged, page_name
from distcomplete.blocked.vocabulary import Page, Span, Vocabulary, put_page
from distcomplete.linalg.inference import Prior
from distcomplete.model import side as sides
from distcomplete.model.side import TABLES, Side
from distcomplete.runtime.engine import Engine
from distcomplete.store.archive import Archive, Receipt, Writer

PAGE_IDS = 2**16  # Looking up one id reads a page.


class Groups(Protocol):
    """What an archive and a pickle have in common."""

    def loader(self, name: str) -> Callable[[], dict[str, Any]]: ...


class Written(NamedTuple):
    """One page."""

    receipt: Receipt
    page: Page


def put_side(writer: Writer, name: str, side: Side, engine: Engine) -> list[Written]:
    """Workers copy a side that is on storage. One in memory does not travel to them."""
    step = side.size if side.size <= sides.SHORT else PAGE_IDS
    engine = Engine() if side.in_memory else engine
    numbers = engine.spread(range(-(-side.size // step)))
    return engine.collect(_copy_page, numbers, step=step, side=side, name=name, writer=writer)


def planned(bounds: np.ndarray) -> list[dict[int, range]]:
    """For each panel, the numbers of its pages and their indices."""
    numbers = count()
    return [
        {next(numbers): range(at, min(at + PAGE_IDS, stop)) for at in range(start, stop, PAGE_IDS)}
        for start, stop in pairwise(bounds.tolist())
    ]


def put(writer: Writer, name: str, number: int, span: Span, tables: dict[str, Any]) -> Written:
    return Written(*put_page(writer, name, number, span, **tables))


def contents(pages: Iterable[Page], tables: Iterable[str]) -> dict[str, Any]:
    """What the attributes must say of a side."""
    return {"pages": [list(page) for page in pages], "tables": list(tables)}


def read_side(groups: Groups, name: str, listed: dict[str, Any], prior: Prior | None) -> Side:
    """A single page is read now. Of several, each is read when it is needed."""
    if len(listed["pages"]) == 1:
        return held_side(groups.loader(page_name(name, 0))(), prior)
    assert isinstance(groups, Archive)
    vocabulary = Vocabulary.stored(groups, name, listed["pages"])
    bounds, present = vocabulary.paged_ids.bounds, set(TABLES) & set(listed["tables"])
    return Side.of(vocabulary, prior, {t: Paged.stored(groups, name, t, bounds) for t in present})


def held_side(arrays: dict[str, Any], prior: Prior | None) -> Side:
    return Side.of(Vocabulary(arrays["ids"], arrays["counts"]), prior, arrays)


def between(side: Side, start: int, stop: int) -> tuple[Span, dict[str, np.ndarray]]:
    tables = {name: table.span(start, stop) for name, table in side.tables.items()}
    return side.vocabulary.span(start, stop), tables


def _copy_page(number: int, step: int, side: Side, name: str, writer: Writer) -> Written:
    return put(writer, name, number, *between(side, number * step, (number + 1) * step))
