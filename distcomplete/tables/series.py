"""Interpolation in time that never looks at the cell itself, so known cells are examples too."""

from __future__ import annotations

import numpy as np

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
