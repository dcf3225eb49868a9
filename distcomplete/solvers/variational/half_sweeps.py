"""A sweep of refinement where both sides are long: the same half-sweep, for rows and for columns.

An id's unknowns count as independent, so it shows the other side only their means and variances.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from distcomplete.blocked.problem import Problem
from distcomplete.blocked.sampling import Entries
from distcomplete.kernels import half_sweep as kernels
from distcomplete.linalg import inference
from distcomplete.linalg.calibration import count_errors
from distcomplete.linalg.inference import NOISE_FLOOR, Posterior, Prior
from distcomplete.solvers.variational.fit import Offsets, Score, VariationalFit, estimate_priors

# Of the other side's variances. Mean-field inference overrates them: it forgets that they help to
# explain the residual too, and so prunes weak components that very sparse data does support.
DISCOUNT = 0.88


class _Totals(NamedTuple):
    moments: np.ndarray  # Σ E[f fᵀ] over the ids that have entries
    error: float  # Σ w·E[(value − entry)²]
    entries: int
    score: Score | None


def sweep(
    problem: Problem,
    fit: VariationalFit,
    holding_out: bool,
    biases: bool,
    relaxation: float = 1.0,
    offsets: Offsets = (None, None),
) -> tuple[VariationalFit, Score]:
    """Each side moves `relaxation` times the way to its new means."""
    posteriors, totals = [fit.rows, fit.columns], []
    for k, side in enumerate(problem.sides):
        posteriors[k], total = side.half_sweep(
            _solve,
            side.map(_packed, posteriors[1 - k]),
            posteriors[k],
            *([] if offsets[k] is None else [offsets[k]]),
            prior=(fit.row_prior, fit.column_prior)[k],
            noise=fit.noise,
            holding_out=holding_out,
            relaxation=relaxation,
            scoring=k == 1,
        )
        totals.append(total)
    rows, columns = totals
    priors = estimate_priors(rows.moments, columns.moments, fit.rank + 1, biases)
    noise = max(columns.error / columns.entries, NOISE_FLOOR)
    return VariationalFit(posteriors[0], posteriors[1], *priors, noise), columns.score


def in_panels(problem: Problem, fit: VariationalFit) -> VariationalFit:
    """For `problem.by_both_sides`."""
    if problem.two_sided:
        return fit
    side = problem.by_both_sides.columns
    return fit._replace(columns=side.map(Posterior, *map(side.spread, fit.columns[:2])))


def from_panels(problem: Problem, fit: VariationalFit) -> VariationalFit:
    if problem.two_sided:
        return fit
    return fit._replace(
        columns=Posterior.stack(problem.engine.collect(Posterior._make, fit.columns))
    )


def _packed(posterior: Posterior) -> np.ndarray:
    return kernels.pack(posterior.means, posterior.variances * np.float32(DISCOUNT))


def _solve(
    entries: Entries,
    table: np.ndarray,
    last: Posterior,
    offsets: np.ndarray | None = None,
    *,
    prior: Prior,
    noise: float,
    holding_out: bool,
    relaxation: float,
    scoring: bool,
) -> tuple[Posterior, _Totals]:
    (indptr, indices, _), weights = entries.pattern, entries.weighting(holding_out)
    arrays = indptr, indices, entries.values.astype(np.float32, copy=False), weights
    shift = prior.precision @ prior.mean
    if offsets is not None:
        shift = offsets @ np.float32(prior.precision) + np.float32(shift)
    means, variances, error = kernels.solve_rows(arrays, table, prior.precision, shift, noise)
    if relaxation != 1:
        means *= np.float32(relaxation)
        means -= np.float32(relaxation - 1) * last.means
    posterior, count = Posterior(means, variances), len(indices)
    count -= holding_out * int(np.count_nonzero(entries.validation))
    score = _score(entries.held_out(), posterior, table, noise) if scoring else None
    return posterior, _Totals(posterior.summed(np.diff(indptr) > 0), error, count, score)


def _score(held: Entries, own: Posterior, table: np.ndarray, noise: float) -> Score:
    ours = own.take(held.pattern.by_row(np.arange(held.pattern.height)))
    theirs = Posterior(*kernels.unpack(table[held.pattern.indices, : own.means.shape[1]]))
    theirs = theirs._replace(variances=theirs.variances / np.float32(DISCOUNT))
    means, variances = inference.paired_entries(ours, theirs)
    errors = held.values - means
    squares = float(held.weighting(holding_out=False) @ errors**2)
    return Score(squares, count_errors(errors / np.sqrt(noise + variances)))
