"""A straight line between a cell's neighbours in time: down its column, or along its row."""

from __future__ import annotations

import numpy as np

from distcomplete.tables.learners.rows import Rows
from distcomplete.tables.series import interpolate


def fit(rows: Rows, random: np.random.Generator) -> None:
    return None


def predict(state: None, rows: Rows) -> np.ndarray:
    result = interpolate(rows.features, rows.cells.times, rows.cells.groups)[0]
    features, periods = rows.encoding.series
    if len(features):
        centres, scales = rows.encoding.centres[features], rows.encoding.scales[features]
        along = interpolate((rows.features[:, features] * scales + centres).T, periods)[0].T
        result[:, features] = (along - centres) / scales
    return result
