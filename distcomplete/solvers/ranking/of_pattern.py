"""A ranker for a model of ratings, from the pattern that it holds."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.sparse import csr_array

from distcomplete.ingest.sources import read
from distcomplete.iteration.driver import iterate
from distcomplete.model.recommender import Recommender
from distcomplete.model.scores import with_values
from distcomplete.runtime.blas import single_threaded_blas
from distcomplete.runtime.engine import Engine
from distcomplete.solvers.options import FitOptions
from distcomplete.solvers.ranking.assembly import whole
from distcomplete.solvers.ranking.stages import pose
from distcomplete.solvers.registry import create_solver


def fit_recommender(pattern: csr_array, seed: int, engine: Engine) -> Recommender:
    entries, options = (
        with_values(pattern, np.ones(pattern.nnz)),
        FitOptions(feedback="implicit", seed=seed),
    )
    with single_threaded_blas():
        solver = create_solver(pose(read(entries), engine, options), options, None)
        embedding: Any = solver.solution(iterate(solver.step, solver.start(), options.limits).state)
    vectors, statistics = whole(engine, embedding.vectors), whole(engine, embedding.statistics)
    return Recommender(embedding.ranker, vectors, statistics, entries)
