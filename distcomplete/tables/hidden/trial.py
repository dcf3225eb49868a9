"""The trial: hide known cells, let each learner guess them, and score the guesses."""

from __future__ import annotations

from collections.abc import Sequence
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from distcomplete.runtime.engine import Engine
from distcomplete.tables.encoding import Cells, Encoding, Schema
from distcomplete.tables.hidden import masks
from distcomplete.tables.hidden.kinds import Holes
from distcomplete.tables.learners import LEARNERS
from distcomplete.tables.learners.gaussian import WIDE, estimate
from distcomplete.tables.learners.low_rank import FitCall
from distcomplete.tables.learners.rows import Rows

RIDGES = (3.0, 0.4, 0.02)
CLEARLY = 0.99  # a change of tuning must leave no more than this of the error
MOST_FEATURES = 400  # for a Gaussian, with the indicators
SPARSE, SPARSE_WIDTH = 0.2, 30  # the share of known cells, in a table of more columns than this
MIXED = 128  # columns; with more, a mixture's sample has too few rows for its covariances
STRIDE, WORTH_ITS_TIME = 16, 0.95  # between the columns of a screening; the error left to pass it
LONG = 50_000  # rows, as only a long panel's sample has; comparing all with others is too slow
FOR_OUTAGES = ("mean", "interpolation", "autoregression")
OUTAGE_CELLS = 1_500_000  # those of the table, times the rounds
FEW_EVENTS = 30  # cells that differ from the usual value, and at most one in so many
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
        names += ["gaussian", "trees"]
    if narrow and len(cells.values) <= LONG:
        names += ["kernel", "neighbours", "copies", *["mixture"] * (len(schema.levels) <= MIXED)]
    if series or cells.times is not None:
        names.append("interpolation")
    if cells.times is not None:
        names += [
            "autoregression",
            *["panel series", "panel gaussian"] * (cells.groups is not None),
        ]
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
    holes: Holes  # what the hidden cells were like
    usual: np.ndarray  # which of them are not from the extra rounds for outages
    idle: list[str]  # the learners that have no say in empty rows
    defaults: np.ndarray  # of each column whose hidden cells say little: a learner, or else ""

    @classmethod
    def run(cls, cells: Cells, schema: Schema, names: list[str], fitting: FitCall) -> Trial:
        hidden = masks.rounds(cells, schema, _random("hiding", fitting))
        trials = [masks.hide(cells, mask) for mask in hidden]
        if "gaussian" in names:
            tuning, taught = _tuned(cells, schema, trials)
        else:
            tuning = Tuning(Encoding.of(cells, schema, logs=False))
            taught = list(map(tuning.rows, trials))
        whole, owners = tuning.encoding.encode(cells), tuning.encoding.owners
        if len(schema.levels) > MIXED:
            places = np.nonzero(hidden[0][:, owners])
            names = _screened(names, taught[0], places, whole[places], fitting)

        # Outages are few events. The learners that can fill them are quick, and get more rounds.
        rounds, parts = _rounds_for_outages(cells, names), []
        idle = [name for name in names if rounds and name not in FOR_OUTAGES]
        for number in range(max(rounds, len(hidden))):
            if extra := number >= len(hidden):
                mask = masks.rounds(cells, schema, _random(f"outages {number}", fitting))[0]
                rows = Tuning(tuning.encoding).rows(masks.hide(cells, mask))
            else:
                mask, rows = hidden[number], taught[number]
            holes = Holes.of(rows)
            lines, features = places = np.nonzero((mask & (holes.alone | (not extra)))[:, owners])
            own = holes.at(lines, owners[features])
            guesses = np.full((len(names), len(lines)), np.nan)
            some = [name for name in names if not (extra and name in idle)]
            for name, each in zip(some, teach(some, rows, fitting, guess=True), strict=True):
                guesses[names.index(name)] = np.where(
                    own.alone & (name in idle), np.nan, each[places]
                )
            parts.append((lines + number * len(mask), features, whole[places], guesses, *own))
        joined = (np.concatenate(each, axis=-1) for each in zip(*parts, strict=True))
        lines, features, truths, guesses, *fields = joined
        usual, defaults = lines < len(hidden) * len(whole), _defaults(cells, schema)
        return cls(
            names, tuning, lines, features, truths, guesses, Holes(*fields), usual, idle, defaults
        )


