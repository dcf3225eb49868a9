"""How a method's step meets the shared driver, and what comes back."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol, TypedDict, TypeVar

import numpy as np

from distcomplete.core.options import refuse_unknown, whole
from distcomplete.iteration.driver import (
    CONVERGED,
    DIVERGED,
    Callback,
    Limits,
    Record,
    Step,
    iterate,
)
from distcomplete.recovery.arrays import Array, positive

INFEASIBLE = "infeasible"
TOL = 1e-7
MAX_ITER = 20_000


@dataclass(frozen=True, eq=False)
class Result:
    """The last iterate `x`, one record an iteration, and why the run stopped.

    `gap` is the objective at `x` less a lower bound on the optimum, or None if no bound is known.
    """

    x: Array = field(repr=False)
    history: list[Record] = field(repr=False)
    stop_reason: str
    gap: float | None = None

    @property
    def converged(self) -> bool:
        return self.stop_reason == CONVERGED

    @property
    def iterations(self) -> int:
        return len(self.history)


class Verdict(NamedTuple):
    """A problem's judgement of an iterate. Its x may be better than the one it was shown."""

    x: Array
    figures: Record  # with the "gap"
    stop_reason: str | None


class Judge(NamedTuple):
    """Takes the place of a method's own stopping test, on every so many iterations."""

    verdict: Callable[[Any, int], Verdict]  # of the method's state and the iteration
    every: int = 10


class Options(TypedDict, total=False):
    tol: float
    max_iter: int
    max_seconds: float | None
    callback: Callback | None


class MethodOptions(Options, total=False):
    judge: Judge


class HasIterate(Protocol):
    @property
    def x(self) -> Array: ...


State = TypeVar("State", bound=HasIterate)


class Iterate(NamedTuple):
    """The state of a method that needs nothing but x."""

    x: Array


class _Progress(NamedTuple):
    state: Any
    iteration: int = 0
    verdict: Verdict | None = None


def settings(options: Options) -> tuple[float, Limits]:
    refuse_unknown(options.keys() - MethodOptions.__optional_keys__, Options.__annotations__)
    max_iter = whole(1).checked("max_iter", options.get("max_iter", MAX_ITER))
    tol = positive(options.get("tol", TOL), "tol", or_zero=True)
    return tol, Limits(max_iter, options.get("max_seconds"))


def run(
    update: Callable[[State, int], tuple[State, Record]], start: State, options: MethodOptions
) -> Result:
    """Apply `update(state, k)` for k = 1, 2, … until its record's "residual" is within tol."""
    tol, limits = settings(options)
    judge, callback = options.get("judge"), options.get("callback")

    def step(progress: _Progress) -> Step[_Progress]:
        k = progress.iteration + 1
        state, record = update(progress.state, k)
        if judge is None:
            return Step(
                _Progress(state, k), record, CONVERGED if record["residual"] <= tol else None
            )
        if k % judge.every:
            return Step(_Progress(state, k), record)
        verdict = judge.verdict(state, k)
        return Step(_Progress(state, k, verdict), record | verdict.figures, verdict.stop_reason)

    def guarded_step(progress: _Progress) -> Step[_Progress]:
        try:
            return step(progress)
        except np.linalg.LinAlgError:  # an SVD met NaN
            return Step(progress, {}, DIVERGED)

    with np.errstate(over="ignore", invalid="ignore"):
        callbacks = [callback] if callback else []
        last, history, reason = iterate(guarded_step, _Progress(start), limits, callbacks)
    if judge is None or reason == DIVERGED:
        return Result(last.state.x, history, reason)
    verdict = last.verdict or judge.verdict(last.state, last.iteration)
    reason = verdict.stop_reason or reason
    return Result(
        verdict.x, history, reason, None if reason == INFEASIBLE else verdict.figures["gap"]
    )
