"""The one way to make a list: query → candidates → scores → rules → top N.

An `Order` gives the candidates, and what scores them. Lists by prediction and by relevance, those
of visitors, similar ids and the lists that are evaluated differ in nothing else.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple, Protocol, TypeVar

import numpy as np
from scipy.sparse import csr_array

from distcomplete.lists.top import NONE, Catalogue, Lists, Probes, owners_of
from distcomplete.runtime.blas import single_threaded_blas
from distcomplete.runtime.engine import Engine
from distcomplete.training.seen import Seen

TASK_ROWS = 512  # at least
WAVE_LINES = 1_000_000  # of lists, that are held at a time
Result = TypeVar("Result")


class Query(NamedTuple):
    """Rows that want lists, and the rules for them. Each matrix has a line for each row."""

    rows: np.ndarray  # indices, which may be UNKNOWN
    history: csr_array  # what they have had
    denied: csr_array | None = None
    allowed: csr_array | None = None
    offered: np.ndarray | None = None  # marks the columns that any row may get

    def part(self, own: slice | np.ndarray) -> Query:
        lines = (each if each is None or isinstance(each, Seen) else each[own] for each in self[:4])
        return Query._make([*lines, self.offered])

    def loaded(self) -> Query:
        """A history on storage comes as the `Seen` that holds it. Each task reads its own."""
        stored = isinstance(self.history, Seen)
        return self._replace(history=self.history.lines(self.rows)) if stored else self


class Candidates(NamedTuple):
    """A run of columns, and what scores them for some of a query's rows."""

    places: np.ndarray  # of those rows, in the query
    catalogue: Catalogue
    probes: Probes
    start: int = 0  # the index of the catalogue's first column


class Order(Protocol):
    @property
    def task_rows(self) -> int:
        """The most rows that one task should list."""

    def candidates(self, query: Query) -> Iterator[Candidates]:
        """A row's list is the best of all that it is given, which must not overlap."""


def best_lists(order: Order, query: Query, top: int, engine: Engine) -> Lists:
    found = in_tasks(_best, order.task_rows, query, engine, order=order, top=top)
    return Lists(*map(np.concatenate, zip(Lists.empty(0, top), *found, strict=True)))


def allowed_scores(order: Order, query: Query, engine: Engine) -> np.ndarray:
    """Of each entry of `query.allowed`. One that is no candidate has NaN."""
    return np.concatenate([[], *in_tasks(_scores, order.task_rows, query, engine, order=order)])


def in_tasks(
    function: Callable[..., Result], most: int, query: Query, engine: Engine, **shared: object
) -> list[Result]:
    """The function of each part of a query, with at most so many rows."""
    count = len(query.rows)
    height = min(most, max(TASK_ROWS, -(-count // max(engine.threads(), 1))))
    parts = [query.part(slice(start, start + height)) for start in range(0, count, height)]
    with single_threaded_blas():
        if len(parts) > 1:
            return engine.collect(function, engine.spread(parts), **shared)
        return [function(part, **shared) for part in parts]  # A visitor waits for no scheduler.


def _best(query: Query, order: Order, top: int) -> Lists:
    query, lists = query.loaded(), Lists.empty(len(query.rows), top)
    excluded = _marks(query.history)
    if query.denied is not None:
        excluded += _marks(query.denied)
    for places, catalogue, probes, start in order.candidates(query):
        span = slice(start, start + len(catalogue.scales))
        if query.offered is not None:
            catalogue = catalogue.among(query.offered[span])
        barred = _within(excluded, places, span)
        if query.allowed is None:
            found = catalogue.best(probes, barred, top)
        else:
            allowed = _marks(_within(query.allowed, places, span))
            pairs = allowed.multiply(np.isfinite(catalogue.scales)[None]).tocsr() > barred
            found = Lists.of_pairs(pairs, catalogue.at(probes, pairs), top)
        found.columns[found.columns != NONE] += start
        if (lists.columns[places, :1] != NONE).any():  # They had other candidates before.
            both = (np.hstack([old[places], new]) for old, new in zip(lists, found, strict=True))
            found = Lists(*both).best(top)
        lists.columns[places], lists.scores[places] = found
    return lists


def _scores(query: Query, order: Order) -> np.ndarray:
    assert query.allowed is not None
    scores, owners = np.full(query.allowed.nnz, np.nan), owners_of(query.allowed)
    for places, catalogue, probes, start in order.candidates(query.loaded()):
        span, columns = slice(start, start + len(catalogue.scales)), query.allowed.indices
        own = np.isin(owners, places) & (span.start <= columns) & (columns < span.stop)
        found = catalogue.at(probes, _within(query.allowed, places, span))
        scores[own] = np.fmax(scores[own], found)
    return scores


def _within(matrix: csr_array, places: np.ndarray, span: slice) -> csr_array:
    matrix = matrix if len(places) == matrix.shape[0] else matrix[places]
    return matrix if span.stop - span.start == matrix.shape[1] else matrix[:, span]


def _marks(matrix: csr_array) -> csr_array:
    return csr_array((np.ones(matrix.nnz, bool), matrix.indices, matrix.indptr), matrix.shape)
