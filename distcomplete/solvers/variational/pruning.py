"""Dropping the components that refinement has shrunk to nothing. That sets the final rank."""

from __future__ import annotations

import math

import numpy as np

from distcomplete.blocked.problem import Problem
from distcomplete.linalg.inference import Affine, Posterior
from distcomplete.linalg.lowrank import balancing
from distcomplete.solvers.variational.fit import VariationalFit

# A component's variance over the entries, as a share of the noise's. Half-sweeps start with spare
# components, which shrink slowly and are dear to keep.
NEGLIGIBLE, NEGLIGIBLE_SPARE = 3e-5, 1e-4
# Of what a component fitted to noise alone could reach. Spares linger below it on large data.
SUPPORTED = 0.05


def prune(problem: Problem, fit: VariationalFit, biases: bool) -> VariationalFit:
    """A component that is constant on one side is only a bias, and joins the biases."""
    (row_mean, left), (column_mean, right) = _spreads(problem, fit, biases)
    share = NEGLIGIBLE_SPARE if problem.two_sided else NEGLIGIBLE
    sizes, (row_map, column_map) = balancing(left, right, math.sqrt(share * fit.noise))
    if row_map.shape[1] == len(sizes):
        return fit
    dropped = np.eye(len(sizes)) - row_map @ column_map.T
    for_rows = Affine(row_map, dropped @ column_mean, 0.0)
    for_columns = Affine(column_map, row_mean @ dropped, -row_mean @ dropped @ column_mean)
    return VariationalFit(
        problem.engine.map(Posterior.mapped, fit.rows, change=for_rows),
        problem.columns.map(Posterior.mapped, fit.columns, change=for_columns),
        fit.row_prior.mapped(for_rows),
        fit.column_prior.mapped(for_columns),
        fit.noise,
    )


def supported_rank(problem: Problem, fit: VariationalFit, biases: bool) -> int:
    """Without the components that are on their way to nothing."""
    (_, left), (_, right) = _spreads(problem, fit, biases)
    chance = fit.noise * sum(problem.shape) / problem.entries
    return int(np.count_nonzero(balancing(left, right, 0)[0] ** 2 > SUPPORTED * chance))


def _spreads(
    problem: Problem, fit: VariationalFit, biases: bool
) -> list[tuple[np.ndarray, np.ndarray]]:
    return [
        _mean_and_covariance(side.sum(_moments, own, side.counts), biases)
        for side, own in zip(problem.sides, fit, strict=False)
    ]


def _moments(posterior: Posterior, counts: np.ndarray) -> np.ndarray:
    """Σ over entries of the outer product of [factors, 1]."""
    roots = np.sqrt(counts, dtype=np.float32)[:, None]
    weighted = posterior.means * roots
    weighted[:, -1:] = roots
    return (weighted.T @ weighted).astype(np.float64)


def _mean_and_covariance(moments: np.ndarray, centred: bool) -> tuple[np.ndarray, np.ndarray]:
    moments = moments / moments[-1, -1]
    mean = moments[-1, :-1] * centred
    return mean, moments[:-1, :-1] - np.outer(mean, mean)
