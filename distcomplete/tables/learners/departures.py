"""For short gaps in series that move together: interpolation, plus the departure from it that the
rest of the row suggests."""

from __future__ import annotations

import numpy as np

from distcomplete.tables import normal
from distcomplete.tables.learners.rows import Rows
from distcomplete.tables.series import interpolate

REACH = 3  # the most rows from a cell to its nearer neighbour
RIDGE = 1.0


def fit(rows: Rows, random: np.random.Generator) -> tuple[np.ndarray, normal.Gaussian]:
    departures = rows.features - _guesses(rows)
    counts = np.count_nonzero(~np.isnan(departures), axis=0)
    scales = np.sqrt((np.nansum(departures**2, axis=0) + 1e-12) / (counts + 1e-12))
    return scales, normal.fit(departures / scales, RIDGE)


def predict(state: tuple[np.ndarray, normal.Gaussian], rows: Rows) -> np.ndarray:
    (scales, gaussian), guesses = state, _guesses(rows)
    return guesses + scales * normal.complete(gaussian, (rows.features - guesses) / scales)


def _guesses(rows: Rows) -> np.ndarray:
    guesses, reaches = interpolate(rows.features, rows.cells.times, rows.cells.groups)
    return np.where(reaches <= REACH, guesses, np.nan)
