"""A sweep of refinement where the columns are few: one pass over the row blocks.

It solves every row against the columns' posterior, and replies with the sums that solve those.

Where the columns' second moments exceed one tile, a row's or column's unknowns count as
independent, and the columns are solved a tile at a time. Memory then grows only with the factors.
"""

from __future__ import annotations

import numpy as np

from distcomplete.blocked.problem import Problem
from distcomplete.linalg import inference
from distcomplete.linalg.inference import NOISE_FLOOR, Posterior, SufficientStatistics
from distcomplete.solvers.variational import row_sweep
from distcomplete.solvers.variational.fit import Score, VariationalFit, estimate_priors


def sweep(
    problem: Problem, fit: VariationalFit, holding_out: bool, biases: bool
) -> tuple[VariationalFit, Score]:
    """The score is that of the new rows with the old columns."""
    engine, width, layout = problem.engine, problem.shape[1], fit.columns.layout
    tile = layout.fitting(inference.TILE_BYTES)
    rows, (totals, sums) = engine.sweep(
        row_sweep.solve_rows,
        problem.rows.blocks,
        columns=fit.columns,
        prior=fit.row_prior,
        noise=fit.noise,
        holding_out=holding_out,
        whole=width <= tile,
    )
    solved, column_sum, error = [], np.zeros_like(totals.moments), totals.squares
    for first in range(0, width, tile):
        span = slice(first, min(first + tile, width))
        if width > tile:
            sums = engine.sum(
                row_sweep.tile_sums, problem.rows.blocks, rows, span=span, holding_out=holding_out
            )
        statistics = SufficientStatistics(*(each.dense(span.stop - first) for each in sums))
        columns = inference.infer(
            statistics._replace(moments=statistics.moments.copy()),
            fit.column_prior,
            fit.noise,
        )
        solved.append(columns if width <= tile else columns._replace(moments=None))
        error += _expected_error(solved[-1], statistics)
        column_sum += solved[-1].summed(problem.columns.counts[span] > 0)
    if width > tile:
        columns = Posterior.stack(solved)
    priors = estimate_priors(totals.moments, column_sum, len(fit.row_prior.mean), biases)
    noise = max(float(error / totals.entries), NOISE_FLOOR)
    return VariationalFit(rows, columns, *priors, noise), totals.score


def _expected_error(columns: Posterior, statistics: SufficientStatistics) -> float:
    """Σ w·E[(value − entry)²], less Σ w·value²."""
    coefficients = columns.coefficients()
    squares = np.einsum("ij,ij->i", columns.square_coefficients(), statistics.moments)
    products = np.einsum("ij,ij->i", coefficients, statistics.linear[:, : coefficients.shape[1]])
    return float(squares.sum(dtype=np.float64) - 2 * products.sum(dtype=np.float64))
