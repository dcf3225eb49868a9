"""A block's half of a sweep of refinement: solve its rows, and sum what they show the columns."""

from __future__ import annotations

from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from distcomplete.blocked import dense
from distcomplete.blocked.sampling import Entries, Pattern
from distcomplete.blocked.sums import ColumnSums
from distcomplete.linalg import inference
from distcomplete.linalg.calibration import count_errors
from distcomplete.linalg.inference import Posterior, Prior, SufficientStatistics
from distcomplete.runtime.sums import add
from distcomplete.solvers.variational.fit import Score

ByColumn = tuple[ColumnSums, ColumnSums]  # the two parts of the columns' SufficientStatistics


class Totals(NamedTuple):
    moments: np.ndarray  # Σ E[f fᵀ] over the rows that have entries
    squares: float  # Σ w·value²
    entries: int
    score: Score


def solve_rows(
    entries: Entries,
    offsets: np.ndarray | None = None,
    *,
    columns: Posterior,
    prior: Prior,
    noise: float,
    holding_out: bool,
) -> tuple[Posterior, tuple[Totals, ByColumn]]:
    """A run of rows at a time, so that their moments are never all in memory."""
    pattern, values = entries.pattern, entries.values.astype(np.float32, copy=False)
    weights, given_weights = entries.weighting(holding_out), entries.weighting(holding_out=False)
    if len(pattern.columns) < len(columns.means):
        columns = columns.take(pattern.columns)
    features, size = columns.features(), len(prior.mean)
    columns = columns._replace(moments=columns.second_moments())
    coefficients = columns.square_coefficients() if holding_out else None
    sums = SufficientStatistics.none(len(features), size)
    means, variances = np.empty((2, pattern.height, size), np.float32)
    replies = []
    for rows, span, run in pattern.runs(_run_height(columns)):
        statistics = inference.gather_statistics(
            run, values[span], weights[span], columns, features
        )
        own = None if offsets is None else offsets[rows]
        posterior = inference.infer(statistics, prior, noise, own)
        means[rows], variances[rows] = posterior.means, posterior.variances
        _scatter(run, values[span], weights[span], posterior, sums)
        held = Entries(run, values[span], weights[span] == 0, given_weights[span]).held_out()
        score = _score(held, posterior, features, coefficients, noise)
        squares = float((weights[span] * values[span] ** 2).sum(dtype=np.float64))
        moments = posterior.summed(np.diff(run.indptr) > 0)
        replies.append(Totals(moments, squares, span.stop - span.start - len(held.values), score))
    by_column = ColumnSums(pattern.columns, sums.moments), ColumnSums(pattern.columns, sums.linear)
    return Posterior(means, variances), (reduce(add, replies), by_column)


def _run_height(columns: Posterior) -> int:
    """Each run reads all of the columns' moments, so many columns want long runs."""
    fitting = columns.layout.fitting(inference.RUN_BYTES)
    return min(max(len(columns.means), fitting), 4 * fitting)


def _scatter(
    pattern: Pattern,
    values: np.ndarray,
    weights: np.ndarray,
    rows: Posterior,
    sums: SufficientStatistics,
) -> None:
    terms = (weights, rows.second_moments()), (weights * values, rows.features())
    if dense.pays(pattern, sums.moments.shape[1]):
        for (factors, table), total in zip(terms, sums, strict=True):
            total += dense.expand(pattern, factors).T @ table
        return
    # On tables this wide, summing in registers saves more than sorting the entries costs.
    order, by_column = pattern.transposed()
    for (factors, table), total in zip(terms, sums, strict=True):
        by_column.times(factors[order], table, into=total)


def _score(
    held: Entries, rows: Posterior, features: np.ndarray, coefficients: Any, noise: float
) -> Score:
    if not len(held.values):
        return Score(0.0, count_errors(held.values))
    means = held.pattern.sample(rows.coefficients(), features)
    variances = np.maximum(held.pattern.sample(rows.second_moments(), coefficients) - means**2, 0)
    errors = held.values - means
    return Score(float(held.weights @ errors**2), count_errors(errors / np.sqrt(noise + variances)))
