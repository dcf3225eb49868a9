"""Precision, recall and NDCG at N: how many of the relevant entries the top-N lists hold."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from distcomplete.blocked.sums import ColumnSums
from distcomplete.model.factorization import Factorization
from distcomplete.model.ranking import best_columns
from distcomplete.runtime.engine import Engine


class Lists(NamedTuple):
    """The recommendations for each row of the data being scored, as the model's indices."""

    columns: np.ndarray
    top: int
    relevant: float

    @classmethod
    def of(
        cls, model: Factorization, rows: np.ndarray, top: int, relevant: float, engine: Engine
    ) -> Lists:
        waves = best_columns(model, rows, top, engine)
        return cls(np.vstack([columns for _, columns in waves]), top, relevant)

    def tally(self, rows: np.ndarray, columns: np.ndarray, values: np.ndarray) -> ColumnSums:
        """For each row: its relevant entries, those in its list, and their discounted gain."""
        chosen = values >= self.relevant
        rows, columns = rows[chosen], columns[chosen]
        gains = np.zeros(len(rows))
        for place, discount in enumerate(_discounts(self.columns.shape[1])):
            gains[self.columns[rows, place] == columns] = discount
        owners, places = np.unique(rows, return_inverse=True)
        sums = [np.bincount(places, each, len(owners)) for each in (None, gains > 0, gains)]
        return ColumnSums(owners, np.column_stack(sums).astype(np.float64))

    def scores(self, tallies: ColumnSums) -> dict[str, Any]:
        """Means over the rows that have a relevant entry; None if there is no such row."""
        relevant, hits, gains = tallies.sums.T
        lengths = np.minimum(relevant, self.top).astype(np.int64)
        ideal = np.cumsum(_discounts(lengths.max(initial=0)))[lengths - 1]
        by_row = {"precision": hits / self.top, "recall": hits / relevant, "ndcg": gains / ideal}
        means = {name: float(each.mean()) if len(each) else None for name, each in by_row.items()}
        return {"top": self.top, "relevant": self.relevant, "ranked_rows": len(hits), **means}


def _discounts(length: int) -> np.ndarray:
    return 1 / np.log2(np.arange(length) + 2)
