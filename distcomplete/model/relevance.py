"""Precision, recall and NDCG at N: how many of the relevant entries the top-N lists hold."""

from __future__ import annotations

from typing import Any

import numpy as np

from distcomplete.blocked.paged import Paged
from distcomplete.blocked.sums import ColumnSums
from distcomplete.model.batches import Batch
from distcomplete.model.factorization import Factorization
from distcomplete.model.ranking import best_columns
from distcomplete.runtime.engine import Engine


def list_scores(
    model: Factorization,
    batches: list[Batch],
    indices: tuple[Paged, Paged],
    top: int,
    relevant: float,
    engine: Engine,
) -> dict[str, Any]:
    """Means over the rows that have a relevant entry; None if there is no such row.

    `indices` has the model's index of each row and each column of the data.
    """
    ranked, totals = 0, np.zeros(3)
    for wave, _, lists in best_columns(model, indices[0], top, engine):
        own = engine.spread(part for batch in batches if (part := batch.meeting(wave)).tiles)
        shared = {"wave": wave, "lists": lists, "columns": indices[1], "relevant": relevant}
        entries, hits, gains = engine.sum(_tally, own, **shared).sums.T
        lengths = np.minimum(entries, top).astype(np.int64)
        ideal = np.cumsum(_discounts(lengths.max(initial=0)))[lengths - 1]
        ranked += len(hits)
        totals += hits.sum() / top, (hits / entries).sum(), (gains / ideal).sum()
    means = (totals / ranked).tolist() if ranked else [None] * 3
    scores = dict(zip(("precision", "recall", "ndcg"), means, strict=True))
    return {"top": top, "relevant": relevant, "ranked_rows": ranked, **scores}


def _tally(
    batch: Batch, wave: range, lists: np.ndarray, columns: Paged, relevant: float
) -> ColumnSums:
    """For each row of a wave: its relevant entries, those in its list, and their gain."""
    own = batch.load()
    chosen = (own.values >= relevant) & (wave.start <= own.rows) & (own.rows < wave.stop)
    rows, wanted = own.rows[chosen] - wave.start, columns.take(own.columns[chosen])
    gains = np.zeros(len(rows))
    for place, discount in enumerate(_discounts(lists.shape[1])):
        gains[lists[rows, place] == wanted] = discount
    owners, places = np.unique(rows, return_inverse=True)
    sums = [np.bincount(places, each, len(owners)) for each in (None, gains > 0, gains)]
    return ColumnSums(owners, np.column_stack(sums).astype(np.float64))


def _discounts(length: int) -> np.ndarray:
    return 1 / np.log2(np.arange(length) + 2)
