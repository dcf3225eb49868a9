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

from distcomplete.engine.graphs import Blocked
from distcomplete.engine.problem import Entries, Problem
from distcomplete.engine.sampling import Pattern
from distcomplete.engine.states import state_type
from distcomplete.engine.sums import ColumnSums, add_up
from distcomplete.linalg import gaussian
from distcomplete.linalg.calibration import count_errors
from distcomplete.linalg.gaussian import NOISE_FLOOR, Evidence, Posterior, Prior
from distcomplete.linalg.lowrank import Factors


@state_type
class Beliefs(NamedTuple):
    rows: Blocked  # of [factors, bias]; a sweep computes them anew
    columns: Posterior
    row_prior: Prior
    column_prior: Prior
    noise: float  # the variance of an entry of weight 1


class Score(NamedTuple):
    validation_error: float
    calibration: np.ndarray


class _Totals(NamedTuple):
    moments: np.ndarray  # Σ E[f fᵀ] over the rows that have entries
    squares: float  # Σ w·value²
    entries: int
    score: Score


def start(problem: Problem, factors: Factors, noise: float, biases: bool) -> Beliefs:
    columns = Posterior.certain(factors.columns)
    row_sum = problem.engine.sum(gaussian.moment_sum, factors.rows)
    priors = _priors(row_sum, gaussian.moment_sum(factors.columns), factors.rank + 1, biases)
    return Beliefs(factors.rows, columns, *priors, max(noise, NOISE_FLOOR))


def sweep(
    problem: Problem, beliefs: Beliefs, holding_out: bool, biases: bool
) -> tuple[Beliefs, Score]:
    """The score is that of the new rows with the old columns."""
    engine, width, layout = problem.engine, problem.shape[1], beliefs.columns.layout
    tile = layout.fitting(gaussian.TILE_BYTES)
    rows, (totals, sums) = engine.sweep(
        _solve_rows,
        problem.blocks,
        columns=beliefs.columns,
        prior=beliefs.row_prior,
        noise=beliefs.noise,
        holding_out=holding_out,
        whole=width <= tile,
    )
    solved, column_sum, error = [], 0.0, totals.squares
    for first in range(0, width, tile):
        span = slice(first, min(first + tile, width))
        if width > tile:
            sums = engine.sum(_tile_sums, problem.blocks, rows, span=span, holding_out=holding_out)
        evidence = Evidence(*(each.dense(span.stop - first) for each in sums))
        columns = gaussian.infer(
            evidence._replace(moments=evidence.moments.copy()), beliefs.column_prior, beliefs.noise
        )
        solved.append(columns if width <= tile else columns._replace(moments=None))
        error += _expected_error(solved[-1], evidence)
        column_sum += _sum_where(solved[-1], problem.column_counts[span] > 0)
    if width > tile:
        columns = Posterior.stack(solved)
    priors = _priors(totals.moments, column_sum, len(beliefs.row_prior.mean), biases)
    noise = max(float(error / totals.entries), NOISE_FLOOR)
    return Beliefs(engine.map(_means, rows), columns, *priors, noise), totals.score


def _priors(rows: np.ndarray, columns: np.ndarray, size: int, biases: bool) -> tuple[Prior, Prior]:
    return (
        gaussian.estimate_prior(rows, size, shifted=False, biases=biases),
        gaussian.estimate_prior(columns, size, shifted=True, biases=biases),
    )


def _expected_error(columns: Posterior, evidence: Evidence) -> float:
    """Σ w·E[(value − entry)²], less Σ w·value²."""
    coefficients = columns.coefficients()
    squares = np.einsum("ij,ij->i", columns.square_coefficients(), evidence.moments)
    products = np.einsum("ij,ij->i", coefficients, evidence.linear[:, : coefficients.shape[1]])
    return float(squares.sum(dtype=np.float64) - 2 * products.sum(dtype=np.float64))


def _solve_rows(
    entries: Entries, columns: Posterior, prior: Prior, noise: float, holding_out: bool, whole: bool
) -> tuple[Posterior, tuple[_Totals, tuple[ColumnSums, ColumnSums] | None]]:
    pattern, (values, weights) = entries.pattern, _training(entries, holding_out)
    if len(pattern.columns) < len(columns.means):
        columns = columns.take(pattern.columns)
    features = columns.features()
    if whole:
        columns = columns._replace(moments=columns.second_moments())
        sums = Evidence.none(len(features), len(prior.mean))
    means, variances = np.empty((2, pattern.height, len(prior.mean)), np.float32)
    replies = []
    for rows, span, run in pattern.runs(columns.layout.fitting(gaussian.RUN_BYTES)):
        evidence = gaussian.gather_evidence(run, values[span], weights[span], columns, features)
        posterior = gaussian.infer(evidence, prior, noise)
        means[rows], variances[rows] = posterior.means, posterior.variances
        if whole:
            _scatter(run, values[span], weights[span], posterior, sums)
        else:
            posterior = posterior._replace(moments=None)
        held = weights[span] == 0
        held_entries = Entries(run.select(held), values[span][held], -entries.weights[span][held])
        score = _score(held_entries, posterior, columns, noise)
        squares = float((weights[span] * values[span] ** 2).sum(dtype=np.float64))
        moments = _sum_where(posterior, np.diff(run.indptr) > 0)
        replies.append(_Totals(moments, squares, int((~held).sum()), score))
    by_column = _by_column(pattern.columns, sums) if whole else None
    return Posterior(means, variances), (add_up(*replies), by_column)


def _tile_sums(
    entries: Entries, rows: Posterior, span: slice, holding_out: bool
) -> tuple[ColumnSums, ColumnSums]:
    inside, tile = entries.pattern.tile(
        *entries.pattern.columns.searchsorted([span.start, span.stop])
    )
    values, weights = (each[inside] for each in _training(entries, holding_out))
    sums = Evidence.none(len(tile.columns), rows.means.shape[1])
    for members, part, run in tile.runs(rows.layout.fitting(gaussian.RUN_BYTES)):
        _scatter(run, values[part], weights[part], rows.take(members), sums)
    return _by_column(tile.columns - span.start, sums)


def _training(entries: Entries, holding_out: bool) -> tuple[np.ndarray, np.ndarray]:
    weights = np.maximum(entries.weights, 0) if holding_out else np.abs(entries.weights)
    return entries.values.astype(np.float32, copy=False), weights


def _scatter(
    pattern: Pattern, values: np.ndarray, weights: np.ndarray, rows: Posterior, sums: Evidence
) -> None:
    pattern.transposed_times(weights, rows.second_moments(), into=sums.moments)
    pattern.transposed_times(weights * values, rows.features(), into=sums.linear)


def _by_column(columns: np.ndarray, sums: Evidence) -> tuple[ColumnSums, ColumnSums]:
    return ColumnSums(columns, sums.moments), ColumnSums(columns, sums.linear)


def _score(entries: Entries, rows: Posterior, columns: Posterior, noise: float) -> Score:
    held, values, weights = entries
    if not len(values):
        return Score(0.0, count_errors(values))
    if columns.moments is None:
        held = Pattern.of(held.indptr, held.indices, len(held.columns))
        columns = columns.take(held.columns)
    means, variances = gaussian.entry_beliefs(held, rows, columns)
    errors = values - means
    return Score(float(weights @ errors**2), count_errors(errors / np.sqrt(noise + variances)))


def _sum_where(posterior: Posterior, chosen: np.ndarray) -> np.ndarray:
    return (chosen.astype(np.float32) @ posterior.second_moments()).astype(np.float64)


def _means(rows: Posterior) -> np.ndarray:
    return rows.means
