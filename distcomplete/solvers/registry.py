"""Solvers by name."""

from __future__ import annotations

from functools import partial

from distcomplete.blocked.observations import Observations
from distcomplete.blocked.problem import Problem
from distcomplete.features.designs import Designs
from distcomplete.runtime.engine import Engine
from distcomplete.solvers import auto, posing
from distcomplete.solvers.chain import Chain
from distcomplete.solvers.exact import solver as exact
from distcomplete.solvers.exact.bregman import Bregman
from distcomplete.solvers.exact.linearized import LinearizedBregman
from distcomplete.solvers.exact.proppa import Proppa
from distcomplete.solvers.options import FitOptions
from distcomplete.solvers.solver import ANY_ROUTE, Route, Solver, WarmStart

EXACT_METHODS: dict[str, exact.MethodType] = {
    "proppa": Proppa,
    "admm": Proppa,
    "linearized-bregman": LinearizedBregman,
    "accelerated-bregman": LinearizedBregman,
    "bregman": Bregman,
    "modified-bregman": Bregman,
    "accelerated-lagrangian": Bregman,
}


def pose(
    observations: Observations, engine: Engine, options: FitOptions, route: Route = ANY_ROUTE
) -> Problem:
    """The problem, in the form that the solver takes."""
    if options.solver in EXACT_METHODS:
        return exact.pose(observations, engine, options, route)
    return posing.pose(observations, engine, options, route)


def create_solver(
    problem: Problem, options: FitOptions, warm: WarmStart | None, designs: Designs | None = None
) -> Solver:
    if method := EXACT_METHODS.get(options.solver):
        return Chain(problem, partial(exact.stages, method, problem, options, warm))
    designs = designs or Designs(problem, seed=options.seed)
    return Chain(problem, partial(auto.stages, designs, options, warm))
