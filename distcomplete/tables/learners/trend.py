"""For columns in time: each row is the common path plus its own level, slope, walk and noise.

This is kriging (Cressie, "Statistics for Spatial Data", chapter 3). Its three variances come from
the variogram, so a few dozen rows are enough, where a full covariance would need hundreds.
"""

from __future__ import annotations

import numpy as np
from scipy.optimize import nnls

from distcomplete.tables import normal
from distcomplete.tables.learners.rows import Rows
from distcomplete.tables.series import drift

LAGS = 8


def fit(rows: Rows, random: np.random.Generator) -> normal.Gaussian:
    values, periods = _values(rows), rows.encoding.series[1]
    times, path = (periods - periods[0]) / np.ptp(periods), drift(values)
    path += np.nanmean(values - path)
    own, terms, squares = values - path, [np.zeros(3)], [0.0]
    for lag in range(1, min(LAGS, len(times) - 1) + 1):
        if not np.isnan(steps := own[:, lag:] - own[:, :-lag]).all():
            apart = np.mean(times[lag:] - times[:-lag])
            terms.append(np.array([2, apart, apart**2]) / lag**2)  # short lags matter most
            squares.append(np.nanmean(steps**2) / lag**2)
    noise, walk, slope = nnls(np.array(terms), np.array(squares))[0]
    level = np.nanmean(own**2) + 1e-9
    covariance = level + walk * np.minimum.outer(times, times) + slope * np.outer(times, times)
    return path, covariance + (noise + 1e-8 * (level + walk + slope)) * np.eye(len(times))


def predict(gaussian: normal.Gaussian, rows: Rows) -> np.ndarray:
    encoding, result = rows.encoding, np.full(rows.features.shape, np.nan)
    features = encoding.series[0]
    filled = normal.complete(gaussian, _values(rows)) * encoding.scales[features].max()
    result[:, features] = (filled - encoding.centres[features]) / encoding.scales[features]
    return result


def _values(rows: Rows) -> np.ndarray:
    """The series in units that all its columns share."""
    features = rows.encoding.series[0]
    centres, scales = rows.encoding.centres[features], rows.encoding.scales[features]
    return (rows.features[:, features] * scales + centres) / scales.max()
