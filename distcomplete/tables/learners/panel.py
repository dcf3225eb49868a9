"""For several series in long form: each column as the wide table of its series and times.

There a hole can lean on the other series at the same time.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import pandas as pd

from distcomplete.tables.encoding import Cells, ColumnRanges
from distcomplete.tables.learners import series
from distcomplete.tables.learners.autoregression import autoregress
from distcomplete.tables.learners.gaussian import WIDE, complete, estimate
from distcomplete.tables.learners.rows import Rows

SPARSEST = 0.2  # the share of the wide table's cells that the rows must have
RIDGE = 0.02
# From a line for each series and the times of its columns, to the same without holes.
Completion = Callable[[np.ndarray, np.ndarray], np.ndarray]


def predict_series(seed: int, rows: Rows) -> np.ndarray:
    """Few long series move together, as in a column each. Many short ones follow a common path."""

    def completion(wide: np.ndarray, times: np.ndarray) -> np.ndarray:
        if len(times) > max(len(wide), series.SHORT):
            return autoregress(Cells(wide.T, times), np.random.default_rng(seed))[0].T
        return complete(series.trend(wide, times), wide)

    return _by_column(rows, completion)


def predict_gaussian(state: None, rows: Rows) -> np.ndarray:
    def completion(wide: np.ndarray, times: np.ndarray) -> np.ndarray:
        if min(wide.shape) > WIDE:
            return wide
        turn = np.transpose if len(times) > len(wide) else np.asarray
        ranges = ColumnRanges.of(turn(wide))
        scores = ranges.standardised(turn(wide))
        return turn(ranges.mean + ranges.deviation * complete(estimate(scores, RIDGE), scores))

    return _by_column(rows, completion)


def _by_column(rows: Rows, completion: Completion) -> np.ndarray:
    result, (_, times, groups) = np.full(rows.features.shape, np.nan), rows.cells
    assert times is not None and groups is not None
    dated = np.flatnonzero(~np.isnan(times))
    names, lines = np.unique(groups[dated], return_inverse=True)
    periods, columns = np.unique(times[dated], return_inverse=True)
    shape = len(names), len(periods)
    if min(shape) < 2 or SPARSEST * shape[0] * shape[1] > len(dated):
        return result
    places = lines * len(periods) + columns
    for feature in rows.measurements:
        if 0 < np.isnan(values := rows.features[dated, feature]).mean() < 1:
            wide = pd.Series(values).groupby(places).mean().reindex(range(shape[0] * shape[1]))
            whole = completion(wide.to_numpy().reshape(shape), periods)
            result[dated, feature] = whole[lines, columns]
    return result
