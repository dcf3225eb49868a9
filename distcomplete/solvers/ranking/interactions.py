"""The entries as strengths, by rows and by columns, and what a stage hands to the next.

In this package rows and columns are the user's, whichever side is longer.
"""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from distcomplete.blocked.problem import Problem
from distcomplete.blocked.sampling import Entries
from distcomplete.linalg.panels import Sparse
from distcomplete.lists import ranker as formula
from distcomplete.lists.ranker import POWER, TOTAL, Ranker, strengths
from distcomplete.runtime.engine import Blocked
from distcomplete.runtime.states import state_type


@state_type("Embedding")
class Embedding(NamedTuple):
    """Every stage's solution. It makes a whole model, so that a fit can stop anywhere."""

    ranker: Ranker
    vectors: Blocked  # of the columns, as Ranker describes them
    statistics: Any  # Blocked too; a warm start has none
    details: dict[str, Any]  # JSON


class Interactions:
    """X, with or without its validation entries. Each pair is by rows, then by columns."""

    def __init__(self, problem: Problem, holding_out: bool) -> None:
        self.problem, self.holding_out = problem, holding_out

    @cached_property
    def typical(self) -> float:
        """The geometric mean of the positive values; or 0 if all values are equal."""
        problem = self.problem
        if problem.extremes.minimum == problem.extremes.maximum:
            return 0.0
        count, logarithms = problem.rows.sum(_logarithms, problem.rows.blocks)
        return math.exp(logarithms / count) * problem.scale

    @cached_property
    def strengths(self) -> tuple[Blocked, Blocked]:
        shared = {"typical": self.typical / self.problem.scale, "holding_out": self.holding_out}
        rows, columns = (side.map(_strengths, side.blocks, **shared) for side in self.problem.sides)
        return rows, columns

    @cached_property
    def totals(self) -> tuple[Blocked, Blocked]:
        """At least 1."""
        pairs = zip(self.problem.sides, self.strengths, strict=True)
        rows, columns = (side.map(_totals, side.blocks, own) for side, own in pairs)
        return rows, columns

    @cached_property
    def normalised(self) -> Sparse:
        """A"""
        rows, columns = (self.problem.engine.map(_power, each) for each in self.totals)
        return Sparse(self.strengths, (rows, columns))

    @cached_property
    def statistics(self) -> Blocked:
        rows, columns = self.problem.sides
        others, reach = rows.sweep(_diagonal_and_reach, self.totals[0], rows.counts)
        own, far = (self.strengths[1], self.totals[1]), reach > formula.BUDGET
        return columns.half_sweep(_statistics, others, *own, far=far)[0]

    @cached_property
    def ranker(self) -> Ranker:
        """Of rank 0."""
        sums = [
            side.sum(_sum_and_count, side.blocks, own)
            for side, own in zip(self.problem.sides, self.strengths, strict=True)
        ]
        total, none = max(sums[0][0], 1.0), np.empty(0)
        means = total / max(sums[0][1], 1), total / max(sums[1][1], 1)
        return Ranker(none, none, 1.0, total, means, self.typical, len(self.problem.rows))


def column_vectors(
    singular_vectors: np.ndarray, factors: np.ndarray, statistics: np.ndarray, total: float
) -> np.ndarray:
    totals = statistics[:, [TOTAL]]
    popularity = totals ** (1 - POWER) / total * (statistics[:, [formula.DIAGONAL]] > 0)
    return np.hstack([singular_vectors, factors * totals**-POWER, popularity], dtype=np.float32)


def _logarithms(entries: Entries) -> tuple[int, float]:
    positive = entries.values[entries.values > 0]
    return len(positive), float(np.log(positive, dtype=np.float64).sum())


def _strengths(entries: Entries, typical: float, holding_out: bool) -> np.ndarray:
    return strengths(entries.values, typical, entries.weighting(holding_out))


def _totals(entries: Entries, own: np.ndarray) -> np.ndarray:
    return np.maximum(entries.pattern.row_sums(own), 1).astype(np.float32)


def _sum_and_count(entries: Entries, own: np.ndarray) -> tuple[float, int]:
    sums = entries.pattern.row_sums(own)
    return float(sums.sum()), int(np.count_nonzero(sums))


def _power(totals: np.ndarray) -> np.ndarray:
    return totals**-POWER


def _diagonal_and_reach(totals: np.ndarray, counts: np.ndarray) -> tuple[np.ndarray, int]:
    reach = counts + formula.REACH_OF_ROW
    return np.column_stack([totals ** (-2 * POWER), reach]).astype(np.float32), int(reach.sum())


def _statistics(
    entries: Entries, table: np.ndarray, own: np.ndarray, totals: np.ndarray, far: bool
) -> tuple[np.ndarray, None]:
    """If the whole matrix is within the budget, so is every list, and nothing counts as reach."""
    pattern = entries.pattern
    diagonal = pattern.row_sums(own**2 * table[pattern.indices, 0]) * totals ** (-2 * POWER)
    reach = pattern.row_sums(table[pattern.indices, 1]) * far
    return np.column_stack([totals, diagonal, reach]).astype(np.float32), None
