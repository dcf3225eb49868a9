"""Solvers by name."""

from __future__ import annotations

from typing import Any

from distcomplete.engine.graphs import Engine
from distcomplete.observations import Observations
from distcomplete.solvers.default import DefaultSolver
from distcomplete.solvers.options import FitOptions
from distcomplete.solvers.solver import Solver


def create_solver(
    observations: Observations, engine: Engine, options: FitOptions, reference: Any = None
) -> Solver:
    return DefaultSolver(observations, engine, options)
