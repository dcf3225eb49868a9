"""A scorer's columns in memory: from histories to candidates, and to their signals.

The work for a row grows with its history, and not with the number of columns.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import starmap
from typing import NamedTuple

import numpy as np

from distcomplete.kernels import candidates as choosing
from distcomplete.kernels import signals as kernels
from distcomplete.kernels.signals import POPULARITY, SCALE, SHARE
from distcomplete.lists import ranker as formula
from distcomplete.lists.query import Pairs, RowRanges, Rules
from distcomplete.lists.ranker import Array, Ranker
from distcomplete.training.history import History

# The most candidates: of the row's own columns, from each table, and of the popular or trending.
# On validation pairs of four public sets, 128 from the first table lost under 1% against all.
PLAIN_QUOTAS, ORDERED_QUOTAS = (128, 144, 16), (128, 56, 32, 48, 64)
AMPLE = 100  # the longest list that those serve; a longer one gets them several times
SHORT = 1024  # columns of an allow list that are all candidates


class Columns(NamedTuple):
    """A line for each column of a run. All are in single precision, but for the neighbours."""

    vectors: Array  # V
    factors: Array  # of least squares, times D_c^-¼
    statistics: Array
    neighbours: Array  # a line in each table
    closeness: Array  # of each neighbour, padded with zeros; last, the first table's remainder

    @classmethod
    def joined(
        cls, parts: Sequence[Columns], run: Callable[..., Iterable[None]] = starmap
    ) -> Columns:
        """`run` may make the copies side by side."""
        if len(parts) == 1:
            return parts[0]
        edges = np.cumsum([0, *(len(part.vectors) for part in parts)])
        whole = parts[0].blank(edges[-1])
        list(run(whole.put, zip(edges, parts, strict=False)))
        return whole

    def blank(self, height: int) -> Columns:
        return Columns._make(np.empty((height, *each.shape[1:]), each.dtype) for each in self)

    def put(self, start: int, part: Columns) -> None:
        for table, lines in zip(self, part, strict=True):
            table[start : start + len(lines)] = lines

    def embedded(self, own: Array | slice = slice(None)) -> Array:
        """The vectors whose products with `Projection.embedded` are the base, but its remainder."""
        statistics = self.statistics[own]
        parts = self.vectors[own], self.factors[own], statistics[:, [POPULARITY]]
        return np.hstack(parts) * statistics[:, [SCALE]]


class Summary(NamedTuple):
    """Histories with an entry for each column that a row has had."""

    indptr: Array
    columns: Array
    marks: Array
    barred: Array
    places: Array  # the entry of each event

    @classmethod
    def of(cls, history: History, ranker: Ranker, slots: Array) -> Summary:
        """`slots` is zeros, one for each column."""
        count, (indptr, columns, *_) = len(history.columns), history
        marks, places = np.zeros((count, ranker.widths.marks), np.float32), np.empty(count, "i4")
        entries = np.zeros(len(indptr), "i8"), np.empty(count, "i4"), marks, np.zeros(count, bool)
        order = columns, history.strengths  # of the right types, and never read
        if ranker.ordered:
            assert history.steps is not None
            order = history.steps, ranker.ages(history)
        kernels.summarise(history[:4], order, formula.HALF_LIVES, slots, entries, places)
        own = slice(entries[0][-1])
        return cls(entries[0], entries[1][own], marks[own], entries[3][own], places)


class Projection(NamedTuple):
    """All that some rows' signals depend on. `kernels.signals.project` describes the arrays."""

    entries: Summary
    weights: Array
    tastes: Array
    solved: Array
    sizes: Array

    @property
    def active(self) -> Array:
        """Which rows have had anything that counts."""
        return self.sizes[:, 1] > 0

    def embedded(self) -> Array:
        totals, inverses = np.split(self.sizes, 2, axis=1)
        least_squares, popularity = (weight * inverses for weight in formula.TERMS)
        return np.hstack([self.tastes[:, 0], least_squares * self.solved, popularity * totals])


class Room(NamedTuple):
    """Arrays as long as the catalogue, for one thread at a time. The first three stay zero."""

    slots: Array
    rules: Array
    sums: Array
    met: Array
    values: Array


class Offer(NamedTuple):
    """The rules for all rows, as `kernels.candidates.gather` takes them."""

    free: int  # the mark in the room of a column that may be listed
    popular: Array  # those columns, and perhaps others
    every: bool  # whether they are so few that all are candidates


