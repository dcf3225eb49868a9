"""Noise that differs by id: the fit's variance, times a factor of the row and one of the column.

The logarithms of a side's factors are taken for Gaussian. Their variance, the side's *unevenness*,
is what its ids' errors vary by beyond chance (DerSimonian and Laird, "Meta-Analysis in Clinical
Trials"). Where that is nothing, all factors stay 1.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

# The entries from which an id's factor counts by half in the fit, on the longer side and on the
# shorter. A model is never quite true, so weights that intervals need in full would have it learn
# from the quiet ids alone. Chosen on parts of the training entries of fifteen sets.
HALF_TRUSTED = 200, 30
VERY_UNEVEN = 36  # over the unevenness: fewer entries, where the noisy ids would be fitted instead
EVEN = 0.002  # the unevenness up to which standard deviations differ by 2%, and are left alike
WIDEST = 30.0  # no id weighs more than this in the fit, or less than its inverse


class NoiseSums(NamedTuple):
    """Over ids, with u the logarithm of an id's ratio and ω how much that says of the others."""

    ids: int
    mass: float  # Σ ω
    logs: float  # Σ ω·u
    squares: float  # Σ ω·u²
    chance: float  # Σ ω·Var(u), if the noise were even
    unexplained: float  # Σ ω·ratio/factor
    explained: float  # Σ ω·log(factor)

    @property
    def unevenness(self) -> float:
        """Less two standard errors."""
        spread = self.squares - self.logs**2 / self.mass
        beyond = (spread - self.chance * (1 + 2 * math.sqrt(2 / self.ids))) / self.mass
        return beyond if beyond > EVEN else 0.0

    @property
    def level(self) -> float:
        """By which the fit's noise is to be multiplied."""
        return self.unexplained / self.mass * math.exp(self.explained / self.mass)


def noise_factors(
    ratios: np.ndarray, counts: np.ndarray, unevenness: float
) -> tuple[np.ndarray | None, NoiseSums]:
    """An id's ratio is the mean squared error of its entries, over the fit's noise."""
    counts, half = counts.astype(np.float32), np.float32(unevenness / 2)
    logs = np.log(ratios) + 1 / (counts + 1)  # The logarithm of a short mean falls short.
    masses = counts / (1 + counts * half)
    shrunk = logs * masses * half
    factors, chance = np.exp(shrunk), 2 / np.maximum(counts, 1)
    sums = np.array([logs, logs * logs, chance, ratios / factors, shrunk]) @ masses
    ids = int(np.count_nonzero(counts))
    return factors if unevenness else None, NoiseSums(ids, float(masses.sum()), *sums.tolist())


def fitting_weights(
    factors: np.ndarray | None, counts: np.ndarray, side: int, unevenness: float = 0.0
) -> np.ndarray:
    """What each id of this side multiplies the weights of its entries by."""
    if factors is None:
        return np.ones(len(counts), np.float32)
    half = min(HALF_TRUSTED[side], VERY_UNEVEN / (unevenness or EVEN))
    trust = (counts / (counts + half)).astype(np.float32)
    return np.minimum(np.maximum(factors**-trust, 1 / WIDEST), WIDEST)
