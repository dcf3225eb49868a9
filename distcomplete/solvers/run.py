"""Running a solver to its end, from its start or from a checkpoint."""

from __future__ import annotations

import json
from collections.abc import Sequence
from dataclasses import fields, replace
from typing import Any

from distcomplete.engine import checkpoint
from distcomplete.engine.graphs import Engine
from distcomplete.engine.keeper import Keeper
from distcomplete.iteration.driver import Callback, Outcome, iterate
from distcomplete.observations import Observations
from distcomplete.solvers.options import FitOptions
from distcomplete.solvers.solver import Solver, WarmStart

LIMITS = ("max_iter", "max_seconds")


def run(
    solver: Solver,
    options: FitOptions,
    warm: WarmStart | None,
    callbacks: Sequence[Callback],
    keeper: Keeper | None = None,
) -> Outcome[Any]:
    limits = options.limits
    if keeper is None:
        return iterate(solver.step, solver.start(warm), limits, callbacks)
    # Popped from a list, as a name here would keep the first state in memory to the end.
    begun = [keeper.resume(limits.max_iter) or Outcome(solver.start(warm), [], "")]
    history = begun[0].history
    if begun[0].stop_reason:
        return begun[0]
    if history and limits.max_seconds:  # Each run gets its time, or a rerun could not go on.
        limits = replace(limits, max_seconds=limits.max_seconds + history[-1]["seconds"])
    with keeper.deferring_signals():
        return keeper.finish(
            iterate(
                solver.step, begun.pop().state, limits, callbacks, history, keeper.between_steps
            )
        )


def identify(
    observations: Observations, engine: Engine, options: FitOptions, warm: WarmStart | None
) -> dict[str, Any]:
    """All that decides a run's course. Defaults are left out, so that options can be added."""
    chosen = {
        option.name: getattr(options, option.name)
        for option in fields(options)
        if option.name not in LIMITS and getattr(options, option.name) != option.default
    }
    start = warm and (warm.factors, json.dumps(warm.details, sort_keys=True, default=str))
    return {
        "data": observations.digest,
        "options": json.dumps(chosen, sort_keys=True),
        "warm start": start and checkpoint.digest(engine, start),
    }
