"""The order of what a row is likely to take: history → candidates → signals → blend → top N."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from distcomplete.kernels import signals as named
from distcomplete.lists.catalogue import AMPLE, Catalogue, Columns, Projection, Room
from distcomplete.lists.query import Lists, Pairs, Query, RowRanges, Rules
from distcomplete.lists.ranker import TERMS, Array
from distcomplete.lists.scan import Scan
from distcomplete.lists.scorer import Scorer
from distcomplete.training.history import History, owners
from distcomplete.training.ids import COLUMNS, ROWS
from distcomplete.training.tables import lines_at

RUN = 64  # rows whose signals stay in cache
SUITED = 32  # candidates that features add, at least


class ByRelevance:
    """A row with neither history nor features gets what is popular, or trending if there are times.

    An id with only features has a vector, and no neighbours: a scan finds its candidates.
    """

    task_rows = 4096

    def __init__(self, scorer: Scorer) -> None:
        self.learnt, self.ranker = scorer.learnt, scorer.ranker
        self.width, self.from_features = scorer.training.columns.size, scorer.described

    def __getstate__(self) -> dict[str, object]:
        """Each process reads the columns for itself."""
        return {name: vars(self)[name] for name in ("learnt", "ranker", "width", "from_features")}

    @cached_property
    def catalogue(self) -> Catalogue:
        columns, vectors = self.learnt.whole(), self.from_features[COLUMNS]
        if (more := self.width - len(columns.vectors)) or vectors is not None:
            columns = Columns._make(
                np.concatenate([each, np.zeros((more, *each.shape[1:]), each.dtype)])
                for each in columns
            )
            columns.statistics[self.width - more :, named.ROOT] = 1
        if vectors is not None:
            _describe(columns, self.described, vectors.take(self.described), self.ranker.filters[0])
        return Catalogue(self.ranker, columns)

    @cached_property
    def described(self) -> Array:
        """The columns that have features in place of entries."""
        if (vectors := self.from_features[COLUMNS]) is None:
            return np.empty(0, np.int32)
        placed = np.concatenate([page().any(axis=1) for page in vectors.pages])
        placed[np.flatnonzero(self.learnt.whole().statistics[:, named.SCALE])] = False
        return np.flatnonzero(placed).astype(np.int32)

    @cached_property
    def scan(self) -> Scan:
        """Of the inner products with `row_vectors`."""
        return Scan.of(self.catalogue.columns.embedded(), self.catalogue.listed)

    def best(self, query: Query, top: int) -> Lists:
        catalogue, found = self.catalogue, []
        quotas = catalogue.quotas * -(-top // AMPLE)
        with catalogue.room() as room, catalogue.offering(query.rules, room) as offer:
            for _, run, projection in self._runs(query, room):
                suited = self._suited(run, projection, max(top, SUITED))
                pairs = catalogue.candidates(projection, run.rules, offer, quotas, room, suited)
                found.append(Lists.of(pairs, self._scores(run, projection, pairs, room), top))
        return Lists.joined(found)

    def scores(self, query: Query, pairs: Pairs) -> Array:
        """A row's columns must be distinct. One that cannot be listed has 0."""
        with self.catalogue.room() as room:
            scores = [
                self._scores(run, projection, pairs.ranges().part(own).pairs(), room)
                for own, run, projection in self._runs(query, room)
            ]
        return np.concatenate(scores) * self.catalogue.listed[pairs.columns]

    def row_vectors(self, query: Query) -> Array:
        """No vector holds the tables or the blend: these give the base, but for its remainder."""
        with self.catalogue.room() as room:
            return self._vectors(query.rows, self.catalogue.project(query.history, room))

    def affinities(self, columns: Array, pairs: Pairs, room: Room) -> Array:
        """The signals of these pairs, whose rows have each had one of the columns."""
        alone = History.of(np.arange(len(columns) + 1), columns)
        alone = alone._replace(steps=alone.columns)
        return self.catalogue.signals(self.catalogue.project(alone, room), pairs, room)

    def reasons(self, query: Query, lists: Lists, count: int) -> Array:
        """For each listed column, the row's own columns that raise its base most. NONE pads."""
        found = []
        with self.catalogue.room() as room:
            for own, _, projection in self._runs(query, room):
                listed, (indptr, had, *_) = Lists(*(a[own] for a in lists)), projection.entries
                rows, top = owners(indptr), listed.columns.shape[1]
                pairs = listed.pairs()[0].ranges().part(rows).pairs()
                signals, entries = self.affinities(had, pairs, room), pairs.rows
                shares = signals[:, named.TASTE] + signals[:, named.REMAINDER]
                shares += TERMS[0] * signals[:, named.LEAST_SQUARES]
                shares *= projection.weights[len(projection.weights) // 2, entries]
                places = rows[entries] * top + np.arange(len(entries)) - pairs.indptr[entries]
                order = np.argsort(places, kind="stable")
                starts = places[order].searchsorted(np.arange(listed.columns.size + 1))
                shares = np.where(shares > 0, shares, np.nan).astype(np.float64)[order]
                found.append(Lists.of(Pairs(starts, had[entries[order]]), shares, count).columns)
        return np.concatenate(found).reshape(*lists.columns.shape, count)

    def _runs(self, query: Query, room: Room) -> Iterator[tuple[slice, Query, Projection]]:
        for start in range(0, max(len(query.rows), 1), RUN):
            run = query.part(start, start + RUN)
            yield slice(start, start + RUN), run, self.catalogue.project(run.history, room)

    def _scores(self, query: Query, projection: Projection, pairs: Pairs, room: Room) -> Array:
        catalogue, blend = self.catalogue, self.learnt.blends[-query.rules.repeats]
        signals, active = catalogue.signals(projection, pairs, room), projection.active
        if not len(self.described) and active.all():
            return blend.scores(signals)
        vectors, rows = self._vectors(query.rows, projection), pairs.rows
        placed = np.count_nonzero(vectors, axis=1)[rows] > 0
        bare = placed & (~active[rows] | ~Rules(denied=self.described).offers(pairs.columns))
        products = vectors[rows[bare]] * catalogue.columns.embedded(pairs.columns[bare])
        signals[bare, named.BASE] = products.sum(axis=1)
        shares = catalogue.columns.statistics[pairs.columns, named.SHARE]
        return np.where(placed, blend.scores(signals, bare), shares)

    def _vectors(self, rows: Array, projection: Projection) -> Array:
        vectors, profiles = projection.embedded(), self.from_features[ROWS]
        if profiles is not None and len(idle := np.flatnonzero(~projection.active)):
            vectors[idle] = lines_at(profiles, rows[idle])
        return vectors

    def _suited(self, query: Query, projection: Projection, count: int) -> RowRanges | None:
        """The best of the described columns; and of all, for a row that is described."""
        if self.from_features == (None, None):
            return None
        vectors, found = self._vectors(query.rows, projection), Lists.empty(len(query.rows), count)
        bare = vectors.any(axis=1) & ~projection.active
        if len(self.described):
            found = self._described_scan.best(vectors, query, count)
        if bare.any():
            found.columns[bare] = self.scan.best(vectors, query, count).columns[bare]
        return found.pairs()[0].ranges()

    @cached_property
    def _described_scan(self) -> Scan:
        vectors = self.catalogue.columns.embedded(self.described)
        return Scan.of(vectors, np.ones(len(vectors)), self.described)


def _describe(columns: Columns, own: Array, vectors: Array, taste: Array) -> None:
    """Give these columns the vectors, in which their scale is already."""
    spectral, factors, popularity = np.split(vectors, [len(taste), -1], axis=1)
    columns.vectors[own], columns.factors[own] = spectral, factors
    statistics = columns.statistics
    statistics[own, named.POPULARITY], statistics[own, named.SCALE] = popularity[:, 0], 1
    statistics[own, named.LENGTH] = np.sqrt(np.maximum(spectral**2 @ taste, 0))
