"""The states in checkpoints of format 1, and what they are today."""

from __future__ import annotations

import math
from typing import Any

from distcomplete.blocked.problem import Problem
from distcomplete.linalg.inference import Posterior
from distcomplete.runtime.states import state_type
from distcomplete.solvers.chain import ChainState
from distcomplete.solvers.exact.solver import ExactRun, ExactSolver
from distcomplete.solvers.options import FitOptions
from distcomplete.solvers.registry import EXACT_METHODS
from distcomplete.solvers.solver import WarmStart
from distcomplete.solvers.svt.optimum import OptimumState
from distcomplete.solvers.svt.path import PathState, ThresholdPath
from distcomplete.solvers.svt.setting import Setting
from distcomplete.solvers.variational.fit import VariationalFit
from distcomplete.solvers.variational.solver import Refinement, Variational


class _Stored(dict):
    """The fields of a type that no longer exists."""


@state_type("Plan")
class _Plan(_Stored): ...


@state_type("ExactRun")
class _ExactRun(_Stored): ...


@state_type("Beliefs")
class _Beliefs(_Stored): ...


def upgraded(problem: Problem, options: FitOptions, warm: WarmStart | None, state: Any) -> Any:
    if isinstance(state, _Plan):
        return _default(Setting(problem, options, warm), state)
    if not isinstance(state, _ExactRun):
        return state
    beliefs, sweeps = state.pop("beliefs"), state.pop("sweeps")
    run = ExactRun(**state)
    if beliefs is None:
        return ChainState((), run)
    exact = ExactSolver(EXACT_METHODS[options.solver], problem, options, warm).solution(run)
    return ChainState((exact,), Refinement(_fit(problem, beliefs), sweeps))


def _default(setting: Setting, plan: _Plan) -> ChainState:
    problem, stage, work = setting.problem, plan["stage"], plan["work"]
    path = PathState(work, *(plan[name] for name in PathState._fields[1:]))
    if stage == "path":
        return ChainState((), path)
    if stage == "final":
        optimum = OptimumState(work, *(plan[name] for name in OptimumState._fields[1:]))
        if not path.trials:
            return ChainState((), optimum)
        convex = ThresholdPath(setting).solution(path._replace(error=None))
        refused = [convex._replace(error=math.inf)] if setting.refining else []
        return ChainState((convex, *refused), optimum)
    refinement = Refinement(_fit(problem, work), path.sweeps, path.error, plan["calibration"])
    best = path.best or refinement.fit.factors(problem)
    convex = ThresholdPath(setting).solution(path._replace(best=best, error=None))
    if stage == "refine":
        return ChainState((convex,), refinement)
    refined = Variational(problem, convex, setting.biases).solution(refinement)
    return ChainState((convex, refined))


def _fit(problem: Problem, beliefs: _Beliefs) -> VariationalFit:
    rows = problem.engine.map(Posterior.certain, beliefs.pop("rows"))
    return VariationalFit(rows, **beliefs)
