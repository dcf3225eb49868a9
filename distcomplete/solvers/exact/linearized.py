"""Linearized Bregman (LB) and its acceleration (ALB).

Huang, Ma and Goldfarb, "Accelerated Linearized Bregman Method". Both ascend the dual of

    minimise ‖X‖_* + ‖X‖²/(2α)   subject to P(X) = P(M)

Here y and z are α times the paper's, so that the step δ is a pure number, and 1 is 1/Lipschitz:

    z⁺ = y + δ·P(M − X),   y = z⁺ + β(z⁺ − z),   X = SVT_α(y)

LB has β = 0, and is then the SVT algorithm of Cai, Candès and Shen.

Unless δ or α is given, δ is a long step (see `steps`), which for LB starts at their 1.2/p.
"""

from __future__ import annotations

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from distcomplete.blocked.sampling import Entries
from distcomplete.core.errors import InputError, warn
from distcomplete.iteration.driver import CONVERGED, Record, Step
from distcomplete.iteration.momentum import ResetRule, Trend
from distcomplete.linalg.threshold import LowRank, LowRankPlusSparse, Memory
from distcomplete.runtime.states import state_type
from distcomplete.solvers.exact.constraint import Constraint
from distcomplete.solvers.exact.steps import LongStep
from distcomplete.solvers.options import FitOptions

TOL = 1e-4
ALPHA = 5.0  # times the estimate ‖P(M)‖₂·mn/N of ‖M‖₂
RESET = "gradient-restart"
# At a step times curvature of 2 the dual objective falls. With momentum, it diverges from 4/3.
LONG_STEPS = {"linearized-bregman": LongStep(1.2, 1.8), "accelerated-bregman": LongStep(0.5, 1.1)}
AFTER_FALL = 0.8  # of the step
ROUNDING = 1e-12  # of the dual objective: a smaller fall says nothing


@state_type("AscentMemory")
class AscentMemory(NamedTuple):
    ahead: np.ndarray  # z⁺
    behind: np.ndarray  # z
    residual: np.ndarray | None = None  # P(M − X), while a long step is watched


@state_type("AscentState")
class AscentState(NamedTuple):
    matrix: LowRank
    memory: Memory
    alpha: float
    theta: float = 1.0
    dual_objective: float = 0.0
    residual: float = 1.0
    trend: tuple[int, bool, float, float] = (1, False, 1.0, 0.0)
    step: float | None = None  # the δ in z⁺, if it is known


class LinearizedBregman:
    def __init__(self, constraint: Constraint, options: FitOptions) -> None:
        if options.penalty is not None:
            raise InputError(f"{options.solver} has no penalty; its threshold is alpha")
        self.constraint, self.options = constraint, options
        self.tol = TOL if options.tol is None else options.tol
        self.accelerated = options.solver == "accelerated-bregman"
        self.adapting = options.step is None and options.alpha is None
        self.long_step = LONG_STEPS[options.solver]
        longest = self.long_step.first(constraint.density)
        self.first_step = longest if self.adapting else options.step or 1.0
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
        memory = constraint.map(_begin, constraint.entries, step=self.first_step)
        return AscentState(zero, memory, alpha, step=self.first_step)

    def step(self, state: AscentState, random: np.random.Generator) -> Step[AscentState]:
        constraint, alpha, trend = self.constraint, state.alpha, Trend(*state.trend)
        beta, theta, reset = 0.0, 1.0, False
        if self.accelerated:
            beta, theta, reset = self.rule.advance(state.theta, trend)
        zero = state.matrix.zeroed()
        dual = LowRankPlusSparse(zero, state.memory, partial(_extrapolate, beta))
        # The spectrum of y crowds up to α, and momentum feeds on the errors of a rough SVD.
        matrix = constraint.threshold(dual, alpha, random, tracking=True)
        step = self.first_step
        if self.adapting and state.step:
            step = self.long_step.regrown(state.step, constraint.density)
        ascend = partial(_ascend, beta, step, state.step if self.adapting and step > 1 else None)
        new = constraint.advance(matrix, zero, state.memory, ascend)
        product, alignment, bend, distance = new.reply
        objective = (product - float(matrix.values @ matrix.values) / 2) / alpha
        record = {
            **constraint.record(matrix, new.residual, 1 / alpha),
            "dual_objective": objective * constraint.scale,
            "reset": reset,
            "step": state.step or step,
        }
        growth = new.residual / (state.residual or 1.0)
        following = trend.iteration + 1, objective < state.dual_objective, growth, alignment
        # A fall that momentum does not explain: the step is too long, or the sketch lags y.
        fell = alignment > 0 and objective < state.dual_objective - ROUNDING * abs(objective)
        state = AscentState(
            matrix, new.memory, alpha, theta, objective, new.residual, following, step
        )
        if self.adapting:
            state = self._shortened(state, step, bend / (distance or 1.0), fell)
        return Step(state, record, CONVERGED if new.residual <= self.tol else None)

    def _shortened(
        self, state: AscentState, step: float, curvature: float, fell: bool
    ) -> AscentState:
        """If a long step overshoots: a shorter one in z⁺, and no momentum from the long one."""
        shorter = self.long_step.borne(step, curvature)
        if fell:
            shorter = min(shorter, max(AFTER_FALL * step, 1.0))
        if shorter == step:
            return state
        memory = self.constraint.map(_retreat, state.memory, by=step - shorter)
        return state._replace(memory=memory, step=shorter, theta=1.0)

    def details(self, state: AscentState) -> Record:
        details = {"alpha": state.alpha * self.constraint.scale, "step": state.step}
        return {**details, "reset": self.rule.name} if self.accelerated else details


def _begin(entries: Entries, step: float) -> AscentMemory:
    return AscentMemory(step * entries.values, np.zeros_like(entries.values))


def _extrapolate(beta: float, memory: AscentMemory) -> np.ndarray:
    return (memory.ahead - memory.behind) * beta + memory.ahead if beta else memory.ahead


def _ascend(
    beta: float,
    step: float,
    last_step: float | None,
    values: np.ndarray,
    residual: np.ndarray,
    memory: AscentMemory,
) -> tuple[AscentMemory, tuple[float, ...]]:
    """It replies with ⟨M, y⟩, the alignment, and the two terms of the curvature along y's move."""
    y = _extrapolate(beta, memory)
    ahead = residual * step + y
    reply = float(values @ y), float(residual @ (ahead - memory.ahead))
    following = AscentMemory(ahead, memory.ahead, None if last_step is None else residual)
    if last_step is None or memory.residual is None:
        return following, (*reply, 0.0, 0.0)
    move = memory.residual * last_step
    if beta:
        move += y - memory.ahead
    bend = float((memory.residual - residual) @ move)
    return following, (*reply, bend, float(move @ move))


def _retreat(memory: Any, by: float) -> AscentMemory:
    return memory._replace(ahead=memory.ahead - by * memory.residual)
