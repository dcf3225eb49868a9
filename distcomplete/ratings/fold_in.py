"""The posterior of new rows, each solved against a model's columns as they stand.

A refit would let an uncertain column give way to a new entry. The columns are fixed here, so their
uncertainty, averaged over the rows' prior, is added to the entry's noise instead. A row is then one
weighted ridge regression.
"""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np

from distcomplete.blocked.sampling import Pattern
from distcomplete.core.ids import UNKNOWN
from distcomplete.features.pattern import from_sums
from distcomplete.linalg import inference
from distcomplete.linalg.inference import NOISE_FLOOR, Posterior, Prior
from distcomplete.linalg.noise import fitting_weights
from distcomplete.ratings.intervals import posteriors, without_entries
from distcomplete.ratings.predictor import Predictor, tables_of
from distcomplete.training.ids import COLUMNS, ROWS
from distcomplete.training.tables import distinct, lines_at
from distcomplete.training.training_set import Units

NOISE_ROWS, NOISE_STEPS = 1000, 12  # to estimate a noise that the fit did not
PRIOR_RUN = 2**18  # ids at a time, to estimate a prior that it did not


class NewRows(NamedTuple):
    """Entries in compressed rows, in the model's units. A column index may be UNKNOWN."""

    indptr: np.ndarray
    indices: np.ndarray
    values: np.ndarray  # float32
    weights: np.ndarray  # float32

    @classmethod
    def of(
        cls,
        units: Units,
        height: int,
        places: tuple[np.ndarray, np.ndarray],
        values: np.ndarray,
        weights: np.ndarray | None = None,
    ) -> NewRows:
        """From entries in the user's units, in any order."""
        rows, columns = places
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
        """Of each row's entries in columns that the model knows."""
        return np.diff(np.r_[0, np.cumsum(self.indices != UNKNOWN)][self.indptr])

    def run(self, start: int, stop: int) -> NewRows:
        indptr = self.indptr[start : stop + 1]
        return NewRows(indptr - indptr[0], *(each[indptr[0] : indptr[-1]] for each in self[1:]))


def solve_rows(model: Predictor, rows: NewRows, places: np.ndarray | None = None) -> Posterior:
    """Second moments are kept only if the model stores those of its rows.

    `places` are the rows' indices in the model, which may have their features.
    """
    noise = max(noise_of(model, rows), NOISE_FLOOR)
    solver, prior = _Solver.of(model, rows), model.rows.features.prior
    solve = partial(solver.solve_in_runs, rows.values, noise, model.rows.moments is None)
    if prior is None:
        return solve(solver.prior, None)
    offsets, given = _pattern_means(model, rows), model.rows.prior_means
    if given is None:
        return solve(prior, offsets)
    # The prior is narrow only for rows that have features.
    described = lines_at(given, np.full(len(offsets), UNKNOWN) if places is None else places)
    both = Posterior.stack([solve(solver.prior, None), solve(prior, offsets + described)])
    return both.take(np.arange(len(offsets)) + len(offsets) * described.any(axis=1))


def described_lines(model: Predictor, axis: int, means: np.ndarray) -> dict[str, np.ndarray]:
    """Of ids without entries, whose features give them these means."""
    side = model.sides[axis]
    if side.prior is None or side.variances is None:
        return {"means": means}
    spread = without_entries(side.prior)
    spread = spread._replace(moments=None) if side.moments is None else spread
    return tables_of(spread.take(np.zeros(len(means), int)).moved_to(means))


def _pattern_means(model: Predictor, rows: NewRows) -> np.ndarray:
    """What their patterns add to the rows' prior means."""
    slopes, implied = model.rows.features.count_slopes, model.columns.implied
    if slopes is None or implied is None:
        return np.zeros((len(rows.indptr) - 1, model.rank + 1), np.float32)
    (touched, places), ones = distinct(rows.indices), np.ones(len(rows.indices), np.float32)
    sums = Pattern.over(rows.indptr, places, len(touched)).times(ones, lines_at(implied, touched))
    features = from_sums(sums, np.diff(rows.indptr))
    return features[:, :1] * slopes + features[:, 1:]


