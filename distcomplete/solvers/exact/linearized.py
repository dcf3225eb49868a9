"""Linearized Bregman (LB) and its acceleration (ALB).

Huang, Ma and Goldfarb, "Accelerated Linearized Bregman Method". Both ascend the dual of

    minimise ‖X‖_* + ‖X‖²/(2α)   subject to P(X) = P(M)

Here y and z are α times the paper's, so that the step δ is a pure number, and 1 is 1/Lipschitz:

    z⁺ = y + δ·P(M − X),   y = z⁺ + β(z⁺ − z),   X = SVT_α(y)

LB has β = 0, and is then the SVT algorithm of Cai, Candès and Shen.
"""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np

from distcomplete.blocked.sampling import Entries
from distcomplete.core.errors import InputError, warn
from distcomplete.iteration.driver import CONVERGED, Record, Step
from distcomplete.iteration.momentum import ResetRule, Trend
from distcomplete.linalg.threshold import LowRank, Memory, Operator
from distcomplete.runtime.states import state_type
from distcomplete.solvers.exact.constraint import Constraint
from distcomplete.solvers.options import FitOptions

TOL = 1e-4
ALPHA = 5.0  # times the estimate ‖P(M)‖₂·mn/N of ‖M‖₂
RESET = "gradient-restart"


@state_type("AscentMemory")
class AscentMemory(NamedTuple):
    ahead: np.ndarray  # z⁺
    behind: np.ndarray  # z


@state_type("AscentState")
class AscentState(NamedTuple):
    matrix: LowRank
    memory: Memory
    alpha: float
    theta: float = 1.0
    dual_objective: float = 0.0
    residual: float = 1.0
    trend: tuple[int, bool, float, float] = (1, False, 1.0, 0.0)


class LinearizedBregman:
    def __init__(self, constraint: Constraint, options: FitOptions) -> None:
        if options.penalty is not None:
            raise InputError(f"{options.solver} has no penalty; its threshold is alpha")
        self.constraint, self.options = constraint, options
        self.tol = TOL if options.tol is None else options.tol
        self.pace = options.step or 1.0
        self.accelerated = options.solver == "accelerated-bregman"
        default = "schedule-restart" if options.reset_intervals else RESET
        self.rule = ResetRule(options.reset or default, options.reset_intervals or ())

    def start(self, warm: LowRank | None, random: np.random.Generator) -> AscentState:
        constraint, options = self.constraint, self.options
        if warm:
            warn(f"{options.solver} iterates on a dual that no model holds, so it starts cold")
        zero, norm = constraint.begin(random)
        alpha = ALPHA * norm / constraint.density
        if options.alpha is not None:
            alpha = options.alpha / constraint.scale
        memory = constraint.map(
            _begin, constraint.entries, step=self.pace
        )
        return AscentState(zero, memory, alpha)

    def step(self, state: AscentState, random: np.random.Generator) -> Step[AscentState]:
        constraint, alpha, trend = self.constraint, state.alpha, Trend(*state.trend)
        beta, theta, reset = 0.0, 1.0, False
        if self.accelerated:
            beta, theta, reset = self.rule.advance(state.theta, trend)
        zero = state.matrix.zeroed()
        dual = Operator(zero, state.memory, partial(_extrapolate, beta))
        # The spectrum of y crowds up to α, and momentum feeds on the errors of a rough SVD.
        matrix = constraint.threshold(dual, alpha, random, tracking=True)
        new = constraint.advance(matrix, zero, state.memory, partial(_ascend, beta, self.pace))
        product, alignment = new.reply
        objective = (product - float(matrix.values @ matrix.values) / 2) / alpha
        record = {
            **constraint.record(matrix, new.residual, 1 / alpha),
            "dual_objective": objective * constraint.scale,
            "reset": reset,
        }
        growth = new.residual / (state.residual or 1.0)
        following = trend.iteration + 1, objective < state.dual_objective, growth, alignment
        state = AscentState(matrix, new.memory, alpha, theta, objective, new.residual, following)
        return Step(state, record, CONVERGED if new.residual <= self.tol else None)

    def details(self, state: AscentState) -> Record:
        details = {"alpha": state.alpha * self.constraint.scale, "step": self.pace}
        return {**details, "reset": self.rule.name} if self.accelerated else details


def _begin(entries: Entries, step: float) -> AscentMemory:
    return AscentMemory(step * entries.values, np.zeros_like(entries.values))


def _extrapolate(beta: float, memory: AscentMemory) -> np.ndarray:
    return (memory.ahead - memory.behind) * beta + memory.ahead if beta else memory.ahead


def _ascend(
    beta: float, step: float, values: np.ndarray, residual: np.ndarray, memory: AscentMemory
) -> tuple[AscentMemory, tuple[float, float]]:
    y = _extrapolate(beta, memory)
    ahead = residual * step + y
    alignment = residual @ (ahead - memory.ahead)
    return AscentMemory(ahead, memory.ahead), (float(values @ y), float(alignment))
