"""Beliefs about new rows, each solved against a model's columns as they stand."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from distcomplete.engine.sampling import Pattern
from distcomplete.linalg import gaussian
from distcomplete.linalg.gaussian import NOISE_FLOOR, Evidence, Posterior, Prior
from distcomplete.model.parameters import Parameters, Side
from distcomplete.model.uncertainty import long_posteriors

NOISE_ROWS, NOISE_STEPS = 1000, 12  # to estimate a noise that the fit did not


class NewRows(NamedTuple):
    """Entries in compressed rows, with the model's column indices and in its units."""

    indptr: np.ndarray
    indices: np.ndarray
    values: np.ndarray  # float32
    weights: np.ndarray  # float32

    @classmethod
    def of(
        cls,
        model: Parameters,
        height: int,
        places: tuple[np.ndarray, np.ndarray],
        values: np.ndarray,
        weights: np.ndarray | None = None,
    ) -> NewRows:
        """From entries in the user's units, in any order."""
        (rows, columns), units = places, model.units
        order = np.argsort(rows, kind="stable")
        relative = np.ones(len(values)) if weights is None else weights / units.mean_weight
        return cls(
            np.r_[0, np.cumsum(np.bincount(rows, minlength=height))],
            columns[order],
            ((values[order] - units.offset) / units.scale).astype(np.float32),
            relative[order].astype(np.float32),
        )

    @property
    def counts(self) -> np.ndarray:
        return np.diff(self.indptr)

    def run(self, start: int, stop: int) -> NewRows:
        indptr = self.indptr[start : stop + 1]
        return NewRows(indptr - indptr[0], *(each[indptr[0] : indptr[-1]] for each in self[1:]))


def solve_rows(model: Parameters, rows: NewRows) -> Posterior:
    """Second moments are kept only if the model stores those of its rows."""
    model = with_noise(model, rows)
    assert model.noise is not None
    prior, noise, parts = _prior(model.rows), max(model.noise, NOISE_FLOOR), []
    stored = model.posterior if model.transposed else None
    for evidence in (_gather if stored is None else _gather_by_column)(model, rows):
        solved = gaussian.infer(evidence, prior, noise)
        independent = stored is None or stored.moments is None
        parts.append(solved._replace(moments=None) if independent else solved)
    return Posterior.stack(parts)


def with_noise(model: Parameters, rows: NewRows) -> Parameters:
    """If the fit left no estimate of the noise: the one that these rows' residuals suggest."""
    if model.noise is not None:
        return model
    first = int(np.argmax(rows.counts > 0))
    rows, noise = rows.run(first, first + NOISE_ROWS), 0.1
    pattern = Pattern.of(rows.indptr, rows.indices, len(model.columns.means))
    columns, prior = Posterior.certain(model.columns.means[pattern.columns]), _prior(model.rows)
    features = columns.features()
    for _ in range(NOISE_STEPS):
        evidence = gaussian.gather_evidence(pattern, rows.values, rows.weights, columns, features)
        solved = gaussian.infer(evidence, prior, noise)
        residuals = rows.values - pattern.sample(solved.coefficients(), features)
        # A row uses up as many degrees of freedom as its entries, not its prior, determine.
        spread = solved.moved_to(0 * solved.means).second_moments().sum(axis=0, dtype=np.float64)
        covariance = spread[solved.layout.swapped][solved.layout.places][:-1, :-1]
        used = solved.means.size - np.vdot(covariance, prior.precision)
        squares = float(rows.weights @ residuals**2)
        noise = max(squares / max(len(residuals) - used, 1.0), NOISE_FLOOR)
    return replace(model, noise=float(noise))


def _prior(side: Side) -> Prior:
    if side.prior is not None:
        return side.prior
    summed = gaussian.moment_sum(side.means[side.vocabulary.counts > 0])
    return gaussian.estimate_prior(summed, side.means.shape[1], shifted=False, biases=True)


def _gather(model: Parameters, rows: NewRows) -> Iterator[Evidence]:
    pattern = Pattern.of(rows.indptr, rows.indices, len(model.columns.means))
    if model.posterior is None:
        columns = Posterior.certain(model.columns.means[pattern.columns])
    else:
        columns = model.posterior.take(pattern.columns)
    features = columns.features()
    for _, span, run in pattern.runs(columns.layout.fitting(gaussian.RUN_BYTES)):
        yield gaussian.gather_evidence(
            run, rows.values[span], rows.weights[span], columns, features
        )


def _gather_by_column(model: Parameters, rows: NewRows) -> Iterator[Evidence]:
    """The columns are the longer side, so beliefs about them come a run at a time."""
    height = gaussian.packing(model.rank + 1).fitting(gaussian.TILE_BYTES)
    for start in range(0, len(rows.indptr) - 1, height):
        part = rows.run(start, start + height)
        counts, order = part.counts, np.argsort(part.indices, kind="stable")
        owners = np.repeat(np.arange(len(counts)), counts)[order]
        columns, sizes = np.unique(part.indices, return_counts=True)
        indptr, sums = np.r_[0, np.cumsum(sizes)], Evidence.none(len(counts), model.rank + 1)
        for span, beliefs in long_posteriors(model, columns):
            edges = indptr[span.start : span.stop + 1]
            entries = slice(edges[0], edges[-1])
            pattern = Pattern.over(edges - edges[0], owners[entries], len(counts))
            weights, values = part.weights[order[entries]], part.values[order[entries]]
            pattern.transposed_times(weights, beliefs.second_moments(), into=sums.moments)
            pattern.transposed_times(weights * values, beliefs.features(), into=sums.linear)
        yield sums
