"""Trimming heavy weights, as surveys do, so that a few entries are never the whole fit.

No model fits an entry as exactly as a huge weight claims. Left as it is, such an entry would set
the scale of the values, the length of a step and the error on validation entries.
"""

from __future__ import annotations

import math
from functools import partial

import numpy as np

from distcomplete.blocked.block import Block, BlockLoader
from distcomplete.core.errors import warn
from distcomplete.runtime.engine import Engine

# Times the mean of the trimmed weights. The entries are then worth at least 1/10 as many of equal
# weight (Kish's effective sample size).
HEAVIEST = 10


def trimmed(loaders: list[BlockLoader], engine: Engine, share: float) -> list[BlockLoader]:
    """The limit is found from about this share of the weights."""
    samples, heaviest = zip(*engine.run(_sample, [(each, share) for each in loaders]), strict=True)
    if max(heaviest) <= (limit := weight_limit(np.concatenate(samples))):
        return loaders
    warn(
        f"a few weights, up to {max(heaviest):.3g}, would outweigh all others; those above "
        f"{limit:.3g} count as {limit:.3g}, which is {HEAVIEST} times the mean"
    )
    return [partial(_load_trimmed, each, limit) for each in loaders]


def weight_limit(weights: np.ndarray) -> float:
    """The c for which c = HEAVIEST · mean(min(weights, c)). Infinite if there are no weights."""
    rising = np.sort(weights)
    room = len(weights) / HEAVIEST - np.arange(len(weights))[::-1]  # if all after this are trimmed
    limits = np.cumsum(rising)[room > 0] / room[room > 0]
    return float(limits.min(initial=math.inf))


def _sample(loader: BlockLoader, share: float) -> tuple[np.ndarray, float]:
    block = loader()
    assert block.weights is not None
    picked = np.random.default_rng(block.start).random(len(block.weights)) < share
    return block.weights[picked], float(block.weights.max(initial=0))


def _load_trimmed(loader: BlockLoader, limit: float) -> Block:
    block = loader()
    assert block.weights is not None
    return block._replace(weights=np.minimum(block.weights, limit))
