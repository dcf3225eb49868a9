"""Solvers in turn, as one solver."""

from __future__ import annotations

from collections.abc import Callable, Generator
from typing import Any, NamedTuple

from distcomplete.blocked.problem import Problem
from distcomplete.iteration.driver import DIVERGED, Step
from distcomplete.runtime.states import state_type
from distcomplete.solvers.solver import Solution, Solver

Stages = Generator[Solver, Solution, None]


@state_type("Chain")
class ChainState(NamedTuple):
    finished: tuple[Solution, ...] = ()
    current: Any = None  # the state of the next stage, once it has begun


class Chain:
    """`stages()` yields each solver, and is sent its solution.

    A resumed run sends it the stored solutions again, so it must decide by those alone, and a
    solver must leave its work to `start` and `step`. Only the last solution, and the one with the
    least validation error, keep their factors.
    """

    def __init__(self, problem: Problem, stages: Callable[[], Stages]) -> None:
        self.problem, self._stages = problem, stages
        self._solvers: dict[int, Solver | None] = {}

    def start(self) -> ChainState:
        return ChainState((), self._stage(()).start())

    def step(self, state: ChainState) -> Step[ChainState]:
        finished, solver = state.finished, self._stage(state.finished)
        current, record, stop_reason = solver.step(state.current or solver.start())
        if stop_reason in (None, DIVERGED):
            return Step(ChainState(finished, current), record, stop_reason)
        finished = _without_spent((*finished, solver.solution(current)))
        return Step(ChainState(finished), record, None if self._stage(finished) else stop_reason)

    def solution(self, state: ChainState) -> Solution:
        if state.current is None:
            return state.finished[-1]
        return self._stage(state.finished).solution(state.current)

    def _stage(self, finished: tuple[Solution, ...]) -> Any:
        """The solver that follows these solutions, if there is one."""
        if len(finished) not in self._solvers:
            stages = self._stages()
            solver: Solver | None = next(stages)
            try:
                for solution in finished:
                    solver = stages.send(solution)
            except StopIteration:
                solver = None
            self._solvers = {len(finished): solver}
        return self._solvers[len(finished)]


def _without_spent(finished: tuple[Any, ...]) -> tuple[Any, ...]:
    scored = [each for each in finished if isinstance(each, Solution) and each.error is not None]
    best = min(scored, key=lambda each: each.error or 0.0, default=None)
    return (
        *(
            each.spent() if scored and each is not best and isinstance(each, Solution) else each
            for each in finished[:-1]
        ),
        finished[-1],
    )
