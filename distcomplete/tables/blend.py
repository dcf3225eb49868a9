"""The blend: learners weighted by their errors on hidden cells, and fitted again on all cells."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from distcomplete.tables.encoding import Cells, Encoding
from distcomplete.tables.hidden.kinds import KINDS, Holes
from distcomplete.tables.hidden.trial import NO_GAUSSIAN, Trial, teach
from distcomplete.tables.learners import LEARNERS
from distcomplete.tables.learners.gaussian import Gaussian
from distcomplete.tables.learners.low_rank import FitCall
from distcomplete.tables.learners.rows import Rows
from distcomplete.tables.weights import Weights, solve, spread

EXACT = 0.02  # an error below this share of the columns' deviations
IMAGINED = 8  # events; a kind with as many real ones trusts them half
CONVINCING = 0.7  # the share of the default's squared error, and of the mean's, that beats it


class Blend(NamedTuple):
    encoding: Encoding
    names: list[str]
    weights: list[Weights]  # for each kind of hole
    shares: dict[str, float]  # the mean weight of each learner that has any
    lifts: np.ndarray  # of each feature in logarithms, from the median towards the mean
    ratios: np.ndarray  # of each feature: the blend's error over that of the Gaussian for draws
    idle: Sequence[str] = ()  # the learners that have no say in empty rows
    exact: bool = False  # the low-rank fit recovers the table, and has all the weight
    gaussian: Gaussian = NO_GAUSSIAN
    states: dict[str, Any] | None = None
    sample: np.ndarray | None = None  # the features that it learned from, unless they are a series

    @classmethod
    def weighed(cls, trial: Trial) -> Blend:
        """Not yet fitted."""
        encoding, errors = trial.tuning.encoding, trial.guesses - trial.truths
        columns = encoding.owners[trial.features]
        if (exact := _is_exact(trial)) or trial.names == ["low-rank"] or not len(columns):
            chosen = trial.names.index("low-rank")
            alone = np.outer(np.eye(len(errors))[chosen], np.ones(len(encoding.levels)))
            found, shares = [{1 << chosen: alone}] * KINDS, {"low-rank": 1.0}
            lifts, ratios = np.zeros(len(encoding.centres)), _ratios(trial, errors[chosen])
            return cls(encoding, trial.names, found, shares, lifts, ratios, exact=exact)
        families = np.where(encoding.levels > 0, 2, np.isnan(encoding.periods))
        families += 3 * np.unique(trial.defaults, return_inverse=True)[1]
        found = solve(_sceptical(errors, trial), columns, trial.holes.kinds, families)
        used = np.any([each.any(axis=1) for weights in found for each in weights.values()], axis=0)
        weights = spread(found, np.isnan(errors), columns, trial.holes.kinds)
        means = weights[:, trial.usual].mean(axis=1)
        shares = {name: float(means[k]) for k, name in enumerate(trial.names) if used[k]}
        guesses = np.nansum(weights * trial.guesses, axis=0)
        lifts, ratios = _lifts(trial, guesses), _ratios(trial, guesses - trial.truths)
        return cls(encoding, trial.names, found, shares, lifts, ratios, trial.idle)

    def fitted(self, rows: Rows, fitting: FitCall) -> Blend:
        """The low-rank model is fitted even without a weight, since summaries describe it."""
        names = sorted({*self.shares, "low-rank"})
        states = dict(zip(names, teach(names, rows, fitting), strict=True))
        plain = len(rows.gaussian[0]) and rows.cells.times is None
        sample = rows.features.astype(np.float32) if plain else None
        return self._replace(states=states, sample=sample)

    def combined(self, guesses: np.ndarray, features: np.ndarray, kinds: np.ndarray) -> np.ndarray:
        """From the learners' guesses at these features."""
        weights = spread(self.weights, np.isnan(guesses), self.encoding.owners[features], kinds)
        return np.nansum(weights * guesses, axis=0) + self.lifts[features]

    def rows(self, cells: Cells) -> Rows:
        return Rows.of(cells, self.encoding, self.gaussian)

    def predict(self, rows: Rows) -> np.ndarray:
        """The features, whole."""
        assert self.states is not None
        owners, result = self.encoding.owners, rows.completed.copy()
        holes = np.nonzero(np.isnan(rows.cells.values)[:, owners])
        guesses = np.zeros((len(self.names), len(holes[0])))
        own = Holes.of(rows).at(holes[0], owners[holes[1]])
        for line, name in enumerate(self.names):
            if name in self.shares:
                guesses[line] = LEARNERS[name].predict(self.states[name], rows)[holes]
            guesses[line, own.alone & (name in self.idle)] = np.nan
        result[holes] = self.combined(guesses, holes[1], own.kinds)
        return result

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


def _sceptical(errors: np.ndarray, trial: Trial) -> np.ndarray:
    """Where hidden cells say little, a learner must clearly beat the usual best."""
    errors, columns = errors.copy(), trial.tuning.encoding.owners[trial.features]
    for column in np.flatnonzero(np.isin(trial.defaults, trial.names)):
        own, default = errors[:, columns == column], trial.names.index(trial.defaults[column])
        sums = np.sum(own**2, axis=1)
        beaten = sums > CONVINCING * min(sums[default], sums[0])
        beaten[default] = False
        own[beaten] = 2 * own[default]  # The same misses, only larger, earn no weight.
        errors[:, columns == column] = own
    if series := [k for k, name in enumerate(trial.names) if name.startswith(("auto", "panel"))]:
        # An outage is one event, whatever its cells. Random signs add, to each sum of squares,
        # imagined events in which the best learner of series is right.
        lines = np.where(np.isnan(errors[series]), errors[0], errors[series])
        best = lines[np.argmin(np.sum(lines**2, axis=1))]
        events = np.bincount(trial.holes.kinds, trial.holes.events).clip(1)[trial.holes.kinds]
        signs = np.random.default_rng(0).choice([-1, 1], len(best))
        errors += signs * np.sqrt(IMAGINED / events) * (errors - best)
    return errors


def _ratios(trial: Trial, errors: np.ndarray) -> np.ndarray:
    width = len(trial.tuning.encoding.centres)
    if not (names := [name for name in ("autoregression", "gaussian") if name in trial.names]):
        return np.ones(width)
    theirs = trial.guesses[trial.names.index(names[0])] - trial.truths
    both = ~np.isnan(theirs)
    sums = (np.bincount(trial.features[both], each[both] ** 2, width) for each in (errors, theirs))
    return np.sqrt(np.divide(*(each + 1e-12 for each in sums)).clip(max=1))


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
