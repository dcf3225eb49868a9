"""The training entries, loaded by tasks and scaled to unit size, and the facts about them."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from distcomplete.blocked.block import BlockLoader
from distcomplete.blocked.observations import Observations
from distcomplete.blocked.sampling import Pattern
from distcomplete.blocked.splits import Split, split_loaders, splits
from distcomplete.blocked.sums import ColumnSums, Extremes
from distcomplete.core.errors import InputError
from distcomplete.runtime.engine import Blocked, Engine


class Entries(NamedTuple):
    """A block as solvers see it."""

    pattern: Pattern
    values: np.ndarray  # (value − offset) / scale
    validation: np.ndarray  # marks the entries on which a fit judges its own choices
    weights: np.ndarray | None = None  # float32, of mean 1

    def weighting(self, holding_out: bool) -> np.ndarray:
        """Each entry's weight in a fit, which is 0 for one that is held out for validation."""
        kept = ~self.validation if holding_out else np.ones(len(self.values), bool)
        return kept.astype(np.float32) if self.weights is None else self.weights * kept

    def held_out(self) -> Entries:
        """The validation entries alone."""
        held = self.validation
        weights = None if self.weights is None else self.weights[held]
        return Entries(self.pattern.select(held), self.values[held], held[held], weights)


@dataclass(frozen=True)
class Problem:
    engine: Engine
    blocks: Blocked  # of Entries
    loaders: list[BlockLoader]  # the same entries, as stored
    bounds: np.ndarray
    row_counts: np.ndarray
    column_counts: np.ndarray
    offset: float
    scale: float
    mean: float
    mean_weight: float
    extremes: Extremes
    held_weight: float  # of the validation entries

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.row_counts), len(self.column_counts)

    @property
    def entries(self) -> int:
        return int(self.column_counts.sum())

    @property
    def sparsity(self) -> float:
        """Cells for each entry."""
        return math.prod(self.shape) / self.entries

    @property
    def validating(self) -> bool:
        return self.held_weight > 0

    def spread_rows(self, by_row: np.ndarray) -> Blocked:
        """Give each block its share of an array over all rows."""
        return self.engine.spread(by_row[start:stop] for start, stop in pairwise(self.bounds))


class _Census(NamedTuple):
    row_counts: ColumnSums
    column_counts: ColumnSums
    extremes: Extremes
    moments: np.ndarray  # Σ w, Σ w·x and Σ w·x², for x = (value − centre) / unit


def load_problem(
    observations: Observations,
    engine: Engine,
    *,
    holdout: float = 0.0,
    dtype: Any = np.float64,
    centred: bool = False,
    validation_share: Callable[[int], float] = lambda entries: 0.0,
) -> Problem:
    """Leave out the user's hold-out, and mark a share of the rest, given its size, to validate."""
    height, width = len(observations.long), len(observations.short)
    loaders = split_loaders(observations, holdout, held_out=False)
    # Shifted and shrunk first, so that squares neither cancel nor overflow.
    centre = observations.mean if centred else 0.0
    unit = max(observations.maximum - centre, centre - observations.minimum) or 1.0
    census = engine.sum(_count, engine.spread(loaders), width=width, centre=centre, unit=unit)
    entries = int(census.column_counts.sums.sum())
    if not entries:
        raise InputError(f"a holdout of {holdout} leaves no entries to fit")

    mean, square = census.moments[1:] / census.moments[0]
    spread = math.sqrt(max(square - centred * mean**2, 0.0)) * unit
    mean = float(np.clip(centre + mean * unit, *census.extremes))
    offset = mean if centred else 0.0
    scale = spread if spread > 1e-7 * unit else unit
    mean_weight = float(census.moments[0] / entries)

    share = validation_share(entries)
    draws = splits(observations) if share else [None] * len(loaders)
    prepare = partial(_prepare, width, dtype, offset, scale, mean_weight, share)
    blocks = engine.create(partial(prepare, *pair) for pair in zip(loaders, draws, strict=True))
    return Problem(
        engine,
        blocks,
        loaders,
        observations.bounds,
        census.row_counts.dense(height),
        census.column_counts.dense(width),
        offset,
        scale,
        mean,
        mean_weight,
        census.extremes,
        engine.sum(_held_weight, blocks) if share else 0.0,
    )


def _count(loader: BlockLoader, width: int, centre: float, unit: float) -> _Census:
    block = loader()
    values = (block.values - centre) / unit
    weighted = values if block.weights is None else values * block.weights
    mass = len(values) if block.weights is None else block.weights.sum()
    counts = np.bincount(block.indices, minlength=width)
    touched = np.flatnonzero(counts)
    return _Census(
        ColumnSums(block.start + np.arange(block.height), np.diff(block.indptr)),
        ColumnSums(touched, counts[touched]),
        Extremes(float(block.values.min(initial=np.inf)), float(block.values.max(initial=-np.inf))),
        np.array([mass, weighted.sum(), weighted @ values]),
    )


def _prepare(
    width: int,
    dtype: Any,
    offset: float,
    scale: float,
    mean_weight: float,
    share: float,
    loader: BlockLoader,
    split: Split | None,
) -> Entries:
    block = loader()
    values = ((block.values - offset) / scale).astype(dtype, copy=False)
    weights = None if block.weights is None else (block.weights / mean_weight).astype(np.float32)
    held = split.for_validation(block, share) if split else np.zeros(len(values), bool)
    return Entries(Pattern.of(block.indptr, block.indices, width), values, held, weights)


def _held_weight(entries: Entries) -> float:
    held = entries.validation
    return float(np.count_nonzero(held) if entries.weights is None else entries.weights[held].sum())
