"""Variational Bayes from a thresholded solution: removes its shrinkage, and gives uncertainty.

A sweep solves every row against the columns' posterior, and replies with the sums that solve the
columns in turn. Priors and noise are then re-estimated, so nothing is tuned (Lim and Teh,
"Variational Bayesian Approach to Movie Rating Prediction").

Where the columns' second moments exceed one tile, a row's or column's unknowns count as
independent, and the columns are solved a tile at a time. Memory then grows only with the factors.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from distcomplete.blocked.problem import Problem
from distcomplete.linalg import inference
from distcomplete.linalg.inference import NOISE_FLOOR, Posterior, Prior, SufficientStatistics
from distcomplete.linalg.lowrank import Factors
from distcomplete.runtime.engine import Blocked
from distcomplete.runtime.states import state_type
from distcomplete.solvers.variational import row_sweep
from distcomplete.solvers.variational.row_sweep import Score


@state_type
class Beliefs(NamedTuple):
    rows: Blocked  # of [factors, bias]; a sweep computes them anew
    columns: Posterior
    row_prior: Prior
    column_prior: Prior
    noise: float  # the variance of an entry of weight 1


def start(
    problem: Problem, factors: Factors, noise: float, biases: bool, shrinkage: float = 0.0
) -> Beliefs:
    """`shrinkage` is what thresholding took from each singular value.

    The priors get half of it back. Taken from the shrunk factors alone they would be so narrow
    that the first sweep wiped out every weak component, and none returns.
    """
    sums = (
        problem.engine.sum(inference.moment_sum, factors.rows),
        inference.moment_sum(factors.columns),
    )
    size = factors.rank + 1
    for summed in sums:
        summed[inference.packing(size).diagonal[:-1]] += shrinkage / 2
    columns = Posterior.certain(factors.columns)
    return Beliefs(factors.rows, columns, *_priors(*sums, size, biases), max(noise, NOISE_FLOOR))


def sweep(
    problem: Problem, beliefs: Beliefs, holding_out: bool, biases: bool
) -> tuple[Beliefs, Score]:
    """The score is that of the new rows with the old columns."""
    engine, width, layout = problem.engine, problem.shape[1], beliefs.columns.layout
    tile = layout.fitting(inference.TILE_BYTES)
    rows, (totals, sums) = engine.sweep(
        row_sweep.solve_rows,
        problem.blocks,
        columns=beliefs.columns,
        prior=beliefs.row_prior,
        noise=beliefs.noise,
        holding_out=holding_out,
        whole=width <= tile,
    )
    solved, column_sum, error = [], np.zeros_like(totals.moments), totals.squares
    for first in range(0, width, tile):
        span = slice(first, min(first + tile, width))
        if width > tile:
            sums = engine.sum(
                row_sweep.tile_sums, problem.blocks, rows, span=span, holding_out=holding_out
            )
        statistics = SufficientStatistics(*(each.dense(span.stop - first) for each in sums))
        columns = inference.infer(
            statistics._replace(moments=statistics.moments.copy()),
            beliefs.column_prior,
            beliefs.noise,
        )
        solved.append(columns if width <= tile else columns._replace(moments=None))
        error += _expected_error(solved[-1], statistics)
        column_sum += solved[-1].summed(problem.column_counts[span] > 0)
    if width > tile:
        columns = Posterior.stack(solved)
    priors = _priors(totals.moments, column_sum, len(beliefs.row_prior.mean), biases)
    noise = max(float(error / totals.entries), NOISE_FLOOR)
    return Beliefs(engine.map(_means, rows), columns, *priors, noise), totals.score


def _priors(rows: np.ndarray, columns: np.ndarray, size: int, biases: bool) -> tuple[Prior, Prior]:
    return (
        inference.estimate_prior(rows, size, shifted=False, biases=biases),
        inference.estimate_prior(columns, size, shifted=True, biases=biases),
    )


def _expected_error(columns: Posterior, statistics: SufficientStatistics) -> float:
    """Σ w·E[(value − entry)²], less Σ w·value²."""
    coefficients = columns.coefficients()
    squares = np.einsum("ij,ij->i", columns.square_coefficients(), statistics.moments)
    products = np.einsum("ij,ij->i", coefficients, statistics.linear[:, : coefficients.shape[1]])
    return float(squares.sum(dtype=np.float64) - 2 * products.sum(dtype=np.float64))


def _means(rows: Posterior) -> np.ndarray:
    return rows.means