def _rounds_for_outages(cells: Cells, names: list[str]) -> int:
    holes = np.isnan(cells.values)
    outages = holes.any() and holes[:, holes.any(axis=0)].all(axis=1).any()
    several = "autoregression" in names and cells.groups is None and holes.any(axis=0).sum() > 1
    return min(masks.MOST_ROUNDS, OUTAGE_CELLS // holes.size) if outages and several else 0


def _defaults(cells: Cells, schema: Schema) -> np.ndarray:
    """A regression for a column with few values; trees for one that is nearly always the same."""
    known = ~np.isnan(cells.values)
    events = (known & (cells.values != np.nanmedian(cells.values, axis=0))).sum(axis=0)
    flat = (events < np.minimum(FEW_EVENTS, known.sum(axis=0) / FEW_EVENTS)) & (schema.levels == 0)
    return np.select(
        [masks.have_few(known), flat & (cells.times is None)], ["gaussian", "trees"], ""
    )


def _screened(
    names: list[str],
    rows: Rows,
    places: tuple[np.ndarray, ...],
    truths: np.ndarray,
    fitting: FitCall,
) -> list[str]:
    """Without the learners that fit each column by itself, unless they help in a few columns."""
    slow = [name for name in names if name in ("kernel", "trees")]
    probed = rows.encoding.owners[places[1]] % STRIDE == 0
    guesses = teach(slow, rows._replace(stride=STRIDE), fitting, guess=True)
    plain, *others = ((each[places] - truths)[probed] for each in (rows.completed, *guesses))
    sums: dict[str, float] = {
        name: np.sum((plain + own) ** 2) / 4 for name, own in zip(slow, others, strict=True)
    }
    return [name for name in names if sums.get(name, 0) <= WORTH_ITS_TIME * plain @ plain]


def teach(names: Sequence[str], rows: Rows, fitting: FitCall, guess: bool = False) -> list[Any]:
    """Each learner's state, or its guesses at these rows' holes."""

    def one(name: str) -> Any:
        own = [fitting] * (name == "low-rank")
        state = LEARNERS[name].fit(rows, _random(name, fitting), *own)
        return LEARNERS[name].predict(state, rows) if guess else state

    # The low-rank fit has threads of its own, and listens for signals in this one.
    others = [name for name in names if name != "low-rank"]
    results = dict(zip(others, Engine().run(one, zip(others)), strict=True))
    return [results[name] if name in results else one(name) for name in names]


def _random(purpose: str, fitting: FitCall) -> np.random.Generator:
    """Not the seed's plain stream, with which the caller may have made the holes."""
    return np.random.default_rng([fitting.options.seed, *purpose.encode()])


def _tuned(cells: Cells, schema: Schema, trials: list[Cells]) -> tuple[Tuning, list[Rows]]:
    """Each setting in turn, by the Gaussian's errors in the columns' own units."""
    plain, logged = (Encoding.of(cells, schema, logs) for logs in (False, True))
    whole, numbers = plain.encode(cells), plain.starts[schema.levels == 0]

    def tried(tuning: Tuning) -> tuple[float, Tuning, list[Rows]]:
        total, taught = 0.0, list(map(tuning.rows, trials))
        for rows in taught:
            completed = rows.completed.copy()
            if tuning.encoding is logged:
                guesses = plain.encode(rows.cells._replace(values=logged.decode(completed)))
                completed[:, numbers] = guesses[:, numbers]
            total += np.nansum((completed - whole) ** 2)
        return total, tuning, taught

    wide = len(schema.levels) > MIXED  # There each setting costs as much as a learner.
    ridges = [Tuning(plain, ridge) for ridge in RIDGES[wide:]]
    best = min(Engine().run(tried, zip(ridges)), key=itemgetter(0))
    changes: list[dict[str, Any]] = [{"robust": True}] * (not wide)
    if not np.array_equal(plain.shifts, logged.shifts, equal_nan=True):
        changes.insert(0, {"encoding": logged})
    for change in changes:
        if (found := tried(best[1]._replace(**change)))[0] < CLEARLY * best[0]:
            best = found
    return best[1:]
