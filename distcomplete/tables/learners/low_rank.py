"""The low-rank fit of columns that have units of their own: alone, or as a learner.

The learner takes no logarithms, since they would spoil a table that is exactly low in rank.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from distcomplete.api import fit
from distcomplete.blocked.paged import Paged
from distcomplete.core.options import chosen
from distcomplete.iteration.driver import Callback
from distcomplete.model.model import Model, parts_of
from distcomplete.ratings.fold_in import NOISE_ROWS, NewRows, noise_of, solve_rows
from distcomplete.ratings.predictor import NOISY, Predictor
from distcomplete.solvers.options import FitOptions
from distcomplete.tables.encoding import ColumnRanges
from distcomplete.tables.learners.rows import Rows

if TYPE_CHECKING:
    from distributed import Client

CELLS_AT_ONCE = 4_000_000


class FitCall(NamedTuple):
    """What `distcomplete.fit` is given. The seed serves all the learners."""

    options: FitOptions
    client: Client | None = None
    progress: bool = False
    callbacks: Sequence[Callback] = ()


@dataclass(frozen=True)
class LowRankFill:
    columns: ColumnRanges
    model: Model | None  # of the standardised table, whose ids are positions; None if all constant
    clip: bool | None = None
    noise: float = 0.0  # its share of a column's variance

    @classmethod
    def fit(cls, table: np.ndarray, fitting: FitCall) -> LowRankFill:
        """The table is float64, with NaN in its holes and at least one number."""
        columns = ColumnRanges.of(table)
        if not columns.varying.any():
            return cls(columns, None)
        options = fitting._asdict()
        options |= chosen(options.pop("options"))
        if options.get("loss") != "robust":  # Long tails are usual in measurements, and no slips.
            options["loss"] = "squared"
        model = fit(columns.standardised(table), feedback="explicit", **options)
        sample = columns.standardised(table[:: len(table) // NOISE_ROWS + 1])
        predictor = parts_of(model).values
        noise = noise_of(predictor, _entries(predictor, sample))
        return cls(columns, model, fitting.options.clip, noise)

    def state(self) -> dict[str, Any]:
        """What a pickle holds: arrays, numbers and the model."""
        return vars(self) | {"columns": self.columns._asdict()}

    @classmethod
    def restored(cls, state: dict[str, Any]) -> LowRankFill:
        return replace(cls(**state), columns=ColumnRanges(**state["columns"]))

    def completed(self, table: np.ndarray) -> np.ndarray:
        """The table that was fitted, with its holes filled."""
        return self._filled(table, new=False)

    def folded_in(self, table: np.ndarray) -> np.ndarray:
        """Any rows, each filled from its own cells alone."""
        return self._filled(table, new=True)

    def _filled(self, table: np.ndarray, new: bool) -> np.ndarray:
        result, columns = table.copy(), self.columns
        holed = np.flatnonzero(np.isnan(table).any(axis=1))
        height = CELLS_AT_ONCE // table.shape[1] + 1
        for start in range(0, len(holed), height):
            rows = holed[start : start + height]
            part = table[rows]
            fills = columns.mean + columns.deviation * self._scores(part, None if new else rows)
            fills = np.where(np.isnan(part), self._restrained(fills), part)
            if columns.empty.any() and columns.share_a_scale():
                means = fills[:, ~columns.empty].mean(axis=1, keepdims=True)
                fills = np.where(np.isnan(fills), means, fills)
            result[rows] = fills
        return result

    def _restrained(self, fills: np.ndarray) -> np.ndarray:
        columns = self.columns
        if self.clip is False or (self.clip is None and self.noise <= NOISY):
            return fills
        return columns.restrained(
            fills, np.inf if self.clip else np.sqrt(self.noise) * columns.deviation
        )

    def _scores(self, part: np.ndarray, rows: np.ndarray | None) -> np.ndarray:
        """The standardised fills of these rows of the model, or of new rows; zero if cold."""
        scores = np.zeros(part.shape)
        if self.model is None:
            return scores
        model = replace(parts_of(self.model).values, noise=self.noise)
        if rows is None:
            entries = _entries(model, self.columns.standardised(part))
            means, counts = solve_rows(model, entries).means, entries.counts
        else:
            means, counts = model.rows.means.take(rows), model.training.rows.counts_at(rows)
        known = (counts > 0)[:, None] & (model.training.columns.vocabulary.counts > 0)
        places = np.nonzero(np.isnan(part) & known)
        model = replace(model, rows=model.rows._replace(means=Paged.of(means)))
        scores[places] = model.predict(*places)
        return scores


def _entries(model: Predictor, standardised: np.ndarray) -> NewRows:
    usable = ~np.isnan(standardised) & (model.training.columns.vocabulary.counts > 0)
    rows, columns = np.nonzero(usable)
    return NewRows.of(model.units, len(standardised), (rows, columns), standardised[usable])


def learn(rows: Rows, random: np.random.Generator, fitting: FitCall) -> dict[str, Any]:
    return LowRankFill.fit(rows.encoding.expand(rows.cells.values), fitting).state()


def predict(state: dict[str, Any], rows: Rows) -> np.ndarray:
    encoding = rows.encoding
    filled = LowRankFill.restored(state).folded_in(encoding.expand(rows.cells.values))
    features = encoding.standardise(filled, rows.cells.times)
    return np.where(np.isnan(features), rows.completed, features)