class Catalogue:
    def __init__(self, ranker: Ranker, columns: Columns) -> None:
        self.ranker, self.columns, self.widths = ranker, columns, ranker.widths
        self.listed = columns.statistics[:, SCALE] > 0
        self.popular = self._by_share(np.flatnonzero(self.listed).astype(np.int32))
        self.quotas = np.array(ORDERED_QUOTAS if ranker.ordered else PLAIN_QUOTAS)
        self._filters, self._base = ranker.filters, (ranker.gram + ranker.penalty).astype("f4")
        confidence = formula.CONFIDENCE * ranker.means[0] ** formula.ROW_DAMPING
        self._damping = confidence, formula.ROW_DAMPING
        self._rooms: list[Room] = []

    def _by_share(self, columns: Array) -> Array:
        """From the largest down."""
        return columns[np.argsort(-self.columns.statistics[columns, SHARE], kind="stable")]

    @contextmanager
    def room(self) -> Iterator[Room]:
        """Requests take turns with these, so that none allocates its own. It needs no lock."""
        try:
            room = self._rooms.pop()
        except IndexError:
            size = max(len(self.listed), self.columns.neighbours.shape[2]) + 1
            room = Room(*(np.zeros(size, kind) for kind in ("i4", "u1", "f4", "i4", "f4")))
        yield room
        self._rooms.append(room)  # not after an error, which may have left it marked

    @contextmanager
    def offering(self, rules: Rules, room: Room) -> Iterator[Offer]:
        marked, offer = rules.denied, Offer(0, self.popular, False)
        if rules.allowed is not None:
            marked = rules.allowed[rules.offers(rules.allowed) & self.listed[rules.allowed]]
            offer = Offer(1, self._by_share(marked), len(marked) <= SHORT)
        room.rules[marked] = 1
        yield offer
        room.rules[marked] = 0

    def project(self, history: History, room: Room) -> Projection:
        entries, (vectors, factors, statistics, *_) = (
            Summary.of(history, self.ranker, room.slots),
            self.columns,
        )
        count, histories = len(entries.columns), self.widths.histories
        weights, confidences = np.empty((histories, count), "f4"), np.empty((2, count), "f4")
        tastes = np.zeros((history.height, histories + 3, vectors.shape[1]), np.float32)
        sizes = np.empty((history.height, 2), np.float32)
        shared = (vectors, statistics), self._filters, self._damping
        kernels.project(entries[:3], *shared, weights, confidences, tastes, sizes)
        system = entries.indptr, entries.columns.view(np.uint32), confidences[0], confidences[1]
        solved, _ = formula.solve_weighted(system, factors, self._base)
        return Projection(entries, weights, tastes, solved, sizes)

    def candidates(
        self,
        projection: Projection,
        rules: Rules,
        offer: Offer,
        quotas: Array,
        room: Room,
        given: RowRanges | None = None,
    ) -> Pairs:
        """Those that are given, and as many more as the quotas say. All keep to the rules."""
        indptr, columns, marks, barred, _ = projection.entries
        none = RowRanges.alike(len(indptr) - 1)
        if rules.allowed_by_row:
            pairs = rules.allowed_by_row.pairs()
            given, quotas = pairs.where(self.listed[pairs.columns]).ranges(), 0 * quotas
        elif offer.every:
            given, quotas = RowRanges.alike(len(indptr) - 1, offer.popular), 0 * quotas
        barred = barred & (not rules.repeats) | ~self.listed[columns]
        weights, claims = projection.weights[self.widths.histories // 2], marks[:, -1].copy()
        most = len(none.firsts) * min(sum(quotas.tolist()), len(self.listed))
        most += (given.lasts - given.firsts).sum() if given else 0
        starts, chosen = np.empty(len(indptr), "i8"), np.empty(most, np.int32)
        choosing.gather(
            (indptr, columns, weights, claims, barred),
            (self.columns.neighbours, self.columns.closeness, offer.popular),
            tuple(given or none),
            tuple(rules.denied_by_row or none),
            quotas,
            offer.free,
            room[1:],
            (starts, chosen),
        )
        return Pairs(starts, chosen[: starts[-1]])

    def signals(self, projection: Projection, pairs: Pairs, room: Room) -> Array:
        """A line for each pair. A row's columns must be distinct."""
        signals = np.zeros((len(pairs.columns), len(self.widths.signals)), np.float32)
        entries, own = (*projection.entries[:3], projection.weights), (room.slots, room.met)
        columns = tuple(self.columns)
        kernels.signals(tuple(pairs), entries, projection[2:], columns, formula.TERMS, own, signals)
        return signals
