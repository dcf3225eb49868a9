"""From a solver's solution to a model's factorization, and from those back to a warm start.

Solvers call the longer side "rows". A model is in the user's orientation, and here the two meet.
"""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from distcomplete.blocked.block import BlockLoader
from distcomplete.blocked.observations import Observations
from distcomplete.blocked.problem import Problem
from distcomplete.core.ids import Vocabulary
from distcomplete.linalg.lowrank import Factors
from distcomplete.model.factorization import NOISY, Factorization, Side, Units
from distcomplete.model.pattern import Seen, SeenBlock
from distcomplete.solvers.solver import Solution, WarmStart


def assemble(
    observations: Observations, problem: Problem, solution: Solution, clip: bool | None
) -> Factorization:
    factors, beliefs = solution.factors, solution.posterior
    row_means = np.vstack(problem.engine.collect(np.asarray, factors.rows))
    priors = (beliefs.row_prior, beliefs.column_prior) if beliefs else (None, None)
    long = _side(
        observations.long,
        np.concatenate(problem.rows.collect(np.asarray, problem.rows.counts)),
        row_means,
        priors[0],
    )
    short = _side(observations.short, problem.columns.counts, factors.columns, priors[1])
    if clip is None:
        # Ratings are bounded. A nearly exact table may well go beyond the part that was observed.
        clip = solution.error is not None and solution.error > NOISY
    units = Units(
        problem.offset, problem.scale, problem.mean, *problem.extremes, clip, problem.mean_weight
    )
    loaders = [partial(_without_values, each, problem.mean_weight) for each in problem.loaders]
    seen = Seen.in_strips(int(observations.transposed), problem.rows.bounds, short.size, loaders)
    if beliefs:
        posterior = beliefs.columns
        if not problem.columns.counts.all():
            posterior = posterior.moved_to(short.means)
        short = short._replace(variances=posterior.variances, moments=posterior.moments)
    rows, columns = (short, long) if observations.transposed else (long, short)
    noise, seen = beliefs.noise if beliefs else solution.error, seen._replace(owner=observations)
    model = Factorization(rows, columns, units, seen, noise, solution.calibration)
    return model if problem.engine.client else model.settled()


def _without_values(loader: BlockLoader, mean_weight: float) -> SeenBlock:
    block = loader()
    weights = None if block.weights is None else (block.weights / mean_weight).astype(np.float32)
    return SeenBlock(block.indptr, block.indices, weights)


def _side(vocabulary: Vocabulary, counts: np.ndarray, means: np.ndarray, prior: Any) -> Side:
    return Side(Vocabulary(vocabulary.ids, counts), means * (counts > 0)[:, None], prior)


def warm_start(
    earlier: Factorization,
    details: dict[str, Any],
    observations: Observations,
    problem: Problem,
    max_rank: int | None,
) -> WarmStart | None:
    """None if the earlier model has no row, or no column, in common with the observations."""
    earlier = earlier.truncated(min(*problem.shape, earlier.rank if max_rank is None else max_rank))
    rows = earlier.rows.take(earlier.rows.locate(observations.rows.ids))
    columns = earlier.columns.take(earlier.columns.locate(observations.columns.ids))
    if not (rows.any() and columns.any()):
        return None
    long, short = (columns, rows) if observations.transposed else (rows, columns)
    ratio = earlier.units.scale / problem.scale
    scales = np.r_[np.full(earlier.rank, np.sqrt(ratio)), ratio]
    long, short = long * scales, short * scales
    short[:, -1] += (earlier.units.offset - problem.offset) / problem.scale
    return WarmStart(Factors(problem.rows.spread(long), short), details)