def noise_of(model: Predictor, rows: NewRows) -> float:
    """The fit's estimate or, if it left none, the one that these rows' residuals suggest."""
    if model.noise is not None:
        return model.noise
    first = int(np.argmax(rows.counts > 0))
    rows, noise = rows.run(first, first + NOISE_ROWS), 0.1
    solver = _Solver.of(model, rows)
    for _ in range(NOISE_STEPS):
        weights = solver.weights(noise)
        solved = solver.solve(solver.pattern, rows.values, weights, noise)
        residuals = rows.values - solver.pattern.sample(solved.coefficients(), solver.features)
        # A row uses up as many degrees of freedom as its entries, not its prior, determine.
        spread = solved.moved_to(0 * solved.means).second_moments().sum(axis=0, dtype=np.float64)
        covariance = spread[solved.layout.swapped][solved.layout.places][:-1, :-1]
        used = solved.means.size - np.vdot(covariance, solver.prior.precision)
        noise = max(float(weights @ residuals**2 / max(len(residuals) - used, 1.0)), NOISE_FLOOR)
    return noise


class _Solver(NamedTuple):
    pattern: Pattern
    columns: Posterior  # those that the pattern touches, taken as certain
    features: np.ndarray
    prior: Prior
    given_weights: np.ndarray
    added_noise: np.ndarray  # the variance that the uncertainty of each entry's column adds

    @classmethod
    def of(cls, model: Predictor, rows: NewRows) -> _Solver:
        (touched, places), prior = distinct(rows.indices), _prior(model, ROWS)
        pattern = Pattern.over(rows.indptr, places, len(touched))
        means, added = model.columns.take(touched), np.zeros(len(touched))
        known, slopes = touched != UNKNOWN, _slope_moments(prior)
        if model.refined:
            for span, posterior in posteriors(model, COLUMNS, touched):
                added[span] = _added_noise(posterior, slopes)
        if not known.all():
            mean, precision = _prior(model, COLUMNS)
            means[~known], added[~known] = mean, np.vdot(np.linalg.inv(precision), slopes)
        columns = Posterior.certain(means)
        by_entry = np.maximum(added, 0)[pattern.indices]
        counts = model.training.columns.counts_at(touched)
        weights = rows.weights * fitting_weights(model.columns.noises(touched), counts, 1)[places]
        return cls(pattern, columns, columns.features(), prior, weights, by_entry)

    def weights(self, noise: float) -> np.ndarray:
        return (1 / (1 / self.given_weights + self.added_noise / noise)).astype(np.float32)

    def solve_in_runs(
        self,
        values: np.ndarray,
        noise: float,
        independent: bool,
        prior: Prior,
        offsets: np.ndarray | None,
    ) -> Posterior:
        weights, parts, own = self.weights(noise), [], self._replace(prior=prior)
        for rows, span, run in self.pattern.runs(self.columns.layout.fitting(inference.RUN_BYTES)):
            shifts = None if offsets is None else offsets[rows]
            solved = own.solve(run, values[span], weights[span], noise, shifts)
            parts.append(solved._replace(moments=None) if independent else solved)
        return Posterior.stack(parts)

    def solve(
        self,
        run: Pattern,
        values: np.ndarray,
        weights: np.ndarray,
        noise: float,
        offsets: np.ndarray | None = None,
    ) -> Posterior:
        statistics = inference.gather_statistics(run, values, weights, self.columns, self.features)
        return inference.infer(statistics, self.prior, noise, offsets)


def _prior(model: Predictor, axis: int) -> Prior:
    side, counts = model.sides[axis], model.training.sides[axis].vocabulary.paged_counts
    if side.prior is not None:
        return side.prior
    runs = ((start, start + PRIOR_RUN) for start in range(0, len(counts), PRIOR_RUN))
    means = (side.means.span(*run)[counts.span(*run) > 0] for run in runs)
    summed = np.sum([inference.moment_sum(own) for own in means if len(own)], axis=0)
    return inference.estimate_prior(summed, model.rank + 1, shifted=False, biases=True)


def _slope_moments(prior: Prior) -> np.ndarray:
    """E[s sᵀ] for s = [u, 1], by which a column's [v, b] is multiplied."""
    moments = np.linalg.inv(prior.precision) + np.outer(prior.mean, prior.mean)
    moments[-1] = moments[:, -1] = np.r_[prior.mean[:-1], 1]
    return moments


def _added_noise(columns: Posterior, slopes: np.ndarray) -> np.ndarray:
    """E[sᵀ Σ s] for each column's covariance Σ."""
    if columns.moments is None:
        return columns.variances @ np.diag(slopes)
    layout = columns.layout
    covariances = columns.moments - Posterior.certain(columns.means).second_moments()
    square = np.insert(np.insert(slopes, -1, 0, axis=0), -1, 0, axis=1)
    packed = square[layout.rows, layout.columns] * layout.multiplicity
    return covariances[:, : len(packed)] @ packed.astype(np.float32)
