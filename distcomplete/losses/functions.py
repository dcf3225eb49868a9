"""Losses of a residual r, in standard deviations of the noise.

Solvers minimise one by iteratively reweighted least squares (Holland and Welsch, "Robust Regression
Using Iteratively Reweighted Least-Squares"), so all that they need is weight(r) = gradient(r) / r.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np


class Robust(NamedTuple):
    """Squared up to the knee, as Huber's loss is, so that sound entries lose nothing.

    Beyond, it grows as the logarithm, as Student's t does: the wilder a value, the less it pulls.
    """

    knee: float = 6.0

    def value(self, r: np.ndarray) -> np.ndarray:
        return (self.weight(r) * r * r - self.knee**2 * np.log(self.weight(r))) / 2

    def gradient(self, r: np.ndarray) -> np.ndarray:
        return self.weight(r) * r

    def weight(self, r: np.ndarray) -> np.ndarray:
        return (self.knee / np.maximum(np.abs(r), self.knee)) ** 2
