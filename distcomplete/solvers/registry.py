"""Solvers by name."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from distcomplete.blocked.observations import Observations
from distcomplete.runtime.engine import Engine
from distcomplete.solvers.auto import DefaultSolver
from distcomplete.solvers.exact.bregman import Bregman
from distcomplete.solvers.exact.constraint import Constraint, Method
from distcomplete.solvers.exact.linearized import LinearizedBregman
from distcomplete.solvers.exact.proppa import Proppa
from distcomplete.solvers.exact.solver import ExactSolver
from distcomplete.solvers.options import FitOptions
from distcomplete.solvers.reference import Compared
from distcomplete.solvers.solver import Solver

EXACT_METHODS: dict[str, Callable[[Constraint, FitOptions], Method]] = {
    "proppa": Proppa,
    "admm": Proppa,
    "linearized-bregman": LinearizedBregman,
    "accelerated-bregman": LinearizedBregman,
    "bregman": Bregman,
    "modified-bregman": Bregman,
    "accelerated-lagrangian": Bregman,
}


def create_solver(
    observations: Observations, engine: Engine, options: FitOptions, reference: Any = None
) -> Solver:
    solver: Solver
    if options.solver in EXACT_METHODS:
        solver = ExactSolver(observations, engine, options, EXACT_METHODS[options.solver])
    else:
        solver = DefaultSolver(observations, engine, options)
    return solver if reference is None else Compared(solver, observations, reference)
