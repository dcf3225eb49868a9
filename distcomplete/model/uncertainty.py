"""Prediction intervals. The longer side's covariances are not stored but computed anew."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from numbers import Real

import numpy as np

from distcomplete.blocked.sampling import Pattern
from distcomplete.core.errors import InputError
from distcomplete.core.ids import UNKNOWN
from distcomplete.kernels.simd import as_table
from distcomplete.linalg import inference
from distcomplete.linalg.calibration import half_width
from distcomplete.linalg.inference import Posterior, Prior, SufficientStatistics
from distcomplete.model.factorization import Factorization

Bounds = tuple[np.ndarray, np.ndarray]


def intervals(model: Factorization, rows: np.ndarray, columns: np.ndarray, level: float) -> Bounds:
    check_intervals(model, level)
    return bounds(model, model.predict(rows, columns), deviations(model, rows, columns), level)


def check_level(level: float) -> None:
    if not (isinstance(level, Real) and 0 < level < 1):
        raise InputError(f"an interval's level lies between 0 and 1, such as 0.9, not {level!r}")


def check_intervals(model: Factorization, level: float) -> None:
    check_level(level)
    if model.noise is None:
        raise InputError(
            "this model has no estimate of its noise, so no intervals; "
            "fit it with refinement, and do not truncate it"
        )


def deviations(model: Factorization, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """The standard deviation of a new observation at each pair, in the user's units."""
    variances = np.full(len(rows), model.noise)
    if model.posterior is not None and len(rows):
        variances += _entry_variances(model, *model.oriented(rows, columns))
    return model.units.scale * np.sqrt(variances)


def bounds(
    model: Factorization, centres: np.ndarray, deviations: np.ndarray, level: float
) -> Bounds:
    reach = half_width(model.calibration, level) * deviations
    return model.units.clipped(centres - reach), model.units.clipped(centres + reach)


def long_posteriors(model: Factorization, wanted: np.ndarray) -> Iterator[tuple[slice, Posterior]]:
    """Beliefs about increasing indices of the blocked side, in runs of bounded size."""
    long, short = model.oriented(model.rows, model.columns)[0], model.posterior
    assert short is not None and long.prior is not None and model.noise is not None
    features, (starts, loaders, _) = short.features(), model.seen
    edges, height = wanted.searchsorted(starts), short.layout.fitting(inference.RUN_BYTES)
    if edges[0]:
        yield slice(0, 1), without_entries(long.prior)
    for number in np.flatnonzero(np.diff(edges)):
        seen = loaders[number]()
        for start in range(edges[number], edges[number + 1], height):
            span = slice(start, min(start + height, edges[number + 1]))
            indptr, indices, weights = seen.take(wanted[span] - starts[number])
            weights = np.ones(len(indices), np.float32) if weights is None else weights
            pattern = Pattern.over(indptr, indices, len(features))
            statistics = inference.gather_statistics(pattern, 0 * weights, weights, short, features)
            spread = inference.infer(statistics, long.prior, model.noise)
            if short.moments is None:
                spread = spread._replace(moments=None)
            yield span, spread.moved_to(long.means[wanted[span]])


def without_entries(prior: Prior) -> Posterior:
    size = len(prior.mean)
    return inference.infer(SufficientStatistics.none(1, size), prior, 1.0).moved_to(
        np.zeros((1, size))
    )


def _entry_variances(model: Factorization, long: np.ndarray, short: np.ndarray) -> np.ndarray:
    order = np.argsort(long, kind="stable")
    long = long[order]
    indptr = np.r_[0, np.flatnonzero(np.diff(long)) + 1, len(long)]
    indices, columns = _short_beliefs(model, short[order])
    variances, of_run = np.empty(len(long)), _variances_with(columns)
    for span, rows in long_posteriors(model, long[indptr[:-1]]):
        edges = indptr[span.start : span.stop + 1]
        pairs = slice(edges[0], edges[-1])
        pattern = Pattern.over(edges - edges[0], indices[pairs], len(columns.means))
        variances[order[pairs]] = of_run(pattern, rows)
    return variances


def _short_beliefs(model: Factorization, short: np.ndarray) -> tuple[np.ndarray, Posterior]:
    """Beliefs about the indices that occur, and the place of each index among them."""
    posterior, prior = model.posterior, model.oriented(model.rows, model.columns)[1].prior
    assert posterior is not None and prior is not None
    _, places, touched = Pattern.of(np.zeros(1), short - UNKNOWN, len(posterior.means) + 1)
    touched = touched + UNKNOWN
    beliefs = posterior.take(touched[touched != UNKNOWN])
    if touched[0] == UNKNOWN:
        beliefs = Posterior.stack([without_entries(prior), beliefs])
    return places, beliefs


def _variances_with(columns: Posterior) -> Callable[[Pattern, Posterior], np.ndarray]:
    if columns.moments is not None:
        return lambda pattern, rows: inference.entry_beliefs(pattern, rows, columns)[1]
    squares = columns.means**2 + columns.variances
    squares[:, -1] = 1
    table = as_table(np.hstack([squares, columns.variances]), np.float32)
    return partial(_independent_variances, table)


def _independent_variances(table: np.ndarray, pattern: Pattern, rows: Posterior) -> np.ndarray:
    """Var(u·v + a + b) = Σ [Var(u)·E(v²) + E(u)²·Var(v)] + Var(a) + Var(b)"""
    squares = rows.means**2
    squares[:, -1] = 1
    return pattern.sample(np.hstack([rows.variances, squares]), table)
