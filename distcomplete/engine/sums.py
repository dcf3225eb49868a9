"""How the replies of blocks add up."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from distcomplete.engine import kernels


class ColumnSums(NamedTuple):
    """Sums by column, for just the columns that some blocks touch."""

    columns: np.ndarray  # increasing
    sums: np.ndarray  # one item, or one row, for each of them

    def dense(self, width: int) -> np.ndarray:
        if len(self.columns) == width:
            return self.sums
        result = np.zeros((width, *self.sums.shape[1:]), self.sums.dtype)
        result[self.columns] = self.sums
        return result


class Extremes(NamedTuple):
    minimum: float
    maximum: float


def add_up(*replies: Any) -> Any:
    """Add numbers, arrays, ColumnSums, Extremes and tuples of them, from left to right."""
    first = replies[0]
    if first is None:
        return None
    if isinstance(first, ColumnSums):
        return _add_columns(replies)
    if isinstance(first, Extremes):
        return Extremes(min(r.minimum for r in replies), max(r.maximum for r in replies))
    if isinstance(first, tuple):
        sums = [add_up(*items) for items in zip(*replies, strict=True)]
        return type(first)(*sums) if hasattr(first, "_fields") else tuple(sums)
    return sum(replies[1:], first)


def _add_columns(replies: tuple[ColumnSums, ...]) -> ColumnSums:
    touched = np.zeros(max(reply.columns.max(initial=-1) for reply in replies) + 1, bool)
    for reply in replies:
        touched[reply.columns] = True
    columns, places = np.flatnonzero(touched), np.cumsum(touched) - 1
    sums = np.zeros((len(columns), *replies[0].sums.shape[1:]), replies[0].sums.dtype)
    for reply in replies:
        if sums.ndim == 1:
            sums[places[reply.columns]] += reply.sums
        else:
            kernels.add_rows(
                np.require(reply.sums, requirements=["C", "W"]), places[reply.columns], sums
            )
    return ColumnSums(columns, sums)
