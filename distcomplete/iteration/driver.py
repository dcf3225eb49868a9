"""The loop that runs every iterative method: limits, history, callbacks and the stop reason."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Generic, NamedTuple, TypeVar

from distcomplete.core.errors import InputError

State = TypeVar("State")
Record = dict[str, Any]
Callback = Callable[[Record], object]

CONVERGED = "converged"
MAX_ITER = "max_iter"
MAX_SECONDS = "max_seconds"
CALLBACK = "callback"
DIVERGED = "diverged"


class Step(NamedTuple, Generic[State]):
    """What one iteration yields: the next state, figures for the history, and a reason to stop."""

    state: State
    record: Record
    stop_reason: str | None = None


class Outcome(NamedTuple, Generic[State]):
    state: State
    history: list[Record]
    stop_reason: str


@dataclass(frozen=True)
class Limits:
    max_iter: int
    max_seconds: float | None = None

    def __post_init__(self) -> None:
        if self.max_iter < 1:
            raise InputError(f"max_iter must be at least 1, not {self.max_iter}")
        if self.max_seconds is not None and not self.max_seconds > 0:
            raise InputError(f"max_seconds must be positive, not {self.max_seconds}")


def iterate(
    step: Callable[[State], Step[State]],
    state: State,
    limits: Limits,
    callbacks: Sequence[Callback] = (),
    history: Sequence[Record] = (),
    between_steps: Callable[[State, list[Record]], State] | None = None,
) -> Outcome[State]:
    """Apply `step` until it, a limit or a callback (by returning True) stops the run.

    `step` must leave its argument alone: when a record holds NaN or an infinity, the run stops as
    diverged with the state before that step. A run that goes on from an earlier `history` counts
    its iterations and seconds too. `between_steps` may swap the state for an equal one.
    """
    records = list(history)
    started = time.perf_counter() - (records[-1]["seconds"] if records else 0.0)
    while not (stop_reason := _limit_met(limits, records)):
        following, figures, stop_reason = step(state)
        if stop_reason == DIVERGED or not _finite(figures):
            return Outcome(state, records, DIVERGED)
        state = following
        record = {
            "iteration": len(records) + 1,
            **figures,
            "seconds": time.perf_counter() - started,
        }
        records.append(record)
        answers = [callback(record) for callback in callbacks]
        if stop_reason or any(_means_stop(answer) for answer in answers):
            return Outcome(state, records, stop_reason or CALLBACK)
        if between_steps:
            state = following = between_steps(state, records)  # Frees the one it replaces.
    return Outcome(state, records, stop_reason)


def _limit_met(limits: Limits, records: list[Record]) -> str | None:
    if len(records) >= limits.max_iter:
        return MAX_ITER
    if records and limits.max_seconds is not None and records[-1]["seconds"] >= limits.max_seconds:
        return MAX_SECONDS
    return None


def _means_stop(answer: object) -> bool:
    """Only a boolean counts: `lambda record: file.write(...)` returns a number."""
    return answer is True or (getattr(answer, "dtype", None) == "bool" and bool(answer))


def _finite(record: Record) -> bool:
    return all(math.isfinite(value) for value in record.values() if isinstance(value, float))
