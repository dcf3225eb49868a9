"""The fit of a scorer: to implicit feedback, or to who rated what in a model of ratings."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import Any, cast

import numpy as np

from distcomplete.blocked.block import BlockLoader
from distcomplete.blocked.observations import Observations
from distcomplete.blocked.paged import Paged
from distcomplete.blocked.splits import split_loaders
from distcomplete.blocked.sums import Extremes
from distcomplete.blocked.vocabulary import Vocabulary
from distcomplete.core.errors import InputError, StoreError, warn
from distcomplete.core.ids import UNKNOWN
from distcomplete.features.designs import Designs
from distcomplete.iteration.driver import iterate
from distcomplete.linalg.lowrank import Factors
from distcomplete.lists import pages
from distcomplete.lists.catalogue import Catalogue, Columns
from distcomplete.lists.scorer import Learnt, Scorer
from distcomplete.runtime.blas import single_threaded_blas
from distcomplete.runtime.engine import Blocked, Engine
from distcomplete.solvers.chain import Chain
from distcomplete.solvers.cold_start import Explained, cold_starts
from distcomplete.solvers.fit import NOTHING_IN_COMMON, Facts, Fitting
from distcomplete.solvers.options import FitOptions
from distcomplete.solvers.ranking.examples import catalogue_of, gathered
from distcomplete.solvers.ranking.interactions import Embedding, Interactions
from distcomplete.solvers.ranking.learning import default_blend
from distcomplete.solvers.ranking.log import LEAST_ENTRIES, Log
from distcomplete.solvers.ranking.neighbours import columns_of
from distcomplete.solvers.ranking.stages import Ranking
from distcomplete.solvers.solver import WarmStart
from distcomplete.training import scratch
from distcomplete.training.events import histories_of
from distcomplete.training.history import History, strengths
from distcomplete.training.ids import ROWS, KnownIds
from distcomplete.training.seen import Seen, SeenBlock
from distcomplete.training.tables import lines_at
from distcomplete.training.training_set import TrainingSet, Units

RETUNING = 2.0  # Without times, a blend serves until the data have grown, or shrunk, so many times.


def fit_scorer(fitting: Fitting, earlier: tuple[Scorer, Facts] | None) -> tuple[Scorer, Facts]:
    observations, features, options, engine, *_ = fitting
    training, typical = _training_set(observations, options.holdout, engine)
    log = Log.of(training, engine)
    warm = earlier and _warm_start(*earlier, observations.columns, log, options)
    ranking = Ranking(log, options, warm)
    solver = ranking.chain()
    start = warm and WarmStart(Factors(warm.vectors, warm.factors, 0), warm.details)
    state, facts = fitting.run(solver, start)
    embedding, data = cast(Embedding, solver.solution(state)), ranking.whole
    embedding = embedding._replace(ranker=embedding.ranker._replace(typical=typical))
    if options.holdout or not engine.client:
        rows, columns = (
            KnownIds(Vocabulary(known.vocabulary.paged_ids.whole(), _whole(engine, side.counts)))
            for known, side in zip(training.sides, data.sides, strict=True)
        )
        training = training._replace(rows=rows, columns=columns)
    blocks = columns_of(data, embedding, options.seed)
    designs = Designs(cast(Any, data), features, options.seed)
    found, described = cold_starts(
        training, designs, partial(_explained, data, embedding, blocks), False
    )
    training = training if engine.client else training.held()
    scorer = assembled(training, log, embedding, blocks, observations.location)
    return replace(scorer, cold_starts=found), facts | embedding.details | described


def scorer_of_ratings(
    training: TrainingSet, seed: int, engine: Engine, store: str | None = None
) -> tuple[Scorer, Facts]:
    """Its training set has the rows' histories."""
    with single_threaded_blas():
        ranking = Ranking(Log.of(training, engine), FitOptions(seed=seed), None)
        embedding = solved(ranking.chain())
        blocks = columns_of(ranking.whole, embedding, seed)
        return assembled(training, ranking.log, embedding, blocks, store), embedding.details


def solved(solver: Chain) -> Embedding:
    state = iterate(solver.step, solver.start(), FitOptions().limits).state
    return cast(Embedding, solver.solution(state))


def assembled(
    training: TrainingSet, log: Log, embedding: Embedding, blocks: Blocked, store: str | None
) -> Scorer:
    """In memory, unless it is large and the workers can leave it beside the store."""
    engine, ranker, (rows, columns) = log.engine, embedding.ranker, log.bounds
    blends = embedding.blends or (default_blend(ranker),)
    large = columns[-1] > pages.PAGE_COLUMNS or log.events > pages.PAGE_EVENTS
    if store and engine.client and large:
        try:
            with scratch.writing_beside(store) as (writer, lease):
                receipts = [
                    receipt
                    for own in (log.histories, blocks)
                    for receipt in engine.collect(
                        pages.put, own, engine.spread(range(len(own))), writer=writer
                    )
                ]
                archive = scratch.ScratchArchive(writer.commit(receipts, {}), lease)
            histories = pages.read_histories(archive, rows.tolist(), int(columns[-1]))
            learnt = pages.read_columns(archive, columns.tolist(), ranker, blends)
            return Scorer(training._replace(histories=histories), ranker, learnt)
        except (OSError, StoreError) as error:
            warn(f"{error}; the model cannot wait beside the store, so it is held in memory")
    histories = pages.held(engine.collect(History._make, log.histories))
    learnt = Learnt.of(blends, gathered(engine, blocks))
    return Scorer(training._replace(histories=histories), ranker, learnt)


