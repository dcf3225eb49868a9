"""How many standard deviations an interval must span, learnt from validation entries."""

from __future__ import annotations

from statistics import NormalDist

import numpy as np

# Models store counts over these bins, so they are part of the model format.
EDGES = np.geomspace(1e-3, 1e2, 257)
ENOUGH = 10  # entries expected outside an interval, for its width to be read off the counts


def count_errors(standardised: np.ndarray) -> np.ndarray:
    sizes = np.fmin(np.fmax(np.abs(standardised), EDGES[0]), EDGES[-2:].mean())
    bins = (np.log(sizes / EDGES[0]) / np.log(EDGES[1] / EDGES[0])).astype(np.intp)
    return np.bincount(bins, minlength=len(EDGES) - 1)


def half_width(counts: np.ndarray | None, level: float) -> float:
    """The quantile of the counted errors. Where they are too few, a Gaussian tail carries on."""
    if counts is None or counts.sum() < 4 * ENOUGH:
        return _gaussian(level)
    known = min(level, 1 - ENOUGH / counts.sum())
    shares = np.r_[0, np.cumsum(counts)] / counts.sum()
    return float(np.interp(known, shares, EDGES)) * _gaussian(level) / _gaussian(known)


def _gaussian(level: float) -> float:
    return NormalDist().inv_cdf((1 + level) / 2)
