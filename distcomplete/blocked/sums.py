"""Replies of blocks that add up in a way of their own."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np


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

    def plus(self, other: ColumnSums) -> ColumnSums:
        if np.array_equal(self.columns, other.columns):
            return ColumnSums(self.columns, self.sums + other.sums)
        touched = np.zeros(max(each.columns.max(initial=-1) for each in (self, other)) + 1, bool)
        touched[self.columns] = touched[other.columns] = True
        columns, places = np.flatnonzero(touched), np.cumsum(touched) - 1
        total = np.zeros((len(columns), *self.sums.shape[1:]), self.sums.dtype)
        total[places[self.columns]] = self.sums
        total[places[other.columns]] += other.sums
        return ColumnSums(columns, total)


class Extremes(NamedTuple):
    minimum: float
    maximum: float

    def plus(self, other: Extremes) -> Extremes:
        return Extremes(min(self.minimum, other.minimum), max(self.maximum, other.maximum))
