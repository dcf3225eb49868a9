"""A blend with what surrounds it: constant and empty columns, bounds, scores and intervals.

`fill` and `TableImputer` share this. It sees arrays only.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from distcomplete.model.model import Model
from distcomplete.runtime.blas import single_threaded_blas
from distcomplete.tables.blend import Blend
from distcomplete.tables.draws import Seeds, draw
from distcomplete.tables.encoding import Cells, ColumnRanges, Schema
from distcomplete.tables.hidden.errors import Misses, Places, Scores, mean_losses
from distcomplete.tables.hidden.kinds import Holes
from distcomplete.tables.hidden.trial import Trial, candidates
from distcomplete.tables.learners.low_rank import FitCall
from distcomplete.tables.learners.rows import Rows


class Imputer(NamedTuple):
    columns: ColumnRanges  # a category's mean is its commonest level
    schema: Schema
    clip: bool | None
    scores: Scores
    blend: Blend | None = None  # of the columns that vary, if any does
    misses: Misses | None = None

    @classmethod
    def fit(cls, cells: Cells, schema: Schema, fitting: FitCall) -> Imputer:
        imputer, rows = cls.tried(cells, schema, fitting)
        return imputer.fitted(rows, fitting)

    @classmethod
    def tried(
        cls, cells: Cells, schema: Schema, fitting: FitCall, names: list[str] | None = None
    ) -> tuple[Imputer, Rows | None]:
        """With weights, scores and intervals. It cannot fill until it is `fitted` to the rows."""
        columns = ColumnRanges.of(cells.values)
        for column in np.flatnonzero((schema.levels > 0) & ~columns.empty):
            codes = cells.values[:, column]
            columns.mean[column] = np.bincount(codes[~np.isnan(codes)].astype(int)).argmax()
        scores = Scores.none(len(schema.levels))
        imputer, varying = cls(columns, schema, fitting.options.clip, scores), columns.varying
        if not varying.any():
            return imputer, None
        cells = imputer._varying(cells)
        schema = Schema(schema.levels[varying], schema.periods[varying], schema.cycles)
        with single_threaded_blas():
            trial = Trial.run(cells, schema, names or candidates(cells, schema), fitting)
            rows = trial.tuning.rows(cells)
            blend = Blend.weighed(trial)._replace(gaussian=rows.gaussian)
            return imputer._scored(blend, trial, rows), rows

    def fitted(self, rows: Rows | None, fitting: FitCall) -> Imputer:
        if self.blend is None or rows is None:
            return self
        with single_threaded_blas():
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
        numbers = ColumnRanges._make(each[self.schema.levels == 0] for each in self.columns)
        plain = np.isnan(self.schema.periods).all()
        return bool(plain and (~numbers.empty).any() and numbers.share_a_scale())

    def fill(self, cells: Cells) -> np.ndarray:
        """The values, whole but for columns that cannot be filled."""
        holes, varying = np.isnan(cells.values), self.columns.varying
        fills, asked = np.tile(self.columns.mean, (len(holes), 1)), np.arange(len(holes))
        if cells.times is None:  # In a series, a row needs the others, and may do without cells.
            asked = asked[holes[:, varying].any(axis=1) & ~holes[:, varying].all(axis=1)]
        if self.blend is not None and len(asked):
            with single_threaded_blas():
                guesses = self.blend.predict(self.blend.rows(self._varying(cells.take(asked))))
            fills[np.ix_(asked, varying)] = self.blend.encoding.decode(guesses)
        return self._merged(cells.values, self._restrained(fills))

    def draws(self, cells: Cells, seeds: Iterable[Seeds]) -> list[np.ndarray]:
        """The same, at random. Noise may carry a draw beyond the observed range."""
        fills, results = np.tile(self.columns.mean, (len(cells.values), 1)), []
        if self.blend is None or self.misses is None or not len(fills):
            return [self._merged(cells.values, fills) for _ in seeds]
        with single_threaded_blas():
            rows = self.blend.rows(self._varying(cells))
            for features in draw(self.blend, self.misses, rows, seeds):
                fills[:, self.columns.varying] = self.blend.encoding.decode(features)
                results.append(self._merged(cells.values, self._restrained(fills, drawn=True)))
        return results

    def interval(self, cells: Cells, fills: np.ndarray, level: float) -> list[np.ndarray]:
        """The lower and upper ends; NaN for a category, or without hidden cells to go by."""
        ends = [np.full(fills.shape, np.nan) for _ in range(2)]
        if self.blend is not None and self.misses is not None:
            encoding, varying = self.blend.encoding, self.columns.varying
            widths = self.misses.half_widths(Holes.of(self.blend.rows(self._varying(cells))), level)
            widths[:, encoding.levels > 0] = np.nan
            for end, sign in zip(ends, (-1, 1), strict=True):
                end[:, varying] = encoding.moved(fills[:, varying], sign * widths)
        floor, ceiling = np.fmin(self.columns.floor, fills), np.fmax(self.columns.ceiling, fills)
        return [np.clip(end, floor, ceiling) for end in ends]

    def state(self) -> dict[str, Any]:
        """What a pickle holds: built-in containers, arrays and the model."""
        parts = {name: getattr(self, name)._asdict() for name in ("columns", "schema", "scores")}
        parts["misses"] = self.misses and self.misses._asdict()
        return self._asdict() | parts | {"blend": self.blend and self.blend.state()}

    @classmethod
    def restored(cls, state: dict[str, Any]) -> Imputer:
        kinds = {"columns": ColumnRanges, "schema": Schema, "scores": Scores, "misses": Misses}
        parts = {name: state[name] and kind(**state[name]) for name, kind in kinds.items()}
        blend = state["blend"] and Blend.restored(state["blend"])
        return cls(**state)._replace(**parts, blend=blend)

    def _varying(self, cells: Cells) -> Cells:
        return cells._replace(values=cells.values[:, self.columns.varying])

    def _merged(self, values: np.ndarray, fills: np.ndarray) -> np.ndarray:
        filled, numbers = np.where(np.isnan(values), fills, values), self.schema.levels == 0
        if self.columns.empty.any() and self.fills_empty_columns:
            means = filled[:, ~self.columns.empty & numbers].mean(axis=1, keepdims=True)
            filled = np.where(np.isnan(filled) & numbers, means, filled)
        return filled

    def _restrained(self, fills: np.ndarray, drawn: bool = False) -> np.ndarray:
        columns = self.columns
        if self.clip is False or (self.clip is None and self.blend and self.blend.exact):
            return fills
        noise = np.nan_to_num(self.scores.errors, nan=np.inf)
        # A series may well go on to new heights or depths.
        noise = np.where(np.isnan(self.schema.periods) & (not drawn), noise, 0)
        fills = columns.restrained(fills, np.inf if self.clip else noise)
        return np.where((columns.minimum > 0) & (fills <= 0), columns.minimum, fills)

    def _scored(self, blend: Blend, trial: Trial, rows: Rows) -> Imputer:
        """With the errors that the trial foretells for the holes of these rows."""
        encoding, varying = blend.encoding, np.flatnonzero(self.columns.varying)
        owners, width = encoding.owners[trial.features], len(self.columns.mean)
        firsts = np.flatnonzero(encoding.starts[owners] == trial.features)  # one for each cell
        lines, places = np.unique(trial.rows, return_inverse=True)
        hidden = Places(varying[owners[firsts]], trial.holes.at(firsts))
        holes = np.nonzero(np.isnan(rows.cells.values))
        real = Places(varying[holes[1]], Holes.of(rows).at(*holes))
        numeric = self.schema.levels == 0
        units = np.where(numeric, self.columns.deviation, 1)

        def decoded(features: np.ndarray) -> np.ndarray:
            grid = np.zeros((len(lines), len(encoding.centres)))
            grid[places, trial.features] = np.nan_to_num(features)
            values = np.zeros((len(lines), width))
            values[:, varying] = encoding.decode(grid)
            return values

        def losses(values: np.ndarray) -> np.ndarray:
            misses = (values - truths)[places[firsts], hidden.columns] / units[hidden.columns]
            return np.where(numeric[hidden.columns], misses**2, misses != 0)

        def errors(means: np.ndarray) -> np.ndarray:
            return np.where(numeric, np.sqrt(means) * units, np.minimum(means, 1))

        guesses = blend.combined(trial.guesses, trial.features, trial.holes.kinds)
        numbers, truths = encoding.levels[owners] == 0, decoded(trial.truths)
        sizes = np.abs(guesses - trial.truths)[numbers] / trial.holes.doubts[numbers]
        misses = Misses(sizes.astype(np.float32), owners[numbers], trial.holes.kinds[numbers])
        imputer = self._replace(blend=blend, misses=misses)
        own = losses(imputer._restrained(decoded(guesses)))
        counts = np.bincount(hidden.columns, minlength=width)
        usual = np.bincount(hidden.columns, losses(self.columns.mean), width)
        scores = self.scores._replace(
            hidden=counts,
            errors=errors(mean_losses(own, hidden, real, width)),
            baselines=errors(usual / np.where(counts, counts, np.nan)),
        )
        if "interpolation" in trial.names:
            plain = losses(decoded(trial.guesses[trial.names.index("interpolation")]))
            timed = ~np.isnan(self.schema.periods) | (rows.cells.times is not None)
            interpolated = np.where(timed, errors(mean_losses(plain, hidden, real, width)), np.nan)
            counted = numeric[hidden.columns]
            sums = np.array([hidden.by_gap(each * counted) for each in (counted, own, plain)])
            by_gap = (
                real.by_gap(numeric[real.columns]),
                sums[0],
                *np.sqrt(sums[1:] / sums[0].clip(1)),
            )
            scores = scores._replace(interpolated=interpolated, by_gap=np.transpose(by_gap))
        return imputer._replace(scores=scores)
