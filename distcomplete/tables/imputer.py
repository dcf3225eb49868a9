"""A blend with what surrounds it: constant and empty columns, bounds, scores and intervals.

`fill` and `TableImputer` share this. It sees arrays only.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from distcomplete.model.model import Model
from distcomplete.runtime.blas import single_threaded_blas
from distcomplete.tables.blend import Blend
from distcomplete.tables.encoding import Cells, Ranges, Schema
from distcomplete.tables.hidden.trial import Scores, Trial, Tuning, candidates, half_widths
from distcomplete.tables.learners.low_rank import Fitting


class Imputer(NamedTuple):
    columns: Ranges  # a category's mean is its commonest level
    schema: Schema
    clip: bool | None
    scores: Scores
    blend: Blend | None = None  # of the columns that vary, if any does
    misses: tuple[np.ndarray, np.ndarray] | None = None  # on hidden numbers, and their columns

    @classmethod
    def fit(cls, cells: Cells, schema: Schema, fitting: Fitting) -> Imputer:
        imputer, tuning = cls.tried(cells, schema, fitting)
        return imputer.fitted(cells, tuning, fitting)

    @classmethod
    def tried(
        cls, cells: Cells, schema: Schema, fitting: Fitting, names: list[str] | None = None
    ) -> tuple[Imputer, Tuning | None]:
        """With weights, scores and intervals. It cannot fill until it is `fitted`."""
        columns = Ranges.of(cells.values)
        for column in np.flatnonzero((schema.levels > 0) & ~columns.empty):
            codes = cells.values[:, column]
            columns.mean[column] = np.bincount(codes[~np.isnan(codes)].astype(int)).argmax()
        nothing = cells.values[:0]
        scores = Scores.of(nothing, nothing, columns.mean, schema.levels)
        imputer, varying = cls(columns, schema, fitting.options.clip, scores), columns.varying
        if not varying.any():
            return imputer, None
        cells = imputer._varying(cells)
        schema = Schema(schema.levels[varying], schema.periods[varying], schema.cycles)
        with single_threaded_blas():
            trial = Trial.run(cells, schema, names or candidates(cells, schema), fitting)
        return imputer._scored(Blend.weighed(trial), trial), trial.tuning

    def fitted(self, cells: Cells, tuning: Tuning | None, fitting: Fitting) -> Imputer:
        if self.blend is None or tuning is None:
            return self
        with single_threaded_blas():
            rows = tuning.rows(self._varying(cells))
            return self._replace(blend=self.blend.fitted(rows, fitting))

    @property
    def shares(self) -> dict[str, float]:
        return self.blend.shares if self.blend else {}

    @property
    def model(self) -> Model | None:
        """That of the low-rank learner."""
        return self.blend.states["low-rank"]["model"] if self.blend and self.blend.states else None

    @property
    def fills_empty_columns(self) -> bool:
        """With the rows' means, which suit columns of one scale, but not a series."""
        numbers = Ranges._make(each[self.schema.levels == 0] for each in self.columns)
        plain = np.isnan(self.schema.periods).all()
        return bool(plain and (~numbers.empty).any() and numbers.share_a_scale())

    def fill(self, cells: Cells) -> np.ndarray:
        """The values, whole but for columns that cannot be filled."""
        values, columns = cells.values, self.columns
        fills, holes = np.tile(columns.mean, (len(values), 1)), np.isnan(values)
        asked = np.arange(len(values))
        if cells.times is None:  # In a series, a row needs the others, and may do without cells.
            asked = asked[holes[:, columns.varying].any(axis=1) & ~holes[:, columns.varying].all(1)]
        if self.blend is not None and len(asked):
            with single_threaded_blas():
                guesses = self.blend.predict(self._varying(cells.take(asked)))
            fills[np.ix_(asked, columns.varying)] = guesses
        filled = np.where(holes, self._restrained(fills), values)
        if columns.empty.any() and self.fills_empty_columns:
            means = filled[:, ~columns.empty & (self.schema.levels == 0)].mean(1, keepdims=True)
            filled = np.where(np.isnan(filled) & (self.schema.levels == 0), means, filled)
        return filled

    def interval(self, fills: np.ndarray, level: float) -> list[np.ndarray]:
        """The lower and upper ends; NaN for a category, or without hidden cells to go by."""
        ends = [np.full(fills.shape, np.nan) for _ in range(2)]
        if self.blend is not None and self.misses is not None:
            encoding, varying = self.blend.encoding, self.columns.varying
            widths = half_widths(*self.misses, len(encoding.levels), level)
            widths[encoding.levels > 0] = np.nan
            for end, sign in zip(ends, (-1, 1), strict=True):
                end[:, varying] = encoding.moved(fills[:, varying], sign * widths)
        floor, ceiling = np.fmin(self.columns.floor, fills), np.fmax(self.columns.ceiling, fills)
        return [np.clip(end, floor, ceiling) for end in ends]

    def state(self) -> dict[str, Any]:
        """What a pickle holds: built-in containers, arrays and the model."""
        parts = {name: getattr(self, name)._asdict() for name in ("columns", "schema", "scores")}
        return self._asdict() | parts | {"blend": self.blend and self.blend.state()}

    @classmethod
    def restored(cls, state: dict[str, Any]) -> Imputer:
        kinds = {"columns": Ranges, "schema": Schema, "scores": Scores}
        parts = {name: kind(**state[name]) for name, kind in kinds.items()}
        blend = state["blend"] and Blend.restored(state["blend"])
        return cls(**state)._replace(**parts, blend=blend)

    def _varying(self, cells: Cells) -> Cells:
        return cells._replace(values=cells.values[:, self.columns.varying])

    def _restrained(self, fills: np.ndarray) -> np.ndarray:
        columns = self.columns
        if self.clip is False or (self.clip is None and self.blend and self.blend.exact):
            return fills
        noise = np.nan_to_num(self.scores.errors, nan=np.inf)
        # A series may well go on to new heights or depths.
        noise = np.where(np.isnan(self.schema.periods), noise, 0)
        fills = columns.restrained(fills, np.inf if self.clip else noise)
        return np.where((columns.minimum > 0) & (fills <= 0), columns.minimum, fills)

    def _scored(self, blend: Blend, trial: Trial) -> Imputer:
        encoding, guesses = blend.encoding, blend.combined(trial.guesses, trial.features)
        lines, rows = np.unique(trial.rows, return_inverse=True)
        owners, columns = encoding.owners[trial.features], np.flatnonzero(self.columns.varying)

        def decoded(features: np.ndarray) -> np.ndarray:
            grid = np.zeros((len(lines), len(encoding.centres)))
            grid[rows, trial.features] = features
            values = np.full((len(lines), len(self.columns.mean)), np.nan)
            values[rows, columns[owners]] = encoding.decode(grid)[rows, owners]
            return values

        numbers = encoding.levels[owners] == 0
        misses = (guesses - trial.truths)[numbers].astype(np.float32), owners[numbers]
        imputer = self._replace(blend=blend, misses=misses)
        fills = imputer._restrained(decoded(guesses))
        scores = Scores.of(decoded(trial.truths), fills, self.columns.mean, self.schema.levels)
        return imputer._replace(scores=scores)
