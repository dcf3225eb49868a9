"""Learners for series: down a column where the rows have times, or along a row."""

from __future__ import annotations

import numpy as np
from scipy.optimize import nnls

from distcomplete.tables.learners.gaussian import Gaussian, complete, estimate
from distcomplete.tables.learners.rows import Rows

CYCLES = (86_400.0, 7 * 86_400.0, 365.2425 * 86_400.0)  # a day, a week and a year, in seconds


def interpolate(
    values: np.ndarray, times: np.ndarray | None, groups: np.ndarray | None = None, skip: int = 0
) -> tuple[np.ndarray, np.ndarray]:
    """Each cell from the known ones before and after it in its column, and the rows to the nearer.

    The rows may come in any order. Beyond the ends of a series its last value stands, and a cell
    without any neighbour gets NaN. With `skip`, so many neighbours on each side are passed over.
    """
    guesses, reaches = np.full(values.shape, np.nan), np.full(values.shape, np.inf)
    if times is None:
        return guesses, reaches
    groups = np.zeros(len(times)) if groups is None else groups
    order = np.lexsort((times, groups))
    order = order[~np.isnan(times[order])]
    times, groups, places = times[order], groups[order], np.arange(len(order))
    for column, series in enumerate(values[order].T):
        seen = ~np.isnan(series)
        known, passed = np.flatnonzero(seen), np.cumsum(seen)
        if not len(known):
            continue
        ranks = np.array([passed - seen - 1 - skip, passed + skip])
        sides = known.take(ranks, mode="clip")
        valid = (ranks >= 0) & (ranks < len(known)) & (groups[sides] == groups)
        before, after = np.where(valid, sides, sides[::-1])
        width = times[after] - times[before]
        share = np.divide(times - times[before], width, np.full(len(width), 0.5), where=width > 0)
        guess = series[before] + share * (series[after] - series[before])
        guesses[order, column] = np.where(valid.any(axis=0), guess, np.nan)
        reaches[order, column] = np.where(valid, np.abs(sides - places), np.inf).min(axis=0)
    return guesses, reaches


def cycles(times: np.ndarray | None, whole: bool) -> np.ndarray:
    """The cycles that the times repeat and resolve.

    If these are all the rows, one so long that it stands for the date is among them. A sample would
    overrate that one: its hidden cells have rows of their date to learn from, and the rest none.
    """
    if times is None or len(distinct := np.unique(times[~np.isnan(times)])) < 2:
        return np.empty(0)
    step, length = np.median(np.diff(distinct)), np.ptp(distinct)
    return np.array([*(c for c in CYCLES if 3 * step < c < length / 2), *[2 * length] * whole])


def drift(values: np.ndarray) -> np.ndarray:
    """The path that the rows have in common, where each column follows the one before in time."""
    steps = np.diff(values, axis=1)
    counts = np.count_nonzero(~np.isnan(steps), axis=0)
    usual = np.nansum(steps) / max(counts.sum(), 1)
    return np.r_[0, np.cumsum((np.nansum(steps, axis=0) + usual) / (counts + 1))]


def predict_interpolation(state: None, rows: Rows) -> np.ndarray:
    result = interpolate(rows.features, rows.cells.times, rows.cells.groups)[0]
    features, periods = rows.encoding.series
    if len(features):
        centres, scales = rows.encoding.centres[features], rows.encoding.scales[features]
        along = interpolate((rows.features[:, features] * scales + centres).T, periods)[0].T
        result[:, features] = (along - centres) / scales
    return result


REACH = 3  # the most rows from a cell to its nearer neighbour
RIDGE = 1.0


def fit_departures(rows: Rows, random: np.random.Generator) -> tuple[np.ndarray, Gaussian]:
    departures = rows.features - _guesses(rows)
    counts = np.count_nonzero(~np.isnan(departures), axis=0)
    scales = np.sqrt((np.nansum(departures**2, axis=0) + 1e-12) / (counts + 1e-12))
    return scales, estimate(departures / scales, RIDGE)


def predict_departures(state: tuple[np.ndarray, Gaussian], rows: Rows) -> np.ndarray:
    (scales, gaussian), guesses = state, _guesses(rows)
    return guesses + scales * complete(gaussian, (rows.features - guesses) / scales)


def _guesses(rows: Rows) -> np.ndarray:
    guesses, reaches = interpolate(rows.features, rows.cells.times, rows.cells.groups)
    return np.where(reaches <= REACH, guesses, np.nan)


NEIGHBOURS = 3  # on each side


def predict_residuals(state: None, rows: Rows) -> np.ndarray:
    mean, covariance = rows.gaussian
    precision = np.linalg.inv(covariance)
    # Each cell less its mean given the rest of the completed row.
    residuals = (rows.completed - mean) @ precision / np.diag(precision)
    residuals[np.isnan(rows.features)] = np.nan
    times, groups = rows.cells.times, rows.cells.groups
    carried = [interpolate(residuals, times, groups, skip)[0] for skip in range(NEIGHBOURS)]
    return rows.completed + np.nansum(carried, axis=0) / NEIGHBOURS


LAGS = 8


def fit_trend(rows: Rows, random: np.random.Generator) -> Gaussian:
    """For columns in time: each row is the common path plus its own level, slope, walk and noise.

    This is kriging (Cressie, "Statistics for Spatial Data", chapter 3). Its three variances come
    from the variogram, so a few dozen rows are enough, where a full covariance needs hundreds.
    """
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


def predict_trend(gaussian: Gaussian, rows: Rows) -> np.ndarray:
    encoding, result = rows.encoding, np.full(rows.features.shape, np.nan)
    features = encoding.series[0]
    filled = complete(gaussian, _values(rows)) * encoding.scales[features].max()
    result[:, features] = (filled - encoding.centres[features]) / encoding.scales[features]
    return result


def _values(rows: Rows) -> np.ndarray:
    """The series in units that all its columns share."""
    features = rows.encoding.series[0]
    centres, scales = rows.encoding.centres[features], rows.encoding.scales[features]
    return (rows.features[:, features] * scales + centres) / scales.max()
