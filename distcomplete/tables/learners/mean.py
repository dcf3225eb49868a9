"""The columns' means. With a weight in the blend, they shrink the other learners."""

from __future__ import annotations

import numpy as np

from distcomplete.tables.learners.rows import Rows


def fit(rows: Rows, random: np.random.Generator) -> np.ndarray:
    known = np.count_nonzero(~np.isnan(rows.features), axis=0)
    return np.nansum(rows.features, axis=0) / np.maximum(known, 1)


def predict(means: np.ndarray, rows: Rows) -> np.ndarray:
    return np.broadcast_to(means, rows.features.shape)
