"""Row and column biases alone, by alternating ridge regression."""

from __future__ import annotations

import numpy as np

from distcomplete.blocked.problem import Entries, Problem
from distcomplete.blocked.sums import ColumnSums
from distcomplete.linalg.lowrank import Factors
from distcomplete.solvers.svt.sweep import RIDGE


def fit_biases(problem: Problem, rounds: int = 2) -> tuple[Factors, float]:
    """Factors of rank 0, and about the mean squared error that they leave."""
    width = problem.shape[1]
    columns = np.zeros(width)
    for _ in range(rounds):
        rows, (sums, masses, error) = problem.engine.sweep(
            _alternate, problem.blocks, columns=columns
        )
        sums, masses = sums.dense(width), masses.dense(width)
        change = (sums - RIDGE * columns) / (masses + RIDGE)
        columns = columns + change
        error += masses @ change**2 - 2 * sums @ change
    return Factors(rows, columns[:, None]), max(float(error / max(masses.sum(), 1)), 0.0)


def no_biases(problem: Problem) -> Factors:
    height, width = problem.shape
    return Factors(problem.spread_rows(np.zeros((height, 1))), np.zeros((width, 1)))


def _alternate(
    entries: Entries, columns: np.ndarray
) -> tuple[np.ndarray, tuple[ColumnSums, ColumnSums, float]]:
    pattern, weights = entries.pattern, entries.weighting(True).astype(entries.values.dtype)
    residual = entries.values - pattern.by_column(columns.astype(weights.dtype))
    rows = pattern.row_sums(weights * residual) / (pattern.row_sums(weights) + RIDGE)
    residual -= pattern.by_row(rows.astype(weights.dtype))
    weighted = weights * residual
    reply = pattern.column_sums(weighted), pattern.column_sums(weights), float(weighted @ residual)
    return rows[:, None], reply
