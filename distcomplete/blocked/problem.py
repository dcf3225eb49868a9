"""The entries to fit, in blocks by rows and by columns, and scaled to unit size."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain, groupby, pairwise
from operator import call
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import DTypeLike

from distcomplete.blocked.block import Block, BlockLoader
from distcomplete.blocked.census import Census, Scale, take_census
from distcomplete.blocked.observations import Observations
from distcomplete.blocked.sampling import Entries, Pattern
from distcomplete.blocked.side import Side, block_count
from distcomplete.blocked.splits import Split, splits
from distcomplete.blocked.sums import Extremes
from distcomplete.blocked.transpose import even_bounds, long_ids, transposed
from distcomplete.kernels.simd import LINE
from distcomplete.runtime.engine import Blocked, Engine
from distcomplete.runtime.spill import require_room

LONG_IDS = 2**12  # of the shorter side, from which the convex problem is solved by half-sweeps
REPLY_COST = 32  # entries that take as long as one column's share of a block's reply in one pass
LARGE_ENTRIES, ENTRY_BYTES = 10_000_000, 32  # in both copies, with a solver's state
LARGEST = float(np.finfo(np.float32).max)
FARTHEST = 1e9  # times the scale: the square of a wilder value would overflow


class Loss(Protocol):
    """All that solvers need of one: the weight that it gives a residual."""

    def weight(self, r: np.ndarray) -> np.ndarray: ...


@dataclass(frozen=True)
class Problem:
    """Its rows are the longer side."""

    engine: Engine
    rows: Side
    columns: Side
    loaders: list[BlockLoader]  # the rows' entries, as stored
    entries: int
    offset: float
    scale: float
    mean: float
    extremes: Extremes
    mean_weight: float
    held_weight: float  # of the validation entries
    one_pass: bool  # solvers that can are to keep the columns' factors on the driver
    divided: bool  # into finer blocks than the stored ones, if there are entries enough
    loss: Loss | None = None  # None is the squared one, which needs no weights
    given: Problem | None = None  # the same, before the loss gave the entries its weights

    @property
    def sides(self) -> tuple[Side, Side]:
        return self.rows, self.columns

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

    def with_blocks(self, rows: Blocked, columns: Blocked) -> Problem:
        """Other values or weights, at the same places."""
        sides = self.rows.with_blocks(rows), self.columns.with_blocks(columns)
        return replace(self, rows=sides[0], columns=sides[1])

    def rescaled(self, new: Scale) -> Problem:
        """The same entries in other units, without reading them again."""
        change = {"by": self.scale / new.scale, "shift": (self.offset - new.offset) / new.scale}
        blocks = (side.map(_rescaled, side.blocks, **change) for side in self.sides)
        return replace(self.with_blocks(*blocks), **new._asdict())


def load_problem(
    observations: Observations,
    engine: Engine,
    *,
    holdout: float = 0.0,
    centred: bool = False,
    census: Census | None = None,
    dtype: DTypeLike = np.float64,
    one_pass: bool = False,
    divided: bool = True,
    validation_share: Callable[[int], float] = lambda entries: 0.0,
) -> Problem:
    """Leave out the user's hold-out, and mark a share of the rest, given its size, to validate.

    A `census` that was already taken stands for `holdout` and `centred`.
    """
    _require_room(observations, engine)
    census = census or take_census(observations, engine, holdout, centred)
    short, width, cuts = observations.short, len(observations.short), census.cuts
    most = census.entries // (REPLY_COST * width * len(cuts)) if one_pass else cuts.shape[1]
    cuts = cuts[:, :: -(-cuts.shape[1] // max(most * divided, 1))]
    ends = observations.bounds[1:].tolist()
    spans = [
        (stored, *span)
        for stored, (starts, end) in enumerate(zip(cuts.tolist(), ends, strict=True))
        for span in pairwise([*sorted({starts[0], *(each for each in starts if each < end)}), end])
    ]
    share = validation_share(census.entries)
    form = _Form(width, dtype, census.scale, census.mean_weight, share)
    maker = partial(_maker, observations, census.loaders, splits(observations), spans, form)
    blocks = engine.create_runs(len(spans), maker)
    bounds = np.array([*(start for _, start, _ in spans), ends[-1]])
    columns = short.paged_counts.span, width, observations.entries
    long = long_ids(*columns) if divided and not one_pass else []
    others = np.union1d(even_bounds(*columns, len(blocks)), np.add.outer(long, [0, 1])).astype(int)
    rows = Side(engine, bounds, blocks, others)
    return Problem(
        engine,
        rows,
        transposed(rows, long),
        census.loaders,
        census.entries,
        **census.scale._asdict(),
        mean_weight=census.mean_weight,
        held_weight=engine.sum(_held_weight, blocks) if share else 0.0,
        one_pass=one_pass,
        divided=divided,
    )


def _require_room(observations: Observations, engine: Engine) -> None:
    """Before the work. A half-sweep holds two cache lines of each id that its worker touches."""
    if observations.entries >= LARGE_ENTRIES:
        workers = len({group.home for group in engine.groups(block_count(observations.entries))})
        share = observations.entries / workers
        held, at_once = share * ENTRY_BYTES, 2 * LINE * min(max(observations.shape), share)
        engine.collect(require_room, engine.spread([held] * workers), at_once=at_once)


class _Form(NamedTuple):
    """In which solvers take the entries."""

    width: int
    dtype: DTypeLike
    scale: Scale
    mean_weight: float
    validation_share: float


def _maker(
    observations: Observations,
    loaders: list[BlockLoader],
    draws: list[Split],
    spans: list[tuple[int, int, int]],
    form: _Form,
    run: range,
) -> Callable[[], Iterator[Entries]]:
    """A task loads each stored block once, for all of its pieces that it is to make."""
    calls = []
    for stored, own in groupby(spans[run.start : run.stop], lambda span: span[0]):
        _, starts, stops = zip(*own, strict=True)
        ids = observations.long.paged_ids.loader(starts[0], stops[-1])
        split = draws[stored]._replace(own_ids=ids) if form.validation_share else None
        calls.append(partial(_pieces, loaders[stored], split, [starts[0], *stops], form))
    return partial(_chained, calls)


def _chained(calls: Sequence[Callable[[], Iterator[Entries]]]) -> Iterator[Entries]:
    return chain.from_iterable(map(call, calls))


def _pieces(
    loader: BlockLoader, split: Split | None, bounds: list[int], form: _Form
) -> Iterator[Entries]:
    block = _rows(loader(), bounds[0], bounds[-1])
    held = np.zeros(len(block.values), bool)
    if split:
        held = split.for_validation(block, form.validation_share)
    for start, stop in pairwise(bounds):
        _, indptr, indices, values, weights = _rows(block, start, stop)
        first = block.indptr[start - block.start]
        values = (values - form.scale.offset) / form.scale.scale
        yield Entries(
            Pattern.over(indptr, indices, form.width),
            np.clip(values, -LARGEST, LARGEST, out=values).astype(form.dtype, copy=False),
            held[first : first + len(values)],
            None if weights is None else (weights / form.mean_weight).astype(np.float32),
        )


def _rows(block: Block, start: int, stop: int) -> Block:
    indptr = block.indptr[start - block.start : stop - block.start + 1]
    own = slice(indptr[0], indptr[-1])
    weights = None if block.weights is None else block.weights[own]
    return Block(start, indptr - indptr[0], block.indices[own], block.values[own], weights)


def _rescaled(entries: Entries, by: float, shift: float) -> Entries:
    values = np.clip(entries.values * np.float64(by) + shift, -FARTHEST, FARTHEST)
    return entries._replace(values=values.astype(entries.values.dtype))


def _held_weight(entries: Entries) -> float:
    held = entries.validation
    return float(np.count_nonzero(held) if entries.weights is None else entries.weights[held].sum())
