"""The fit of a scorer: to implicit feedback, or to the pattern of a model of ratings."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import cast

import numpy as np
from scipy.sparse import csr_array

from distcomplete.blocked.block import BlockLoader
from distcomplete.blocked.observations import Observations
from distcomplete.blocked.paged import Paged
from distcomplete.blocked.problem import Problem
from distcomplete.blocked.sampling import Entries
from distcomplete.blocked.side import Panels
from distcomplete.blocked.vocabulary import Vocabulary
from distcomplete.core.errors import warn
from distcomplete.core.ids import UNKNOWN
from distcomplete.features.designs import Designs
from distcomplete.ingest.reading import read
from distcomplete.iteration.driver import iterate
from distcomplete.linalg.lowrank import Factors
from distcomplete.lists.projection import Projection
from distcomplete.lists.ranker import Ranker, strengths
from distcomplete.lists.scorer import Scorer, strengths_of
from distcomplete.runtime.blas import single_threaded_blas
from distcomplete.runtime.engine import Blocked, Engine
from distcomplete.solvers.chain import Chain
from distcomplete.solvers.cold_start import Explained, cold_starts
from distcomplete.solvers.fit import NOTHING_IN_COMMON, Facts, Fitting
from distcomplete.solvers.options import FitOptions
from distcomplete.solvers.ranking.interactions import Embedding, Interactions
from distcomplete.solvers.ranking.stages import pose, stages
from distcomplete.solvers.solver import WarmStart
from distcomplete.training.ids import ROWS, KnownIds
from distcomplete.training.seen import Seen, SeenBlock
from distcomplete.training.tables import lines_at
from distcomplete.training.training_set import TrainingSet, Units

RETUNING = 2.0  # A blend serves until the data have grown, or shrunk, by this factor.


def fit_scorer(fitting: Fitting, earlier: tuple[Scorer, Facts] | None) -> tuple[Scorer, Facts]:
    observations, features, options, engine, *_ = fitting
    problem, warm = pose(observations, engine, options), None
    if earlier and _still_tuned(earlier[1], problem):
        warm = _warm_start(*earlier, observations, problem)
        if warm is None:
            warn(NOTHING_IN_COMMON)
    solver = Chain(problem, partial(stages, problem, options, warm))
    state, facts = fitting.run(solver, warm)
    embedding = cast(Embedding, solver.solution(state))
    training = _training_set(observations, problem, embedding.ranker.typical)
    designs = Designs(problem, features, options.seed)
    found, described = cold_starts(
        training, designs, partial(_explained, problem, embedding), False
    )
    scorer = replace(_scorer(training, embedding, engine), cold_starts=found)
    return scorer, facts | embedding.details | described


def scorer_of_pattern(training: TrainingSet, seed: int, engine: Engine) -> Scorer:
    options = FitOptions(feedback="implicit", seed=seed)
    with single_threaded_blas():
        problem = pose(read(strengths_of(training)), engine, options)
        solver = Chain(problem, partial(stages, problem, options, None))
        state = iterate(solver.step, solver.start(), options.limits).state
        return _scorer(training, cast(Embedding, solver.solution(state)), engine)


def _scorer(training: TrainingSet, embedding: Embedding, engine: Engine) -> Scorer:
    vectors, statistics = (Paged.of(_whole(engine, panels)) for panels in embedding[1:3])
    return Scorer(training, embedding.ranker, vectors, statistics)


def _training_set(observations: Observations, problem: Problem, typical: float) -> TrainingSet:
    rows, columns = (
        KnownIds(Vocabulary(ids.paged_ids.whole(), _whole(problem.engine, own.counts).astype("i8")))
        for ids, own in zip((observations.rows, observations.columns), problem.sides, strict=True)
    )
    units = Units(problem.mean, 1.0, problem.mean, *problem.extremes, False, problem.mean_weight)
    loaders = [partial(_with_strengths, own, typical, units.mean_weight) for own in problem.loaders]
    seen = Seen.of(observations, loaders)
    training = TrainingSet(rows, columns, problem.entries, units, seen, "implicit")
    return training if problem.engine.client else training.held()


def _whole(engine: Engine, panels: Blocked) -> np.ndarray:
    return np.concatenate(engine.collect(np.asarray, panels))


def _still_tuned(facts: Facts, problem: Problem) -> bool:
    """If not, the fit starts cold: tuning needs vectors that never saw the validation entries."""
    if "tuned_on" not in facts:
        return not problem.validating
    return 1 / RETUNING <= problem.entries / facts["tuned_on"] <= RETUNING


def _warm_start(
    earlier: Scorer, facts: Facts, observations: Observations, problem: Problem
) -> WarmStart | None:
    """None if no column is in common."""
    places = earlier.training.columns.locate(observations.columns.paged_ids.whole())
    if (places == UNKNOWN).all():
        return None
    vectors = lines_at(earlier.vectors, places)
    details = {name: facts[name] for name in ("validation_ndcg", "tuned_on") if name in facts}
    factors = Factors(problem.rows.counts, problem.columns.spread(vectors), 0)
    return WarmStart(factors, details | {"ranker": earlier.ranker.to_json()})


def _with_strengths(loader: BlockLoader, typical: float, mean_weight: float) -> SeenBlock:
    block = loader()
    if block.weights is None and not typical:
        return SeenBlock(block.indptr, block.indices)
    weights = None if block.weights is None else block.weights / mean_weight
    return SeenBlock(block.indptr, block.indices, strengths(block.values, typical, weights))


def _explained(problem: Problem, embedding: Embedding, k: int) -> Explained:
    ranker, vectors, statistics, _ = embedding
    if k == ROWS:
        numbers = _queries(problem, embedding)
    else:
        numbers = problem.columns.map(_times_scales, vectors, statistics, ranker=ranker)
    return Explained(numbers, np.eye(ranker.rank + 1))


def _times_scales(vectors: np.ndarray, statistics: np.ndarray, ranker: Ranker) -> np.ndarray:
    return vectors * ranker.scales(vectors, statistics)[:, None].astype(np.float32)


def _queries(problem: Problem, embedding: Embedding) -> Panels:
    """The vectors that the rows' entries give them."""
    (rows, columns), (ranker, vectors, statistics, _) = problem.sides, embedding
    strengths = Interactions(problem, holding_out=False).strengths[ROWS]
    both = columns.map(_side_by_side, vectors, statistics)
    return rows.half_sweep(_projected, both, strengths, ranker=ranker)[0]


def _side_by_side(*arrays: np.ndarray) -> np.ndarray:
    return np.hstack(arrays)


def _projected(
    entries: Entries, table: np.ndarray, strengths: np.ndarray, ranker: Ranker
) -> tuple[np.ndarray, None]:
    pattern, (vectors, statistics) = entries.pattern, np.split(table, [ranker.rank + 1], axis=1)
    compressed = strengths, pattern.indices.view(np.int32), pattern.indptr
    matrix = csr_array(compressed, (pattern.height, len(table)))
    return Projection(ranker, matrix, vectors, statistics).vectors(remainder=False), None
