"""Filling an array whose columns have units of their own. `fill` and the imputer share this."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from distcomplete.api import fit
from distcomplete.blocked.paged import Paged
from distcomplete.model.factorization import NOISY, Factorization
from distcomplete.model.model import Model
from distcomplete.model.new_rows import NOISE_ROWS, NewRows, noise_of, solve_rows

CELLS_AT_ONCE = 4_000_000
DOUBT = 2  # standard deviations of the noise
ALIKE = 0.9  # the share of columns whose range must hold the table's mean, to call them one scale


class Columns(NamedTuple):
    """Of each column's observed cells; NaN for a column that has none."""

    mean: np.ndarray
    deviation: np.ndarray
    minimum: np.ndarray
    maximum: np.ndarray
    floor: np.ndarray  # a bound that the column seems to have by its nature, or −∞
    ceiling: np.ndarray

    @classmethod
    def of(cls, table: np.ndarray) -> Columns:
        minimum, maximum = np.fmin.reduce(table), np.fmax.reduce(table)
        counts = np.maximum(np.count_nonzero(~np.isnan(table), axis=0), 1)
        # Brought to [0, 1] first, so that squares neither overflow nor vanish.
        width = np.where(maximum > minimum, maximum - minimum, 1.0)
        unit = (table - minimum) / width
        centre = np.nansum(unit, axis=0) / counts
        spread = np.sqrt(np.nansum((unit - centre) ** 2, axis=0) / counts)
        limits = _floor(table, minimum), -_floor(-table, -maximum)
        return cls(minimum + centre * width, spread * width, minimum, maximum, *limits)

    @property
    def varying(self) -> np.ndarray:
        return self.deviation > 0

    @property
    def empty(self) -> np.ndarray:
        return np.isnan(self.mean)

    def standardised(self, table: np.ndarray) -> np.ndarray:
        """A constant column says nothing about the others, so it is all holes."""
        return (table - self.mean) / np.where(self.varying, self.deviation, np.nan)

    def restrained(self, fills: np.ndarray, noise: np.ndarray | float) -> np.ndarray:
        """A fill leaves its column's range only if noise of this size cannot explain the gap."""
        inside = np.clip(fills, self.minimum, self.maximum)
        beyond = np.where(np.abs(fills - inside) > DOUBT * noise, fills, inside)
        return np.clip(beyond, self.floor, self.ceiling)

    def share_a_scale(self) -> bool:
        mean = np.nanmean(self.mean)
        holds = (self.minimum <= mean) & (mean <= self.maximum)
        return bool(holds[~self.empty].mean() >= ALIKE)


def _floor(table: np.ndarray, minimum: np.ndarray) -> np.ndarray:
    """A minimum that recurs is the end of a scale. Else a column is taken to keep its sign."""
    recurs = np.count_nonzero(table == minimum, axis=0) > 1
    return np.where(recurs, minimum, np.where(minimum >= 0, 0.0, -np.inf))


@dataclass(frozen=True)
class Imputation:
    columns: Columns
    model: Model | None  # of the standardised table, whose ids are positions; None if all constant
    clip: bool | None = None
    noise: float = 0.0  # its share of a column's variance

    @classmethod
    def fit(cls, table: np.ndarray, **options: Any) -> Imputation:
        """The table is float64, with NaN in its holes and at least one number."""
        columns = Columns.of(table)
        if not columns.varying.any():
            return cls(columns, None)
        if options.get("loss") != "robust":  # Long tails are usual in measurements, and no slips.
            options = options | {"loss": "squared"}
        model = fit(columns.standardised(table), feedback="explicit", **options)
        sample = columns.standardised(table[:: len(table) // NOISE_ROWS + 1])
        noise = noise_of(model._factorization, _entries(model._factorization, sample))
        return cls(columns, model, options.get("clip"), noise)

    def state(self) -> dict[str, Any]:
        """What a pickle holds: arrays, numbers and the model."""
        return vars(self) | {"columns": self.columns._asdict()}

    @classmethod
    def restored(cls, state: dict[str, Any]) -> Imputation:
        return replace(cls(**state), columns=Columns(**state["columns"]))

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
        model = replace(self.model._factorization, noise=self.noise)
        if rows is None:
            entries = _entries(model, self.columns.standardised(part))
            means, counts = solve_rows(model, entries).means, entries.counts
        else:
            means, counts = model.rows.means.take(rows), model.rows.counts_at(rows)
        known = (counts > 0)[:, None] & (model.columns.vocabulary.counts > 0)
        places = np.nonzero(np.isnan(part) & known)
        model = replace(model, rows=model.rows._replace(means=Paged.of(means)))
        scores[places] = model.predict(*places)
        return scores


def _entries(model: Factorization, standardised: np.ndarray) -> NewRows:
    usable = ~np.isnan(standardised) & (model.columns.vocabulary.counts > 0)
    rows, columns = np.nonzero(usable)
    return NewRows.of(model, len(standardised), (rows, columns), standardised[usable])
