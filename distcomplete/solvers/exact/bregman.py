"""Bregman iteration, which is the augmented Lagrangian method, and two accelerations of it.

Xie, Ke and Ma, "The modified accelerated Bregman method for regularized basis pursuit problem".
For φ(X) = ‖X‖_* + (μ/2)‖X‖², with the penalty τ = 1/λ and s = τσ in the units of M:

    X⁺ = argmin τφ(X) + ½‖P(M − X) + s‖²,   s̃⁺ = s + P(M − X⁺)

The three methods differ in how they extrapolate s⁺ from s̃⁺. The minimum is found roughly, by
proximal gradient steps from the last X. Each of those counts as an iteration, so that an iteration
costs the same in every solver; the records count the updates of s as `outer`.
"""

from __future__ import annotations

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from distcomplete.engine.graphs import Blocked
from distcomplete.engine.states import state_type
from distcomplete.iteration import momentum
from distcomplete.iteration.driver import CONVERGED, Record, Step
from distcomplete.linalg.threshold import LowRank, Operator
from distcomplete.solvers.exact.constraint import Constraint
from distcomplete.solvers.options import FitOptions

WEIGHTS = {
    "bregman": momentum.plain_bregman,
    "modified-bregman": momentum.modified_bregman,
    "accelerated-lagrangian": momentum.accelerated_lagrangian,
}
TOL = 1e-6
PENALTY = 0.5  # times ‖P(M)‖₂
INNER_ACCURACY = 0.2  # the inner gradient, as a share of the residual, at which s is updated
INNER_ITERATIONS = 50


@state_type
class BregmanMemory(NamedTuple):
    residual: np.ndarray  # P(M − X)
    shift: np.ndarray  # s
    plain: np.ndarray  # s̃


@state_type
class BregmanState(NamedTuple):
    matrix: LowRank
    memory: Blocked
    penalty: float
    residual: float
    step: float = 1.0
    inner: int = 0
    outer: int = 0
    outer_residual: float = 1.0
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
        first = constraint.advance(matrix, matrix, constraint.problem.blocks, _begin)
        penalty = PENALTY * norm if options.penalty is None else options.penalty / constraint.scale
        return BregmanState(matrix, first.memory, penalty, first.residual)

    def step(self, state: BregmanState, random: np.random.Generator) -> Step[BregmanState]:
        constraint, step, level = self.constraint, state.step, state.step * state.penalty
        descended = Operator(state.matrix, state.memory, partial(_descent, step))
        matrix = constraint.threshold(descended, level, random)
        matrix = matrix._replace(values=matrix.values / (1 + level * self.quadratic))
        new = constraint.advance(matrix, state.matrix, state.memory, _remember)
        observed_movement, turn = new.reply
        # A step of 1 is safe, but P keeps only this share of a low-rank change.
        curvature = max(observed_movement / (new.movement**2 or 1), constraint.density / 4)
        following = max(min(1 / curvature, 2 * step), 1.0)
        if step > 1 and step * curvature > 1.9:
            record = constraint.record(
                new._replace(matrix=state.matrix, residual=state.residual), self.quadratic
            )
            return Step(
                state._replace(step=following), {**record, "outer": state.outer, "reset": False}
            )
        state = state._replace(
            matrix=matrix,
            memory=new.memory,
            residual=new.residual,
            step=following,
            inner=state.inner + 1,
        )
        gradient = new.movement * curvature**0.5 / (step * curvature) / constraint.norm
        done, reset = max(new.residual, gradient) <= self.tol, False
        if not done and (
            gradient <= INNER_ACCURACY * new.residual or state.inner >= INNER_ITERATIONS
        ):
            state, reset = self._add_back(state, turn)
        record = {**constraint.record(new, self.quadratic), "outer": state.outer, "reset": reset}
        return Step(state, record, CONVERGED if done else None)

    def _add_back(self, state: BregmanState, turn: float) -> tuple[BregmanState, bool]:
        rule = WEIGHTS[self.options.solver]
        reset = state.t > 1 and (turn < 0 or state.residual > state.outer_residual)
        weights = momentum.plain_bregman(1.0) if reset else rule(state.t)
        memory = self.constraint.problem.engine.map(_extrapolate, state.memory, weights=weights)
        return state._replace(
            memory=memory,
            inner=0,
            outer=state.outer + 1,
            outer_residual=state.residual,
            t=weights.t,
        ), reset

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
