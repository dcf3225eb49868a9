"""Dropping the components that refinement has shrunk to nothing. That sets the final rank."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from distcomplete.blocked.problem import Problem
from distcomplete.linalg.inference import Affine, Posterior
from distcomplete.linalg.lowrank import balancing
from distcomplete.solvers.variational.fit import VariationalFit

# Of what a component fitted to noise alone could reach. Spares can linger below the first.
# Beyond one cache line, twice the components take four times as long, and must show more.
SUPPORTED, WELL_SUPPORTED, NARROW = 0.05, 0.5, 16


def prune(
    problem: Problem, fit: VariationalFit, moments: Sequence[np.ndarray], biases: bool, share: float
) -> tuple[VariationalFit, int]:
    """Without the components whose variance is under this share of the noise's.

    One that is constant on one side is only a bias, and joins the biases. Also returns the number
    of components that are more than spares.
    """
    (row_mean, left), (column_mean, right) = (_spread(each, biases) for each in moments)
    sizes, (row_map, column_map) = balancing(left, right, math.sqrt(share * fit.noise))
    chance = fit.noise * sum(problem.shape) / problem.entries
    least = SUPPORTED if fit.rank < NARROW else WELL_SUPPORTED
    supported = int(np.count_nonzero(sizes**2 > least * chance))
    if row_map.shape[1] == len(sizes):
        return fit, supported
    dropped = np.eye(len(sizes)) - row_map @ column_map.T
    for_rows = Affine(row_map, dropped @ column_mean, 0.0)
    for_columns = Affine(column_map, row_mean @ dropped, -row_mean @ dropped @ column_mean)
    pruned = fit._replace(
        rows=problem.rows.view(Posterior.mapped, fit.rows, change=for_rows),
        columns=problem.columns.view(Posterior.mapped, fit.columns, change=for_columns),
        row_prior=fit.row_prior.mapped(for_rows),
        column_prior=fit.column_prior.mapped(for_columns),
    )
    return pruned, supported


def _spread(moments: np.ndarray, centred: bool) -> tuple[np.ndarray, np.ndarray]:
    """The mean and the covariance."""
    moments = moments / moments[-1, -1]
    mean = moments[-1, :-1] * centred
    return mean, moments[:-1, :-1] - np.outer(mean, mean)
