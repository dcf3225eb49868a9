"""What is asked of a list and what comes back, by index."""

from __future__ import annotations

from typing import NamedTuple, Protocol

import numpy as np

from distcomplete.kernels import candidates as kernels
from distcomplete.training.history import History, owners, ranges

NONE = -2  # pads the list of a row with too few candidates; it is no index, and not UNKNOWN
NO_COLUMNS = np.empty(0, np.int32)


class RowRanges(NamedTuple):
    """Some columns for each row: a range of one array, so that rows can share them."""

    firsts: np.ndarray  # int64
    lasts: np.ndarray
    columns: np.ndarray  # int32

    @classmethod
    def alike(cls, height: int, columns: np.ndarray = NO_COLUMNS) -> RowRanges:
        firsts = np.zeros(height, np.int64)
        return cls(firsts, firsts + len(columns), columns)

    def part(self, rows: slice | np.ndarray) -> RowRanges:
        return RowRanges(self.firsts[rows], self.lasts[rows], self.columns)

    def pairs(self) -> Pairs:
        indptr, places = ranges(self.firsts, self.lasts)
        return Pairs(indptr, self.columns[places])


class Pairs(NamedTuple):
    """Some columns for each row, compressed."""

    indptr: np.ndarray  # int64
    columns: np.ndarray  # int32

    @classmethod
    def of(cls, keys: np.ndarray, height: int) -> Pairs:
        """From increasing `keys`."""
        return cls(keys.searchsorted(np.arange(height + 1) << 32), keys.astype(np.int32))

    @property
    def rows(self) -> np.ndarray:
        return owners(self.indptr)

    @property
    def keys(self) -> np.ndarray:
        """A number that names each pair."""
        return self.rows << 32 | self.columns

    def ranges(self) -> RowRanges:
        return RowRanges(self.indptr[:-1], self.indptr[1:], self.columns)

    def where(self, kept: np.ndarray) -> Pairs:
        places = np.flatnonzero(kept)
        return Pairs(places.searchsorted(self.indptr), self.columns[places])


class Rules(NamedTuple):
    """For all rows, as increasing columns; and row by row."""

    allowed: np.ndarray | None = None
    denied: np.ndarray = NO_COLUMNS
    allowed_by_row: RowRanges | None = None
    denied_by_row: RowRanges | None = None
    repeats: bool = False  # whether a row may get what it has had

    def offers(self, columns: np.ndarray) -> np.ndarray:
        """Which of these the rules for all rows let through."""
        offered = ~_among(columns, self.denied)
        return offered if self.allowed is None else offered & _among(columns, self.allowed)


class Query(NamedTuple):
    rows: np.ndarray  # indices, which may be UNKNOWN
    history: History
    rules: Rules = Rules()

    def part(self, start: int, stop: int) -> Query:
        if start == 0 and stop >= len(self.rows):
            return self
        return self._of(slice(start, stop), self.history.span(start, stop))

    def take(self, places: np.ndarray) -> Query:
        return self._of(places, self.history.take(places))

    def _of(self, own: slice | np.ndarray, history: History) -> Query:
        allowed, denied = (each and each.part(own) for each in self.rules[2:4])
        rules = self.rules._replace(allowed_by_row=allowed, denied_by_row=denied)
        return Query(self.rows[own], history, rules)


class Lists(NamedTuple):
    """From the best down. Of equal scores, the lower index goes first. NONE pads a short list."""

    columns: np.ndarray
    scores: np.ndarray

    @classmethod
    def empty(cls, height: int, top: int) -> Lists:
        columns, scores = np.empty((height, top), np.int32), np.empty((height, top))
        columns[:], scores[:] = NONE, -np.inf
        return cls(columns, scores)

    @classmethod
    def of(cls, pairs: Pairs, scores: np.ndarray, top: int) -> Lists:
        """The best of each row's pairs. One whose score is NaN is never listed."""
        lists = cls.empty(len(pairs.indptr) - 1, top)
        kernels.best(*pairs, scores, tuple(lists))
        return lists

    @classmethod
    def joined(cls, parts: list[Lists]) -> Lists:
        return parts[0] if len(parts) == 1 else cls(*map(np.concatenate, zip(*parts, strict=True)))

    def plus(self, other: Lists) -> Lists:
        """The best of both, which must have no column in common."""
        both = Lists(*map(np.hstack, zip(self, other, strict=True)))
        return Lists.of(*both.pairs(), self.columns.shape[1])

    def pairs(self) -> tuple[Pairs, np.ndarray]:
        """And their scores."""
        height, top = self.columns.shape
        listed = self.columns.ravel() != NONE
        pairs = Pairs(top * np.arange(height + 1), self.columns.ravel())
        return pairs.where(listed), self.scores.ravel()[listed]


class Order(Protocol):
    """By prediction, by relevance, or by similarity."""

    @property
    def task_rows(self) -> int:
        """The most rows that one task should list."""

    def best(self, query: Query, top: int) -> Lists:
        """In this thread. A row's list does not depend on the query's other rows."""


def _among(columns: np.ndarray, increasing: np.ndarray) -> np.ndarray:
    return increasing.searchsorted(columns, "right") > increasing.searchsorted(columns)
