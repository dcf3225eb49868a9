"""The blend of `fill`, as a transformer."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted, validate_data

from distcomplete.core.errors import InputError, warn
from distcomplete.core.options import BOOLEAN, TEXT, whole
from distcomplete.estimators.imputer import NumberImputer
from distcomplete.ingest.formats.cells import plain
from distcomplete.ingest.formats.tabular import as_column, columns_table, is_instance
from distcomplete.ingest.options import ReadOptions
from distcomplete.solvers.options import FitOptions
from distcomplete.tables.draws import seeds_of
from distcomplete.tables.encoding import Cells, Schema
from distcomplete.tables.imputer import Imputer
from distcomplete.tables.layout import categories
from distcomplete.tables.layout.census import sampled, stretch_height
from distcomplete.tables.layout.layout import listed
from distcomplete.tables.layout.times import find_periods
from distcomplete.tables.learners.low_rank import FitCall
from distcomplete.tables.source.columns import with_polars_columns


class TableImputer(NumberImputer):
    """Fills the holes of a table by a blend of learners, weighted by their errors on hidden cells.

    `transform` fills each row from its own cells, without a refit. A frame with columns that are
    not numeric comes back as a frame; its ids, dates and free text pass through untouched.

    Parameters
    ----------
    categories : bool
        Fill text, boolean and categorical columns too. Otherwise they are only evidence.
    category : name or number from 1, or several
        Columns of a frame to fill as categories, even if they hold numbers.
    whole_numbers : bool
        Round the fills of the columns that held only whole numbers.
    clip : bool, optional
        As for `fill`.
    seed : int
        Of the hidden cells and the learners.

    Attributes
    ----------
    weights_ : dict
        The mean weight of each learner.
    errors_, mean_errors_ : ndarray
        Each column's error on hidden cells, and that of its mean or commonest level: an RMSE in
        the column's units, or the share of wrong categories. NaN if there is none.

    Examples
    --------
    >>> TableImputer().fit_transform([[1, 2], [2, 4], [3, np.nan], [4, 8]]).shape
    (4, 2)
    """

    __module__ = "distcomplete"
    _parts: ClassVar = {"_filler": Imputer}

    def __init__(
        self,
        *,
        categories: bool = False,
        category: str | int | Sequence[str | int] = (),
        whole_numbers: bool = False,
        clip: bool | None = None,
        seed: int = 0,
    ) -> None:
        self.categories, self.whole_numbers = categories, whole_numbers
        self.category, self.clip, self.seed = category, clip, seed

    def fit(self, X: ArrayLike, y: object = None) -> TableImputer:
        for name in ("categories", "whole_numbers"):
            BOOLEAN.checked(name, getattr(self, name))
        fitting = FitCall(FitOptions(clip=self.clip, seed=self.seed))
        X = _as_pandas(X)
        self._coded = _places(X, TEXT.repeated().checked("category", self.category))
        self._levels = _levels(X, self._coded) if isinstance(X, pd.DataFrame) else {}
        values = self._values(X, fitting=True)
        if np.isnan(values).all():
            raise InputError("X has no value to fill its holes from")
        self._whole = ~(values % 1 > 0).any(axis=0) & self.whole_numbers
        names = self.get_feature_names_out()
        levels = np.array([len(self._levels.get(k, ())) for k in range(len(names))])
        periods = np.where(levels > 0, np.nan, find_periods(list(names)))
        order = np.random.default_rng(self.seed).permutation(len(values))
        sample = values[sampled(values, order, stretch_height(len(names)))].astype(np.float64)
        self._filler = Imputer.fit(Cells(sample), Schema(levels, periods, np.empty(0)), fitting)
        self.weights_ = self._filler.shares
        self.errors_, self.mean_errors_ = self._filler.scores[1:3]
        if empty := [
            names[k] for k in np.flatnonzero(self._filler.columns.empty) if k not in self._levels
        ]:
            remedy = "the rows' means" if self._filler.fills_empty_columns else "0"
            warn(f"columns without any value, such as {listed(empty)}, are filled with {remedy}")
        return self

    def transform(self, X: Any) -> Any:
        """Observed cells come back as they are."""
        check_is_fitted(self, "weights_")
        return self._tables(X, 1, lambda cells, start: [self._filler.fill(cells)])[0]

    def draw(self, X: Any, draws: int) -> list[Any]:
        """So many tables like that of `transform`, filled at random, for multiple imputation."""
        check_is_fitted(self, "weights_")
        numbers = range(1, whole(1).checked("draws", draws) + 1)
        if self._filler.blend and not self._filler.misses:
            raise InputError("this imputer was saved without what draws need; fit it again")

        def drawn(cells: Cells, start: int) -> list[np.ndarray]:
            return self._filler.draws(cells, [seeds_of(self.seed, k, start) for k in numbers])

        return self._tables(X, draws, drawn)

    def _tables(
        self, X: Any, count: int, fill: Callable[[Cells, int], list[np.ndarray]]
    ) -> list[Any]:
        frame = _as_pandas(X)
        values = self._values(frame, fitting=False)
        tables, height = np.array([values] * count), stretch_height(values.shape[1])
        for start in range(0, len(values), height):
            part = Cells(values[start : start + height].astype(np.float64))
            tables[:, start : start + height] = np.nan_to_num(fill(part, start))
        return [self._like(X, frame, np.isnan(values), each) for each in tables]

    def _like(self, given: Any, X: pd.DataFrame, holes: np.ndarray, filled: np.ndarray) -> Any:
        filled = np.where(holes & self._whole, np.round(filled), filled)
        if not self._levels:
            return filled
        frame, changed = X.copy(), []
        for place in np.flatnonzero(holes.any(axis=0)).tolist():
            if place not in self._levels:
                frame.isetitem(place, filled[:, place])
            elif (self.categories or place in self._coded) and self._levels[place]:
                rows, levels = np.flatnonzero(holes[:, place]), self._levels[place]
                fills = [levels[int(code)] for code in filled[rows, place]]
                frame.isetitem(place, _with(frame.iloc[:, place], rows, fills))
            else:
                continue
            changed.append(place)
        if given is X:
            return frame
        return with_polars_columns(given, {k: _arrow(frame.iloc[:, k]) for k in changed})

    def _values(self, X: ArrayLike, fitting: bool) -> np.ndarray:
        """With the numbers of the levels in place of text. What passes through is all holes."""
        if not self._levels:
            return self._validated(X, fitting)
        if not isinstance(X, pd.DataFrame):
            raise InputError("X must be a data frame, as it was in the fit")
        validate_data(self, X, reset=fitting, skip_check_array=True)
        numbers = X.copy()
        for place, levels in self._levels.items():
            codes = np.full(len(X), np.nan)
            if levels:
                codes = categories.encode(_arrow(X.iloc[:, place]), pa.array(levels), ())
            numbers.isetitem(place, codes)
        return self._validated(numbers, fitting)


def _as_pandas(X: Any) -> Any:
    if not is_instance(X, "polars", "DataFrame"):
        return X
    return X.cast({name: float for name, kind in X.schema.items() if kind.is_decimal()}).to_pandas()


def _places(X: Any, keys: Sequence[str]) -> list[int]:
    if not keys:
        return []
    if not isinstance(X, pd.DataFrame):
        raise InputError("X must be a data frame, for `category` to name its columns")
    table = columns_table("X", list(map(str, X.columns)), [[]] * X.shape[1], ReadOptions(), "")
    return [table.find(key, "category") for key in keys]


def _levels(frame: pd.DataFrame, coded: list[int]) -> dict[int, list[Any]]:
    """Of each column that is not numeric; none for one that passes through."""
    found: dict[int, list[Any]] = {}
    for place, kind in enumerate(frame.dtypes):
        column = frame.iloc[:, place]
        named = place in coded
        if (
            not named
            and (column.infer_objects() if kind.kind == "O" else column).dtype.kind in "iuf"
        ):
            continue
        levels = None if kind.kind in "mM" else categories.find_levels(_arrow(column), (), named)
        found[place] = [] if levels is None else levels.to_pylist()
    return found


def _arrow(column: pd.Series) -> pa.Array:
    return plain(as_column(column, "X"))


def _with(column: pd.Series, rows: np.ndarray, fills: list[Any]) -> pd.Series:
    """Later rows may lack a level, or hold nothing but NaN and so be floats."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        column = column.cat.add_categories(sorted(set(fills) - set(column.cat.categories)))
    worded = column.dtype.kind == "f" and isinstance(fills[0], str | bool)
    column = column.astype(object) if worded else column.copy()
    column.iloc[rows] = fills
    return column
