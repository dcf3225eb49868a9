"""Prediction intervals. A side whose posterior is not stored has it computed anew."""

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
from distcomplete.linalg.calibration import half_widths
from distcomplete.linalg.inference import Posterior, Prior, SufficientStatistics
from distcomplete.ratings.predictor import Predictor
from distcomplete.training.ids import COLUMNS, ROWS
from distcomplete.training.tables import distinct

STORED_RUN = 2**16  # ids whose stored posterior is taken at a time
Bounds = tuple[np.ndarray, np.ndarray]


def intervals(model: Predictor, rows: np.ndarray, columns: np.ndarray, level: float) -> Bounds:
    check_intervals(model, level)
    return bounds(model, model.predict(rows, columns), deviations(model, rows, columns), level)


def check_level(level: float) -> None:
    if not (isinstance(level, Real) and 0 < level < 1):
        raise InputError(f"an interval's level lies between 0 and 1, such as 0.9, not {level!r}")


def check_intervals(model: Predictor, level: float) -> None:
    check_level(level)
    if model.noise is None:
        raise InputError(
            "this model has no estimate of its noise, so no intervals; "
            "fit it with refinement, and do not truncate it"
        )


def deviations(model: Predictor, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """The standard deviation of a new observation at each pair, in the user's units."""
    variances = np.full(len(rows), model.noise)
    if model.refined and len(rows):
        known = model.training
        pairs = known.rows.with_entries(rows), known.columns.with_entries(columns)
        variances *= model.rows.noises(rows) * model.columns.noises(columns)
        variances += _entry_variances(model, pairs)
    return model.units.scale * np.sqrt(variances)


def bounds(model: Predictor, centres: np.ndarray, deviations: np.ndarray, level: float) -> Bounds:
    standard = (centres - model.units.offset) / model.units.scale
    reach = half_widths(model.calibration, level, standard) * deviations
    return model.units.clipped(centres - reach), model.units.clipped(centres + reach)


def posteriors(
    model: Predictor, axis: int, wanted: np.ndarray
) -> Iterator[tuple[slice, Posterior]]:
    """Of increasing indices of one side of a refined model, in runs of bounded size."""
    side, other = model.sides[axis], model.sides[1 - axis]
    assert side.prior is not None and model.noise is not None
    if unknown := int(UNKNOWN in wanted[:1]):
        yield slice(0, 1), without_entries(side.prior)
    if side.variances is not None:
        for start in range(unknown, len(wanted), STORED_RUN):
            span = slice(start, min(start + STORED_RUN, len(wanted)))
            yield span, side.posterior(wanted[span])
        return
    prior = side.features.prior or side.prior
    for tile in model.training.seen.tiles:
        share = tile.share(axis, wanted)
        if (first := max(share.start, unknown)) >= share.stop:
            continue
        own = wanted[first : share.stop]
        (indptr, indices, weights), means = tile.lines(axis, own), side.take(own)
        weights = np.ones(len(indices), np.float32) if weights is None else weights
        touched, places = distinct(indices)
        given = other.posterior(touched)
        features, height = given.features(), given.layout.fitting(inference.RUN_BYTES)
        for lines, entries, run in Pattern.over(indptr, places, len(touched)).runs(height):
            zeros = 0 * weights[entries]  # The values bear on the means alone, which are stored.
            statistics = inference.gather_statistics(run, zeros, weights[entries], given, features)
            spread = inference.infer(statistics, prior, model.noise)
            if given.moments is None:
                spread = spread._replace(moments=None)
            yield slice(first + lines.start, first + lines.stop), spread.moved_to(means[lines])


def without_entries(prior: Prior) -> Posterior:
    size = len(prior.mean)
    return inference.infer(SufficientStatistics.none(1, size), prior, 1.0).moved_to(
        np.zeros((1, size))
    )


def _entry_variances(model: Predictor, pairs: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
    """Goes through one side in runs, against the stored posterior of the other."""
    # One that is stored, and of two the narrower, is held.
    axis = max(ROWS, COLUMNS, key=lambda a: (model.sides[a].variances is None, np.ptp(pairs[a])))
    order = np.argsort(pairs[axis], kind="stable")
    own = pairs[axis][order]
    indptr = np.r_[0, np.flatnonzero(np.diff(own)) + 1, len(own)]
    touched, indices = distinct(pairs[1 - axis][order])
    others = Posterior.stack([each for _, each in posteriors(model, 1 - axis, touched)])
    variances, of_run = np.empty(len(own)), _variances_with(others)
    for span, posterior in posteriors(model, axis, own[indptr[:-1]]):
        edges = indptr[span.start : span.stop + 1]
        entries = slice(edges[0], edges[-1])
        pattern = Pattern.over(edges - edges[0], indices[entries], len(touched))
        variances[order[entries]] = of_run(pattern, posterior)
    return variances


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
