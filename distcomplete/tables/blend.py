"""The blend: learners weighted by their errors on hidden cells, and fitted again on all cells."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from distcomplete.tables import normal, weights
from distcomplete.tables.encoding import Cells, Encoding
from distcomplete.tables.learners import LEARNERS
from distcomplete.tables.learners.rows import Rows
from distcomplete.tables.trial import Trial, teach

EXACT = 0.02  # an error below this share of the columns' deviations


class Blend(NamedTuple):
    encoding: Encoding
    names: list[str]
    weights: weights.Weights
    shares: dict[str, float]  # the mean weight of each learner that has any
    lifts: np.ndarray  # of each feature in logarithms, from the median towards the mean
    exact: bool = False  # the low-rank fit recovers the table, and has all the weight
    gaussian: normal.Gaussian | None = None
    states: dict[str, Any] | None = None

    @classmethod
    def weighed(cls, trial: Trial) -> Blend:
        """Not yet fitted."""
        encoding, errors = trial.settings.encoding, trial.guesses - trial.truths
        columns = encoding.owners[trial.features]
        if (exact := _is_exact(trial)) or trial.names == ["low-rank"] or not len(columns):
            chosen = trial.names.index("low-rank")
            alone = np.outer(np.eye(len(errors))[chosen], np.ones(len(encoding.levels)))
            lifts = np.zeros(len(encoding.centres))
            return cls(encoding, trial.names, {1 << chosen: alone}, {"low-rank": 1.0}, lifts, exact)
        kinds = np.where(encoding.levels > 0, 2, np.isnan(encoding.periods))
        found = weights.solve(errors, columns, kinds)
        used = np.any([each.any(axis=1) for each in found.values()], axis=0)
        means = weights.shares(found, errors, columns)
        shares = {name: float(means[k]) for k, name in enumerate(trial.names) if used[k]}
        lifts = _lifts(trial, weights.combine(found, trial.guesses, columns))
        return cls(encoding, trial.names, found, shares, lifts)

    def fitted(self, rows: Rows, options: dict[str, Any]) -> Blend:
        """The low-rank model is fitted even without a weight, since summaries describe it."""
        names = sorted({*self.shares, "low-rank"})
        states = dict(zip(names, teach(names, rows, options), strict=True))
        return self._replace(gaussian=rows.gaussian, states=states)

    def combined(self, guesses: np.ndarray, features: np.ndarray) -> np.ndarray:
        """From the learners' guesses at these features."""
        columns = self.encoding.owners[features]
        return weights.combine(self.weights, guesses, columns) + self.lifts[features]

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
    encoding = trial.settings.encoding
    lifts = np.zeros(len(encoding.centres))
    for feature in encoding.starts[~np.isnan(encoding.shifts) & np.isnan(encoding.periods)]:
        if (cells := trial.features == feature).any():
            scale = encoding.scales[feature]
            guess, truth = scale * guesses[cells], scale * trial.truths[cells]
            ratio = np.logaddexp.reduce(truth) - np.logaddexp.reduce(guess)
            lifts[feature] = np.clip(ratio, 0, np.mean((guess - truth) ** 2) / 2) / scale
    return lifts
