"""The blend: learners weighted by their errors on hidden cells, and fitted again on all cells.

Breiman, "Stacked regressions", 1996: least squares, with weights that are not negative and sum to
one. A column has few hidden cells, so its weights are shrunk to those of the columns like it.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import nnls

from distcomplete.tables.encoding import Cells, Encoding
from distcomplete.tables.hidden.trial import Trial, teach
from distcomplete.tables.learners import LEARNERS
from distcomplete.tables.learners.gaussian import Gaussian
from distcomplete.tables.learners.low_rank import Fitting
from distcomplete.tables.learners.rows import Rows

EXACT = 0.02  # an error below this share of the columns' deviations


class Blend(NamedTuple):
    encoding: Encoding
    names: list[str]
    weights: Weights
    shares: dict[str, float]  # the mean weight of each learner that has any
    lifts: np.ndarray  # of each feature in logarithms, from the median towards the mean
    exact: bool = False  # the low-rank fit recovers the table, and has all the weight
    gaussian: Gaussian | None = None
    states: dict[str, Any] | None = None

    @classmethod
    def weighed(cls, trial: Trial) -> Blend:
        """Not yet fitted."""
        encoding, errors = trial.tuning.encoding, trial.guesses - trial.truths
        columns = encoding.owners[trial.features]
        if (exact := _is_exact(trial)) or trial.names == ["low-rank"] or not len(columns):
            chosen = trial.names.index("low-rank")
            alone = np.outer(np.eye(len(errors))[chosen], np.ones(len(encoding.levels)))
            lifts = np.zeros(len(encoding.centres))
            return cls(encoding, trial.names, {1 << chosen: alone}, {"low-rank": 1.0}, lifts, exact)
        kinds = np.where(encoding.levels > 0, 2, np.isnan(encoding.periods))
        found = solve(errors, columns, kinds)
        used = np.any([each.any(axis=1) for each in found.values()], axis=0)
        means = _mean_weights(found, errors, columns)
        shares = {name: float(means[k]) for k, name in enumerate(trial.names) if used[k]}
        lifts = _lifts(trial, combine(found, trial.guesses, columns))
        return cls(encoding, trial.names, found, shares, lifts)

    def fitted(self, rows: Rows, fitting: Fitting) -> Blend:
        """The low-rank model is fitted even without a weight, since summaries describe it."""
        names = sorted({*self.shares, "low-rank"})
        states = dict(zip(names, teach(names, rows, fitting), strict=True))
        return self._replace(gaussian=rows.gaussian, states=states)

    def combined(self, guesses: np.ndarray, features: np.ndarray) -> np.ndarray:
        """From the learners' guesses at these features."""
        columns = self.encoding.owners[features]
        return combine(self.weights, guesses, columns) + self.lifts[features]

    def predict(self, cells: Cells) -> np.ndarray:
        """Values, of which only those in the holes mean anything."""
        assert self.gaussian is not None and self.states is not None
        rows = Rows.of(cells, self.encoding, self.gaussian)
        holes = np.nonzero(np.isnan(cells.values)[:, self.encoding.owners])
        guesses = np.zeros((len(self.names), len(holes[0])))
        for line, name in enumerate(self.names):
            if name in self.shares:
                guesses[line] = LEARNERS[name].predict(self.states[name], rows)[holes]
        rows.completed[holes] = self.combined(guesses, holes[1])
        return self.encoding.decode(rows.completed)

    def state(self) -> dict[str, Any]:
        return self._asdict() | {"encoding": self.encoding._asdict()}

    @classmethod
    def restored(cls, state: dict[str, Any]) -> Blend:
        return cls(**state)._replace(encoding=Encoding(**state["encoding"]))


def _is_exact(trial: Trial) -> bool:
    """Whether the low-rank fit recovers the table, so that the others could only blur it."""
    errors = np.abs(trial.guesses - trial.truths)
    own, count = errors[trial.names.index("low-rank")], len(trial.truths)
    if not count or own @ own > count * EXACT**2:
        return False
    return bool(own.mean() <= np.nanmin(errors.mean(axis=1)))


def _lifts(trial: Trial, guesses: np.ndarray) -> np.ndarray:
    """The exponential of a mean logarithm is too low (Duan, "Smearing estimate", 1983).

    Series are left as they are: there a row's relative error matters, not the largest rows'.
    """
    encoding = trial.tuning.encoding
    lifts = np.zeros(len(encoding.centres))
    for feature in encoding.starts[~np.isnan(encoding.shifts) & np.isnan(encoding.periods)]:
        if (cells := trial.features == feature).any():
            scale = encoding.scales[feature]
            guess, truth = scale * guesses[cells], scale * trial.truths[cells]
            ratio = np.logaddexp.reduce(truth) - np.logaddexp.reduce(guess)
            lifts[feature] = np.clip(ratio, 0, np.mean((guess - truth) ** 2) / 2) / scale
    return lifts


