"""The training entries, loaded by tasks and scaled to unit size, and the facts about them."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from distcomplete.blocked.block import BlockLoader
from distcomplete.blocked.census import Census, Scale, take_census
from distcomplete.blocked.observations import Observations
from distcomplete.blocked.sampling import Entries, Pattern
from distcomplete.blocked.side import LongSide, ShortSide
from distcomplete.blocked.splits import Split, splits
from distcomplete.blocked.sums import Extremes
from distcomplete.blocked.transpose import even_bounds, transposed
from distcomplete.kernels.simd import LINE
from distcomplete.runtime.engine import Engine
from distcomplete.runtime.spill import require_room

# From this length of the shorter side, passing its covariances through the driver costs more than a
# second copy of the entries does.
LONG_IDS = 2**12
LARGE_ENTRIES, ENTRY_BYTES = 10_000_000, 16  # in one copy, with a solver's state
LARGEST = float(np.finfo(np.float32).max)
FARTHEST = 1e9  # times the scale: the square of a wilder value would overflow


@dataclass(frozen=True)
class Problem:
    """Its rows are the longer side. Where both are long, the entries are held by columns too."""

    engine: Engine
    rows: LongSide
    columns: Any  # a LongSide or a ShortSide
    loaders: list[BlockLoader]  # the rows' entries, as stored
    entries: int
    offset: float
    scale: float
    mean: float
    mean_weight: float
    extremes: Extremes
    held_weight: float  # of the validation entries
    loss: Any = None  # of `losses`; None is the squared one, which needs no weights
    given: Problem | None = None  # the same, before the loss gave the entries its weights

    @property
    def sides(self) -> tuple[Any, Any]:
        return self.rows, self.columns

    @property
    def two_sided(self) -> bool:
        return isinstance(self.columns, LongSide)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.rows), len(self.columns)

    @property
    def sparsity(self) -> float:
        """Cells for each entry."""
        return math.prod(self.shape) / self.entries

    @property
    def robust(self) -> bool:
        return self.given is not None

    @property
    def validating(self) -> bool:
        return self.held_weight > 0

    def rescaled(self, new: Scale) -> Problem:
        """The same entries in other units, without reading them again."""
        change = {"by": self.scale / new.scale, "shift": (self.offset - new.offset) / new.scale}
        rows, columns = (
            side.with_blocks(side.map(_rescaled, side.blocks, **change))
            if isinstance(side, LongSide)
            else side
            for side in self.sides
        )
        return replace(self, rows=rows, columns=columns, **new._asdict())

    @cached_property
    def by_both_sides(self) -> Problem:
        """The same problem, with a short side in blocks too."""
        if self.two_sided:
            return self
        blocks = self.engine.map(_over_all_columns, self.rows.blocks, width=len(self.columns))
        counts, count = self.columns.counts, len(blocks)
        bounds = even_bounds(
            lambda start, stop: counts[start:stop], len(counts), self.entries, count
        )
        rows = LongSide(self.engine, self.rows.bounds, blocks, bounds)
        given = self.given and self.given.by_both_sides
        return replace(self, rows=rows, columns=transposed(rows), given=given)


def has_two_long_sides(observations: Observations) -> bool:
    return min(observations.shape) >= LONG_IDS


def load_problem(
    observations: Observations,
    engine: Engine,
    *,
    holdout: float = 0.0,
    dtype: DTypeLike = np.float64,
    centred: bool = False,
    two_sided: bool = False,
    census: Census | None = None,
    validation_share: Callable[[int], float] = lambda entries: 0.0,
) -> Problem:
    """Leave out the user's hold-out, and mark a share of the rest, given its size, to validate.

    A `census` that was already taken stands for `holdout` and `centred`.
    """
    short, width = observations.short, len(observations.short)
    _require_room(observations, engine, two_sided)
    census = census or take_census(observations, engine, holdout, centred, by_column=not two_sided)
    loaders, entries, mean_weight, (offset, scale, mean, extremes), _, counts = census
    share = validation_share(entries)
    draws = splits(observations) if share else [None] * len(loaders)
    prepare = partial(_prepare, width, two_sided, dtype, offset, scale, mean_weight, share)
    blocks = engine.create(partial(prepare, *pair) for pair in zip(loaders, draws, strict=True))
    bounds = np.array([0, width])
    if two_sided:
        bounds = even_bounds(short.paged_counts.span, width, observations.entries, len(blocks))
    rows = LongSide(engine, observations.bounds, blocks, bounds)
    return Problem(
        engine,
        rows,
        transposed(rows) if counts is None else ShortSide(counts.dense(width)),
        loaders,
        entries,
        offset,
        scale,
        mean,
        mean_weight,
        extremes,
        engine.sum(_held_weight, blocks) if share else 0.0,
    )


def _require_room(observations: Observations, engine: Engine, two_sided: bool) -> None:
    """Before the work. A half-sweep holds two cache lines of each id that its worker touches."""
    if observations.entries >= LARGE_ENTRIES:
        workers = len({group.home for group in engine.groups(len(observations.loaders))})
        share = observations.entries / workers
        held, at_once = (
            share * ENTRY_BYTES * (1 + two_sided),
            2 * LINE * min(max(observations.shape), share),
        )
        engine.collect(require_room, engine.spread([held] * workers), at_once=at_once * two_sided)


def _prepare(
    width: int,
    two_sided: bool,
    dtype: Any,
    offset: float,
    scale: float,
    mean_weight: float,
    share: float,
    loader: BlockLoader,
    split: Split | None,
) -> Entries:
    block = loader()
    values = (block.values - offset) / scale
    values = np.clip(values, -LARGEST, LARGEST, out=values).astype(dtype, copy=False)
    weights = None if block.weights is None else (block.weights / mean_weight).astype(np.float32)
    held = split.for_validation(block, share) if split else np.zeros(len(values), bool)
    pattern = (Pattern.over if two_sided else Pattern.of)(block.indptr, block.indices, width)
    return Entries(pattern, values, held, weights)


def _rescaled(entries: Entries, by: float, shift: float) -> Entries:
    values = np.clip(entries.values * np.float64(by) + shift, -FARTHEST, FARTHEST)
    return entries._replace(values=values.astype(entries.values.dtype))


def _over_all_columns(entries: Entries, width: int) -> Entries:
    indptr, indices, columns = entries.pattern
    return entries._replace(pattern=Pattern.over(indptr, columns[indices], width))


def _held_weight(entries: Entries) -> float:
    held = entries.validation
    return float(np.count_nonzero(held) if entries.weights is None else entries.weights[held].sum())
