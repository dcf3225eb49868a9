"""Row and column biases alone, by alternating ridge regression."""

from __future__ import annotations

import numpy as np

from distcomplete.blocked.problem import Problem
from distcomplete.blocked.sampling import Entries
from distcomplete.linalg.lowrank import Factors

RIDGE = 5.0  # ρ: an id's bias is drawn to 0 as by so many entries


def fit_biases(problem: Problem, rounds: int = 2) -> tuple[Factors, float]:
    """Factors of rank 0, and about the mean squared error that they leave."""
    rows, columns = problem.sides
    theirs = columns.view(np.zeros_like, columns.counts, dtype=np.float32)
    for _ in range(rounds):
        ours, _ = rows.half_sweep(_ridge_means, theirs)
        theirs, (error, mass) = columns.half_sweep(_ridge_means, ours)
    ours, theirs = (problem.engine.view(np.expand_dims, each, axis=1) for each in (ours, theirs))
    return Factors(ours, theirs, 0), max(error / max(mass, 1), 0.0)


def no_biases(problem: Problem) -> Factors:
    rows, columns = (side.view(_zeros, side.counts) for side in problem.sides)
    return Factors(rows, columns, 0)


def _zeros(counts: np.ndarray) -> np.ndarray:
    return np.zeros((len(counts), 1))


def _ridge_means(entries: Entries, other: np.ndarray) -> tuple[np.ndarray, tuple[float, float]]:
    pattern, weights = entries.pattern, entries.weighting(holding_out=True)
    residual = entries.values - other.astype(entries.values.dtype, copy=False).take(pattern.indices)
    weighted = weights * residual
    sums, masses = pattern.row_sums(weighted), pattern.row_sums(weights)
    biases = sums / (masses + RIDGE)
    error = float(weighted @ residual) - biases @ (2 * sums - masses * biases)
    return biases.astype(entries.values.dtype), (float(error), float(masses.sum()))
