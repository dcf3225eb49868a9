"""Solvers by name."""

from __future__ import annotations

from functools import partial

import numpy as np

from distcomplete.blocked.observations import Observations
from distcomplete.blocked.problem import Problem, load_problem
from distcomplete.core.errors import warn
from distcomplete.runtime.engine import Engine
from distcomplete.solvers import auto, validation
from distcomplete.solvers.chain import Chain
from distcomplete.solvers.exact import solver as exact
from distcomplete.solvers.exact.bregman import Bregman
from distcomplete.solvers.exact.linearized import LinearizedBregman
from distcomplete.solvers.exact.proppa import Proppa
from distcomplete.solvers.options import FitOptions
from distcomplete.solvers.solver import Solver, WarmStart

EXACT_METHODS: dict[str, exact.MethodType] = {
    "proppa": Proppa,
    "admm": Proppa,
    "linearized-bregman": LinearizedBregman,
    "accelerated-bregman": LinearizedBregman,
    "bregman": Bregman,
    "modified-bregman": Bregman,
    "accelerated-lagrangian": Bregman,
}


def pose(observations: Observations, engine: Engine, options: FitOptions) -> Problem:
    """The problem, in the form that the solver takes."""
    load = partial(load_problem, observations, engine, holdout=options.holdout)
    if options.solver in EXACT_METHODS:
        if observations.weighted and not options.refine:
            warn(f"{options.solver} fits every entry exactly, so the weights make no difference")
        return load(centred=bool(options.biases))
    choosing = options.refine is not False or options.penalty is None
    share = validation.share if choosing else lambda entries: 0.0
    return load(dtype=np.float32, centred=options.biases is not False, validation_share=share)


def create_solver(problem: Problem, options: FitOptions, warm: WarmStart | None) -> Solver:
    method = EXACT_METHODS.get(options.solver)
    stages = auto.stages if method is None else partial(exact.stages, method)
    return Chain(problem, partial(stages, problem, options, warm))
