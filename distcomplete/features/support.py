"""Features may not predict a bias beyond what they predict for ids that have many entries.

A regression adds up its effects: a film that is very old, short and a documentary would get a
higher bias than any that people have rated, and head every list.
"""

from __future__ import annotations

import numpy as np

MANY_ENTRIES = 10  # from which an id's own entries outweigh its prior, at the noise of ratings
TAIL = 0.01  # of those ids at each end, whose own priors are the ones most overdone
EDGES = np.sinh(np.linspace(-5, 5, 2049), dtype=np.float32)  # of biases, in units of the scale


def support(predicted: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """A histogram, which adds up over blocks. Each line of `predicted` ends in a bias."""
    return np.histogram(predicted[counts >= MANY_ENTRIES, -1], EDGES)[0]


def bounds_of(histogram: np.ndarray) -> np.ndarray | None:
    """None if too few ids show them."""
    below, tail = np.cumsum(histogram), TAIL * histogram.sum()
    return (
        EDGES[np.add(below.searchsorted([tail, below[-1] - tail], "right"), [0, 1])]
        if tail >= 1
        else None
    )


def bounded(predicted: np.ndarray, bounds: np.ndarray | None) -> np.ndarray:
    if bounds is None:
        return predicted
    return np.column_stack([predicted[:, :-1], predicted[:, -1].clip(*bounds)])
