"""One Gaussian, for linear relations. The rows come completed by it, since others build on it."""

from __future__ import annotations

import numpy as np

from distcomplete.tables.learners.rows import Rows


def fit(rows: Rows, random: np.random.Generator) -> None:
    return None


def predict(state: None, rows: Rows) -> np.ndarray:
    return rows.completed
