"""A model's lists in one order, by index, with the rows' histories at hand."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from distcomplete.core.ids import UNKNOWN
from distcomplete.lists.by_prediction import ByPrediction
from distcomplete.lists.by_relevance import ByRelevance
from distcomplete.lists.query import Lists, Order, Pairs, Query, Rules
from distcomplete.lists.scorer import Scorer
from distcomplete.lists.tasks import TASK_LINES, by_runs
from distcomplete.ratings.intervals import deviations
from distcomplete.ratings.predictor import Predictor
from distcomplete.runtime.engine import Engine
from distcomplete.training.history import Histories, History
from distcomplete.training.lookup import Lookup
from distcomplete.training.seen import Seen
from distcomplete.training.training_set import TrainingSet

LEAST_POOL, POOL_FACTOR = 100, 4  # the likeliest columns, which the chance of liking reorders


class Lister(NamedTuple):
    """It holds only what lists need, since it travels to the workers."""

    sides: tuple[Lookup, Lookup]
    order: ByPrediction | ByRelevance
    histories: Histories | Seen
    liking: Predictor | None = None  # Scores are times the chance of a value of at least the mean.

    @classmethod
    def by_prediction(cls, predictor: Predictor) -> Lister:
        training = predictor.training
        return cls(_lookups(training), ByPrediction.of(predictor), _histories(training))

    @classmethod
    def by_relevance(cls, scorer: Scorer, liking: Predictor | None) -> Lister:
        training, liking = scorer.training, liking and liking.for_tasks(intervals=True)
        return cls(_lookups(training), ByRelevance(scorer), _histories(training), liking)

    def task_rows(self, top: int) -> int:
        return min(self.order.task_rows, TASK_LINES // self._pool(top) + 1)

    def query(self, rows: np.ndarray, rules: Rules | None = None) -> Query:
        if isinstance(self.histories, Histories):
            return Query(rows, self.histories.take(rows), rules or Rules())
        lines = self.histories.lines(rows)
        return Query(rows, History.of(lines.indptr, lines.indices, lines.data), rules or Rules())

    def best(self, query: Query, top: int) -> Lists:
        """In this thread."""
        top = min(top, self.sides[1].known.size)
        if self.liking is None:
            return self.order.best(query, top)
        pairs, scores = self.order.best(query, self._pool(top)).pairs()
        chances = _chances(self.liking, query.rows[pairs.rows], pairs.columns)
        return Lists.of(pairs, scores * chances, top)

    def lists(
        self, rows: np.ndarray, top: int, engine: Engine, rules: Rules, rival: Order | None = None
    ) -> Lists:
        """In tasks: its own, or a rival's. The rules must be for all rows."""
        best = partial((rival or self).best, top=min(top, self.sides[1].known.size))
        work = partial(_lists, best, self, rows, rules)
        return Lists.joined(list(by_runs(work, len(rows), self.task_rows(top), engine)))

    def scores(self, rows: np.ndarray, columns: np.ndarray, engine: Engine) -> np.ndarray:
        """Of pairs of indices, by relevance. A column that cannot be listed has 0."""
        scores, known = np.zeros(len(rows)), columns != UNKNOWN
        keys = rows[known].astype(np.int64) << 32 | columns[known]
        keys, places = np.unique(keys, return_inverse=True)
        distinct, starts = np.unique(keys >> 32, return_index=True)
        work = partial(_scores, self, distinct, Pairs(np.r_[starts, len(keys)], keys.astype("i4")))
        found = by_runs(work, len(distinct), self.order.task_rows, engine)
        scores[known] = np.concatenate(list(found))[places]
        return scores if self.liking is None else scores * _chances(self.liking, rows, columns)

    def _pool(self, top: int) -> int:
        return min(max(LEAST_POOL, POOL_FACTOR * top), self.sides[1].known.size)


def _lookups(training: TrainingSet) -> tuple[Lookup, Lookup]:
    return Lookup(training.rows), Lookup(training.columns)


def _histories(training: TrainingSet) -> Histories | Seen:
    if training.histories or not training.small:
        return training.histories or Seen(training.seen.tiles)
    matrix = training.seen.matrix()
    return Histories.of([History.of(matrix.indptr, matrix.indices, matrix.data)])


def _lists(
    best: Callable[[Query], Lists],
    lister: Lister,
    rows: np.ndarray,
    rules: Rules,
    start: int,
    stop: int,
) -> Lists:
    return best(lister.query(rows[start:stop], rules))


def _scores(lister: Lister, rows: np.ndarray, pairs: Pairs, start: int, stop: int) -> np.ndarray:
    assert isinstance(lister.order, ByRelevance)
    own = pairs.ranges().part(slice(start, stop)).pairs()
    return lister.order.scores(lister.query(rows[start:stop]), own)


def _chances(model: Predictor, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    from scipy.special import ndtr

    units = model.units
    if model.noise is None:
        spread = np.full(len(rows), (units.maximum - units.minimum) / 4)
    else:
        spread = deviations(model, rows, columns)
    return ndtr((model.predict(rows, columns) - units.mean) / np.maximum(spread, 1e-300))
