"""For long gaps and noisy series: the Gaussian's guess, plus its errors just before and after."""

from __future__ import annotations

import numpy as np

from distcomplete.tables.learners.rows import Rows
from distcomplete.tables.series import interpolate

NEIGHBOURS = 3  # on each side


def fit(rows: Rows, random: np.random.Generator) -> None:
    return None


def predict(state: None, rows: Rows) -> np.ndarray:
    mean, covariance = rows.gaussian
    precision = np.linalg.inv(covariance)
    # Each cell less its mean given the rest of the completed row.
    residuals = (rows.completed - mean) @ precision / np.diag(precision)
    residuals[np.isnan(rows.features)] = np.nan
    times, groups = rows.cells.times, rows.cells.groups
    carried = [interpolate(residuals, times, groups, skip)[0] for skip in range(NEIGHBOURS)]
    return rows.completed + np.nansum(carried, axis=0) / NEIGHBOURS
