"""How good the fills are, from the hidden cells."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np


class Scores(NamedTuple):
    """Of each column. An error is an RMSE in its units, or the share of wrong categories."""

    hidden: np.ndarray
    errors: np.ndarray  # NaN where no cell was hidden
    baselines: np.ndarray  # the errors of the mean, or of the commonest level

    @classmethod
    def of(
        cls, truths: np.ndarray, fills: np.ndarray, usual: np.ndarray, levels: np.ndarray
    ) -> Scores:
        """`truths` is NaN in the cells that were not hidden."""
        hidden = ~np.isnan(truths)
        counts = hidden.sum(axis=0)

        def errors(guesses: np.ndarray) -> np.ndarray:
            misses = np.where(hidden, guesses - truths, 0)
            sizes = np.where(counts, counts, np.nan)
            numeric = np.hypot.reduce(misses, axis=0, initial=0) / np.sqrt(sizes)
            return np.where(levels > 0, np.count_nonzero(misses, axis=0) / sizes, numeric)

        return cls(counts, errors(fills), errors(usual))


def half_widths(misses: np.ndarray, columns: np.ndarray, count: int, level: float) -> np.ndarray:
    """For each column, the size that this share of the misses in its holes will stay below.

    Lei and others, "Distribution-free predictive inference for regression", 2018. A column with too
    few hidden cells for the level takes the width of all columns together.
    """

    def width(sizes: np.ndarray) -> float:
        rank = int(np.ceil((len(sizes) + 1) * level))
        return float(np.sort(sizes)[rank - 1]) if rank <= len(sizes) else np.nan

    ends = np.bincount(columns, minlength=count).cumsum()[:-1]
    own = np.array(list(map(width, np.split(np.abs(misses)[np.argsort(columns)], ends))))
    return np.where(np.isnan(own), width(np.abs(misses)), own)
