"""The low-rank fit, for many columns that a few factors drive.

It takes no logarithms, since they would spoil a table that is exactly low in rank.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from distcomplete.tables.learners.rows import Rows
from distcomplete.tables.low_rank import Imputation


def fit(rows: Rows, random: np.random.Generator, **options: Any) -> dict[str, Any]:
    """The options are those of `distcomplete.fit`."""
    return Imputation.fit(rows.encoding.expand(rows.cells.values), **options).state()


def predict(state: dict[str, Any], rows: Rows) -> np.ndarray:
    encoding = rows.encoding
    filled = Imputation.restored(state).folded_in(encoding.expand(rows.cells.values))
    features = encoding.standardise(filled, rows.cells.times)
    return np.where(np.isnan(features), rows.completed, features)
