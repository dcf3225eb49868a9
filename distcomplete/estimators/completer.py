"""Matrix completion as regression on pairs of ids."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils.validation import (
    check_array,
    check_is_fitted,
    column_or_1d,
    validate_data,
)

from distcomplete.api import fit
from distcomplete.core.errors import InputError
from distcomplete.core.ids import as_ids
from distcomplete.estimators.pickling import Versioned


class MatrixCompleter(Versioned, RegressorMixin, BaseEstimator):
    """A regressor whose X holds (row id, column id) pairs, and whose y holds their values.

    `id_columns` picks the two columns of a wider X, by name or position. The other parameters are
    the options of `distcomplete.fit`. Once fitted, `model_` is the `Model`.
    """

    __module__ = "distcomplete"

    def __init__(
        self,
        *,
        solver: str = "svt",
        max_rank: int | None = None,
        penalty: float | None = None,
        refine: bool | None = None,
        biases: bool | None = None,
        balance: bool | None = None,
        clip: bool | None = None,
        tol: float | None = None,
        max_iter: int = 2000,
        seed: int = 0,
        duplicates: str = "mean",
        id_columns: Sequence[int | str] | None = None,
    ) -> None:
        self.solver = solver
        self.max_rank = max_rank
        self.penalty = penalty
        self.refine = refine
        self.biases = biases
        self.balance = balance
        self.clip = clip
        self.tol = tol
        self.max_iter = max_iter
        self.seed = seed
        self.duplicates = duplicates
        self.id_columns = id_columns

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> MatrixCompleter:
        """An entry of weight zero is left out."""
        if y is None:
            raise InputError("MatrixCompleter requires y to be passed, but the target y is None")
        rows, columns = self._ids(X, fitting=True)
        values = _numbers(column_or_1d(y, warn=True), "y", len(rows))
        entries: tuple[Any, ...] = rows, columns, values
        if sample_weight is not None:
            weights = _weights(sample_weight, len(rows))
            kept = weights > 0
            entries = rows.filter(kept), columns.filter(kept), values[kept], weights[kept]
        options = self.get_params()
        del options["id_columns"]
        self.model_ = fit(entries, feedback="explicit", **options)
        self.n_iter_ = len(self.model_.history)
        return self

    def predict(self, X: Any) -> np.ndarray:
        """An unknown id gets the mean plus the known bias."""
        check_is_fitted(self, "model_")
        return self.model_.predict(*self._ids(X, fitting=False))

    def _ids(self, X: Any, fitting: bool) -> list[pa.Array]:
        X = _as_table(X, least=int(fitting))
        validate_data(self, X, reset=fitting, skip_check_array=True)
        places = self._places(X)
        picked = [X.iloc[:, k] if hasattr(X, "iloc") else X[:, k] for k in places]
        read = as_ids if fitting else _ids_to_ask
        return [read(ids, f"column {k} of X") for ids, k in zip(picked, places, strict=True)]

    def _places(self, X: Any) -> list[int]:
        width, names = X.shape[1], list(getattr(self, "feature_names_in_", ()))
        if width < 2 or (self.id_columns is None and width > 2):
            raise InputError(
                f"X has {width} feature(s), but must hold a row id and a column id"
                + ("; pick those two with id_columns" if width > 2 else "")
            )
        wanted = (0, 1) if self.id_columns is None else self.id_columns
        places = [
            names.index(each) if each in names else each for each in np.array(wanted, object).flat
        ]
        if len(set(places)) != 2 or len(places) != 2 or not set(places) <= set(range(width)):
            raise InputError(f"id_columns must name two of the columns of X, not {wanted!r}")
        return [int(place) for place in places]

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.categorical = tags.input_tags.string = True
        tags.regressor_tags.poor_score = True  # on data whose features are numbers, not ids
        return tags


def _as_table(X: Any, least: int) -> Any:
    """A frame or an array, with each id as it was given: one common type could round them."""
    X = X.compute() if hasattr(X, "compute") else X
    if hasattr(X, "iloc") and X.ndim == 2 and len(X):
        return X
    if isinstance(X, list | tuple):
        X = np.array(X, object)
    checked = check_array(X, dtype=None, ensure_min_samples=least, input_name="X")
    return X if hasattr(X, "iloc") else checked


def _ids_to_ask(column: Any, place: str) -> pa.Array:
    """A missing id in a frame is an unknown one. Dask tries `predict` on such a frame."""
    if not getattr(column, "hasnans", False):
        return as_ids(column, place)
    present = column.notna().to_numpy()
    text = as_ids(column[present], place).cast(pa.string())
    return text.take(pa.array(np.cumsum(present) - 1, mask=~present)).fill_null("<missing>")


def _numbers(given: Any, name: str, length: int) -> np.ndarray:
    numbers = check_array(given, dtype=np.float64, ensure_2d=False, input_name=name)
    if numbers.shape != (length,):
        raise InputError(f"X has {length} pairs, but {name} has the shape {numbers.shape}")
    return numbers


def _weights(given: Any, length: int) -> np.ndarray:
    weights = _numbers(
        np.full(length, given) if np.isscalar(given) else given, "sample_weight", length
    )
    if (weights < 0).any() or not weights.any():
        raise InputError("sample_weight must not be negative, and not every weight may be zero")
    return weights
