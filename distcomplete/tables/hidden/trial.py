"""The trial: hide known cells, let each learner guess them, and score the guesses."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from distcomplete.runtime.engine import Engine
from distcomplete.tables.encoding import Cells, Encoding, Schema
from distcomplete.tables.hidden import masks
from distcomplete.tables.learners import LEARNERS
from distcomplete.tables.learners.gaussian import estimate
from distcomplete.tables.learners.low_rank import Fitting
from distcomplete.tables.learners.rows import Rows

RIDGES = (3.0, 0.4, 0.02)
CLEARLY = 0.99  # a change of tuning must leave no more than this of the error
WIDE, MOST_FEATURES = 250, 400  # columns, and with indicators; a Gaussian costs their cube
SPARSE, SPARSE_WIDTH = 0.2, 30  # the share of known cells, in a table of more columns than this
LONGEST_TREND = 400  # columns
NO_GAUSSIAN = np.empty(0), np.empty((0, 0))


def is_sparse(values: np.ndarray) -> bool:
    return values.shape[1] > SPARSE_WIDTH and np.mean(~np.isnan(values)) < SPARSE


def is_wide(values: np.ndarray, levels: np.ndarray) -> bool:
    """Whether the table is too wide or too sparse for a Gaussian."""
    return len(levels) > WIDE or np.maximum(levels, 1).sum() > MOST_FEATURES or is_sparse(values)


def candidates(cells: Cells, schema: Schema) -> list[str]:
    """The learners that suit the table."""
    names, narrow = ["mean", "low-rank"], not is_wide(cells.values, schema.levels)
    series = np.count_nonzero(~np.isnan(schema.periods))
    if narrow:
        names += ["gaussian", "mixture", "kernel", "trees", "neighbours", "copies"]
    if series or cells.times is not None:
        names.append("interpolation")
    if narrow and cells.times is not None:
        names += ["departures", "residuals"]
    if 1 < series <= LONGEST_TREND:
        names.append("trend")
    return names


class Tuning(NamedTuple):
    encoding: Encoding
    ridge: float | None = None  # of the Gaussian, if there is one
    robust: bool = False

    def rows(self, cells: Cells) -> Rows:
        """To learn from."""
        gaussian = NO_GAUSSIAN
        if self.ridge is not None:
            gaussian = estimate(self.encoding.encode(cells), self.ridge, self.robust)
        return Rows.of(cells, self.encoding, gaussian)


class Trial(NamedTuple):
    names: list[str]
    tuning: Tuning
    rows: np.ndarray  # of each hidden feature; a row that is in several rounds counts anew in each
    features: np.ndarray
    truths: np.ndarray
    guesses: np.ndarray  # a line for each learner

    @classmethod
    def run(cls, cells: Cells, schema: Schema, names: list[str], fitting: Fitting) -> Trial:
        hidden = masks.rounds(cells, schema.periods, _random("hiding", fitting))
        trials = [masks.hide(cells, mask) for mask in hidden]
        if "gaussian" in names:
            tuning = _tuned(cells, schema, trials)
        else:
            tuning = Tuning(Encoding.of(cells, schema, logs=False))
        encoding = tuning.encoding
        whole, parts = encoding.encode(cells), []
        for number, (mask, trial) in enumerate(zip(hidden, trials, strict=True)):
            rows, places = tuning.rows(trial), np.nonzero(mask[:, encoding.owners])
            guesses = np.array([each[places] for each in teach(names, rows, fitting, guess=True)])
            parts.append((places[0] + number * len(mask), places[1], whole[places], guesses))
        joined = (np.concatenate(each, axis=-1) for each in zip(*parts, strict=True))
        return cls(names, tuning, *joined)


def teach(names: Sequence[str], rows: Rows, fitting: Fitting, guess: bool = False) -> list[Any]:
    """Each learner's state, or its guesses at these rows' holes."""

    def one(name: str) -> Any:
        own = [fitting] * (name == "low-rank")
        state = LEARNERS[name].fit(rows, _random(name, fitting), *own)
        return LEARNERS[name].predict(state, rows) if guess else state

    # The low-rank fit has threads of its own, and listens for signals in this one.
    others = [name for name in names if name != "low-rank"]
    results = dict(zip(others, Engine().run(one, zip(others)), strict=True))
    return [results[name] if name in results else one(name) for name in names]


def _random(purpose: str, fitting: Fitting) -> np.random.Generator:
    """Not the seed's plain stream, with which the caller may have made the holes."""
    return np.random.default_rng([fitting.options.seed, *purpose.encode()])


def _tuned(cells: Cells, schema: Schema, trials: list[Cells]) -> Tuning:
    """Each setting in turn, by the Gaussian's errors in the columns' own units."""
    plain, logged = (Encoding.of(cells, schema, logs) for logs in (False, True))
    whole, numbers = plain.encode(cells), plain.starts[schema.levels == 0]

    def error(tuning: Tuning) -> float:
        total = 0.0
        for trial in trials:
            completed = tuning.rows(trial).completed
            if tuning.encoding is logged:
                guesses = plain.encode(trial._replace(values=logged.decode(completed)))
                completed[:, numbers] = guesses[:, numbers]
            total += np.nansum((completed - whole) ** 2)
        return total

    ridges = [Tuning(plain, ridge) for ridge in RIDGES]
    errors = Engine().run(error, zip(ridges))
    best, least = ridges[int(np.argmin(errors))], min(errors)
    changes: list[dict[str, Any]] = [{"robust": True}]
    if not np.array_equal(plain.shifts, logged.shifts, equal_nan=True):
        changes.insert(0, {"encoding": logged})
    for change in changes:
        if (found := error(best._replace(**change))) < CLEARLY * least:
            best, least = best._replace(**change), found
    return best


class Scores(NamedTuple):
    """Of each column. An error is an RMSE in its units, or the share of wrong categories."""

    hidden: np.ndarray
    errors: np.ndarray  # NaN where no cell was hidden
    baselines: np.ndarray  # the errors of the mean, or of the commonest level

    @classmethod
    def of(
        cls, truths: np.ndarray, fills: np.ndarray, usual: np.ndarray, levels: np.ndarray
    ) -> Scores:
        """`truths` is NaN in the cells that were not hidden."""
        hidden = ~np.isnan(truths)
        counts = hidden.sum(axis=0)

        def errors(guesses: np.ndarray) -> np.ndarray:
            misses = np.where(hidden, guesses - truths, 0)
            sizes = np.where(counts, counts, np.nan)
            numeric = np.hypot.reduce(misses, axis=0, initial=0) / np.sqrt(sizes)
            return np.where(levels > 0, np.count_nonzero(misses, axis=0) / sizes, numeric)

        return cls(counts, errors(fills), errors(usual))


def half_widths(misses: np.ndarray, columns: np.ndarray, count: int, level: float) -> np.ndarray:
    """For each column, the size that this share of the misses in its holes will stay below.

    Lei and others, "Distribution-free predictive inference for regression", 2018. A column with too
    few hidden cells for the level takes the width of all columns together.
    """

    def width(sizes: np.ndarray) -> float:
        rank = int(np.ceil((len(sizes) + 1) * level))
        return float(np.sort(sizes)[rank - 1]) if rank <= len(sizes) else np.nan

    ends = np.bincount(columns, minlength=count).cumsum()[:-1]
    own = np.array(list(map(width, np.split(np.abs(misses)[np.argsort(columns)], ends))))
    return np.where(np.isnan(own), width(np.abs(misses)), own)
