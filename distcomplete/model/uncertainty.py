"""Prediction intervals. The longer side's covariances are not stored but computed anew."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from distcomplete.engine.sampling import Pattern
from distcomplete.errors import InputError
from distcomplete.ids import UNKNOWN
from distcomplete.linalg import gaussian
from distcomplete.linalg.calibration import half_width
from distcomplete.linalg.gaussian import Evidence, Posterior, Prior
from distcomplete.model.parameters import Parameters


def intervals(
    model: Parameters, rows: np.ndarray, columns: np.ndarray, level: float
) -> tuple[np.ndarray, np.ndarray]:
    check_level(model, level)
    assert model.noise is not None
    variances = np.full(len(rows), model.noise)
    if model.posterior is not None:
        variances += _entry_variances(model, *model.oriented(rows, columns))
    reach = half_width(model.calibration, level) * model.units.scale * np.sqrt(variances)
    centres = model.predict(rows, columns)
    return model.units.clipped(centres - reach), model.units.clipped(centres + reach)


def check_level(model: Parameters, level: float) -> None:
    if not 0 < level < 1:
        raise InputError(f"an interval's level lies between 0 and 1, such as 0.9, not {level}")
    if model.noise is None:
        raise InputError(
            "this model has no estimate of its noise, so no intervals; fit it with refinement"
        )


def long_posteriors(model: Parameters, wanted: np.ndarray) -> Iterator[tuple[slice, Posterior]]:
    """Beliefs about increasing indices of the blocked side, in runs of bounded size."""
    long, short = model.oriented(model.rows, model.columns)[0], model.posterior
    assert short is not None and long.prior is not None and model.noise is not None
    features, (bounds, loaders, _) = short.features(), model.seen
    edges, height = wanted.searchsorted(bounds), short.layout.fitting(gaussian.RUN_BYTES)
    if edges[0]:
        yield slice(0, 1), without_evidence(long.prior)
    for number in np.flatnonzero(np.diff(edges)):
        seen = loaders[number]().matrix(len(features))
        for start in range(edges[number], edges[number + 1], height):
            span = slice(start, min(start + height, edges[number + 1]))
            run = seen[wanted[span] - bounds[number]]
            pattern = Pattern.over(run.indptr, run.indices, len(features))
            evidence = gaussian.gather_evidence(pattern, 0 * run.data, run.data, short, features)
            spread = gaussian.infer(evidence, long.prior, model.noise)
            if short.moments is None:
                spread = spread._replace(moments=None)
            yield span, spread.moved_to(long.means[wanted[span]])


def without_evidence(prior: Prior) -> Posterior:
    size = len(prior.mean)
    return gaussian.infer(Evidence.none(1, size), prior, 1.0).moved_to(np.zeros((1, size)))


def _entry_variances(model: Parameters, long: np.ndarray, short: np.ndarray) -> np.ndarray:
    prior = model.oriented(model.rows, model.columns)[1].prior
    assert model.posterior is not None and prior is not None
    order = np.argsort(long, kind="stable")
    wanted, places = np.unique(long[order], return_inverse=True)
    variances, batch = np.empty(len(long)), model.posterior.layout.fitting(gaussian.TILE_BYTES // 4)
    for span, rows in long_posteriors(model, wanted):
        first, last = places.searchsorted([span.start, span.stop])
        for start in range(first, last, batch):
            pairs = slice(start, min(start + batch, last))
            touched, indices = np.unique(short[order[pairs]], return_inverse=True)
            columns = model.posterior.take(touched[touched != UNKNOWN])
            if touched[0] == UNKNOWN:
                columns = Posterior.stack([without_evidence(prior), columns])
            indptr = places[pairs].searchsorted(np.arange(span.start, span.stop + 1))
            pattern = Pattern.over(indptr, indices, len(touched))
            variances[order[pairs]] = gaussian.entry_beliefs(pattern, rows, columns)[1]
    return variances
