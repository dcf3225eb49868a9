"""A log's entries as strengths, by rows and by columns, and what a stage hands to the next."""

from __future__ import annotations

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from distcomplete.blocked.sampling import Entries, Pattern
from distcomplete.blocked.side import Side
from distcomplete.blocked.transpose import transposed
from distcomplete.kernels.signals import STRENGTH
from distcomplete.linalg.panels import Sparse
from distcomplete.lists.blend import Network
from distcomplete.lists.catalogue import Summary
from distcomplete.lists.ranker import POWER, Ranker
from distcomplete.runtime.engine import Blocked
from distcomplete.runtime.states import state_type
from distcomplete.solvers.ranking.log import Cut, Log
from distcomplete.training.history import History

KNOTS = 1024  # times at which a model knows the age; between them it interpolates
UNFITTED = Ranker(np.empty(0), np.empty(0), 1.0, 1.0, (1.0, 1.0), 0.0)


@state_type("ColumnEmbedding")
class Embedding(NamedTuple):
    """Every stage's solution. Each makes a whole model, so that a fit can stop anywhere."""

    ranker: Ranker
    vectors: Blocked  # of the columns, as `Columns` describes them
    factors: Blocked
    blends: tuple[Network, ...]
    details: dict[str, Any]  # JSON


class Interactions:
    """X. Each pair is by rows, then by columns. Nothing is computed until it is needed."""

    def __init__(self, log: Log, cut: Cut | None = None) -> None:
        self.whole, self.cut, self.engine = log, cut, log.engine
        self.shape = int(log.bounds[0][-1]), int(log.bounds[1][-1])

    @cached_property
    def log(self) -> Log:
        """Nothing after the cut is in it."""
        return self.whole.before(self.cut) if self.cut else self.whole

    @cached_property
    def sides(self) -> tuple[Side, Side]:
        engine, (own, other), histories = self.log[:3]
        rows = Side(engine, own, engine.map(_entries, histories, width=self.shape[1]), other)
        return rows, transposed(rows)

    @cached_property
    def strengths(self) -> tuple[Blocked, Blocked]:
        rows, columns = (side.view(_values, side.blocks) for side in self.sides)
        return rows, columns

    @cached_property
    def totals(self) -> tuple[Blocked, Blocked]:
        """At least 1."""
        return self._census[0][0], self._census[1][0]

    @cached_property
    def _census(self) -> list[tuple[Blocked, tuple[float, int]]]:
        return [side.sweep(_totals, side.blocks) for side in self.sides]

    @cached_property
    def normalised(self) -> Sparse:
        """A"""
        rows, columns = (self.engine.view(_power, each) for each in self.totals)
        return Sparse(self.strengths, (rows, columns))

    @cached_property
    def sums(self) -> tuple[Blocked, float]:
        """Of the columns, as `Ranker.statistics` takes them; and ‖A‖²."""
        scales, height = self.normalised.scales[0], self.shape[0]
        return self.sides[1].half_sweep(_sums, scales, self.totals[1], height=height)

    @cached_property
    def ranker(self) -> Ranker:
        """Of rank 0."""
        (total, rows), (_, columns) = (sums for _, sums in self._census)
        total, log = max(total, 1.0), self.log
        return UNFITTED._replace(
            total=total,
            means=(total / max(rows, 1), total / max(columns, 1)),
            ordered=log.ordered,
            clock=np.stack(log.timeline.thinned(KNOTS)) if log.timeline else None,
        )


def summary_of(history: History, width: int) -> Summary:
    """With strengths for its only marks."""
    return Summary.of(history, UNFITTED, np.zeros(width, np.int32))


def _entries(history: History, width: int) -> Entries:
    indptr, columns, marks, *_ = summary_of(history, width)
    pattern = Pattern.over(indptr, columns, width)
    return Entries(pattern, marks[:, STRENGTH], np.zeros(len(columns), bool))


def _values(entries: Entries) -> np.ndarray:
    return entries.values


def _totals(entries: Entries) -> tuple[np.ndarray, tuple[float, int]]:
    """It replies with their sum, and with how many ids have any."""
    sums = entries.pattern.row_sums(entries.values)
    return np.maximum(sums, 1).astype(np.float32), (float(sums.sum()), int(np.count_nonzero(sums)))


def _power(totals: np.ndarray) -> np.ndarray:
    return totals**-POWER


def _sums(
    entries: Entries, scales: np.ndarray, totals: np.ndarray, height: int
) -> tuple[np.ndarray, float]:
    pattern, values = entries.pattern, entries.values
    diagonal = pattern.row_sums((values * scales[pattern.indices]) ** 2) * _power(totals) ** 2
    takers = pattern.row_sums(np.sign(values)) / height
    return np.column_stack([totals, diagonal, takers]), float(diagonal.sum())
