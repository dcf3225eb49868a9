"""Row and column biases alone, by alternating ridge regression."""

from __future__ import annotations

import numpy as np

from distcomplete.blocked.problem import Problem
from distcomplete.blocked.sampling import Entries
from distcomplete.blocked.sums import ColumnSums
from distcomplete.linalg.lowrank import Factors
from distcomplete.solvers.svt.sweep import RIDGE


def fit_biases(problem: Problem, rounds: int = 2) -> tuple[Factors, float]:
    """Factors of rank 0, and about the mean squared error that they leave."""
    if problem.two_sided:
        return _by_half_sweeps(problem, rounds)
    width = problem.shape[1]
    columns = np.zeros(width)
    for _ in range(rounds):
        rows, (sums, masses, error) = problem.engine.sweep(
            _alternate, problem.rows.blocks, columns=columns
        )
        sums, masses = sums.dense(width), masses.dense(width)
        change = (sums - RIDGE * columns) / (masses + RIDGE)
        columns = columns + change
        error += masses @ change**2 - 2 * sums @ change
    return Factors(rows, columns[:, None]), max(float(error / max(masses.sum(), 1)), 0.0)


def no_biases(problem: Problem) -> Factors:
    return Factors(problem.rows.create(_zeros), problem.columns.create(_zeros), 0)


def _zeros(start: int, stop: int) -> np.ndarray:
    return np.zeros((stop - start, 1))


def _by_half_sweeps(problem: Problem, rounds: int) -> tuple[Factors, float]:
    rows, columns = problem.sides
    theirs = columns.map(np.ravel, columns.create(_zeros))
    for _ in range(rounds):
        ours, _ = rows.half_sweep(_ridge_means, theirs)
        theirs, (error, mass) = columns.half_sweep(_ridge_means, ours)
    ours, theirs = (problem.engine.map(np.expand_dims, each, axis=1) for each in (ours, theirs))
    return Factors(ours, theirs, 0), max(error / max(mass, 1), 0.0)


def _ridge_means(entries: Entries, other: np.ndarray) -> tuple[np.ndarray, tuple[float, float]]:
    pattern, weights = entries.pattern, entries.weighting(holding_out=True)
    residual = entries.values - other.astype(entries.values.dtype, copy=False).take(pattern.indices)
    weighted = weights * residual
    sums, masses = pattern.row_sums(weighted), pattern.row_sums(weights)
    biases = sums / (masses + RIDGE)
    error = float(weighted @ residual) - biases @ (2 * sums - masses * biases)
    return biases.astype(entries.values.dtype), (float(error), float(masses.sum()))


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
