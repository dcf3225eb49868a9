"""Running a solver to its end, from its start or from a checkpoint."""

from __future__ import annotations

import json
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from distcomplete.blocked.observations import Observations
from distcomplete.core.options import chosen
from distcomplete.iteration.driver import Callback, Limits, Outcome, iterate
from distcomplete.runtime import checkpoint
from distcomplete.runtime.checkpointer import Checkpointer
from distcomplete.runtime.engine import Engine
from distcomplete.solvers.options import FitOptions
from distcomplete.solvers.solver import ANY_ROUTE, Route, Solver, WarmStart
from distcomplete.store.archive import Archive, kind_at

if TYPE_CHECKING:
    from distcomplete.features.table import FeatureTable

LIMITS = ("max_iter", "max_seconds")


def run(
    solver: Solver,
    limits: Limits,
    callbacks: Sequence[Callback],
    checkpointer: Checkpointer,
    upgraded: Callable[[Any], Any],
) -> Outcome[Any]:
    """`upgraded` turns the state in an earlier release's checkpoint into this one's."""
    problem = solver.problem
    checkpointer.notes["route"] = Route(problem.two_sided, problem.robust)
    # Popped from a list, as a name here would keep the first state in memory to the end.
    begun = [checkpointer.resume(limits.max_iter, upgraded) or Outcome(solver.start(), [], "")]
    history = begun[0].history
    if begun[0].stop_reason:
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


def identify(
    observations: Observations,
    engine: Engine,
    options: FitOptions,
    warm: WarmStart | None,
    features: Sequence[FeatureTable | None],
    version: int,
) -> dict[str, Any]:
    """All that decides a run's course. Defaults are left out, so that options can be added."""
    start = warm and (warm.factors, json.dumps(warm.details, sort_keys=True, default=str))
    task = _task(observations, options, version)
    if any(features):  # Under a name that a fit without them also compares.
        task["data"] = " ".join(
            [task["data"], *(each.digest if each else "-" for each in features)]
        )
    return task | {"warm start": start and checkpoint.digest(engine, start)}


def route_taken(location: str | None, observations: Observations, options: FitOptions) -> Route:
    """By a checkpoint of this fit, which must go on as it began. Format 1 knew only one."""
    with suppress(*checkpoint.STORAGE_ERRORS, LookupError):
        if location and kind_at(location) == checkpoint.KIND:
            archive = Archive.open(location, checkpoint.KIND, checkpoint.VERSION)
            stored = archive.attributes
            if _task(observations, options, archive.version).items() <= stored["identity"].items():
                return Route(*stored.get("route", (False, False)))
    return ANY_ROUTE


def _task(observations: Observations, options: FitOptions, version: int) -> dict[str, Any]:
    shaping = {name: value for name, value in chosen(options).items() if name not in LIMITS}
    if version == 1 and options.step == 1:  # the default then
        del shaping["step"]
    return {"data": observations.digest, "options": json.dumps(shaping, sort_keys=True)}
