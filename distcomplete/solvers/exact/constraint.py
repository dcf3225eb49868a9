"""The constraint P(X) = P(M), and the two passes that make an iteration of every exact method.

The first pass thresholds. The second finds the residual P(M − X) of the result, and hands it to
the method, which updates what it keeps for each entry: its memory.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from operator import attrgetter
from typing import Any, NamedTuple, Protocol

import numpy as np

from distcomplete.blocked import dense
from distcomplete.blocked.problem import Problem
from distcomplete.blocked.sampling import Entries
from distcomplete.iteration.driver import Record, Step
from distcomplete.linalg.threshold import LowRank, Operator, threshold, zero_matrix
from distcomplete.runtime.engine import Blocked

Update = Callable[[np.ndarray, np.ndarray, Any], tuple[Any, Any]]
NORM_PASSES = 4
WARMEST = 0.1


class Method(Protocol):
    """A state has its iterate in `matrix`, and a record has the relative `residual`."""

    def start(self, warm: LowRank | None, random: np.random.Generator) -> Any: ...

    def step(self, state: Any, random: np.random.Generator) -> Step[Any]: ...

    def details(self, state: Any) -> Record: ...


class Advance(NamedTuple):
    memory: Blocked
    residual: float  # ‖P(M − X)‖ / ‖P(M)‖
    movement: float  # ‖X − X_old‖, if X_old was part of the operator
    reply: Any  # the sum of the replies of the method's update

    @property
    def coldness(self) -> float:
        """Of a start: the share of the usual penalty to take, which would undo a warm one."""
        return min(max(self.residual, WARMEST), 1.0)


class Constraint:
    def __init__(self, problem: Problem, cap: int, rule: str) -> None:
        self.problem, self.cap, self.rule = problem, cap, rule
        self.scale = problem.scale
        squares, sizes = problem.engine.sum(_sizes, problem.rows.blocks)
        self.norm = math.sqrt(squares) or 1.0
        self.mean_size = sizes / problem.entries or 1.0
        self.cells = math.prod(problem.shape)
        self.density = problem.entries / self.cells

    def begin(self, random: np.random.Generator) -> tuple[LowRank, float]:
        """X = 0 with a basis near the leading vectors of P(M), and an estimate of ‖P(M)‖₂."""
        zero = zero_matrix(self.problem, random)
        observed = Operator(zero, self.problem.rows.blocks, attrgetter("values"))
        leading = threshold(self.problem, observed, 0.0, random, cap=1, passes=NORM_PASSES)
        return zero._replace(basis=leading.basis), float(leading.values.sum()) or 1.0

    def threshold(
        self, operator: Operator, level: float, random: np.random.Generator, tracking: bool = False
    ) -> LowRank:
        return threshold(
            self.problem, operator, level, random, cap=self.cap, rule=self.rule, tracking=tracking
        )

    def advance(self, matrix: LowRank, old: LowRank, memory: Blocked, update: Update) -> Advance:
        """Call `update(values, residual, memory)` in each block, for a new memory and a reply."""
        # X_old's part outside the new row space is measured here, and the rest in the blocks.
        # Expanding ‖X − X_old‖² instead would lose half of the digits.
        inside = old.right.T @ matrix.right
        outside = np.linalg.norm((old.right - matrix.right @ inside.T) * old.values)
        memory, (squares, moved, reply) = self.problem.engine.sweep(
            _residual,
            self.problem.rows.blocks,
            memory,
            matrix.sketch,
            old.sketch,
            transform=matrix.transform,
            right=matrix.right,
            old_transform=old.transform @ inside if old.rank else None,
            update=update,
        )
        movement = math.hypot(math.sqrt(moved), outside)
        return Advance(memory, math.sqrt(squares) / self.norm, movement, reply)

    def record(self, matrix: LowRank, residual: float, quadratic: float = 0.0) -> Record:
        """With the objective ‖X‖_* + (quadratic/2)·‖X‖², in the user's units."""
        values = matrix.values
        return {
            "rank": matrix.rank,
            "objective": float(values.sum() + quadratic / 2 * (values @ values)) * self.scale,
            "residual": residual,
        }


def _sizes(entries: Entries) -> tuple[float, float]:
    return float(entries.values @ entries.values), float(np.abs(entries.values).sum())


def _residual(
    entries: Entries,
    memory: Any,
    sketch: np.ndarray,
    old_sketch: np.ndarray,
    transform: np.ndarray,
    right: np.ndarray,
    old_transform: np.ndarray | None,
    update: Update,
) -> tuple[Any, tuple[float, float, Any]]:
    left = sketch @ transform
    fitted = dense.sample(entries.pattern, left, right)
    residual = np.subtract(entries.values, fitted, out=fitted)
    if old_transform is not None:
        left -= old_sketch @ old_transform
    memory, reply = update(entries.values, residual, memory)
    return memory, (float(residual @ residual), float(np.vdot(left, left)), reply)
