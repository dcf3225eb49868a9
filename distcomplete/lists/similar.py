"""The ids most like a given one, by cosine."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np

from distcomplete.core.errors import InputError, warn
from distcomplete.core.ids import UNKNOWN
from distcomplete.kernels.signals import LENGTH, REMAINDER, ROOT, TASTE
from distcomplete.lists.by_relevance import RUN, ByRelevance
from distcomplete.lists.catalogue import Summary
from distcomplete.lists.descriptions import Descriptions
from distcomplete.lists.frames import Fields
from distcomplete.lists.lister import Lister
from distcomplete.lists.query import NONE, Lists, Query
from distcomplete.lists.ranker import POWER
from distcomplete.lists.rules import Filters
from distcomplete.lists.scan import Scan, best_of
from distcomplete.lists.tasks import TASK_LINES, by_runs
from distcomplete.runtime.engine import Engine
from distcomplete.training.history import History
from distcomplete.training.ids import COLUMNS, SIDE_NAMES, ids_of

if TYPE_CHECKING:
    from numpy.typing import ArrayLike
    from scipy.sparse import csr_array

TILE_SCORES = 2**22


class BySimilarity:
    """An order in which a query's rows are ids of one side, and each has had only itself."""

    task_rows = 4096

    def __init__(self, lister: Lister, axis: int) -> None:
        self.lister, self.axis, self.side = lister, axis, lister.sides[axis]

    @staticmethod
    def of(lister: Lister, axis: int) -> BySimilarity:
        if not isinstance(lister.order, ByRelevance):
            return BySimilarity(lister, axis)
        return (ByNeighbours if axis == COLUMNS else BySharedColumns)(lister, axis)

    def __reduce__(self) -> tuple[type, tuple[Lister, int]]:
        return type(self), (self.lister, self.axis)

    @cached_property
    def inverses(self) -> np.ndarray:
        """Of the ids' lengths. NaN for one that is like no other."""
        lengths = self._lengths()
        if np.count_nonzero(lengths > 1e-15) < 2:
            raise InputError("the model has fewer than two ids with a vector, so none are similar")
        return 1 / np.where(lengths > 1e-15, lengths, np.nan)

    def best(self, query: Query, top: int) -> Lists:
        probes = self._vectors[query.rows] * self.inverses[query.rows, None]
        return self._scan.best(probes, query, top)

    def lines(
        self,
        ids: ArrayLike | None,
        filters: Filters,
        top: int,
        describe: object,
        engine: Engine,
        progress: bool,
    ) -> Iterator[Fields]:
        """Workers find out which of all ids have a vector, so that the driver reads no table."""
        wanted, size = None if ids is None else self._wanted(ids), self.side.known.size
        name, known = f"{SIDE_NAMES[self.axis]}s", self.side.known.vocabulary
        described = None if describe is None else Descriptions.read(describe, name, known)
        work = partial(self._run, wanted, filters, min(top, size), described)
        most = min(self.task_rows, TASK_LINES // min(top, size) + 1)
        return by_runs(work, size if wanted is None else len(wanted), most, engine, progress)

    def _run(
        self,
        wanted: np.ndarray | None,
        filters: Filters,
        top: int,
        described: Descriptions | None,
        start: int,
        stop: int,
    ) -> Fields:
        own = np.arange(start, stop) if wanted is None else wanted[start:stop]
        own, names = own[self.inverses[own] > 0], self.side.ids
        rules = filters.for_rows(partial(self.side.known.vocabulary.take, own))
        itself = History.of(np.arange(len(own) + 1), own)
        others, cosines = self.best(Query(own, itself._replace(steps=itself.columns), rules), top)
        owners, places = where = (others != NONE).nonzero()
        fields: Fields = {"id": names(own[owners]), "rank": places + 1}
        fields |= {"similar": names(others[where]), "score": cosines[where].clip(-1, 1)}
        return described.joined(fields, others[where], "similar") if described else fields

    def _wanted(self, given: ArrayLike) -> np.ndarray:
        if (indices := self.side.few(given)) is not None and (self.inverses[indices] > 0).all():
            return indices
        ids, side = ids_of(given, "ids"), self.side.known
        indices = side.vocabulary.indices(ids)
        known = (indices != UNKNOWN) & (self.inverses[indices] > 0)
        if not known.all():
            first = ids[int(np.argmin(known))].as_py()
            if not known.any():
                raise InputError(
                    f"every id asked for is unknown on this side of the model: the first is "
                    f"{first!r}, and the model's look like {side.example!r}"
                )
            warn(
                f"{np.count_nonzero(~known):,} of {len(ids):,} ids are unknown to the model (the "
                f"first is {first!r}), and get no list"
            )
        return indices[known]

    @cached_property
    def _vectors(self) -> np.ndarray:
        order = self.lister.order
        assert not isinstance(order, ByRelevance)
        return (order.rows, order.columns)[self.axis].whole()[:, :-1]

    def _lengths(self) -> np.ndarray:
        return np.linalg.norm(self._vectors, axis=1)

    @cached_property
    def _scan(self) -> Scan:
        return Scan.of(self._vectors, self.inverses)


class _ByPattern(BySimilarity):
    """The inner product is the filter of taste plus the remainder, as `ranker.py` has them."""

    @property
    def relevance(self) -> ByRelevance:
        assert isinstance(self.lister.order, ByRelevance)
        return self.lister.order


class ByNeighbours(_ByPattern):
    """Of columns. The candidates are a column's neighbours, and those alike in their vectors if
    features place either."""

    def best(self, query: Query, top: int) -> Lists:
        relevance, catalogue, found = self.relevance, self.relevance.catalogue, []
        quotas = 0 * catalogue.quotas
        quotas[1], quotas[-1] = catalogue.columns.neighbours.shape[2], top
        with catalogue.room() as room, catalogue.offering(query.rules, room) as offer:
            for start in range(0, max(len(query.rows), 1), RUN):
                run, given = query.part(start, start + RUN), None
                if len(relevance.described):
                    given = super().best(run, top).pairs()[0].ranges()
                projection = catalogue.project(run.history, room)
                pairs = catalogue.candidates(projection, run.rules, offer, quotas, room, given)
                signals = catalogue.signals(projection, pairs, room)
                scales = self.inverses[run.rows].repeat(pairs.indptr[1:] - pairs.indptr[:-1])
                scales *= self.inverses[pairs.columns]
                found.append(
                    Lists.of(pairs, (signals[:, TASTE] + signals[:, REMAINDER]) * scales, top)
                )
        return Lists.joined(found)

    @cached_property
    def _vectors(self) -> np.ndarray:
        taste = self.relevance.ranker.filters[0]
        return self.relevance.catalogue.columns.vectors * np.sqrt(taste.clip(0))

    def _lengths(self) -> np.ndarray:
        return self.relevance.catalogue.columns.statistics[:, LENGTH].astype(np.float64)


class BySharedColumns(_ByPattern):
    """Of rows, which have no table. So it holds all histories, and compares each with all."""

    def best(self, query: Query, top: int) -> Lists:
        (lines, vectors, gains), size, found = self._pattern, self.side.known.size, []
        for start in range(0, max(len(query.rows), 1), height := TILE_SCORES // size + 1):
            run = query.part(start, start + height)
            scores = (lines[run.rows] @ lines.T).toarray() + vectors[run.rows] * gains @ vectors.T
            scores *= self.inverses[run.rows, None] * self.inverses
            found.append(best_of(scores, run, top))
        return Lists.joined(found)

    @cached_property
    def _pattern(self) -> tuple[csr_array, np.ndarray, np.ndarray]:
        """√c·A, its left singular vectors, and their gains."""
        from scipy.sparse import csr_array

        catalogue, ranker = self.relevance.catalogue, self.relevance.ranker
        history = self.lister.query(np.arange(self.side.known.size)).history
        with catalogue.room() as room:
            indptr, columns, marks, *_ = Summary.of(history, ranker, room.slots)
        shape = history.height, len(catalogue.listed)
        lines = csr_array((marks[:, 0].astype(np.float64), columns, indptr), shape)
        rows = np.maximum(lines.sum(axis=1), 1).repeat(np.diff(indptr))
        lines.data *= catalogue.columns.statistics[columns, ROOT] * rows**-POWER
        vectors = lines @ (catalogue.columns.vectors / np.sqrt(ranker.squares))
        return lines * np.sqrt(ranker.slope), vectors, ranker.filters[0] - ranker.filters[1]

    def _lengths(self) -> np.ndarray:
        lines, vectors, gains = self._pattern
        return np.sqrt(np.maximum(lines.power(2).sum(axis=1) + vectors**2 @ gains, 0))
