"""Cross-validation by entry, on dask-ml."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from sklearn.model_selection import ParameterGrid, PredefinedSplit

from distcomplete.blocked.entries import all_entries
from distcomplete.blocked.observations import Observations
from distcomplete.blocked.splits import splits
from distcomplete.core.errors import InputError
from distcomplete.core.options import refuse_unknown
from distcomplete.estimators import require
from distcomplete.estimators.completer import MatrixCompleter
from distcomplete.ingest.reading import READ_OPTIONS, read
from distcomplete.solvers.options import FitOptions

if TYPE_CHECKING:
    from distributed import Client

_SCORES = {"rmse": "neg_root_mean_squared_error", "mae": "neg_mean_absolute_error"}
_FIT_OPTIONS = MatrixCompleter().get_params().keys() - {"duplicates", "id_columns"}


def cross_validate(
    source: Any,
    grid: Mapping[str, Sequence[Any]] | None = None,
    *,
    folds: int = 5,
    client: Client | None = None,
    **options: Any,
) -> pd.DataFrame:
    """The held-out error of each setting in `grid`, best first. Each fit is one Dask task.

    The options are those of `read`, and the fit options of `MatrixCompleter`.
    """
    refuse_unknown(options, _FIT_OPTIONS | READ_OPTIONS)
    reading = {name: options.pop(name) for name in READ_OPTIONS & options.keys()}
    grid = dict(grid or {})
    _check(grid, folds, options)
    observations = read(source, client=client, **reading)
    rows, columns, values, weights = all_entries(observations)
    search = require("dask_ml.model_selection").GridSearchCV(
        MatrixCompleter(**options),
        grid,
        scoring=_SCORES,
        cv=PredefinedSplit(fold_numbers(observations, folds)),
        refit=False,
        scheduler=client or "threading",
    )
    weighting = {} if weights is None else {"sample_weight": weights}
    # dask-ml looks for the current client, even when it is given one.
    with client.as_current() if client else nullcontext():
        search.fit(np.column_stack([rows, columns]), values, **weighting)
    return _table(search.cv_results_, folds)


def fold_numbers(observations: Observations, folds: int) -> np.ndarray:
    """By a hash of each entry's ids. Fold 0 is what `holdout=1 / folds` leaves out."""
    parts = []
    for load, split in zip(observations.loaders, splits(observations), strict=True):
        block = load()
        parts.append(sum(~split.held_out(block, k / folds) for k in range(1, folds)))
    numbers = np.concatenate(parts)
    if not np.bincount(numbers, minlength=folds).all():
        raise InputError(f"{len(numbers):,} entries are too few for {folds} folds")
    return numbers


def _check(grid: dict[str, Any], folds: int, options: dict[str, Any]) -> None:
    if not isinstance(folds, int | np.integer) or folds < 2:
        raise InputError(f"folds must be a whole number, at least 2, not {folds!r}")
    refuse_unknown(grid, _FIT_OPTIONS)
    try:
        settings = list(ParameterGrid(grid))
    except (TypeError, ValueError) as error:
        raise InputError(str(error)) from None
    for setting in settings:
        FitOptions(**options | setting)


def _table(results: dict[str, Any], folds: int) -> pd.DataFrame:
    table = pd.DataFrame(list(results["params"]), dtype=object)
    for name in _SCORES:
        errors = -np.array([results[f"split{k}_test_{name}"] for k in range(folds)])
        table[name], table[f"{name}_std"] = errors.mean(axis=0), errors.std(axis=0, ddof=1)
    table["fit_seconds"] = results["mean_fit_time"]
    return table.sort_values("rmse", kind="stable", ignore_index=True)
