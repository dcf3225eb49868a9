"""Precision, recall and NDCG at N, and how much of the catalogue the top-N lists hold."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from distcomplete.blocked.observations import Observations
from distcomplete.blocked.paged import Paged
from distcomplete.core.ids import UNKNOWN, hash_ids
from distcomplete.kernels.signals import TRENDING
from distcomplete.lists.by_counts import ByCounts
from distcomplete.lists.by_relevance import ByRelevance
from distcomplete.lists.catalogue import Columns
from distcomplete.lists.lister import Lister
from distcomplete.lists.query import NONE, Pairs, Rules
from distcomplete.lists.scorer import Scorer
from distcomplete.runtime.engine import Engine
from distcomplete.training.batches import TileBatch, batches_of, indices_in
from distcomplete.training.training_set import TrainingSet

MOST_ROWS = 2**17  # beyond which lists by relevance are judged on a sample of the rows
WAVE_LINES = 1_000_000  # of lists, that are held at a time
NAMES = "precision", "recall", "ndcg", "catalogue_coverage"


class Targets(NamedTuple):
    """The entries that lists should hold."""

    observations: Observations
    holdout: float | None  # only those that this random hold-out leaves out
    least: float  # of their values
    repeats: bool
    known_rows: bool  # whether to judge only rows with training entries


def rivals_of(training: TrainingSet, scorer: Scorer | None, engine: Engine) -> dict[str, ByCounts]:
    counts, known = training.columns.vocabulary.paged_counts.whole(), training.columns.known.whole()
    rivals = {"popular_": ByCounts(counts, known)}
    if scorer and scorer.ranker.clock is not None:
        own = Engine() if scorer.learnt.in_memory else engine
        latest = np.concatenate(own.collect(_trending, own.spread(scorer.learnt.pages)))
        rivals["trending_"] = ByCounts(np.pad(latest, (0, len(known) - len(latest))), known)
    return rivals


def list_scores(
    lister: Lister,
    rivals: dict[str, ByCounts],
    training: TrainingSet,
    targets: Targets,
    top: int,
    engine: Engine,
) -> dict[str, Any]:
    """Means over the rows with a target; None if no entry is relevant.

    By relevance, what a list cannot hold because its row has had it is no target.
    """
    observations, holdout, least, repeats, known_rows = targets
    orders = [None, *rivals.values()]
    batches, ids = batches_of(training, observations, holdout), observations.rows.paged_ids
    (rows, columns), width = indices_in(training, observations), training.columns.size
    relevance = isinstance(lister.order, ByRelevance)
    share = min(MOST_ROWS / len(ids), 1.0) if relevance else 1.0
    totals, listed = np.zeros((len(orders), 3)), np.zeros((len(orders), width), bool)
    ranked = relevant = 0
    for start in range(0, len(rows), height := WAVE_LINES // min(top, width) + 1):
        wave = range(start, min(start + height, len(rows)))
        drawn, own = (
            hash_ids(ids.span(start, wave.stop)) <= share * 2.0**64,
            rows.span(start, wave.stop),
        )
        drawn &= (own != UNKNOWN) | (not known_rows)
        parts = engine.spread(part for batch in batches if (part := batch.meeting(wave)).tiles)
        found = engine.collect(
            _relevant, parts, wave=wave, drawn=drawn, columns=columns, least=least
        )
        places, wanted = map(np.concatenate, zip(*found, strict=True))
        relevant += len(places)
        if relevance and not repeats:
            new = ~_had(lister, own[places], wanted)
            places, wanted = places[new], wanted[new]
        judged, owners = np.unique(places, return_inverse=True)
        ranked += len(judged)
        for k, each in enumerate(orders if len(judged) else ()):
            lists = lister.lists(own[judged], top, engine, Rules(repeats=repeats), each).columns
            totals[k] += _sums(lists, owners, wanted, top)
            listed[k, lists[lists != NONE]] = True
    catalogue = sum(np.count_nonzero(page()) for page in training.columns.known.pages)
    figures = np.column_stack([totals / max(ranked, 1), listed.sum(axis=1) / catalogue]).tolist()
    return {"top": top, "ranked_rows": ranked} | {
        prefix + name: figure if relevant else None
        for prefix, own in zip(("", *rivals), figures, strict=True)
        for name, figure in zip(NAMES, own, strict=True)
    }


def _trending(load: Callable[[], Columns]) -> np.ndarray:
    return load().statistics[:, TRENDING]


def _had(lister: Lister, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    distinct, places = np.unique(rows, return_inverse=True)
    history = lister.query(distinct).history
    return np.isin(places << 32 | columns, Pairs(*history[:2]).keys[history.bars])


def _relevant(
    batch: TileBatch, wave: range, drawn: np.ndarray, columns: Paged, least: float
) -> tuple[np.ndarray, np.ndarray]:
    """The places in the wave, and the model's columns, of the relevant entries of drawn rows."""
    own = batch.load()
    chosen = (own.values >= least) & (wave.start <= own.rows) & (own.rows < wave.stop)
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
