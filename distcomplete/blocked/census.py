"""What one pass over the stored entries says of them: their number, their range and their units."""

from __future__ import annotations

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from distcomplete.blocked.block import BlockLoader
from distcomplete.blocked.observations import Observations
from distcomplete.blocked.side import ID_COST, block_count
from distcomplete.blocked.splits import split_loaders
from distcomplete.blocked.sums import Extremes
from distcomplete.blocked.weights import trimmed
from distcomplete.core.errors import InputError
from distcomplete.runtime.engine import Engine

SAMPLE = 20_000
RUN = 2**15  # values at a time, whose copies stay in the cache


class Scale(NamedTuple):
    """Solvers see (value − offset) / scale."""

    offset: float
    scale: float
    mean: float
    extremes: Extremes


class Census(NamedTuple):
    loaders: list[BlockLoader]  # of the entries to fit
    entries: int
    mean_weight: float
    scale: Scale
    sample: np.ndarray  # of the values
    cuts: np.ndarray  # for each stored block, the rows at which its even pieces start


class _Counts(NamedTuple):
    entries: int
    cuts: list[np.ndarray]
    extremes: Extremes
    sample: list[np.ndarray]
    moments: np.ndarray


def take_census(
    observations: Observations,
    engine: Engine,
    holdout: float = 0.0,
    centred: bool = False,
    trim_weights: bool = False,
) -> Census:
    """Without the user's hold-out."""
    loaders = split_loaders(observations, holdout, held_out=False)
    share = SAMPLE / observations.entries
    if trim_weights and observations.weighted:
        loaders = trimmed(loaders, engine, share)
    centre = observations.mean * centred
    unit = max(observations.maximum - centre, centre - observations.minimum) or 1.0
    pieces = math.ceil(block_count(observations.entries) / len(loaders))
    found = engine.sum(partial(_count, pieces, centre, unit, share), engine.spread(loaders))
    if not found.entries:
        raise InputError(f"a holdout of {holdout} leaves no entries to fit")
    scale = _scale(found.moments, found.extremes, centre, unit, centred)
    mean_weight, sample = float(found.moments[0] / found.entries), np.concatenate(found.sample)
    return Census(loaders, found.entries, mean_weight, scale, sample, np.array(found.cuts))


def scale_within(census: Census, engine: Engine, fence: Extremes, centred: bool) -> Scale:
    """Of the values inside a fence."""
    centre = sum(fence) / 2 * centred
    unit = max(fence.maximum - centre, centre - fence.minimum)
    count = partial(_count_within, fence, centre, unit)
    moments, extremes = engine.sum(count, engine.spread(census.loaders))
    return _scale(moments, extremes, centre, unit, centred)


def _scale(
    moments: np.ndarray, extremes: Extremes, centre: float, unit: float, centred: bool
) -> Scale:
    mean, square = moments[1:] / moments[0]
    spread = math.sqrt(max(square - centred * mean**2, 0.0)) * unit
    mean = float(np.clip(centre + mean * unit, *extremes))
    return Scale(mean if centred else 0.0, spread if spread > 1e-7 * unit else unit, mean, extremes)


def _count(pieces: int, centre: float, unit: float, share: float, loader: BlockLoader) -> _Counts:
    start, indptr, _, values, weights = loader()
    size, sample, work = len(values), values, indptr + ID_COST * np.arange(len(indptr))
    cuts = start + np.searchsorted(work, work[-1] * np.arange(pieces) // pieces)
    if share < 1:
        random = np.random.default_rng(start)
        sample = values[random.integers(size or 1, size=math.ceil(share * size))]
    moments = _moments(values, weights, centre, unit)
    return _Counts(size, [cuts], _extremes(values), [sample], moments)


def _count_within(
    fence: Extremes, centre: float, unit: float, loader: BlockLoader
) -> tuple[np.ndarray, Extremes]:
    *_, values, weights = loader()
    inside = (fence.minimum <= values) & (values <= fence.maximum)
    values, weights = values[inside], None if weights is None else weights[inside]
    return _moments(values, weights, centre, unit), _extremes(values)


def _moments(
    values: np.ndarray, weights: np.ndarray | None, centre: float, unit: float
) -> np.ndarray:
    """Σ w, Σ w·x and Σ w·x². x is shifted and shrunk: its squares neither cancel nor overflow."""
    sums = np.array([len(values) if weights is None else weights.sum(), 0, 0], np.float64)
    for start in range(0, len(values), RUN):
        x = (values[start : start + RUN] - centre) / unit
        weighted = x if weights is None else x * weights[start : start + RUN]
        sums[1:] += weighted.sum(), weighted @ x
    return sums


def _extremes(values: np.ndarray) -> Extremes:
    return Extremes(float(values.min(initial=np.inf)), float(values.max(initial=-np.inf)))
