"""How many standard deviations an interval must span, learnt from validation entries."""

from __future__ import annotations

import math
from statistics import NormalDist

import numpy as np

# Models store counts over these bins, so they are part of the model format.
EDGES = np.geomspace(1e-3, 1e2, 257)
LEVELS = np.sinh(np.linspace(-3, 6, 37)) / 2  # likewise of predictions, in standard units
ENOUGH = 10  # entries expected outside an interval, for its width to be read off the counts
# What a bend, and a slope, in the errors' size by level must be worth in entries. They make a curve
# that follows a few hundred entries, and goes on as a power of the level where there are fewer.
STIFFNESS, FLATNESS = 2000.0, 20.0


def count_errors(standardised: np.ndarray) -> np.ndarray:
    return np.bincount(_bins(standardised), minlength=len(EDGES) - 1)


def count_by_level(standardised: np.ndarray, predictions: np.ndarray) -> np.ndarray:
    """A line of counts for each of LEVELS, with the predictions that are nearest to it."""
    shape = len(LEVELS), len(EDGES) - 1
    cells = nearest_level(predictions) * shape[1] + _bins(standardised)
    return np.bincount(cells, minlength=math.prod(shape)).astype(np.int32).reshape(shape)


def nearest_level(predictions: np.ndarray) -> np.ndarray:
    return ((LEVELS[1:] + LEVELS[:-1]) / 2).searchsorted(predictions)


def half_widths(counts: np.ndarray | None, level: float, predictions: np.ndarray) -> np.ndarray:
    """Errors may grow with the prediction, as those of counts do. Their shape is taken for one."""
    if counts is None or counts.ndim == 1 or not counts.any():
        return np.full(len(predictions), half_width(counts, level))
    logs = _log_sizes(counts)
    sizes = np.exp(np.interp(np.arcsinh(2 * predictions), np.arcsinh(2 * LEVELS), logs))
    return half_width(in_units(counts, np.exp(logs)).sum(axis=0), level) * sizes


def in_units(counts: np.ndarray, units: np.ndarray | float) -> np.ndarray:
    """The counts by level that the errors would give if they were divided by their level's unit."""
    shifts = np.broadcast_to(np.log(units) / np.log(EDGES[1] / EDGES[0]), len(counts))
    below, places = counts.cumsum(axis=1, dtype=np.float32), np.arange(counts.shape[1])
    for line in np.flatnonzero(below[:, -1]):
        below[line, :-1] = np.interp(places[:-1] + shifts[line], places, below[line], 0)
    return np.diff(below, prepend=np.float32(0))


def _log_sizes(counts: np.ndarray) -> np.ndarray:
    """Of the errors at each level, about their mean: a smooth curve (Whittaker's graduation)."""
    sizes, entries = np.minimum(EDGES[1:], 3 * half_width(counts.sum(0), 0.9)), counts.sum(axis=1)
    sums = counts @ sizes
    ratios = sums / np.maximum(entries, 1e-9) / (sums.sum() / entries.sum())
    slopes, bends = (np.diff(np.eye(len(LEVELS)), order, axis=0) for order in (1, 2))
    penalty = FLATNESS * slopes.T @ slopes + STIFFNESS * bends.T @ bends
    return np.linalg.solve(np.diag(entries) + penalty, entries * np.log(ratios + (entries == 0)))


def _bins(standardised: np.ndarray) -> np.ndarray:
    sizes = np.fmin(np.fmax(np.abs(standardised), EDGES[0]), EDGES[-2:].mean())
    return (np.log(sizes / EDGES[0]) / np.log(EDGES[1] / EDGES[0])).astype(np.intp)


def half_width(counts: np.ndarray | None, level: float) -> float:
    """The quantile of the counted errors. Where they are too few, a Gaussian tail carries on."""
    if counts is None or counts.sum() < 4 * ENOUGH:
        return _gaussian(level)
    known = min(level, 1 - ENOUGH / counts.sum())
    shares = np.r_[0, np.cumsum(counts)] / counts.sum()
    return float(np.interp(known, shares, EDGES)) * _gaussian(level) / _gaussian(known)


def _gaussian(level: float) -> float:
    return NormalDist().inv_cdf((1 + level) / 2)
