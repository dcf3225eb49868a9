"""The trial: hide known cells, let each learner guess them, and keep the errors."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from distcomplete.runtime.engine import Engine
from distcomplete.tables import hiding, normal
from distcomplete.tables.encoding import Cells, Encoding, Schema
from distcomplete.tables.learners import LEARNERS
from distcomplete.tables.learners.rows import Rows

RIDGES = (3.0, 0.4, 0.02)
CLEARLY = 0.99  # a change of settings must leave no more than this of the error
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


class Settings(NamedTuple):
    encoding: Encoding
    ridge: float | None = None  # of the Gaussian, if there is one
    robust: bool = False

    def rows(self, cells: Cells) -> Rows:
        """To learn from."""
        gaussian = NO_GAUSSIAN
        if self.ridge is not None:
            gaussian = normal.fit(self.encoding.encode(cells), self.ridge, self.robust)
        return Rows.of(cells, self.encoding, gaussian)


class Trial(NamedTuple):
    names: list[str]
    settings: Settings
    rows: np.ndarray  # of each hidden feature; a row that is in several rounds counts anew in each
    features: np.ndarray
    truths: np.ndarray
    guesses: np.ndarray  # a line for each learner

    @classmethod
    def run(cls, cells: Cells, schema: Schema, names: list[str], options: dict[str, Any]) -> Trial:
        """The options are those of the low-rank fit. Its seed serves all the learners."""
        masks = hiding.rounds(cells, schema.periods, _random("hiding", options))
        trials = [hiding.hide(cells, mask) for mask in masks]
        if "gaussian" in names:
            settings = _tuned(cells, schema, trials)
        else:
            settings = Settings(Encoding.of(cells, schema, logs=False))
        encoding = settings.encoding
        whole, parts = encoding.encode(cells), []
        for number, (mask, trial) in enumerate(zip(masks, trials, strict=True)):
            rows, places = settings.rows(trial), np.nonzero(mask[:, encoding.owners])
            guesses = np.array([each[places] for each in teach(names, rows, options, guess=True)])
            parts.append((places[0] + number * len(mask), places[1], whole[places], guesses))
        joined = (np.concatenate(each, axis=-1) for each in zip(*parts, strict=True))
        return cls(names, settings, *joined)


def teach(
    names: Sequence[str], rows: Rows, options: dict[str, Any], guess: bool = False
) -> list[Any]:
    """Each learner's state, or its guesses at these rows' holes."""

    def one(name: str) -> Any:
        own = options if name == "low-rank" else {}
        state = LEARNERS[name].fit(rows, _random(name, options), **own)
        return LEARNERS[name].predict(state, rows) if guess else state

    # The low-rank fit has threads of its own, and listens for signals in this one.
    others = [name for name in names if name != "low-rank"]
    results = dict(zip(others, Engine().run(one, zip(others)), strict=True))
    return [results[name] if name in results else one(name) for name in names]


def _random(purpose: str, options: dict[str, Any]) -> np.random.Generator:
    """Not the seed's plain stream, with which the caller may have made the holes."""
    return np.random.default_rng([options.get("seed") or 0, *purpose.encode()])


def _tuned(cells: Cells, schema: Schema, trials: list[Cells]) -> Settings:
    """Each setting in turn, by the Gaussian's errors in the columns' own units."""
    plain, logged = (Encoding.of(cells, schema, logs) for logs in (False, True))
    whole, numbers = plain.encode(cells), plain.starts[schema.levels == 0]

    def error(settings: Settings) -> float:
        total = 0.0
        for trial in trials:
            completed = settings.rows(trial).completed
            if settings.encoding is logged:
                guesses = plain.encode(trial._replace(values=logged.decode(completed)))
                completed[:, numbers] = guesses[:, numbers]
            total += np.nansum((completed - whole) ** 2)
        return total

    ridges = [Settings(plain, ridge) for ridge in RIDGES]
    errors = Engine().run(error, zip(ridges))
    best, least = ridges[int(np.argmin(errors))], min(errors)
    changes: list[dict[str, Any]] = [{"robust": True}]
    if not np.array_equal(plain.shifts, logged.shifts, equal_nan=True):
        changes.insert(0, {"encoding": logged})
    for change in changes:
        if (found := error(best._replace(**change))) < CLEARLY * least:
            best, least = best._replace(**change), found
    return best
