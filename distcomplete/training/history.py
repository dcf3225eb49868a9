"""What each row has had, in order: all that a list needs to know of a row."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

HELD_PAGES = 128  # that a process keeps: all, up to 30 million entries


class History(NamedTuple):
    """The events of some rows, compressed. Without an order, they are the rows' entries."""

    indptr: np.ndarray  # int64
    columns: np.ndarray  # int32
    strengths: np.ndarray  # float32
    bars: np.ndarray  # whether the event keeps its column out of the row's lists, as no view does
    steps: np.ndarray | None = None  # int32, rising within a row; equal steps are one basket
    times: np.ndarray | None = None  # float64, if they compare between rows

    @classmethod
    def of(
        cls, indptr: np.ndarray, columns: np.ndarray, strengths: np.ndarray | None = None
    ) -> History:
        strengths = np.ones(len(columns), np.float32) if strengths is None else strengths
        compressed = indptr.astype(np.int64), columns.astype(np.int32)
        return cls(*compressed, strengths.astype(np.float32), np.ones(len(columns), bool))

    @classmethod
    def joined(cls, parts: Sequence[History]) -> History:
        if len(parts) == 1:
            return parts[0]
        indptrs, *fields = zip(*parts, strict=True)
        indptr = np.cumsum(np.concatenate([[0], *map(np.diff, indptrs)]), dtype=np.int64)
        return cls._make([indptr, *(None if f[0] is None else np.concatenate(f) for f in fields)])

    @property
    def height(self) -> int:
        return len(self.indptr) - 1

    @property
    def rows(self) -> np.ndarray:
        """That of each event."""
        return owners(self.indptr)

    def span(self, start: int, stop: int) -> History:
        """A run of rows, which shares its memory."""
        indptr = self.indptr[start : stop + 1]
        return self._picked(indptr - indptr[0], slice(indptr[0], indptr[-1]))

    def take(self, rows: np.ndarray) -> History:
        """A row that it lacks, such as UNKNOWN, has had nothing."""
        return self._picked(*ranges(*(self.indptr.take(r, mode="clip") for r in (rows, rows + 1))))

    def where(self, kept: np.ndarray) -> History:
        """The same rows, with the events that a mask keeps."""
        events = np.flatnonzero(kept)
        return self._picked(events.searchsorted(self.indptr), events)

    def like(self, other: History) -> History:
        """With an order and times if the other has them. What has neither is taken as new."""
        count = len(self.columns)
        steps = np.zeros(count, np.int32) if self.steps is None else self.steps
        times = np.full(count, np.inf) if self.times is None else self.times
        return self._replace(
            steps=None if other.steps is None else steps,
            times=None if other.times is None else times,
        )

    def _picked(self, indptr: np.ndarray, events: np.ndarray | slice) -> History:
        return History._make([indptr, *[None if f is None else f[events] for f in self[1:]]])


class Histories:
    """Of all rows, in pages: `pages[k]()` has the rows from `bounds[k]`."""

    def __init__(self, bounds: np.ndarray, pages: Sequence[Callable[[], History]]) -> None:
        self.bounds, self.pages = bounds, pages
        self.page = lru_cache(HELD_PAGES)(partial(_read, pages))

    @classmethod
    def of(cls, parts: Sequence[History]) -> Histories:
        """In memory."""
        bounds = np.cumsum([0, *(part.height for part in parts)])
        return cls(bounds, [partial(History, *part) for part in parts])

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return Histories, (self.bounds, self.pages)

    @property
    def in_memory(self) -> bool:
        return all(getattr(page, "func", None) is History for page in self.pages)

    def whole(self) -> History:
        return History.joined([page() for page in self.pages])

    def take(self, rows: np.ndarray) -> History:
        """From just the pages that hold them."""
        numbers = self.bounds[1:-1].searchsorted(rows, "right")
        if len(rows) == 1 and 0 <= rows[0] < self.bounds[-1]:
            row = rows[0] - self.bounds[numbers[0]]
            return self.page(numbers[0]).span(row, row + 1)
        parts = [
            self.page(number).take(rows[numbers == number] - self.bounds[number])
            for number in np.unique(numbers if len(rows) else 0)
        ]
        return History.joined(parts).take(np.argsort(np.argsort(numbers, kind="stable")))

    def with_rows(self, rows: np.ndarray, new: History) -> Histories:
        """With the new histories in place of those of these rows, which may lie beyond the last."""
        bounds = np.r_[self.bounds[:-1], max(self.bounds[-1], rows.max(initial=0) + 1)]
        numbers, pages = bounds[1:-1].searchsorted(rows, "right"), list(self.pages)
        for number in np.unique(numbers):
            own, (start, stop) = np.flatnonzero(numbers == number), bounds[number : number + 2]
            page = partial(_patched, pages[number], stop - start, rows[own] - start, new.take(own))
            pages[number] = partial(History, *page()) if self.in_memory else page
        return Histories(bounds, pages)


def strengths(values: np.ndarray, typical: float, weights: np.ndarray | None = None) -> np.ndarray:
    """A count tells less the more it grows: 0 gives 0, and the typical count 1."""
    sizes = np.log2(1 + values.astype(np.float64) / typical) if typical else np.ones(len(values))
    return (sizes if weights is None else sizes * weights).astype(np.float32)


def owners(indptr: np.ndarray) -> np.ndarray:
    """The line of each item of a compressed matrix."""
    return np.arange(len(indptr) - 1).repeat(indptr[1:] - indptr[:-1])


def ranges(firsts: np.ndarray, lasts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where each range begins when they lie end to end, and their numbers."""
    indptr, lengths = np.zeros(len(firsts) + 1, np.int64), lasts - firsts
    np.cumsum(lengths, out=indptr[1:])
    return indptr, (firsts - indptr[:-1]).repeat(lengths) + np.arange(indptr[-1])


def _read(pages: Sequence[Callable[[], History]], number: int) -> History:
    return pages[number]()


def _patched(load: Callable[[], History], height: int, rows: np.ndarray, new: History) -> History:
    old, lines = load(), np.arange(height) + new.height
    lines[rows] = np.arange(new.height)
    return History.joined([new.like(old), old]).take(lines)
