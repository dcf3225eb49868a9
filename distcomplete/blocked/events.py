"""Events: every line of a log, repeats too, in the order in which they happened to each row.

Unlike those of the entries, these blocks always split the user's rows.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from distcomplete.runtime.engine import Engine

EXACT_TIMES = 2**20  # distinct ones, up to which a timeline knows each


class EventBlock(NamedTuple):
    """The events of a run of rows. Within a basket they go by column, never by line."""

    start: int  # the index of its first row
    indptr: np.ndarray  # int64, from 0; one more than it has rows
    columns: np.ndarray  # int32
    steps: np.ndarray  # int32, rising within a row; events of one step are a basket
    values: np.ndarray  # float64; of pairs 1, or the weight of their kind
    times: np.ndarray | None = None  # float64, and -inf where it is missing or absurd
    kinds: np.ndarray | None = None  # uint8 positions in `Events.kinds`
    weights: np.ndarray | None = None  # float64, positive

    @property
    def height(self) -> int:
        return len(self.indptr) - 1

    @property
    def rows(self) -> np.ndarray:
        """The index of each event's row."""
        return np.repeat(self.start + np.arange(self.height), np.diff(self.indptr))

    def where(self, mask: np.ndarray) -> EventBlock:
        kept = np.flatnonzero(mask)
        columns, steps, values = (array[kept] for array in self[2:5])
        others = (None if array is None else array[kept] for array in self[5:])
        indptr = np.searchsorted(kept, self.indptr)
        return EventBlock(self.start, indptr, columns, steps, values, *others)

    def is_last(self) -> np.ndarray:
        """Which events are in the last basket of a row that has an earlier one."""
        rows = self.rows - self.start
        first, last = self.steps[self.indptr[rows]], self.steps[self.indptr[rows + 1] - 1]
        return (self.steps == last) & (first < last)


EventLoader = Callable[[], EventBlock]


class Events(NamedTuple):
    bounds: np.ndarray  # the rows at which the blocks begin, and the end of the last
    loaders: list[EventLoader]
    digest: str  # names the content, whatever the order of the input
    count: int  # type: ignore[assignment]
    timed: bool  # they have times, which hold between rows too
    ordered: bool  # within a row, by time or by an order column
    dated: bool  # the times are Unix seconds, and not the source's own numbers
    kinds: dict[str, float]  # the weight of each, sorted by name


class AgeScale(NamedTuple):
    """Measures age as the share of all events that came later, so that no unit matters."""

    times: np.ndarray  # ascending
    later: np.ndarray  # the share of the events after each

    @classmethod
    def of(cls, loaders: Sequence[EventLoader], engine: Engine) -> AgeScale:
        points = max(1024, EXACT_TIMES // len(loaders))
        tallies = engine.run(_tally, [(load, points) for load in loaders])
        times, counts = map(np.concatenate, zip(*tallies, strict=True))
        times, places = np.unique(times, return_inverse=True)
        through = np.cumsum(np.bincount(places, counts))
        known = np.isfinite(times)
        return cls(times[known], ((counts.sum() - through) / counts.sum())[known])

    def cut(self, share: float) -> float:
        """The time after which that share comes. A tie is not divided, and something does come."""
        place = int(np.argmax(self.later <= share))
        return float(self.times[min(place, max(len(self.times) - 2, 0))])

    def age(self, times: np.ndarray) -> np.ndarray:
        return np.interp(times, self.times, self.later, left=1.0)

    def thinned(self, points: int) -> AgeScale:
        kept = _evenly(-self.later, points)
        return AgeScale(self.times[kept], self.later[kept])


def _tally(load: EventLoader, points: int) -> tuple[np.ndarray, np.ndarray]:
    """Some of the distinct times, and how many events lie up to each from the one before."""
    block = load()
    assert block.times is not None
    times, counts = np.unique(block.times, return_counts=True)
    through = np.cumsum(counts)
    kept = _evenly(through, points)
    return times[kept], np.diff(through[kept], prepend=0)


def _evenly(rising: np.ndarray, points: int) -> np.ndarray:
    """The positions of up to that many evenly spaced values, with the first and the last."""
    if len(rising) <= points:
        return np.arange(len(rising))
    return np.unique(np.searchsorted(rising, np.linspace(rising[0], rising[-1], points)))
