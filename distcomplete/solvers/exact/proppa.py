"""The projected proximal point algorithm, and ADMM, which is the same with λ constant.

Algorithm 4 of "ProPPA: a fast algorithm for ℓ₁ minimization and low-rank matrix completion":

    Y = X − P(X − M + λV),   X = SVT_λ(Y),   V += P(X − M)/λ,   λ = λ₀/k^γ

Its start X = P(M) gives the same first Y as X = 0, which has a low rank.
"""

from __future__ import annotations

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from distcomplete.iteration.driver import CONVERGED, Record, Step
from distcomplete.linalg.threshold import LowRank, Memory, Operator
from distcomplete.runtime.states import state_type
from distcomplete.solvers.exact.constraint import Constraint
from distcomplete.solvers.options import FitOptions

TOL = 1e-6
# λ₀, as a multiple of √(mn)·‖P(M)‖₁/N. ProPPA's is the paper's.
FIRST_PENALTY = {"proppa": 10.0, "admm": 0.2}


@state_type("ProppaMemory")
class ProppaMemory(NamedTuple):
    residual: np.ndarray  # P(M − X)
    multiplier: np.ndarray  # V


@state_type("ProppaState")
class ProppaState(NamedTuple):
    matrix: LowRank
    memory: Memory
    first_penalty: float
    k: int = 1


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
        return ProppaState(matrix, first.memory, penalty * first.coldness)

    def step(self, state: ProppaState, random: np.random.Generator) -> Step[ProppaState]:
        constraint, penalty = self.constraint, state.first_penalty * state.k**-self.decay
        projected = Operator(state.matrix, state.memory, partial(_correction, penalty))
        matrix = constraint.threshold(projected, penalty, random)
        new = constraint.advance(matrix, state.matrix, state.memory, partial(_update, penalty))
        dual_residual = new.movement / (penalty * math.sqrt(constraint.cells))
        record = {
            **constraint.record(matrix, new.residual),
            "dual_residual": dual_residual,
            "penalty": penalty * constraint.scale,
        }
        state = state._replace(matrix=matrix, memory=new.memory, k=state.k + 1)
        done = max(new.residual, dual_residual) <= self.tol
        return Step(state, record, CONVERGED if done else None)

    def details(self, state: ProppaState) -> Record:
        return {"penalty": state.first_penalty * self.constraint.scale}


def _begin(values: np.ndarray, residual: np.ndarray, memory: Any) -> tuple[ProppaMemory, None]:
    return ProppaMemory(residual, np.zeros_like(values)), None


def _correction(penalty: float, memory: ProppaMemory) -> np.ndarray:
    return memory.multiplier * -penalty + memory.residual


def _update(
    penalty: float, values: np.ndarray, residual: np.ndarray, memory: ProppaMemory
) -> tuple[ProppaMemory, None]:
    return ProppaMemory(residual, residual * (-1 / penalty) + memory.multiplier), None
