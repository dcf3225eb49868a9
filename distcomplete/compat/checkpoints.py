"""Going on from a checkpoint of any format: what it was of, its route, and its state."""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from distcomplete.blocked.observations import Observations
from distcomplete.blocked.problem import Problem
from distcomplete.compat.scorers import is_of_old_scorer
from distcomplete.iteration.driver import Record
from distcomplete.linalg.inference import Posterior
from distcomplete.linalg.lowrank import Factors
from distcomplete.runtime import checkpoint
from distcomplete.runtime.engine import Blocked, Engine
from distcomplete.runtime.states import state_type
from distcomplete.solvers.chain import ChainState
from distcomplete.solvers.exact.solver import ExactRun, ExactSolver
from distcomplete.solvers.identity import identity, shaping
from distcomplete.solvers.options import FitOptions
from distcomplete.solvers.registry import EXACT_METHODS
from distcomplete.solvers.solver import ANY_ROUTE, Route, Solution, WarmStart
from distcomplete.solvers.svt.convex import ConvexProblem
from distcomplete.solvers.svt.optimum import OptimumState
from distcomplete.solvers.svt.path import PathState, ThresholdPath
from distcomplete.solvers.variational.fit import VariationalFit
from distcomplete.solvers.variational.solver import Refinement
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


@state_type("Factors")
class _Factors(NamedTuple):
    """Up to format 2, a short side's columns were one array. A spent solution has neither side."""

    rows: Blocked | None
    columns: Blocked | np.ndarray | None
    panel_rank: int | None = None


def identify(
    observations: Observations,
    engine: Engine,
    options: FitOptions,
    warm: WarmStart | None,
    features: Sequence[FeatureTable | None],
    version: int,
) -> Record:
    """This run's identity, as a checkpoint of that format would state it."""
    if warm and version < 3 and options.feedback != "implicit":
        rows, columns, rank = warm.factors
        long = 2**16 if options.solver in EXACT_METHODS else 2**12  # as format 2 had them
        then: Any = _Factors(rows, columns, rank)
        if version == 1 or min(observations.shape) < long:
            then = _Factors(rows, np.concatenate(engine.collect(np.asarray, columns)))
        warm = warm._replace(factors=then)
    return identity(observations, engine, _as_then(options, version), warm, features)


def route_taken(location: str | None, observations: Observations, options: FitOptions) -> Route:
    """By a checkpoint of this fit, which must go on as it began, and in the same blocks."""
    with suppress(*checkpoint.STORAGE_ERRORS, LookupError):
        if location and kind_at(location) == checkpoint.KIND:
            archive = Archive.open(location, checkpoint.KIND, checkpoint.VERSION)
            stored, own = archive.attributes, shaping(_as_then(options, archive.version))
            data, given = stored["identity"]["data"], stored["identity"]["options"]
            if data.startswith(observations.digest) and given == own:
                # What an earlier format does not name, its release could not do.
                return Route(*[*stored.get("route", ()), False, False, False][:3])
    return ANY_ROUTE


def _as_then(options: FitOptions, version: int) -> FitOptions:
    """In format 1 a step of 1 was the default."""
    return replace(options, step=None) if version == 1 and options.step == 1 else options


def upgraded(problem: Problem, options: FitOptions, warm: WarmStart | None, state: Any) -> Any:
    if options.feedback == "implicit":
        return ChainState() if is_of_old_scorer(state) else state
    finished = state.finished if isinstance(state, ChainState) else ()
    older = any(isinstance(getattr(each, "factors", None), _Factors) for each in finished)
    state = _in_panels(problem, state)
    if isinstance(state, _Plan):
        return _from_plan(ConvexProblem(problem, options, warm), state)
    if isinstance(state, _ExactRun):
        beliefs, sweeps = state.pop("beliefs"), state.pop("sweeps")
        run = ExactRun(**state)
        if beliefs is None:
            return ChainState((), run)
        exact = ExactSolver(EXACT_METHODS[options.solver], problem, options, warm).solution(run)
        return ChainState((exact,), Refinement(beliefs, sweeps))
    return _rewound(state) if older else state


def _in_panels(problem: Problem, state: Any) -> Any:
    """With the columns' factors and posteriors in panels, wherever the state has them whole."""
    side = problem.columns
    if isinstance(state, _Factors):
        rows, columns, rank = state
        if isinstance(columns, np.ndarray):
            rank, columns = columns.shape[1] - 1, side.spread(columns)
        return Factors(rows or Blocked([]), columns or Blocked([]), rank or 0)
    if isinstance(state, _Beliefs):
        state = VariationalFit(side.map(Posterior.certain, state.pop("rows")), **state)
    if isinstance(state, VariationalFit) and isinstance(whole := state[1], Posterior):
        panels = side.spread(whole.means), side.spread(whole.variances)
        return state._replace(columns=side.map(Posterior, *panels))
    if isinstance(state, _Stored):
        return type(state)({name: _in_panels(problem, each) for name, each in state.items()})
    if isinstance(state, tuple):
        return getattr(type(state), "_make", tuple)(_in_panels(problem, each) for each in state)
    return state


def _rewound(state: ChainState) -> ChainState:
    """Format 2 chose its later stages by other rules. Its latest fit goes on in the first one."""
    finished, current = state
    if isinstance(current, OptimumState) and len(finished) > 1:
        return ChainState(_unrefined(finished[0]), current)
    first = next((n for n, each in enumerate(finished) if each.details["refined"]), None)
    if first is None or (current is None and finished[-1].posterior is None):
        return state
    if not isinstance(current, Refinement):
        current = Refinement([each.posterior for each in finished if each.posterior][-1])
    return ChainState(finished[:first], current._replace(fit=current.fit._replace(regressed=None)))


def _unrefined(convex: Solution) -> tuple[Solution, ...]:
    """The solutions of a fit whose stages `refine` and `features` scored worse than its path."""
    refused = convex._replace(error=math.inf, noise=1.0)
    return convex, refused, refused


def _from_plan(posed: ConvexProblem, plan: _Plan) -> ChainState:
    problem, stage, work = posed.problem, plan["stage"], plan["work"]
    path = PathState(work, *(plan[name] for name in PathState._fields[1:]))
    if stage == "path":
        return ChainState((), path)
    if stage == "final":
        optimum = OptimumState(work, *(plan[name] for name in OptimumState._fields[1:]))
        if not path.trials:
            return ChainState((), optimum)
        convex = ThresholdPath(posed).solution(path._replace(error=None))
        return ChainState(_unrefined(convex) if posed.refining else (convex,), optimum)
    best = path.best or work.factors(problem)
    convex = ThresholdPath(posed).solution(path._replace(best=best, error=None))
    return ChainState((convex,), Refinement(work, path.sweeps, path.error, plan["calibration"]))
