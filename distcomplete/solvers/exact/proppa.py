"""The projected proximal point algorithm, and ADMM, which is the same with λ constant.

Algorithm 4 of "ProPPA: a fast algorithm for ℓ₁ minimization and low-rank matrix completion":

    Y = X − P(X − M + λV),   X = SVT_λ(Y),   V += P(X − M)/λ,   λ = λ₀/k^γ

Its start X = P(M) gives the same first Y as X = 0, which has a low rank.

With a share p of the entries seen, X's singular values swing about their limits for some 1/p
iterations, whatever λ is. So unless λ₀ is given, P(X − M) is multiplied in both places by a long
step (see `steps`): a linearized ADMM. ADMM then also moves λ until its two residuals balance (He,
Yang and Wang's self-adaptive penalty).
"""

from __future__ import annotations

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from distcomplete.iteration.driver import CONVERGED, Record, Step
from distcomplete.linalg.threshold import LowRank, LowRankPlusSparse, Memory
from distcomplete.runtime.states import state_type
from distcomplete.solvers.exact.constraint import Constraint
from distcomplete.solvers.exact.steps import LongStep
from distcomplete.solvers.options import FitOptions

TOL = 1e-6
# λ₀, as a multiple of √(mn)·‖P(M)‖₁/N. ProPPA's is the paper's.
FIRST_PENALTY = {"proppa": 10.0, "admm": 0.2}
LONG_STEP = LongStep(0.25, 1.2)  # so it is the paper's 1 where a quarter or more is seen
IMBALANCE, REBALANCE = 4.0, 1.1  # beyond this ratio of the residuals, λ changes by this factor
BALANCED_ITERATIONS = 1000  # ADMM is sure to converge only if λ comes to rest


@state_type("ProppaMemory")
class ProppaMemory(NamedTuple):
    residual: np.ndarray  # P(M − X)
    multiplier: np.ndarray  # V


@state_type("ProppaState")
class ProppaState(NamedTuple):
    matrix: LowRank
    memory: Memory
    first_penalty: float  # λ₀, or the λ that ADMM has reached
    k: int = 1
    step: float = 1.0
    residual: float = 1.0


class Proppa:
    def __init__(self, constraint: Constraint, options: FitOptions) -> None:
        self.constraint, self.options = constraint, options
        self.tol = TOL if options.tol is None else options.tol
        self.decay = 0.0 if options.solver == "admm" else options.decay

    def start(self, warm: LowRank | None, random: np.random.Generator) -> ProppaState:
        constraint, options = self.constraint, self.options
        matrix = warm or constraint.begin(random)[0]
        first = constraint.advance(matrix, matrix, constraint.entries, _begin)
        if options.penalty is not None:
            return ProppaState(matrix, first.memory, options.penalty / constraint.scale)
        penalty = FIRST_PENALTY[options.solver] * math.sqrt(constraint.cells) * constraint.mean_size
        step = LONG_STEP.first(constraint.density)
        return ProppaState(matrix, first.memory, penalty * first.coldness, 1, step, first.residual)

    def step(self, state: ProppaState, random: np.random.Generator) -> Step[ProppaState]:
        constraint, penalty = self.constraint, state.first_penalty * state.k**-self.decay
        step = state.step
        projected = LowRankPlusSparse(
            state.matrix, state.memory, partial(_correction, penalty, step)
        )
        matrix = constraint.threshold(projected, penalty, random)
        update = partial(_update, penalty, step)
        new = constraint.advance(matrix, state.matrix, state.memory, update)
        dual_residual = new.movement / (penalty * math.sqrt(constraint.cells))
        figures = {
            "dual_residual": dual_residual,
            "penalty": penalty * constraint.scale,
            "step": step,
        }
        shorter = LONG_STEP.borne(step, new.reply / (new.movement**2 or 1.0))
        if shorter < step:  # This iterate is dropped.
            record = constraint.record(state.matrix, state.residual) | figures
            return Step(state._replace(step=shorter), record)
        state = state._replace(
            matrix=matrix, memory=new.memory, k=state.k + 1, residual=new.residual
        )
        done = max(new.residual, dual_residual) <= self.tol
        record = constraint.record(matrix, new.residual) | figures
        return Step(self._adapted(state, new.movement), record, CONVERGED if done else None)

    def _adapted(self, state: ProppaState, movement: float) -> ProppaState:
        if self.options.penalty is not None:
            return state
        penalty, constraint = state.first_penalty, self.constraint
        if self.options.solver == "admm" and state.k <= BALANCED_ITERATIONS:
            # The multiplier's move, in the norm in which the iteration contracts, beside X's.
            misfit = math.sqrt(state.step) * state.residual * constraint.norm
            if misfit > IMBALANCE * movement:
                penalty /= REBALANCE
            elif movement > IMBALANCE * misfit:
                penalty *= REBALANCE
        step = LONG_STEP.regrown(state.step, constraint.density)
        return state._replace(first_penalty=penalty, step=step)

    def details(self, state: ProppaState) -> Record:
        return {"penalty": state.first_penalty * self.constraint.scale}


def _begin(values: np.ndarray, residual: np.ndarray, memory: Any) -> tuple[ProppaMemory, None]:
    return ProppaMemory(residual, np.zeros_like(values)), None


def _correction(penalty: float, step: float, memory: ProppaMemory) -> np.ndarray:
    return memory.multiplier * -penalty + memory.residual * step


def _update(
    penalty: float, step: float, values: np.ndarray, residual: np.ndarray, memory: ProppaMemory
) -> tuple[ProppaMemory, float]:
    """It replies with ‖P(X − X_old)‖², by which a long step is judged."""
    change = residual - memory.residual if step > 1 else np.zeros(0)
    multiplier = residual * (-step / penalty) + memory.multiplier
    return ProppaMemory(residual, multiplier), float(change @ change)
