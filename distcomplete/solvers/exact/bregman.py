"""Bregman iteration, which is the augmented Lagrangian method, and two accelerations of it.

Xie, Ke and Ma, "The modified accelerated Bregman method for regularized basis pursuit problem".
For φ(X) = ‖X‖_* + (μ/2)‖X‖², with the penalty τ = 1/λ and s = τσ in the units of M:

    X⁺ = argmin τφ(X) + ½‖P(M − X) + s‖²,   s̃⁺ = s + P(M − X⁺)

The three methods differ in how they extrapolate s⁺ from s̃⁺. The minimum is found roughly, by
proximal gradient steps from the last X. Each of those counts as an iteration, so that an iteration
costs the same in every solver; the records count the updates of s as `outer`.
"""

from __future__ import annotations

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from distcomplete.iteration import momentum
from distcomplete.iteration.driver import CONVERGED, Record, Step
from distcomplete.linalg.threshold import LowRank, LowRankPlusSparse, Memory
from distcomplete.runtime.states import state_type
from distcomplete.solvers.exact.constraint import Constraint
from distcomplete.solvers.options import FitOptions

WEIGHTS = {
    "bregman": momentum.plain_bregman,
    "modified-bregman": momentum.modified_bregman,
    "accelerated-lagrangian": momentum.accelerated_lagrangian,
}
TOL = 1e-6
PENALTY = 0.5  # times ‖P(M)‖₂
INNER_ACCURACY = 0.2  # of the residual, before s is updated
INNER_ITERATIONS = 50
OVERSHOOT = 1.9  # step times curvature; at 2 the inner objective may rise, so the step is undone


@state_type("BregmanMemory")
class BregmanMemory(NamedTuple):
    residual: np.ndarray  # P(M − X)
    shift: np.ndarray  # s
    plain: np.ndarray  # s̃


@state_type("BregmanState")
class BregmanState(NamedTuple):
    matrix: LowRank
    memory: Memory
    penalty: float
    residual: float
    step: float = 1.0
    inner: int = 0
    outer: int = 0
    outer_residual: float = 1.0  # at the last update of s
    t: float = 1.0


class Bregman:
    def __init__(self, constraint: Constraint, options: FitOptions) -> None:
        self.constraint, self.options = constraint, options
        self.tol = TOL if options.tol is None else options.tol
        self.quadratic = options.quadratic * constraint.scale

    def start(self, warm: LowRank | None, random: np.random.Generator) -> BregmanState:
        constraint, options = self.constraint, self.options
        zero, norm = constraint.begin(random)
        matrix = warm or zero
        first = constraint.advance(matrix, matrix, constraint.entries, _begin)
        penalty = PENALTY * norm * first.coldness
        if options.penalty is not None:
            penalty = options.penalty / constraint.scale
        return BregmanState(matrix, first.memory, penalty, first.residual)

    def step(self, state: BregmanState, random: np.random.Generator) -> Step[BregmanState]:
        state, unsolved, turn = self._descend(state, random)
        done, reset = max(state.residual, unsolved) <= self.tol, False
        solved = unsolved <= INNER_ACCURACY * state.residual or state.inner >= INNER_ITERATIONS
        if solved and not done:
            # The accelerated steps tend to 2 or 3 times the plain one, which can overshoot.
            reset = state.t > 1 and (turn < 0 or state.residual > state.outer_residual)
            state = self._add_back(state, reset)
        record = self.constraint.record(state.matrix, state.residual, self.quadratic)
        record |= {"outer": state.outer, "reset": reset}
        return Step(state, record, CONVERGED if done else None)

    def _descend(
        self, state: BregmanState, random: np.random.Generator
    ) -> tuple[BregmanState, float, float]:
        """One proximal gradient step, of Barzilai and Borwein's length.

        Also returns how far the residual was from the minimum's, and ⟨s̃⁺ − s, s̃⁺ − s̃⟩.
        """
        constraint, step, level = self.constraint, state.step, state.step * state.penalty
        descended = LowRankPlusSparse(state.matrix, state.memory, partial(_descent, step))
        matrix = constraint.threshold(descended, level, random)
        matrix = matrix._replace(values=matrix.values / (1 + level * self.quadratic))
        new = constraint.advance(matrix, state.matrix, state.memory, _remember)
        observed_movement, turn = new.reply
        # A step of 1 is safe, but P keeps only this share of a low-rank change.
        curvature = max(observed_movement / (new.movement**2 or 1), constraint.density / 4)
        state = state._replace(step=max(min(1 / curvature, 2 * step), 1.0), inner=state.inner + 1)
        if step > 1 and step * curvature > OVERSHOOT:
            return state, math.inf, 0.0
        unsolved = new.movement / (step * math.sqrt(curvature) * constraint.norm)
        return (
            state._replace(matrix=matrix, memory=new.memory, residual=new.residual),
            unsolved,
            turn,
        )

    def _add_back(self, state: BregmanState, reset: bool) -> BregmanState:
        weights = momentum.plain_bregman(1.0) if reset else WEIGHTS[self.options.solver](state.t)
        return state._replace(
            memory=self.constraint.map(_extrapolate, state.memory, weights=weights),
            inner=0,
            outer=state.outer + 1,
            outer_residual=state.residual,
            t=weights.t,
        )

    def details(self, state: BregmanState) -> Record:
        return {"penalty": state.penalty * self.constraint.scale, "outer_iterations": state.outer}


def _begin(values: np.ndarray, residual: np.ndarray, memory: Any) -> tuple[BregmanMemory, None]:
    zeros = np.zeros_like(values)
    return BregmanMemory(residual, zeros, zeros), None


def _descent(step: float, memory: BregmanMemory) -> np.ndarray:
    return (memory.residual + memory.shift) * step


def _remember(
    values: np.ndarray, residual: np.ndarray, memory: BregmanMemory
) -> tuple[BregmanMemory, tuple[float, float]]:
    change = residual - memory.residual
    turn = residual @ (memory.shift + residual - memory.plain)
    return memory._replace(residual=residual), (float(change @ change), float(turn))


def _extrapolate(memory: BregmanMemory, weights: momentum.MultiplierWeights) -> BregmanMemory:
    plain = memory.shift + memory.residual
    shift = plain + weights.momentum * (plain - memory.plain) + weights.overshoot * memory.residual
    return BregmanMemory(memory.residual, shift, plain)
