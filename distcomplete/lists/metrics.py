"""Precision, recall and NDCG at N, and how much of the catalogue the top-N lists hold."""

from __future__ import annotations

from typing import Any

import numpy as np

from distcomplete.blocked.observations import Observations
from distcomplete.blocked.paged import Paged
from distcomplete.core.ids import hash_ids
from distcomplete.lists.by_relevance import ByRelevance
from distcomplete.lists.lister import Lister
from distcomplete.lists.top import NONE
from distcomplete.runtime.engine import Engine
from distcomplete.training.batches import Batch, batches_of, indices_in

MOST_SCORES = 2**33  # beyond which lists by relevance are judged on a sample of the rows
NAMES = "precision", "recall", "ndcg", "catalogue_coverage"


def list_scores(
    lister: Lister,
    observations: Observations,
    holdout: float | None,
    top: int,
    relevant: float,
    engine: Engine,
) -> dict[str, Any]:
    """Means over the rows with a relevant entry; None if there is no such row."""
    training, ids, listers = lister.training, observations.rows, (lister, lister.by_popularity())
    batches = batches_of(training, observations, holdout)
    rows, columns = indices_in(training, observations)
    sampled = isinstance(lister.order, ByRelevance)
    share = min(MOST_SCORES / (len(ids) * training.columns.size), 1.0) if sampled else 1.0
    ranked, totals, listed = 0, np.zeros((2, 3)), np.zeros((2, training.columns.size), bool)
    for start in range(0, len(rows), height := lister.wave_rows(top)):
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
            lists = each.lists(each.query(rows.take(start + judged)), top, engine).columns
            totals[k] += _sums(lists, owners, wanted, top)
            listed[k, lists[lists != NONE]] = True
    catalogue = sum(np.count_nonzero(page()) for page in training.columns.known.pages)
    figures = np.column_stack([totals / max(ranked, 1), listed.sum(axis=1) / catalogue])
    ours, popular = (
        dict(zip(NAMES, each, strict=True)) if ranked else dict.fromkeys(NAMES)
        for each in figures.tolist()
    )
    return {"top": top, "ranked_rows": ranked, **ours} | {
        f"popular_{k}": v for k, v in popular.items()
    }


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
