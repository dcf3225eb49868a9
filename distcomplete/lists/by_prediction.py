"""The order of the predicted values, which is exact; and that of popularity, as a rival."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from distcomplete.blocked.paged import Paged
from distcomplete.lists.pipeline import Candidates, Query
from distcomplete.lists.top import Catalogue, Probes
from distcomplete.ratings.predictor import Predictor
from distcomplete.training.tables import lines_at, mapped, zeros
from distcomplete.training.training_set import TrainingSet

TASK_SCORES = 2**27
LEAST_TASK_ROWS = 2048  # so that reading the columns costs little beside scoring them
HELD_COLUMNS = 2**16  # whose factors a task holds at a time


class ByPrediction(NamedTuple):
    rows: Paged  # [factors, bias]
    columns: Paged
    known: Paged  # of the columns

    @classmethod
    def of(cls, predictor: Predictor) -> ByPrediction:
        return cls(predictor.rows.means, predictor.columns.means, predictor.training.columns.known)

    @classmethod
    def of_counts(cls, training: TrainingSet) -> ByPrediction:
        """The most popular first."""
        counts = training.columns.vocabulary.paged_counts
        return cls(zeros(training.rows.vocabulary, 1), mapped(counts, _as_biases), counts)

    @property
    def task_rows(self) -> int:
        return max(TASK_SCORES // len(self.columns), LEAST_TASK_ROWS)

    @property
    def catalogue(self) -> Catalogue:
        return self._catalogue(0, len(self.columns))

    def candidates(self, query: Query) -> Iterator[Candidates]:
        places, probes = np.arange(len(query.rows)), Probes(self.row_vectors(query.rows))
        for start in range(0, len(self.columns), HELD_COLUMNS):
            yield Candidates(places, self._catalogue(start, start + HELD_COLUMNS), probes, start)

    def row_vectors(self, rows: np.ndarray) -> np.ndarray:
        """The last 1 picks up the column's bias. The row's own changes no order."""
        return np.column_stack([lines_at(self.rows, rows)[:, :-1], np.ones(len(rows))])

    def _catalogue(self, start: int, stop: int) -> Catalogue:
        scales = np.where(self.known.span(start, stop) > 0, 1, np.nan)
        return Catalogue.of(self.columns.span(start, stop), scales)


def _as_biases(counts: np.ndarray) -> np.ndarray:
    return counts[:, None].astype(np.float32)
