"""From the misses on hidden cells to the errors and intervals of the real holes."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from distcomplete.tables.hidden.kinds import KINDS, Holes, stand_ins

FEWEST = 30  # hidden cells, for a kind to have errors of its own
PRIOR = 10  # hidden cells that a column's error in a kind borrows from the other columns
GAPS = (1, 2, 4, 10, 30, 100)  # the shortest of each class of gaps


class Scores(NamedTuple):
    """Of each column. An error is an RMSE in its units, or the share of wrong categories."""

    hidden: np.ndarray
    errors: np.ndarray  # NaN where no cell was hidden
    baselines: np.ndarray  # the errors of the mean, or of the commonest level
    interpolated: np.ndarray  # those of interpolation; NaN outside a series
    # For each class of gaps: its holes, its hidden cells, and the RMSE of the fills and of
    # interpolation, in the columns' standard deviations.
    by_gap: np.ndarray = np.empty((0, 4))

    @classmethod
    def none(cls, width: int) -> Scores:
        return cls(np.zeros(width, int), *np.full((3, width), np.nan))


class Places(NamedTuple):
    """Some cells: the hidden ones, or the real holes."""

    columns: np.ndarray
    holes: Holes

    def sums(self, values: np.ndarray | None, kinds: np.ndarray, width: int) -> np.ndarray:
        """For each column and kind."""
        places = self.columns * KINDS + kinds[self.holes.kinds]
        return np.bincount(places, values, width * KINDS).reshape(width, KINDS)

    def by_gap(self, values: np.ndarray | None = None) -> np.ndarray:
        return np.bincount(np.digitize(self.holes.gaps, GAPS), values, len(GAPS) + 1)[1:]


def mean_losses(losses: np.ndarray, hidden: Places, real: Places, width: int) -> np.ndarray:
    """Each column's, had its hidden cells been of the kinds that its holes are of.

    The loss in a kind is shrunk to the product of a factor for the column and one for the kind.
    """
    kinds = stand_ins(hidden.holes.kinds, FEWEST)
    sums, masses = (hidden.sums(each, kinds, width) for each in (losses, hidden.holes.doubts**2))
    of_kind = np.ones(KINDS)
    for _ in range(5):
        of_column = sums.sum(axis=1) / (masses @ of_kind + 1e-30)
        of_kind = sums.sum(axis=0) / (of_column @ masses + 1e-30)
    rates = (sums + PRIOR * np.outer(of_column, of_kind)) / (masses + PRIOR)
    counts, holes = (np.bincount(each.columns, minlength=width) for each in (hidden, real))
    expected = (rates * real.sums(real.holes.doubts**2, kinds, width)).sum(axis=1)
    means = np.where(holes, expected / holes.clip(1), sums.sum(axis=1) / counts.clip(1))
    return np.where(counts, means, np.nan)


class Misses(NamedTuple):
    """On the hidden numbers, in the units of their features and over their doubts."""

    sizes: np.ndarray
    columns: np.ndarray
    kinds: np.ndarray

    def half_widths(self, holes: Holes, level: float) -> np.ndarray:
        """For each cell, the size that this share of the misses in holes like it stays below.

        Lei and others, "Distribution-free predictive inference for regression", 2018. It is a
        factor for the column times one for the kind, each a quantile of what the other leaves.
        """
        kinds, width = stand_ins(self.kinds, FEWEST), holes.kinds.shape[1]
        own, of_kind = kinds[self.kinds], np.ones(KINDS)
        for _ in range(2):
            of_column = _quantiles(self.sizes / of_kind[own], self.columns, width, level) + 1e-12
            of_kind = _quantiles(self.sizes / of_column[self.columns], own, KINDS, level) + 1e-12
        return of_column * of_kind[kinds][holes.kinds] * holes.doubts


def _quantiles(sizes: np.ndarray, labels: np.ndarray, count: int, level: float) -> np.ndarray:
    """A label with too few sizes for the level takes the quantile of all together."""

    def quantile(some: np.ndarray) -> float:
        rank = int(np.ceil((len(some) + 1) * level))
        return float(np.sort(some)[rank - 1]) if max(rank, PRIOR - 1) <= len(some) else np.nan

    ends = np.bincount(labels, minlength=count).cumsum()[:-1]
    own = np.array(list(map(quantile, np.split(sizes[np.argsort(labels)], ends))))
    return np.where(np.isnan(own), quantile(sizes), own)