# For each set of learners that have an opinion, as bits: a weight for each learner and column.
Weights = dict[int, np.ndarray]
SHRINKAGE = 800  # the other columns count as this many hidden cells
FEWEST = 12  # hidden cells, for a set of learners to get weights of its own
SLIGHT = 0.02  # a learner with a smaller share of all the weight is not worth its time
DECISIVE = 0.25  # unless some column leans on it this much


def solve(errors: np.ndarray, columns: np.ndarray, kinds: np.ndarray) -> Weights:
    """`errors` has a line for each learner, with NaN for no opinion. The first always has one.

    `columns` says which column each error is from. Only columns of one kind are pooled.
    """
    weights = _solve(errors, columns, kinds)
    spread = _spread(weights, np.isnan(errors), columns)
    sums = np.array([np.bincount(columns, each, len(kinds)) for each in spread])
    peaks = (sums / np.maximum(sums.sum(axis=0), 1)).max(axis=1)
    rare = np.isnan(errors).mean(axis=1) > 0.5
    slight = (spread.mean(axis=1) < np.where(rare, SLIGHT / 10, SLIGHT)) & (peaks < DECISIVE)
    slight[0] = False
    return _solve(np.where(slight[:, None], np.nan, errors), columns, kinds)


def combine(weights: Weights, guesses: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """The blend of the guesses, which have a line for each learner."""
    return np.nansum(_spread(weights, np.isnan(guesses), columns) * guesses, axis=0)


def _mean_weights(weights: Weights, errors: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Each learner's mean weight."""
    return _spread(weights, np.isnan(errors), columns).mean(axis=1)


def _solve(errors: np.ndarray, columns: np.ndarray, kinds: np.ndarray) -> Weights:
    patterns, weights = _patterns(np.isnan(errors)), {}
    found, counts = np.unique(patterns, return_counts=True)
    # The first learner, and those that always speak, are there for cells of any other pattern.
    for pattern in {1, int(np.bitwise_and.reduce(patterns)), *found[counts >= FEWEST].tolist()}:
        speaking = np.flatnonzero(pattern >> np.arange(len(errors)) & 1)
        cells = patterns == pattern
        cells = cells if cells.sum() >= FEWEST else patterns & pattern == pattern
        weights[pattern] = np.zeros((len(errors), len(kinds)))
        weights[pattern][speaking] = _by_column(errors[speaking][:, cells], columns[cells], kinds)
    return weights


def _by_column(errors: np.ndarray, columns: np.ndarray, kinds: np.ndarray) -> np.ndarray:
    counts, order = np.bincount(columns, minlength=len(kinds)), np.argsort(columns, kind="stable")
    grams = np.array(
        [part @ part.T for part in np.split(errors[:, order], counts.cumsum()[:-1], 1)]
    )
    weights = np.empty((len(errors), len(kinds)))
    for kind in np.unique(kinds):
        alike = kinds == kind if counts[kinds == kind].any() else counts > 0
        pooled = grams[alike].sum(axis=0) / counts[alike].sum()
        for column in np.flatnonzero(kinds == kind):
            # Scaled to the column's best learner, so that an exact one outweighs the shrinkage.
            best = np.diag(grams[column]).min() / (np.diag(pooled).min() + 1e-30)
            size = (best + 1) / (counts[column] + 1)
            weights[:, column] = _on_simplex(grams[column] + SHRINKAGE * size * pooled)
    return weights


def _on_simplex(gram: np.ndarray) -> np.ndarray:
    """The least wᵀ G w. Minimising wᵀ G w + (Σw − 1)² gives a multiple of it."""
    sizes = np.sqrt(np.diag(gram)) + 1e-12
    values, vectors = np.linalg.eigh(gram / np.outer(sizes, sizes))
    root = np.sqrt(np.maximum(values, 1e-9))[:, None] * vectors.T
    scaled = nnls(np.vstack([root, sizes.min() / sizes]), np.eye(len(gram) + 1)[-1])[0] / sizes
    return scaled / scaled.sum()


def _patterns(silent: np.ndarray) -> np.ndarray:
    return (1 << np.arange(len(silent))) @ ~silent


def _spread(weights: Weights, silent: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Each cell takes the weights of the largest set of learners that all speak about it."""
    patterns, result = _patterns(silent), np.zeros(silent.shape)
    for pattern in sorted(weights, key=lambda bits: (bits.bit_count(), bits)):
        cells = patterns & pattern == pattern
        result[:, cells] = weights[pattern][:, columns[cells]]
    return result