def _training_set(
    observations: Observations, holdout: float, engine: Engine
) -> tuple[TrainingSet, float]:
    """With the counts of all entries, held out or not; and the value of strength 1."""
    loaders = split_loaders(observations, holdout, held_out=False)
    entries, extremes, sums = engine.sum(_census, engine.spread(loaders))
    if not entries:
        raise InputError(f"a holdout of {holdout} leaves no entries to fit")
    mass, total, positive, logarithms = sums.tolist()
    varied = extremes.minimum < extremes.maximum and positive
    typical, mean = math.exp(logarithms / positive) if varied else 0.0, total / mass
    if kinds := observations.events and observations.events.kinds:  # Their mix may change.
        typical = min(filter(None, kinds.values()), default=0.0)
    mean = min(max(mean, extremes.minimum), extremes.maximum)
    units = Units(mean, 1.0, mean, extremes.minimum, extremes.maximum, False, mass / entries)
    seen = Seen.of(observations, [partial(_seen, own, typical, mass / entries) for own in loaders])
    rows, columns = map(KnownIds, (observations.rows, observations.columns))
    training = TrainingSet(rows, columns, entries, units, seen, "implicit")
    return training._replace(
        histories=histories_of(observations, training, typical, holdout)
    ), typical


def _census(loader: BlockLoader) -> tuple[int, Extremes, np.ndarray]:
    values, weights = (block := loader()).values, block.weights
    weights, positive = np.ones(len(values)) if weights is None else weights, values[values > 0]
    extremes = Extremes(float(values.min(initial=np.inf)), float(values.max(initial=-np.inf)))
    sums = weights.sum(), weights @ values, len(positive), np.log(positive).sum()
    return len(values), extremes, np.array(sums)


def _seen(loader: BlockLoader, typical: float, mean_weight: float) -> SeenBlock:
    block = loader()
    if block.weights is None and not typical:
        return SeenBlock(block.indptr, block.indices)
    weights = None if block.weights is None else block.weights / mean_weight
    return SeenBlock(block.indptr, block.indices, strengths(block.values, typical, weights))


def _whole(engine: Engine, panels: Blocked) -> np.ndarray:
    return np.concatenate(engine.collect(np.asarray, panels))


def _warm_start(
    earlier: Scorer, facts: Facts, columns: Vocabulary, log: Log, options: FitOptions
) -> Embedding | None:
    """With times it brings only its vectors: the blend must be of the latest events.

    Otherwise it brings its blend too, or the fit starts cold.
    """
    ranker, learnt, tuned_on = earlier.ranker, earlier.learnt, facts.get("tuned_on", 0)
    alike = (ranker.ordered, ranker.clock is not None) == (log.ordered, log.timed)
    alike &= bool(len(ranker.gram)) == (options.refine is not False) or len(ranker.squares) < 2
    fresh = tuned_on / RETUNING <= log.entries <= max(tuned_on * RETUNING, LEAST_ENTRIES - 1)
    if not (log.timed or (alike and fresh)):
        return None
    pages = [partial(_side_by_side, page) for page in learnt.pages]
    table = Paged.of(pages[0]()) if learnt.in_memory else Paged(learnt.bounds, pages)
    ids = log.engine.spread(columns.paged_ids.loader(*run) for run in pairwise(log.bounds[1]))
    both, matched = log.engine.sweep(_matched, ids, known=earlier.training.columns, table=table)
    if not matched:
        warn(NOTHING_IN_COMMON)
        return None
    edge = len(ranker.squares)
    vectors, factors = (log.engine.map(_part, both, own=k) for k in (np.s_[:edge], np.s_[edge:]))
    if log.timed:
        return Embedding(ranker, vectors, factors, (), {})
    learning = ("validation", "tuned_on", "repeat_share", "signals")
    details = {name: fact for name, fact in facts.items() if name.startswith(learning)}
    return Embedding(ranker, vectors, factors, tuple(learnt.blends), details)


def _side_by_side(load: Callable[[], Columns]) -> np.ndarray:
    return np.hstack(load()[:2])


def _matched(ids: Callable[[], Any], known: KnownIds, table: Paged) -> tuple[np.ndarray, int]:
    places = known.locate(ids())
    lines = lines_at(table, np.where(places < len(table), places, UNKNOWN))
    return lines, int(lines.any())


def _part(panel: np.ndarray, own: slice) -> np.ndarray:
    return np.ascontiguousarray(panel[:, own])


def _explained(data: Interactions, embedding: Embedding, blocks: Blocked, k: int) -> Explained:
    engine, ranker, histories = data.engine, embedding.ranker, data.log.histories
    if k == ROWS:
        catalogue = catalogue_of(engine, ranker, blocks).repeated(len(histories))
        return Explained(engine.map(_embedded, histories, catalogue), np.eye(ranker.rank + 1))
    return Explained(engine.map(Columns.embedded, blocks), np.eye(ranker.rank + 1))


def _embedded(history: History, catalogue: Catalogue) -> np.ndarray:
    with catalogue.room() as room:
        return catalogue.project(history, room).embedded()
