"""A fit from its start to its result. That of values gives a predictor."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import replace
from functools import cache, partial
from typing import TYPE_CHECKING, Any, NamedTuple

from distcomplete.blocked.observations import Observations
from distcomplete.blocked.problem import Problem
from distcomplete.core.errors import warn
from distcomplete.features.designs import Designs
from distcomplete.iteration.driver import Callback, Limits, Outcome, Record, iterate
from distcomplete.ratings.predictor import Predictor
from distcomplete.runtime.checkpointer import Checkpointer, Saving
from distcomplete.runtime.engine import Engine
from distcomplete.runtime.signals import Signals
from distcomplete.solvers import assembly
from distcomplete.solvers.options import FitOptions
from distcomplete.solvers.reference import Compared
from distcomplete.solvers.registry import create_solver, pose
from distcomplete.solvers.solver import Route, Solver, WarmStart

if TYPE_CHECKING:
    from distcomplete.features.table import FeatureTable

Facts = dict[str, Any]  # JSON about the fit
NOTHING_IN_COMMON = "the warm start has nothing in common with the data, so the fit starts cold"


class Checkpoints(NamedTuple):
    """What goes on from a checkpoint of any format. `compat.checkpoints` has these."""

    identify: Callable[..., Record]
    route_taken: Callable[[str | None, Observations, FitOptions], Route]
    upgraded: Callable[[Problem, FitOptions, WarmStart | None, Any], Any]


class Fitting(NamedTuple):
    """What is to be fitted, and how the run is watched and saved."""

    observations: Observations
    features: Sequence[FeatureTable | None]  # of the rows, and of the columns
    options: FitOptions
    engine: Engine
    callbacks: Sequence[Callback]
    saving: Saving
    signals: Signals
    checkpoints: Checkpoints

    def run(self, solver: Solver, warm: WarmStart | None) -> tuple[Any, Facts]:
        """The solver's last state, and facts about the run."""
        observations, features, options, engine, callbacks, saving, signals, checkpoints = self
        identity = cache(
            partial(checkpoints.identify, observations, engine, options, warm, features)
        )
        migrate = partial(checkpoints.upgraded, solver.problem, options, warm)
        with closing(Checkpointer(engine, saving, identity, signals)) as checkpointer:
            outcome = _to_the_end(solver, options.limits, callbacks, checkpointer, migrate)
        return outcome.state, {
            "solver": options.solver,
            "stop_reason": outcome.stop_reason,
            "loss": "robust" if solver.problem.robust else "squared",
            "warm_started": warm is not None,
            **({"resumed_from": checkpointer.resumed_from} if checkpointer.resumed_from else {}),
            "history": outcome.history,
        }


def fit_predictor(
    fitting: Fitting, earlier: tuple[Predictor, Facts] | None, reference: object
) -> tuple[Predictor, Facts]:
    observations, features, options, engine, *_ = fitting
    route = fitting.checkpoints.route_taken(fitting.saving.location, observations, options)
    problem = pose(observations, engine, options, route)
    warm = earlier and assembly.warm_start(*earlier, observations, problem, options.max_rank)
    if earlier and not warm:
        warn(NOTHING_IN_COMMON)
    designs = Designs(problem, features[:: -1 if observations.transposed else 1], options.seed)
    solver = create_solver(problem, options, warm, designs)
    if reference is not None:
        solver = Compared(solver, observations, reference)
    state, facts = fitting.run(solver, warm)
    solution = solver.solution(state)
    predictor = assembly.assemble(observations, problem, solution, options.clip, designs)
    if any(features):  # They bring SciPy, which other fits should not wait for.
        from distcomplete.solvers.cold_start import cold_starts, of_factors

        explained = partial(of_factors, problem, solution.factors)
        found, described = cold_starts(
            predictor.training, designs, explained, observations.transposed
        )
        predictor, facts = replace(predictor, cold_starts=found), facts | described
    return predictor, facts | solution.details


def _to_the_end(
    solver: Solver,
    limits: Limits,
    callbacks: Sequence[Callback],
    checkpointer: Checkpointer,
    upgraded: Callable[[Any], Any],
) -> Outcome[Any]:
    """From its start, or from a checkpoint."""
    problem = solver.problem
    checkpointer.notes["route"] = Route(not problem.one_pass, problem.robust, problem.divided)
    # Popped from a list, as a name here would keep the first state in memory to the end.
    begun = [checkpointer.resume(limits.max_iter, upgraded) or Outcome(solver.start(), [], "")]
    history = begun[0].history
    if begun[0].stop_reason and any(begun[0].state):  # A migration may start an ended fit anew.
        return begun[0]
    if history and limits.max_seconds:  # Each run gets its time, or a rerun could not go on.
        limits = replace(limits, max_seconds=limits.max_seconds + history[-1]["seconds"])
    with checkpointer.deferring_signals():
        return checkpointer.finish(
            iterate(
                solver.step,
                begun.pop().state,
                limits,
                callbacks,
                history,
                checkpointer.between_steps,
            )
        )
