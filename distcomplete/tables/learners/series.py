"""Interpolation down a column where the rows have times, or along a row; and the rows' trends."""

from __future__ import annotations

import numpy as np
from scipy.optimize import nnls

from distcomplete.tables.encoding import Cells
from distcomplete.tables.learners.gaussian import Gaussian, complete
from distcomplete.tables.learners.rows import Rows
from distcomplete.tables.learners.slots import step_of

LAGS = 8  # of the variogram
SHORT = 60  # times in a series, up to which it is too short for an autoregression among others


def _neighbours(
    values: np.ndarray, times: np.ndarray, groups: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """The rows of the known cells before and after each hole in its column, or −1."""
    groups = np.zeros(len(times)) if groups is None else groups
    order = np.lexsort((times, groups))
    order, sides = order[~np.isnan(times[order])], np.full((2, *values.shape), -1)
    for side, rows in zip(sides, (order, order[::-1]), strict=True):
        places = np.where(np.isnan(values[rows]), -1, np.arange(len(rows))[:, None])
        last = np.maximum.accumulate(places)
        side[rows] = np.where(
            (last >= 0) & (groups[rows[last]] == groups[rows, None]), rows[last], -1
        )
    return sides[0], sides[1]


def interpolate(
    values: np.ndarray, times: np.ndarray, groups: np.ndarray | None = None
) -> np.ndarray:
    """Down the columns, whose rows may come in any order.

    Beyond the ends of a series its last value stands, and a hole without any neighbour stays.
    """
    sides = _neighbours(values, times, groups)
    before, after = (np.where(own < 0, other, own) for own, other in (sides, sides[::-1]))
    width = times[after] - times[before]
    share = np.divide(
        times[:, None] - times[before], width, np.full(width.shape, 0.5), where=width > 0
    )
    first, last = (np.take_along_axis(values, each, 0) for each in (before, after))
    return np.where(before < 0, np.nan, first + share * (last - first))


def distances(cells: Cells, periods: np.ndarray) -> np.ndarray:
    """The steps from each hole back and on to a known cell; infinite where there is none."""

    def down(values: np.ndarray, times: np.ndarray, groups: np.ndarray | None) -> np.ndarray:
        sides = np.array(_neighbours(values, times, groups))
        return np.where(sides < 0, np.inf, np.abs(times[sides] - times[:, None]) / step_of(times))

    result = np.full((2, *cells.values.shape), np.inf)
    if cells.times is not None:
        result = down(cells.values, cells.times, cells.groups)
    if (timed := ~np.isnan(periods)).any():
        result[:, :, timed] = down(cells.values[:, timed].T, periods[timed], None).swapaxes(1, 2)
    return result


def drift(values: np.ndarray) -> np.ndarray:
    """The path that the rows have in common, where each column follows the one before in time."""
    steps = np.diff(values, axis=1)
    counts = np.count_nonzero(~np.isnan(steps), axis=0)
    usual = np.nansum(steps) / max(counts.sum(), 1)
    return np.r_[0, np.cumsum((np.nansum(steps, axis=0) + usual) / (counts + 1))]


def predict_interpolation(state: None, rows: Rows) -> np.ndarray:
    result, (_, times, groups) = np.full(rows.features.shape, np.nan), rows.cells
    if times is not None:
        result = interpolate(rows.features, times, groups)
    features, periods = rows.encoding.series
    if len(features):
        result[:, features] = _features(interpolate(_values(rows).T, periods).T, rows)
    return result


def fit_trend(rows: Rows, random: np.random.Generator) -> Gaussian:
    return trend(_values(rows), rows.encoding.series[1])


def trend(values: np.ndarray, periods: np.ndarray) -> Gaussian:
    """For columns in time: each row is the common path plus its own level, slope, walk and noise.

    This is kriging (Cressie, "Statistics for Spatial Data", chapter 3). Its three variances come
    from the variogram, so a few dozen rows are enough, where a full covariance needs hundreds.
    """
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


def predict_trend(gaussian: Gaussian, rows: Rows) -> np.ndarray:
    result = np.full(rows.features.shape, np.nan)
    result[:, rows.encoding.series[0]] = _features(complete(gaussian, _values(rows)), rows)
    return result


def _features(values: np.ndarray, rows: Rows) -> np.ndarray:
    """The inverse of `_values`."""
    features = rows.encoding.series[0]
    centres, scales = rows.encoding.centres[features], rows.encoding.scales[features]
    return (values * scales.max() - centres) / scales


def _values(rows: Rows) -> np.ndarray:
    """The series in units that all its columns share."""
    features = rows.encoding.series[0]
    centres, scales = rows.encoding.centres[features], rows.encoding.scales[features]
    return (rows.features[:, features] * scales + centres) / scales.max()
