"""From an embedding to a model, and from a model back to a warm start."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from distcomplete.blocked.block import BlockLoader
from distcomplete.blocked.observations import Observations
from distcomplete.blocked.problem import Problem
from distcomplete.blocked.vocabulary import Vocabulary
from distcomplete.core.ids import UNKNOWN
from distcomplete.linalg.lowrank import Factors
from distcomplete.model.factorization import Factorization, Units
from distcomplete.model.pattern import Seen, SeenBlock
from distcomplete.model.ranker import strengths
from distcomplete.model.side import Side
from distcomplete.runtime.engine import Blocked, Engine
from distcomplete.solvers.solver import WarmStart

RETUNING = 2.0  # A blend serves until the data have grown, or shrunk, by this factor.


def assemble(observations: Observations, problem: Problem, embedding: Any) -> Factorization:
    """Its factors have rank 0, so that it predicts the mean value. Its ranker does the rest."""
    engine, (ranker, vectors, statistics, _) = problem.engine, embedding
    tables = {"vectors": whole(engine, vectors), "statistics": whole(engine, statistics)}
    rows = _side(observations.rows, whole(engine, problem.rows.counts), {})
    columns = _side(observations.columns, whole(engine, problem.columns.counts), tables)
    units = Units(problem.mean, 1.0, problem.mean, *problem.extremes, False, problem.mean_weight)
    loaders = [
        partial(_with_strengths, each, ranker.typical, problem.mean_weight)
        for each in problem.loaders
    ]
    major, width = int(observations.transposed), len(observations.short)
    seen = Seen.in_strips(major, observations.bounds, width, loaders)._replace(owner=observations)
    model = Factorization(rows, columns, 0, problem.entries, units, seen, ranker=ranker)
    return model if engine.client else model.settled()


def whole(engine: Engine, panels: Blocked) -> np.ndarray:
    return np.concatenate(engine.collect(np.asarray, panels))


def still_tuned(facts: dict[str, Any], problem: Problem) -> bool:
    """If not, the fit starts cold: tuning needs vectors that never saw the validation entries."""
    if "tuned_on" not in facts:
        return not problem.validating
    return 1 / RETUNING <= problem.entries / facts["tuned_on"] <= RETUNING


def warm_start(
    earlier: Factorization, facts: dict[str, Any], observations: Observations, problem: Problem
) -> WarmStart | None:
    """None if no column is in common."""
    assert earlier.ranker is not None and earlier.columns.vectors is not None
    places = earlier.columns.locate(observations.columns.paged_ids.whole())
    if (places == UNKNOWN).all():
        return None
    vectors = earlier.columns.vectors.take(np.maximum(places, 0))
    vectors[places == UNKNOWN] = 0
    details = {name: facts[name] for name in ("validation_ndcg", "tuned_on") if name in facts}
    factors = Factors(problem.rows.counts, problem.columns.spread(vectors))
    return WarmStart(factors, details | {"ranker": earlier.ranker.to_json()})


def _side(ids: Vocabulary, counts: np.ndarray, tables: dict[str, np.ndarray]) -> Side:
    vocabulary = Vocabulary(ids.paged_ids.whole(), counts.astype(np.int64))
    return Side.of(vocabulary, None, {"means": np.zeros((len(counts), 1), np.float32), **tables})


def _with_strengths(loader: BlockLoader, typical: float, mean_weight: float) -> SeenBlock:
    block = loader()
    if block.weights is None and not typical:
        return SeenBlock(block.indptr, block.indices)
    weights = None if block.weights is None else block.weights / mean_weight
    return SeenBlock(block.indptr, block.indices, strengths(block.values, typical, weights))
