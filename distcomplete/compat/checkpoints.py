"""Going on from a checkpoint of any format: what it was of, its route, and its state."""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from distcomplete.blocked.observations import Observations
from distcomplete.blocked.problem import Problem
from distcomplete.iteration.driver import Record
from distcomplete.linalg.inference import Posterior
from distcomplete.runtime import checkpoint
from distcomplete.runtime.engine import Engine
from distcomplete.runtime.states import state_type
from distcomplete.solvers.chain import ChainState
from distcomplete.solvers.exact.solver import ExactRun, ExactSolver
from distcomplete.solvers.identity import identity, shaping
from distcomplete.solvers.options import FitOptions
from distcomplete.solvers.registry import EXACT_METHODS
from distcomplete.solvers.solver import ANY_ROUTE, Route, WarmStart
from distcomplete.solvers.svt.convex import ConvexProblem
from distcomplete.solvers.svt.optimum import OptimumState
from distcomplete.solvers.svt.path import PathState, ThresholdPath
from distcomplete.solvers.variational.fit import VariationalFit
from distcomplete.solvers.variational.solver import Refinement, Variational
from distcomplete.store.archive import Archive, kind_at

if TYPE_CHECKING:
    from distcomplete.features.table import FeatureTable


class _Stored(dict):
    """The fields of a type that no longer exists."""


@state_type("Plan")
class _Plan(_Stored): ...


@state_type("ExactRun")
class _ExactRun(_Stored): ...


@state_type("Beliefs")
class _Beliefs(_Stored): ...


def identify(
    observations: Observations,
    engine: Engine,
    options: FitOptions,
    warm: WarmStart | None,
    features: Sequence[FeatureTable | None],
    version: int,
) -> Record:
    """This run's identity, as a checkpoint of that format would state it."""
    return identity(observations, engine, _as_then(options, version), warm, features)


def route_taken(location: str | None, observations: Observations, options: FitOptions) -> Route:
    """By a checkpoint of this fit, which must go on as it began. Format 1 knew only one."""
    with suppress(*checkpoint.STORAGE_ERRORS, LookupError):
        if location and kind_at(location) == checkpoint.KIND:
            archive = Archive.open(location, checkpoint.KIND, checkpoint.VERSION)
            stored, given = archive.attributes["identity"], _as_then(options, archive.version)
            if (stored["data"].split()[0], stored["options"]) == (
                observations.digest,
                shaping(given),
            ):
                return Route(*archive.attributes.get("route", (False, False)))
    return ANY_ROUTE


def _as_then(options: FitOptions, version: int) -> FitOptions:
    """In format 1 a step of 1 was the default."""
    return replace(options, step=None) if version == 1 and options.step == 1 else options


def upgraded(problem: Problem, options: FitOptions, warm: WarmStart | None, state: Any) -> Any:
    if isinstance(state, _Plan):
        return _default(ConvexProblem(problem, options, warm), state)
    if not isinstance(state, _ExactRun):
        return state
    beliefs, sweeps = state.pop("beliefs"), state.pop("sweeps")
    run = ExactRun(**state)
    if beliefs is None:
        return ChainState((), run)
    exact = ExactSolver(EXACT_METHODS[options.solver], problem, options, warm).solution(run)
    return ChainState((exact,), Refinement(_fit(problem, beliefs), sweeps))


def _default(posed: ConvexProblem, plan: _Plan) -> ChainState:
    problem, stage, work = posed.problem, plan["stage"], plan["work"]
    path = PathState(work, *(plan[name] for name in PathState._fields[1:]))
    if stage == "path":
        return ChainState((), path)
    if stage == "final":
        optimum = OptimumState(work, *(plan[name] for name in OptimumState._fields[1:]))
        if not path.trials:
            return ChainState((), optimum)
        convex = ThresholdPath(posed).solution(path._replace(error=None))
        refused = [convex._replace(error=math.inf)] if posed.refining else []
        return ChainState((convex, *refused), optimum)
    refinement = Refinement(_fit(problem, work), path.sweeps, path.error, plan["calibration"])
    best = path.best or refinement.fit.factors(problem)
    convex = ThresholdPath(posed).solution(path._replace(best=best, error=None))
    if stage == "refine":
        return ChainState((convex,), refinement)
    refined = Variational(problem, convex, posed.biases).solution(refinement)
    return ChainState((convex, refined))


def _fit(problem: Problem, beliefs: _Beliefs) -> VariationalFit:
    rows = problem.engine.map(Posterior.certain, beliefs.pop("rows"))
    return VariationalFit(rows, **beliefs)
