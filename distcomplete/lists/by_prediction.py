"""The order of the predicted values, which is exact."""

from __future__ import annotations

from functools import cached_property, reduce

import numpy as np

from distcomplete.blocked.paged import Paged
from distcomplete.lists.query import Lists, Query
from distcomplete.lists.scan import Scan
from distcomplete.ratings.predictor import Predictor
from distcomplete.training.tables import lines_at

TASK_SCORES = 2**27
LEAST_TASK_ROWS = 2048  # so that reading the columns costs little beside scoring them
HELD_COLUMNS = 2**16  # whose factors a task holds at a time, if they are on storage


class ByPrediction:
    """`rows` and `columns` have [factors, bias]."""

    def __init__(self, rows: Paged, columns: Paged, known: Paged) -> None:
        self.rows, self.columns, self.known = rows, columns, known
        self.task_rows = max(TASK_SCORES // len(columns), LEAST_TASK_ROWS)

    @classmethod
    def of(cls, predictor: Predictor) -> ByPrediction:
        return cls(predictor.rows.means, predictor.columns.means, predictor.training.columns.known)

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return ByPrediction, (self.rows, self.columns, self.known)

    @cached_property
    def scan(self) -> Scan:
        return self._scan(0, len(self.columns))

    def best(self, query: Query, top: int) -> Lists:
        probes = self.row_vectors(query)
        if self.columns.in_memory:
            return self.scan.best(probes, query, top)
        scans = (
            self._scan(at, at + HELD_COLUMNS) for at in range(0, len(self.columns), HELD_COLUMNS)
        )
        return reduce(Lists.plus, (scan.best(probes, query, top) for scan in scans))

    def row_vectors(self, query: Query) -> np.ndarray:
        """The last 1 picks up the column's bias. The row's own changes no order."""
        return np.column_stack([lines_at(self.rows, query.rows)[:, :-1], np.ones(len(query.rows))])

    def _scan(self, start: int, stop: int) -> Scan:
        known = self.known.span(start, stop) > 0
        return Scan.of(self.columns.span(start, stop), known, start + np.arange(len(known)))
