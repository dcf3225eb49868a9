"""Solvers in turn, as one solver."""

from __future__ import annotations

from collections.abc import Callable, Generator
from typing import Any, NamedTuple

from distcomplete.blocked.problem import Problem
from distcomplete.iteration.driver import DIVERGED, Step
from distcomplete.runtime.states import state_type
from distcomplete.solvers.solver import Solution, Solver


class Spent(NamedTuple):
    """No stage will start from this solution, so its factors can go."""

    solution: Solution


Stages = Generator[Solver | Spent, Solution, None]


@state_type("Chain")
class ChainState(NamedTuple):
    finished: tuple[Solution, ...] = ()
    current: Any = None  # the state of the next stage, once it has begun


class Chain:
    """`stages()` yields each solver, and is sent its solution.

    A resumed run sends it the stored solutions again, so it must decide by those alone, and a
    solver must leave its work to `start` and `step`. A solution keeps its factors until `stages()`
    yields it as Spent.
    """

    def __init__(self, problem: Problem, stages: Callable[[], Stages]) -> None:
        self.problem, self._stages = problem, stages
        self._known: dict[int, Solver] = {}  # the solver after so many solutions

    def start(self) -> ChainState:
        return ChainState((), self._solver(()).start())

    def step(self, state: ChainState) -> Step[ChainState]:
        finished, solver = state.finished, self._solver(state.finished)
        current, record, stop_reason = solver.step(state.current or solver.start())
        if stop_reason in (None, DIVERGED):
            return Step(ChainState(finished, current), record, stop_reason)
        latest = solver.solution(current)
        following, spent = self._replay((*finished, latest))
        finished = tuple(each.spent() if id(each) in spent else each for each in finished)
        return Step(ChainState((*finished, latest)), record, None if following else stop_reason)

    def solution(self, state: ChainState) -> Solution:
        if state.current is None:
            return state.finished[-1]
        return self._solver(state.finished).solution(state.current)

    def _solver(self, finished: tuple[Solution, ...]) -> Solver:
        if len(finished) not in self._known:
            solver, _ = self._replay(finished)
            assert solver is not None
            self._known = {len(finished): solver}
        return self._known[len(finished)]

    def _replay(self, finished: tuple[Solution, ...]) -> tuple[Solver | None, set[int]]:
        """The solver that follows these solutions, if any, and the `id` of each that is spent."""
        stages, spent = self._stages(), set()
        try:
            for solution in (None, *finished):
                stage = next(stages) if solution is None else stages.send(solution)
                while isinstance(stage, Spent):
                    spent.add(id(stage.solution))
                    stage = next(stages)
                solver = stage
        except StopIteration:
            return None, spent
        return solver, spent
