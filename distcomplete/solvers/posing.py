"""The problem as the default solver takes it: its route, its validation entries and its loss."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from distcomplete.blocked.observations import Observations
from distcomplete.blocked.problem import Problem, has_two_long_sides, load_problem
from distcomplete.core.errors import warn
from distcomplete.losses import screening
from distcomplete.losses.functions import Robust
from distcomplete.losses.reweighting import reweighted
from distcomplete.runtime.engine import Engine
from distcomplete.solvers import validation
from distcomplete.solvers.options import FitOptions
from distcomplete.solvers.solver import Route


def pose(observations: Observations, engine: Engine, options: FitOptions, route: Route) -> Problem:
    choosing = options.refine is not False or options.penalty is None
    load = partial(
        load_problem,
        observations,
        engine,
        holdout=options.holdout,
        dtype=np.float32,
        trim_weights=True,
        centred=options.biases is not False,
        two_sided=has_two_long_sides(observations) and route.two_sided,
        validation_share=validation.share if choosing else lambda entries: 0.0,
    )
    problem, loss = load(), options.loss if route.robust else "squared"
    fence = None if loss == "squared" else screening.fence(problem)
    if fence and screening.has_far_values(problem, fence):
        tamed = load(within=fence)
        if wild := screening.wild_values(tamed, fence):
            problem, loss = tamed, "robust"
            _report(wild, observations, problem)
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
