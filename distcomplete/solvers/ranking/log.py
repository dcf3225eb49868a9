"""The rows' histories in blocks on the workers, and the ways to cut them into past and future.

In this package rows and columns are the user's, whichever side is longer.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple, Protocol, cast

import numpy as np

from distcomplete.blocked.events import AgeScale
from distcomplete.blocked.side import block_count
from distcomplete.blocked.transpose import even_bounds
from distcomplete.core.ids import mix
from distcomplete.kernels.sorting import sort_by_key
from distcomplete.runtime.engine import Blocked, Engine
from distcomplete.runtime.exchange import shuffle
from distcomplete.training.history import History, owners
from distcomplete.training.ids import ROWS
from distcomplete.training.seen import Tile
from distcomplete.training.training_set import TrainingSet

Array = np.ndarray
Records = Sequence[Array | None]  # fields of equal length; the first holds indices of one side
HELD_SHARE, LEAST_ENTRIES = 0.1, 200  # of the events that are a future; and the fewest to cut
# An entry here costs as much as so many ratings, so a small log is divided further than they are.
ENTRY_COST, FEW_BLOCKS = 4, 32
TWICE = range(2**13, 2**18)  # entries for which a second random cut is cheap, and gains about 0.5%


class Cut(Protocol):
    def __call__(self, history: History, start: int) -> tuple[Array, Array]:
        """Masks of a block's past events, and of those that come next."""


class Log(NamedTuple):
    engine: Engine
    bounds: tuple[Array, Array]  # of the blocks of rows, and of columns
    histories: Blocked
    entries: int
    events: int
    ordered: bool
    timeline: AgeScale | None  # if there are times

    @classmethod
    def of(cls, training: TrainingSet, engine: Engine) -> Log:
        """From the events, if there are any. A rating says only that it was given."""
        entries, stored = training.entries, training.histories
        blocks = max(block_count(entries), min(block_count(ENTRY_COST * entries), FEW_BLOCKS))
        rows, columns = (
            even_bounds(side.vocabulary.paged_counts.span, side.size, entries, blocks)
            for side in training.sides
        )
        if stored:
            pages = zip(stored.pages, stored.bounds.tolist(), strict=False)
            makers = [partial(_of_page, *each) for each in pages]
        else:
            weighed = training.feedback == "implicit"
            makers = [partial(_of_tile, tile, weighed) for tile in training.seen.tiles]
        histories = engine.view(History._make, regrouped(engine, engine.create(makers), rows))
        events, ordered, timed = engine.sum(_census, histories)
        timeline = AgeScale.of(cast(Any, stored.pages), engine) if stored and timed else None
        timeline = timeline if timeline and len(timeline.times) > 1 else None
        return cls(engine, (rows, columns), histories, entries, events, bool(ordered), timeline)

    @property
    def timed(self) -> bool:
        return self.timeline is not None

    @property
    def starts(self) -> Blocked:
        return self.engine.spread(self.bounds[ROWS][:-1].tolist())

    def cuts(self, seed: int) -> list[Cut]:
        """What the blend learns from, the earliest first."""
        if self.entries < LEAST_ENTRIES:
            return []
        if not self.ordered:
            return [partial(_at_random, seed, k) for k in range(1 + (self.entries in TWICE))]
        if self.timeline is None:
            return [_last_baskets]
        moments = sorted({self.timeline.cut(tenths * HELD_SHARE) for tenths in (1, 2)})
        return [AtTime(*span) for span in pairwise([*moments, np.inf])]

    def before(self, cut: Cut) -> Log:
        histories, timeline = self.engine.map(_past, self.histories, self.starts, cut=cut), None
        if self.timeline and isinstance(cut, AtTime):
            times, later = (each[self.timeline.times <= cut.moment] for each in self.timeline)
            timeline = AgeScale(times, (later - later[-1]) / (1 - later[-1]))
        return self._replace(histories=histories, timeline=timeline)


class AtTime(NamedTuple):
    """A cut."""

    moment: float
    horizon: float  # where its future ends

    def __call__(self, history: History, start: int) -> tuple[Array, Array]:
        assert history.times is not None
        past = history.times <= self.moment
        return past, ~past & (history.times <= self.horizon)


def draws(history: History, start: int, seed: int) -> Array:
    """A random 64-bit number for each pair, which depends on the pair alone."""
    keys = (history.rows + start) << 32 | history.columns
    return mix(mix(keys.view(np.uint64)) + np.uint64(seed % 2**64))


def regrouped(engine: Engine, records: Blocked, bounds: Array) -> Blocked:
    """In blocks between these bounds: where each index begins, and the other fields, sorted."""
    dealt = engine.map(_dealt, records, bounds=bounds)
    return shuffle(engine, dealt, len(bounds) - 1, _share, partial(_sorted, bounds))


def _dealt(records: Records, bounds: Array) -> tuple[Array, Records]:
    return sort_by_key(
        [bounds[1:].searchsorted(np.asarray(records[0]), "right")], len(bounds) - 1, [records]
    )


def _share(dealt: tuple[Array, Records], block: int) -> Records:
    edges, fields = dealt
    return [None if each is None else each[edges[block] : edges[block + 1]] for each in fields]


def _sorted(bounds: Array, block: int, shares: list[Records]) -> Records:
    start, stop = bounds[block : block + 2].tolist()
    keys = [np.asarray(share[0]) - start for share in shares]
    indptr, fields = sort_by_key(keys, stop - start, [share[1:] for share in shares])
    return indptr, *fields


def _of_page(load: Callable[[], History], start: int) -> Records:
    history = load()
    return (history.rows + start).astype(np.int32), *history[1:]


def _of_tile(tile: Tile, weighed: bool) -> Records:
    indptr, indices, weights = tile.load()
    lines = (owners(indptr) + tile.spans[tile.major].start).astype(np.int32)
    rows, columns = (lines, indices) if tile.major == ROWS else (indices, lines)
    return rows, *History.of(indptr, columns, weights if weighed else None)[1:]


def _census(history: History) -> tuple[int, int, int]:
    return len(history.columns), int(history.steps is not None), int(history.times is not None)


def _past(history: History, start: int, cut: Cut) -> History:
    return history.where(cut(history, start)[0])


def _at_random(seed: int, fold: int, history: History, start: int) -> tuple[Array, Array]:
    held = draws(history, start, seed) // np.uint64(HELD_SHARE * 2**64) == fold
    return ~held, held


def _last_baskets(history: History, start: int) -> tuple[Array, Array]:
    """A row that has only one keeps it."""
    steps, rows = history.steps, history.rows
    assert steps is not None
    held = (steps == steps[history.indptr[rows + 1] - 1]) & (steps > steps[history.indptr[rows]])
    return ~held, held
