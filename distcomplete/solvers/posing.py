"""The problem as the default solver takes it: its route, its validation entries and its loss."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from distcomplete.blocked import problem as blocked
from distcomplete.blocked.census import take_census
from distcomplete.blocked.observations import Observations
from distcomplete.blocked.problem import Problem, load_problem
from distcomplete.core.errors import warn
from distcomplete.losses import screening
from distcomplete.losses.functions import Robust
from distcomplete.losses.reweighting import reweighted
from distcomplete.runtime.engine import Engine
from distcomplete.solvers import validation
from distcomplete.solvers.options import FitOptions
from distcomplete.solvers.solver import Route


def pose(observations: Observations, engine: Engine, options: FitOptions, route: Route) -> Problem:
    centred, loss = options.biases is not False, options.loss if route.robust else "squared"
    convex = options.refine is False or options.penalty is not None
    census = take_census(observations, engine, options.holdout, centred, trim_weights=True)
    suspicion = None if loss == "squared" else screening.far_values(census, engine, centred)
    choosing = options.refine is not False or options.penalty is None
    problem = load_problem(
        observations,
        engine,
        dtype=np.float32,
        one_pass=not route.half_sweeps or (convex and min(observations.shape) < blocked.LONG_IDS),
        divided=route.divided,
        census=census._replace(scale=suspicion.bulk) if suspicion else census,
        validation_share=validation.share if choosing else lambda entries: 0.0,
    )
    if suspicion:
        if wild := screening.wild_values(problem, suspicion.fence):
            loss = "robust"
            _report(wild, observations, problem)
        problem = problem.rescaled(suspicion.bulk if wild else census.scale)
    return reweighted(replace(problem, loss=Robust() if loss == "robust" else None), None)


def _report(wild: screening.Wild, observations: Observations, problem: Problem) -> None:
    _, long, short = map(np.array, zip(*wild.examples, strict=True))
    ids = observations.long.take(long).to_pylist(), observations.short.take(short).to_pylist()
    pairs = zip(*(ids[::-1] if observations.transposed else ids), strict=True)
    examples = "; ".join(f"row {row!r}, column {column!r}" for row, column in pairs)
    low, high = problem.extremes
    warn(
        f"{wild.entries:,} of {problem.entries:,} values lie far outside the rest ({low:g} to "
        f"{high:g}), such as those at {examples}. A robust loss gives them little weight; "
        "`distcomplete outliers` lists them, and --loss squared takes them as they are"
    )
