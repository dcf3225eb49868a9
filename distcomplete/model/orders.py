"""The two orders of a list, by relevance and by prediction, with what a user allows and denies."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.special import ndtr

from distcomplete.core.ids import UNKNOWN
from distcomplete.model import uncertainty
from distcomplete.model.factorization import Factorization
from distcomplete.model.ranking import NONE
from distcomplete.model.recommender import Recommender
from distcomplete.model.scores import Catalogue, Lists, Queries, owners_of
from distcomplete.runtime.blas import single_threaded_blas
from distcomplete.runtime.engine import Engine

TASK_ROWS = 512
LEAST_POOL, POOL_FACTOR = 100, 4  # the likeliest columns, which the chance of liking reorders
Group = tuple[np.ndarray, Catalogue, Queries]  # some rows, and what scores some columns for them


class Request(NamedTuple):
    """Each field has a line for each row that wants a list."""

    rows: np.ndarray  # indices, which may be UNKNOWN
    entries: csr_array
    denied: csr_array | None = None
    allowed: csr_array | None = None

    def part(self, own: Any) -> Request:
        return Request._make(None if field is None else field[own] for field in self)


class Order:
    """Subclasses say what scores a row."""

    entries: csr_array  # that the model was fitted on

    def groups(self, request: Request) -> Iterator[Group]:
        raise NotImplementedError

    def request(self, rows: np.ndarray) -> Request:
        own = self.entries[np.maximum(rows, 0)]
        counts = np.diff(own.indptr)
        kept, indptr = (rows != UNKNOWN).repeat(counts), np.cumsum(counts * (rows != UNKNOWN))
        compressed = own.data[kept], own.indices[kept], np.r_[0, indptr].astype(own.indptr.dtype)
        return Request(rows, csr_array(compressed, own.shape))

    def lists(self, request: Request, top: int, engine: Engine, offered: Any = True) -> Lists:
        """`offered` marks the columns that any row may get."""
        top = min(top, self.entries.shape[1])
        found = _by_parts(engine, _lists, request, order=self, top=top, offered=offered)
        return Lists(*map(np.concatenate, zip(Lists.empty(0, top), *found, strict=True)))

    def columns(self, rows: np.ndarray, top: int, engine: Engine) -> np.ndarray:
        return self.lists(self.request(rows), top, engine).columns


class ByPrediction(Order):
    """Only for filtered lists: `ranking.best_columns` holds less in memory."""

    def __init__(self, model: Factorization) -> None:
        self.rows, self.entries = model.rows.without_posterior(), model.matrix()
        scales = np.where(model.columns.known.whole() > 0, 1, np.nan)
        self.catalogue = Catalogue.of(model.columns.means.whole(), scales)

    def groups(self, request: Request) -> Iterator[Group]:
        left = self.rows.take(request.rows)
        left[:, -1] = 1  # picks up the column's bias; the row's own changes no order
        yield np.arange(len(left)), self.catalogue, Queries(left)


class ByRelevance(Order):
    """What a row is likely to take. A row without entries or features gets the most popular."""

    def __init__(self, recommender: Recommender) -> None:
        self.recommender, self.entries = recommender, recommender.entries

    def groups(self, request: Request) -> Iterator[Group]:
        recommender, active = self.recommender, request.entries.sum(axis=1) > 0
        catalogue, described = recommender.catalogue, recommender.described
        if len(own := np.flatnonzero(active)):
            projection = recommender.project(request.entries[own])
            yield own, catalogue.among(~described), recommender.queries(projection)
            if described.any():
                yield own, catalogue.among(described), Queries(projection.vectors(remainder=False))
        profiles = recommender.profiles(request.rows[own := np.flatnonzero(~active)])
        if (featured := profiles.any(axis=1)).any():
            yield own[featured], catalogue, Queries(profiles[featured])
        if len(own := own[~featured]):
            yield own, recommender.popular, Queries(np.ones((len(own), 1)))

    def scores(self, rows: np.ndarray, columns: np.ndarray, engine: Engine) -> np.ndarray:
        """Of pairs of indices. A column that cannot be listed has 0."""
        scores, known = np.zeros(len(rows)), np.flatnonzero(columns != UNKNOWN)
        known = known[np.argsort(rows[known], kind="stable")]
        distinct, starts = np.unique(rows[known], return_index=True)
        compressed = np.ones(len(known), bool), columns[known], np.r_[starts, len(known)]
        pairs = csr_array(compressed, (len(distinct), self.entries.shape[1]))
        request = self.request(distinct)._replace(allowed=pairs)
        scores[known] = np.concatenate([[], *_by_parts(engine, _scores, request, order=self)])
        return np.nan_to_num(scores)

    def reasons(self, request: Request, lists: Lists, count: int, engine: Engine) -> np.ndarray:
        if not (runs := _runs(len(request.rows))):
            return np.empty((*lists.columns.shape, count), np.int32)
        parts = engine.spread((request.entries[run], lists.columns[run], count) for run in runs)
        with single_threaded_blas():
            return np.concatenate(engine.collect(_reasons, parts, recommender=self.recommender))


class ByRelevanceAndLiking(ByRelevance):
    """From ratings: times the probability that the rating is at least the mean."""

    def __init__(self, recommender: Recommender, model: Factorization) -> None:
        super().__init__(recommender)
        self.model = model

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"model": None}  # Tasks only score relevance.

    def lists(self, request: Request, top: int, engine: Engine, offered: Any = True) -> Lists:
        pool = super().lists(request, pool_size(top), engine, offered)
        where = np.nonzero(pool.columns != NONE)
        rows, columns = request.rows[where[0]], pool.columns[where]
        pool.scores[where] = self._liked(pool.scores[where], rows, columns)
        return pool.best(top)

    def scores(self, rows: np.ndarray, columns: np.ndarray, engine: Engine) -> np.ndarray:
        return self._liked(super().scores(rows, columns, engine), rows, columns)

    def _liked(self, scores: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        model, units = self.model, self.model.units
        if model.noise is None:
            spread = np.full(len(rows), (units.maximum - units.minimum) / 4)
        else:
            spread = uncertainty.deviations(model, rows, columns)
        chance = ndtr((model.predict(rows, columns) - units.mean) / np.maximum(spread, 1e-300))
        return scores - np.abs(scores) * (1 - chance)  # so that a negative score falls too


def pool_size(top: int) -> int:
    return max(LEAST_POOL, POOL_FACTOR * top)


def _runs(height: int) -> list[slice]:
    return [slice(start, start + TASK_ROWS) for start in range(0, height, TASK_ROWS)]


def _by_parts(engine: Engine, function: Any, request: Request, **shared: Any) -> list[Any]:
    if not (parts := [request.part(run) for run in _runs(len(request.rows))]):
        return []
    with single_threaded_blas():
        if len(parts) == 1:  # A visitor should not wait for a scheduler.
            return [function(parts[0], **shared)]
        return engine.collect(function, engine.spread(parts), **shared)


def _lists(request: Request, order: Order, top: int, offered: Any) -> Lists:
    lists = Lists.empty(len(request.rows), top)
    for own, catalogue, queries in order.groups(request):
        (_, entries, denied, allowed), catalogue = request.part(own), catalogue.among(offered)
        excluded = _marks(entries) if denied is None else _marks(entries) + _marks(denied)
        if allowed is None:
            found = catalogue.best(queries, excluded, top)
        else:
            pairs = _marks(allowed).multiply(np.isfinite(catalogue.scales)[None]).tocsr() > excluded
            found = Lists.of_pairs(pairs, catalogue.at(queries, pairs), top)
        if (lists.columns[own, :1] != NONE).any():  # An earlier group had other columns for them.
            both = (np.hstack([old[own], new]) for old, new in zip(lists, found, strict=True))
            found = Lists(*both).best(top)
        lists.columns[own], lists.scores[own] = found
    return lists


def _scores(request: Request, order: Order) -> np.ndarray:
    assert request.allowed is not None
    scores, owners = np.full(request.allowed.nnz, np.nan), owners_of(request.allowed)
    for own, catalogue, queries in order.groups(request):
        theirs = np.isin(owners, own)
        scores[theirs] = np.fmax(scores[theirs], catalogue.at(queries, request.allowed[own]))
    return scores


def _reasons(part: tuple[csr_array, np.ndarray, int], recommender: Recommender) -> np.ndarray:
    return recommender.reasons(*part)


def _marks(matrix: csr_array) -> csr_array:
    return csr_array((np.ones(matrix.nnz, bool), matrix.indices, matrix.indptr), matrix.shape)
