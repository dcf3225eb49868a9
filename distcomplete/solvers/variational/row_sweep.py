"""A block's half of a sweep of refinement: solve its rows, and sum what they show the columns."""

from __future__ import annotations

from functools import reduce
from typing import NamedTuple

import numpy as np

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
    entries: Entries, columns: Posterior, prior: Prior, noise: float, holding_out: bool, whole: bool
) -> tuple[Posterior, tuple[Totals, ByColumn | None]]:
    """A run of rows at a time, so that their moments are never all in memory.

    If the columns fit in one tile (`whole`), their statistics is summed in the same pass.
    """
    pattern, (values, weights) = entries.pattern, _training(entries, holding_out)
    given_weights = entries.weighting(holding_out=False)
    if len(pattern.columns) < len(columns.means):
        columns = columns.take(pattern.columns)
    features, size = columns.features(), len(prior.mean)
    if whole:
        columns = columns._replace(moments=columns.second_moments())
        sums = SufficientStatistics.none(len(features), size)
    scorer = _Scorer(columns, features, noise, whole and holding_out)
    means, variances = np.empty((2, pattern.height, size), np.float32)
    replies = []
    for rows, span, run in pattern.runs(_run_height(columns)):
        statistics = inference.gather_statistics(
            run, values[span], weights[span], columns, features
        )
        posterior = inference.infer(statistics, prior, noise)
        means[rows], variances[rows] = posterior.means, posterior.variances
        if whole:
            _scatter(run, values[span], weights[span], posterior, sums)
        else:
            posterior = posterior._replace(moments=None)
        held = weights[span] == 0
        score = scorer.score(
            run.select(held), values[span][held], given_weights[span][held], posterior
        )
        squares = float((weights[span] * values[span] ** 2).sum(dtype=np.float64))
        moments = posterior.summed(np.diff(run.indptr) > 0)
        replies.append(Totals(moments, squares, int(np.count_nonzero(~held)), score))
    by_column = _by_column(pattern.columns, sums) if whole else None
    return Posterior(means, variances), (reduce(add, replies), by_column)


def tile_sums(entries: Entries, rows: Posterior, span: slice, holding_out: bool) -> ByColumn:
    """The statistics of the columns in `span`, numbered from its start."""
    pattern = entries.pattern
    inside, tile = pattern.tile(*pattern.columns.searchsorted([span.start, span.stop]))
    values, weights = (each[inside] for each in _training(entries, holding_out))
    sums = SufficientStatistics.none(len(tile.columns), rows.means.shape[1])
    for members, part, run in tile.runs(rows.layout.fitting(inference.RUN_BYTES)):
        _scatter(run, values[part], weights[part], rows.take(members), sums)
    return _by_column(tile.columns - span.start, sums)


def _run_height(columns: Posterior) -> int:
    """Each run reads all of the columns' moments, so many columns want long runs."""
    fitting = columns.layout.fitting(inference.RUN_BYTES)
    return min(max(len(columns.means), fitting), 4 * fitting)


def _training(entries: Entries, holding_out: bool) -> tuple[np.ndarray, np.ndarray]:
    return entries.values.astype(np.float32, copy=False), entries.weighting(holding_out)


def _scatter(
    pattern: Pattern,
    values: np.ndarray,
    weights: np.ndarray,
    rows: Posterior,
    sums: SufficientStatistics,
) -> None:
    # On tables this wide, summing in registers saves more than sorting the entries costs.
    order, by_column = pattern.transposed()
    by_column.times(weights[order], rows.second_moments(), into=sums.moments)
    by_column.times((weights * values)[order], rows.features(), into=sums.linear)


def _by_column(columns: np.ndarray, sums: SufficientStatistics) -> ByColumn:
    return ColumnSums(columns, sums.moments), ColumnSums(columns, sums.linear)


class _Scorer:
    """Scores rows on their validation entries."""

    def __init__(
        self, columns: Posterior, features: np.ndarray, noise: float, tabulate: bool
    ) -> None:
        self.columns, self.features, self.noise = columns, features, noise
        self.squares = columns.square_coefficients() if tabulate else None

    def score(
        self, held: Pattern, values: np.ndarray, weights: np.ndarray, rows: Posterior
    ) -> Score:
        if not len(values):
            return Score(0.0, count_errors(values))
        means = held.sample(rows.coefficients(), self.features)
        if self.squares is None:
            variances = held.sample(rows.variances, self.features[:, : rows.means.shape[1]] ** 2)
            variances += _column_variances(held, rows, self.columns)
        else:
            variances = np.maximum(held.sample(rows.second_moments(), self.squares) - means**2, 0)
        errors = values - means
        standardised = errors / np.sqrt(self.noise + variances)
        return Score(float(weights @ errors**2), count_errors(standardised))


def _column_variances(held: Pattern, rows: Posterior, columns: Posterior) -> np.ndarray:
    """What independent unknowns of the columns add to the variance of the entries."""
    squares = rows.means**2 + rows.variances
    squares[:, -1] = 1
    return held.sample(squares, columns.variances)
