"""The constraint P(X) = P(M), and the two passes that make an iteration of every exact method.

The first pass thresholds. The second finds the residual P(M − X) of the result, and hands it to
the method, which updates what it keeps for each entry: its memory. Where both sides are long, the
blocks by columns keep a copy of it, and update that in the same way.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from operator import attrgetter
from typing import Any, NamedTuple, Protocol

import numpy as np

from distcomplete.blocked import dense
from distcomplete.blocked.problem import Problem
from distcomplete.blocked.sampling import Entries
from distcomplete.iteration.driver import Record, Step
from distcomplete.linalg.basis import first_columns, times
from distcomplete.linalg.panels import gram
from distcomplete.linalg.threshold import (
    LowRank,
    LowRankPlusSparse,
    Memory,
    basis_holder,
    blocked_sides,
    by_side,
    threshold,
    zero_matrix,
)

Update = Callable[[np.ndarray, np.ndarray, Any], tuple[Any, Any]]
NORM_PASSES = 4
WARMEST = 0.1


class ExactMethod(Protocol):
    """A state has its iterate in `matrix`, and a record has the relative `residual`."""

    def start(self, warm: LowRank | None, random: np.random.Generator) -> Any: ...

    def step(self, state: Any, random: np.random.Generator) -> Step[Any]: ...

    def details(self, state: Any) -> Record: ...


class Advance(NamedTuple):
    memory: Memory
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
        self.entries = tuple(side.blocks for side in blocked_sides(problem))  # a first memory
        squares, sizes = problem.engine.sum(_sizes, problem.rows.blocks)
        self.norm = math.sqrt(squares) or 1.0
        self.mean_size = sizes / problem.entries or 1.0
        self.cells = math.prod(problem.shape)
        self.density = problem.entries / self.cells

    def begin(self, random: np.random.Generator) -> tuple[LowRank, float]:
        """X = 0 with a basis near the leading vectors of P(M), and an estimate of ‖P(M)‖₂."""
        zero = zero_matrix(self.problem, random)
        observed = LowRankPlusSparse(zero, self.entries, attrgetter("values"))
        leading = threshold(self.problem, observed, 0.0, random, cap=1, passes=NORM_PASSES)
        return zero._replace(basis=leading.basis), float(leading.values.sum()) or 1.0

    def threshold(
        self,
        operator: LowRankPlusSparse,
        level: float,
        random: np.random.Generator,
        tracking: bool = False,
    ) -> LowRank:
        return threshold(
            self.problem, operator, level, random, cap=self.cap, rule=self.rule, tracking=tracking
        )

    def advance(self, matrix: LowRank, old: LowRank, memory: Memory, update: Update) -> Advance:
        """Call `update(values, residual, memory)` in each block, for a new memory and a reply."""
        rows, columns, memory = self.problem.rows, basis_holder(self.problem), by_side(memory)
        right = columns.view(first_columns, matrix.basis, count=matrix.rank)
        # X_old's part outside the new row space is measured by the columns, and the rest by the
        # rows. Expanding ‖X − X_old‖² instead would lose half of the digits.
        inside = gram(columns, old.basis, right)[: old.rank] if old.rank else None
        old_transform = None if inside is None else old.transform @ inside
        own = memory[0], matrix.sketch, old.sketch
        shared = {"transform": matrix.transform, "old_transform": old_transform, "update": update}
        by_rows, (squares, moved, reply) = rows.half_sweep(_residual_by_rows, right, *own, **shared)
        new, beyond = [by_rows], partial(_outside, inside, old.values)
        if isinstance(old.basis, np.ndarray):  # of a short side
            outside = beyond(old.basis, right)
        else:
            left = rows.view(times, matrix.sketch, matrix=matrix.transform)
            by_columns, outside = self.problem.columns.half_sweep(
                _residual_by_columns,
                left,
                memory[1],
                old.basis,
                right,
                update=update,
                beyond=beyond,
            )
            new.append(by_columns)
        movement = math.sqrt(moved + outside)
        return Advance(tuple(new), math.sqrt(squares) / self.norm, movement, reply)

    def map(self, function: Callable[..., Any], memory: Memory, **shared: Any) -> Memory:
        """A new memory, from the old one alone."""
        return tuple(self.problem.engine.map(function, each, **shared) for each in by_side(memory))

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


def _outside(
    inside: np.ndarray | None, values: np.ndarray, old: np.ndarray, right: np.ndarray
) -> float:
    if inside is None:
        return 0.0
    rest = (old[:, : len(values)] - right @ inside.T) * values
    return float(np.vdot(rest, rest))


def _residual(
    entries: Entries, other: np.ndarray, memory: Any, own: np.ndarray, update: Update
) -> tuple[Any, tuple[float, Any]]:
    fitted = dense.sample(entries.pattern, own, other)
    residual = np.subtract(entries.values, fitted, out=fitted)
    memory, reply = update(entries.values, residual, memory)
    return memory, (float(residual @ residual), reply)


def _residual_by_columns(
    entries: Entries,
    left: np.ndarray,
    memory: Any,
    old: np.ndarray,
    right: np.ndarray,
    update: Update,
    beyond: Callable[..., float],
) -> tuple[Any, float]:
    return _residual(entries, left, memory, right, update)[0], beyond(old, right)


def _residual_by_rows(
    entries: Entries,
    right: np.ndarray,
    memory: Any,
    sketch: np.ndarray,
    old_sketch: np.ndarray,
    transform: np.ndarray,
    old_transform: np.ndarray | None,
    update: Update,
) -> tuple[Any, tuple[float, float, Any]]:
    left = sketch @ transform
    memory, (squares, reply) = _residual(entries, right, memory, left, update)
    if old_transform is not None:
        left -= old_sketch @ old_transform
    return memory, (squares, float(np.vdot(left, left)), reply)
