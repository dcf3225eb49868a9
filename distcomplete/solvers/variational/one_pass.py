"""A sweep of refinement where the columns are few: one pass over the row blocks.

It solves every row against the columns' posterior, and replies with the sums that solve those.
"""

from __future__ import annotations

import numpy as np

from distcomplete.blocked.problem import Problem
from distcomplete.linalg import inference
from distcomplete.linalg.inference import NOISE_FLOOR, Posterior, SufficientStatistics
from distcomplete.solvers.variational import half_sweeps, row_sweep
from distcomplete.solvers.variational.fit import Offsets, Score, VariationalFit, estimate_priors


def sweep(
    problem: Problem,
    fit: VariationalFit,
    holding_out: bool,
    biases: bool,
    offsets: Offsets = (None, None),
) -> tuple[VariationalFit, Score]:
    """The score is that of the new rows with the old columns."""
    width = problem.shape[1]
    if width > fit.columns.layout.fitting(inference.TILE_BYTES):
        # At so high a rank, the columns' covariances are too large to pass round.
        fit = half_sweeps.in_panels(problem, fit)
        both = problem.by_both_sides
        offsets = offsets[0], None if offsets[1] is None else both.columns.spread(offsets[1])
        fit, score = half_sweeps.sweep(both, fit, holding_out, biases, offsets=offsets)
        return half_sweeps.from_panels(problem, fit), score
    rows, (totals, sums) = problem.engine.sweep(
        row_sweep.solve_rows,
        problem.rows.blocks,
        *([] if offsets[0] is None else [offsets[0]]),
        columns=fit.columns,
        prior=fit.row_prior,
        noise=fit.noise,
        holding_out=holding_out,
    )
    statistics = SufficientStatistics(*(each.dense(width) for each in sums))
    own = statistics._replace(moments=statistics.moments.copy())
    columns = inference.infer(own, fit.column_prior, fit.noise, offsets[1])
    error = totals.squares + _expected_error(columns, statistics)
    column_sum = columns.summed(problem.columns.counts > 0)
    priors = estimate_priors(totals.moments, column_sum, fit.rank + 1, biases)
    noise = max(float(error / totals.entries), NOISE_FLOOR)
    return VariationalFit(rows, columns, *priors, noise), totals.score


def _expected_error(columns: Posterior, statistics: SufficientStatistics) -> float:
    """Σ w·E[(value − entry)²], less Σ w·value²."""
    coefficients = columns.coefficients()
    squares = np.einsum("ij,ij->i", columns.square_coefficients(), statistics.moments)
    products = np.einsum("ij,ij->i", coefficients, statistics.linear[:, : coefficients.shape[1]])
    return float(squares.sum(dtype=np.float64) - 2 * products.sum(dtype=np.float64))
