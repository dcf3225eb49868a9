"""The stages of a fit to implicit feedback: embed, tune the blend, and embed all entries."""

from __future__ import annotations

from collections.abc import Generator
from dataclasses import replace
from typing import Any

import numpy as np

from distcomplete.blocked.observations import Observations
from distcomplete.blocked.problem import Problem, load_problem
from distcomplete.lists.ranker import Ranker
from distcomplete.runtime.engine import Engine
from distcomplete.solvers.options import FitOptions
from distcomplete.solvers.ranking.interactions import Embedding, Interactions
from distcomplete.solvers.ranking.least_squares import LeastSquares
from distcomplete.solvers.ranking.spectrum import Spectrum
from distcomplete.solvers.ranking.tuning import Tuning
from distcomplete.solvers.solver import WarmStart

RANK = 192  # two thirds for the singular vectors, and one for least squares
TOL = 0.02
VALIDATION_SHARE, LEAST_ENTRIES = 0.1, 200
PAYING = 0.02  # the least weight in the blend for which least squares is kept
Stages = Generator[Any, Embedding, Embedding]


def pose(observations: Observations, engine: Engine, options: FitOptions) -> Problem:
    """In blocks by both sides, and with the user's rows as its rows."""
    problem = load_problem(
        observations,
        engine,
        holdout=options.holdout,
        dtype=np.float32,
        divided=False,
        validation_share=lambda entries: VALIDATION_SHARE * (entries >= LEAST_ENTRIES),
    )
    if observations.transposed:
        return replace(problem, rows=problem.columns, columns=problem.rows)
    return problem


def stages(problem: Problem, options: FitOptions, warm: WarmStart | None) -> Any:
    """A warm start has seen the validation entries, so it keeps its blend."""
    least_squares, earlier = options.refine is not False, None
    if warm is not None:
        details = dict(warm.details)
        earlier = Embedding(
            Ranker.from_json(details.pop("ranker")), warm.factors.columns, None, details
        )
    if earlier is None and problem.validating:
        training = Interactions(problem, holding_out=True)
        embedding = yield from _embed(training, options, least_squares, None)
        earlier = yield Tuning(training, embedding, options.seed)
    if earlier is not None and options.refine is None:
        least_squares = earlier.ranker.blend.least_squares >= PAYING
    yield from _embed(Interactions(problem, holding_out=False), options, least_squares, earlier)


def _embed(
    data: Interactions, options: FitOptions, least_squares: bool, earlier: Embedding | None
) -> Stages:
    most = RANK if options.max_rank is None else options.max_rank
    tol = TOL if options.tol is None else options.tol
    # λ follows the last singular value, which must lie well inside the spectrum.
    rank = min(most - most // 3, max(min(data.problem.shape) // 4, 1))
    embedding = yield Spectrum(data, rank, tol, options.seed, earlier)
    if least_squares and (factors := min(most // 3, embedding.ranker.rank // 2)):
        embedding = yield LeastSquares(data, factors, tol, embedding, earlier)
    return embedding
