"""The blend of the signals: a linear term plus one layer of rectified units.

`solvers/ranking/learning.py` learns it.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from distcomplete.kernels import signals as kernels
from distcomplete.kernels.signals import BASE, HIDDEN
from distcomplete.runtime.states import state_type

Array = np.ndarray
LARGEST = 300.0  # logit whose exponential, and its square, stay finite


@state_type("Network")
class Network(NamedTuple):
    """Its output is a logit. The last line of `linear` and of `inner` is the intercept."""

    gains: Array  # by which each signal is squashed; 0 for one that is a logarithm already
    linear: Array
    inner: Array  # a column for each unit
    outer: Array
    bare: Array  # the slope and the intercept that make a logit of the squashed base alone

    def logits(self, signals: Array) -> Array:
        """It leaves the signals squashed."""
        logits, room = np.empty(len(signals)), np.empty((1, HIDDEN), np.float32)
        gains = self.gains[None].repeat(8, axis=0).ravel()  # in whole vectors
        kernels.blend(signals, gains, self.linear, self.inner, self.outer, room, logits)
        return logits

    def scores(self, signals: Array, bare: Array | None = None) -> Array:
        """Roughly, each pair's share of what its row takes next. It spoils the signals.

        `bare` marks pairs that have only a base, since an id has features in place of entries.
        """
        logits = self.logits(signals)
        if bare is not None:
            logits[bare] = self.bare[0] * signals[bare, BASE] + self.bare[1]
        return np.exp(np.maximum(np.minimum(logits, LARGEST), -LARGEST))


def squashed(signals: Array, gains: Array) -> Array:
    """Nearly log(1 + gain · |signal|) / 8, with its sign. Square roots cost far less."""
    roots = np.sqrt(np.sqrt(np.sqrt(1 + np.abs(signals) * gains)))
    return np.where(gains > 0, np.copysign(roots - 1, signals), signals)
