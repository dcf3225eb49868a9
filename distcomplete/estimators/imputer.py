"""Matrix completion as a transformer of tables with holes."""

from __future__ import annotations

from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, validate_data

from distcomplete.core.errors import InputError, warn
from distcomplete.estimators.pickling import Versioned
from distcomplete.solvers.options import FitOptions
from distcomplete.tables.learners.low_rank import FitCall, LowRankFill


class NumberImputer(Versioned, OneToOneFeatureMixin, TransformerMixin, BaseEstimator):
    """What scikit-learn asks of a transformer of numbers with NaN."""

    def _validated(self, X: ArrayLike, fitting: bool) -> np.ndarray:
        return validate_data(
            self,
            np.where(X.mask, np.nan, X.data) if isinstance(X, np.ma.MaskedArray) else X,
            reset=fitting,
            dtype=(np.float64, np.float32),
            ensure_all_finite="allow-nan",
            ensure_min_samples=int(fitting),  # a Dask array may have an empty chunk
        )

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags


class LowRankImputer(NumberImputer):
    """Fills the NaN of a numeric table, whose columns may differ in units.

    `transform` solves each row against the fitted columns, without a refit. The parameters are
    the options of `distcomplete.fit`, which sees the columns standardised.
    """

    __module__ = "distcomplete"
    _parts: ClassVar = {"_imputation": LowRankFill}

    def __init__(
        self,
        *,
        solver: str = "svt",
        max_rank: int | None = None,
        penalty: float | None = None,
        refine: bool | None = None,
        clip: bool | None = None,
        tol: float | None = None,
        max_iter: int = 2000,
        seed: int = 0,
    ) -> None:
        self.solver, self.max_rank, self.penalty = solver, max_rank, penalty
        self.refine, self.clip = refine, clip
        self.tol, self.max_iter, self.seed = tol, max_iter, seed

    def fit(self, X: ArrayLike, y: object = None) -> LowRankImputer:
        table = self._validated(X, fitting=True).astype(np.float64, copy=False)
        if np.isnan(table).all():
            raise InputError("X has no number to fill its holes from")
        self._imputation = LowRankFill.fit(table, FitCall(FitOptions(**self.get_params())))
        self.model_, columns = self._imputation.model, self._imputation.columns
        self.n_iter_ = len(self.model_.history) if self.model_ else 0
        if columns.empty.any():
            names = ", ".join(self.get_feature_names_out()[columns.empty][:5])
            remedy = "the rows' means" if columns.share_a_scale() else "0"
            warn(f"columns without any value, such as {names}, are filled with {remedy}")
        return self

    def transform(self, X: ArrayLike) -> np.ndarray:
        """Observed cells come back as they are."""
        check_is_fitted(self, "model_")
        table = self._validated(X, fitting=False)
        filled = self._imputation.folded_in(table.astype(np.float64, copy=False))
        return np.nan_to_num(filled, copy=False).astype(table.dtype, copy=False)
