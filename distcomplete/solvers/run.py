"""Running a solver to its end, from its start or from a checkpoint."""

from __future__ import annotations

import json
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

from distcomplete.blocked.observations import Observations
from distcomplete.core.options import chosen
from distcomplete.iteration.driver import Callback, Limits, Outcome, iterate
from distcomplete.runtime import checkpoint
from distcomplete.runtime.checkpointer import Checkpointer
from distcomplete.runtime.engine import Engine
from distcomplete.solvers.options import FitOptions
from distcomplete.solvers.solver import Solver, WarmStart
from distcomplete.store.archive import Archive, kind_at

LIMITS = ("max_iter", "max_seconds")
TWO_SIDED = "two_sided"


def run(
    solver: Solver,
    limits: Limits,
    callbacks: Sequence[Callback],
    checkpointer: Checkpointer,
    upgraded: Callable[[Any], Any],
) -> Outcome[Any]:
    """`upgraded` turns the state in an earlier release's checkpoint into this one's."""
    checkpointer.notes[TWO_SIDED] = solver.problem.two_sided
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
    observations: Observations, engine: Engine, options: FitOptions, warm: WarmStart | None
) -> dict[str, Any]:
    """All that decides a run's course. Defaults are left out, so that options can be added."""
    start = warm and (warm.factors, json.dumps(warm.details, sort_keys=True, default=str))
    return _task(observations, options) | {"warm start": start and checkpoint.digest(engine, start)}


def began_in_one_pass(
    location: str | None, observations: Observations, options: FitOptions
) -> bool:
    """Whether a checkpoint of this fit took that route, as all of format 1 did."""
    with suppress(*checkpoint.STORAGE_ERRORS, LookupError):
        if location and kind_at(location) == checkpoint.KIND:
            stored = Archive.open(location, checkpoint.KIND, checkpoint.VERSION).attributes
            same = _task(observations, options).items() <= stored["identity"].items()
            return same and not stored.get(TWO_SIDED)
    return False


def _task(observations: Observations, options: FitOptions) -> dict[str, Any]:
    shaping = {name: value for name, value in chosen(options).items() if name not in LIMITS}
    return {"data": observations.digest, "options": json.dumps(shaping, sort_keys=True)}
