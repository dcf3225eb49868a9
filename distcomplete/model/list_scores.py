"""Precision, recall and NDCG at N, and how much of the catalogue the top-N lists hold."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from distcomplete.blocked.paged import Paged
from distcomplete.blocked.vocabulary import Vocabulary
from distcomplete.core.ids import hash_ids
from distcomplete.model.batches import Batch
from distcomplete.model.factorization import Factorization
from distcomplete.model.ranking import NONE, WAVE_LINES, best_columns
from distcomplete.model.side import Side, mapped
from distcomplete.runtime.engine import Engine

MOST_SCORES = 2**33  # beyond which lists by relevance are judged on a sample of the rows
Lister = Callable[[np.ndarray, int], np.ndarray]  # (rows, top) to each row's columns
NAMES = "precision", "recall", "ndcg", "catalogue_coverage"


def by_prediction(model: Factorization, engine: Engine) -> Lister:
    return partial(_best_predicted, model, engine)


def list_scores(
    model: Factorization,
    lister: Lister,
    data: tuple[list[Batch], Vocabulary, tuple[Paged, Paged]],
    top: int,
    relevant: float,
    share: float,
    engine: Engine,
) -> dict[str, Any]:
    """Means over that share of the rows with a relevant entry; None if there is no such row.

    `data` has its entries, its rows' ids, and the model's index of each of its rows and columns.
    """
    batches, ids, (rows, columns) = data
    listers = lister, by_prediction(_most_popular(model), engine)
    ranked, totals, listed = 0, np.zeros((2, 3)), np.zeros((2, model.columns.size), bool)
    for start in range(0, len(rows), height := WAVE_LINES // top + 1):
        wave = range(start, min(start + height, len(rows)))
        drawn = hash_ids(ids.paged_ids.span(wave.start, wave.stop)) <= share * 2.0**64
        own = engine.spread(part for batch in batches if (part := batch.meeting(wave)).tiles)
        found = engine.collect(
            _relevant, own, wave=wave, drawn=drawn, columns=columns, relevant=relevant
        )
        places, wanted = map(np.concatenate, zip(*found, strict=True))
        judged, owners = np.unique(places, return_inverse=True)
        ranked += len(judged)
        for k, each in enumerate(listers if len(judged) else ()):
            lists = each(rows.take(start + judged), top)
            totals[k] += _sums(lists, owners, wanted, top)
            listed[k, lists[lists != NONE]] = True
    catalogue = sum(np.count_nonzero(page()) for page in model.columns.known.pages)
    figures = np.column_stack([totals / max(ranked, 1), listed.sum(axis=1) / catalogue])
    ours, popular = (
        dict(zip(NAMES, each, strict=True)) if ranked else dict.fromkeys(NAMES)
        for each in figures.tolist()
    )
    return {"top": top, "ranked_rows": ranked, **ours} | {
        f"popular_{k}": v for k, v in popular.items()
    }


def sampled_share(model: Factorization, rows: int) -> float:
    return min(MOST_SCORES / math.prod((rows, model.columns.size)), 1.0)


def _best_predicted(model: Factorization, engine: Engine, rows: np.ndarray, top: int) -> np.ndarray:
    return np.concatenate([lists for *_, lists in best_columns(model, Paged.of(rows), top, engine)])


def _most_popular(model: Factorization) -> Factorization:
    """A model whose biases are the counts of entries."""
    rows, columns = (
        Side(side.vocabulary, mapped(side.vocabulary.paged_counts, _as_biases))
        for side in model.sides
    )
    return replace(model, rows=rows, columns=columns, rank=0)


def _as_biases(counts: np.ndarray) -> np.ndarray:
    return counts[:, None].astype(np.float64)


def _relevant(
    batch: Batch, wave: range, drawn: np.ndarray, columns: Paged, relevant: float
) -> tuple[np.ndarray, np.ndarray]:
    """The places in the wave, and the model's columns, of the relevant entries of drawn rows."""
    own = batch.load()
    chosen = (own.values >= relevant) & (wave.start <= own.rows) & (own.rows < wave.stop)
    chosen[chosen] = drawn[own.rows[chosen] - wave.start]
    return own.rows[chosen] - wave.start, columns.take(own.columns[chosen])


def _sums(lists: np.ndarray, owners: np.ndarray, wanted: np.ndarray, top: int) -> list[float]:
    """Of the rows' precision, recall and NDCG."""
    gains = np.zeros(len(owners))
    for place, discount in enumerate(_discounts(lists.shape[1])):
        gains[lists[owners, place] == wanted] = discount
    entries, hits, sums = (np.bincount(owners, each) for each in (None, gains > 0, gains))
    lengths = np.minimum(entries, top)
    ideal = np.cumsum(_discounts(lengths.max()))[lengths - 1]
    return [hits.sum() / top, (hits / entries).sum(), (sums / ideal).sum()]


def _discounts(length: int) -> np.ndarray:
    return 1 / np.log2(np.arange(length) + 2)
