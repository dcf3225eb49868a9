"""A model's lists in one order, by index: the pipeline, with the rows' histories at hand."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.special import ndtr

from distcomplete.core.ids import UNKNOWN
from distcomplete.lists import pipeline
from distcomplete.lists.by_prediction import ByPrediction
from distcomplete.lists.by_relevance import ByRelevance
from distcomplete.lists.pipeline import Query
from distcomplete.lists.scorer import Scorer
from distcomplete.lists.top import NONE, Lists
from distcomplete.ratings.intervals import deviations
from distcomplete.ratings.predictor import Predictor
from distcomplete.runtime.engine import Engine
from distcomplete.training.seen import Seen
from distcomplete.training.training_set import TrainingSet

LEAST_POOL, POOL_FACTOR = 100, 4  # the likeliest columns, which the chance of liking reorders


class Lister(NamedTuple):
    training: TrainingSet
    order: ByPrediction | ByRelevance
    histories: csr_array | Seen  # in memory, or on storage
    liking: Predictor | None = None  # Scores are times the chance of a value of at least the mean.

    @classmethod
    def by_prediction(cls, predictor: Predictor) -> Lister:
        training = predictor.training
        histories = training.seen.matrix() if training.small else Seen(training.seen.tiles)
        return cls(training, ByPrediction.of(predictor), histories)

    @classmethod
    def by_relevance(cls, scorer: Scorer, liking: Predictor | None) -> Lister:
        order = ByRelevance(scorer)
        return cls(scorer.training, order, order.entries, liking)

    def by_popularity(self) -> Lister:
        return self._replace(order=ByPrediction.of_counts(self.training), liking=None)

    def wave_rows(self, top: int) -> int:
        """How many lists to make at a time."""
        pool = self._pool(top) // POOL_FACTOR if isinstance(self.order, ByRelevance) else 0
        return pipeline.WAVE_LINES // max(min(top, self.training.columns.size), pool) + 1

    def query(self, rows: np.ndarray) -> Query:
        if isinstance(self.histories, Seen):
            return Query(rows, self.histories)
        own = self.histories[np.maximum(rows, 0)]
        counts = np.diff(own.indptr)
        kept, indptr = (rows != UNKNOWN).repeat(counts), np.cumsum(counts * (rows != UNKNOWN))
        compressed = own.data[kept], own.indices[kept], np.r_[0, indptr].astype(own.indptr.dtype)
        return Query(rows, csr_array(compressed, own.shape))

    def lists(self, query: Query, top: int, engine: Engine) -> Lists:
        top = min(top, self.training.columns.size)
        if self.liking is None:
            return pipeline.best_lists(self.order, query, top, engine)
        pool = pipeline.best_lists(self.order, query, self._pool(top), engine)
        where = np.nonzero(pool.columns != NONE)
        rows, columns = query.rows[where[0]], pool.columns[where]
        pool.scores[where] = _liked(self.liking, pool.scores[where], rows, columns)
        return pool.best(top)

    def scores(self, rows: np.ndarray, columns: np.ndarray, engine: Engine) -> np.ndarray:
        """Of pairs of indices. A column that cannot be listed has 0."""
        scores, known = np.zeros(len(rows)), np.flatnonzero(columns != UNKNOWN)
        known = known[np.argsort(rows[known], kind="stable")]
        distinct, starts = np.unique(rows[known], return_index=True)
        compressed = np.ones(len(known), bool), columns[known], np.r_[starts, len(known)]
        pairs = csr_array(compressed, (len(distinct), self.training.columns.size))
        query = self.query(distinct)._replace(allowed=pairs)
        scores[known] = np.nan_to_num(pipeline.allowed_scores(self.order, query, engine))
        return scores if self.liking is None else _liked(self.liking, scores, rows, columns)

    def _pool(self, top: int) -> int:
        return min(max(LEAST_POOL, POOL_FACTOR * top), self.training.columns.size)


def _liked(
    model: Predictor, scores: np.ndarray, rows: np.ndarray, columns: np.ndarray
) -> np.ndarray:
    units = model.units
    if model.noise is None:
        spread = np.full(len(rows), (units.maximum - units.minimum) / 4)
    else:
        spread = deviations(model, rows, columns)
    chance = ndtr((model.predict(rows, columns) - units.mean) / np.maximum(spread, 1e-300))
    return scores - np.abs(scores) * (1 - chance)  # so that a negative score falls too
