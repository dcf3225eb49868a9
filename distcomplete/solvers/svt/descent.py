"""Accelerated proximal gradient on the model for noisy data, at one sweep an iteration.

    minimise ½ Σ r_ij² + (ρ/2)(‖a‖² + ‖b‖²) + λ‖Z‖_*,    r_ij = M_ij − a_i − b_j − Z_ij/√(w_i v_j)

A sweep scores the proposed point and, from it, sketches the next proposal
SVT_{tλ}(Z + β(Z − Z_last) + tS). A proposal that raises the objective is discarded.

The problem is that of Mazumder, Hastie and Tibshirani, "Spectral Regularization Algorithms for
Learning Large Incomplete Matrices", with biases and weights. The method is Beck and Teboulle's
FISTA.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from distcomplete.blocked.problem import Problem
from distcomplete.blocked.side import Panels, Side
from distcomplete.linalg.lowrank import Factors, principal_axes
from distcomplete.linalg.panels import gram
from distcomplete.linalg.rank import sketch_width
from distcomplete.linalg.shrinkage import soft_threshold
from distcomplete.linalg.sketch import factorize, resize_basis
from distcomplete.runtime.engine import Blocked
from distcomplete.runtime.states import state_type
from distcomplete.solvers.biases import RIDGE
from distcomplete.solvers.svt import sweep
from distcomplete.solvers.svt.sweep import Reply, Terms

STEP_GROWTH = 1.1
CAUTION = 0.8  # the share of the step that the last move's curvature would allow
BLIND_AGE = 12
ROUNDING = 1e-6  # what single precision leaves of a relative change


@state_type("Point")
class DescentPoint(NamedTuple):
    """The driver's half of an iterate: Z = U · diag(values) · basisᵀ, and the column biases."""

    basis: np.ndarray  # orthonormal; its columns beyond the rank are the oversampling
    values: np.ndarray
    biases: np.ndarray


@state_type("Descent")
class Descent(NamedTuple):
    rows: Blocked  # the blocks' halves of both points
    accepted: DescentPoint
    proposed: DescentPoint | None  # None after a proposal was discarded
    transform: np.ndarray  # the blocks' sketch times this is the proposal's U · diag(values)
    loss: float | None  # the smooth part of the objective at the accepted point
    distance: float  # ‖proposed Z − accepted Z‖², or 0 if rounding hides it
    step: float
    age: int  # iterations since momentum was reset
    sweeps: int


class Target(NamedTuple):
    """The problem to solve."""

    penalty: float
    cap: int
    holding_out: bool


class Progress(NamedTuple):
    """Figures of the accepted point."""

    discarded: bool
    objective: float
    squared_error: float
    validation_error: float
    gap: float  # an estimate, since ‖S‖₂ is
    sure: bool  # the sketch has had time to find the largest singular values of S
    stalled: bool  # the last move was lost in rounding
    values: np.ndarray  # singular

    def meets(self, tol: float) -> bool:
        return tol > 0 and self.sure and (self.gap <= tol * self.objective or self.stalled)


class ProximalGradient:
    def __init__(self, problem: Problem, *, biases: bool, balance: bool, seed: int) -> None:
        self.problem, self.engine, self.biases, self.seed = problem, problem.engine, biases, seed
        self.row_scales, scales = (count_scales(problem, side, balance) for side in problem.sides)
        self.column_scales = problem.columns.whole(scales)
        self.column_counts = problem.columns.whole(problem.columns.counts)

    def start(self, factors: Factors) -> Descent:
        rows = self.engine.map(sweep.start, self.problem.rows.blocks, factors.rows, self.row_scales)
        left_gram = gram(self.problem.rows, self.engine.view(sweep.sketch_in_double, rows))
        columns = self.problem.columns.whole(factors.columns)
        right = columns[:, :-1] / self.column_scales[:, None]
        transform, values, basis = principal_axes(left_gram, right)
        width = sketch_width(len(values), len(values) + 1, max(len(values), 16), np.float32)
        basis = resize_basis(basis, width, np.random.default_rng(self.seed))
        point = DescentPoint(basis.astype(np.float32), values, columns[:, -1])
        return Descent(rows, point, point, transform, None, 0.0, self.problem.sparsity / 2, 0, 0)

    def factors(self, state: Descent) -> Factors:
        """The accepted point, with the singular values shared evenly by the two sides."""
        basis, values, biases = state.accepted
        roots = np.sqrt(values)
        rows = self.engine.map(sweep.accepted_factors, state.rows, self.row_scales, roots=roots)
        right = basis[:, : len(roots)] * roots * self.column_scales[:, None]
        columns = np.column_stack([right, biases]).astype(np.float32)
        return Factors(rows, self.problem.columns.spread(columns), len(roots))

    def step(self, state: Descent, target: Target) -> tuple[Descent, Progress]:
        point, last = state.proposed or state.accepted, state.accepted
        momentum = state.age / (state.age + 3)
        overlap = last.basis[:, : len(last.values)].T @ point.basis
        terms = Terms(
            point.basis * self.column_scales[:, None],
            point.biases.astype(np.float32),
            state.transform if state.proposed else None,
            overlap,
            momentum,
            state.step,
            target.holding_out,
            self.biases,
        )
        rows, reply = self.engine.sweep(
            sweep.sweep, self.problem.rows.blocks, state.rows, self.row_scales, terms=terms
        )
        loss = (reply.squared_error + RIDGE * (reply.bias_norm + point.biases @ point.biases)) / 2
        objective = float(loss + target.penalty * point.values.sum())
        if state.proposed and state.loss is not None:
            before = float(state.loss + target.penalty * last.values.sum())
            if not objective <= before + self._rounding(before):
                step = max(min(state.step / 2, self._safe_step(state, reply)), state.step / 10)
                state = state._replace(proposed=None, step=step, age=0)
                return state, Progress(True, before, 0.0, 0.0, 0.0, False, False, last.values)

        proposed, transform, residual_norm = self._propose(state, point, terms, reply, target)
        progress = Progress(
            False,
            objective,
            reply.squared_error,
            reply.validation_error,
            objective - self._dual_objective(reply, target.penalty, residual_norm),
            state.sweeps >= 2 and proposed.basis.shape[1] <= point.basis.shape[1],
            self._stalled(state, point, reply),
            point.values,
        )
        step, age = self._next_pace(state, reply)
        distance = _distance(point, proposed, reply.left_product @ transform / (1 + momentum))
        following = Descent(
            rows,
            point,
            proposed,
            transform,
            float(loss),
            distance,
            step,
            age,
            state.sweeps + 1,
        )
        return following, progress

    def _next_pace(self, state: Descent, reply: Reply) -> tuple[float, int]:
        if state.proposed and state.loss is not None and not state.distance:
            # So near the optimum, rounding hides both the curvature and a rising objective.
            return state.step, min(state.age + 1, BLIND_AGE)
        step = min(
            state.step * STEP_GROWTH, 4 * self.problem.sparsity, self._safe_step(state, reply)
        )
        return max(step, state.step / 2), state.age + 1

    def _safe_step(self, state: Descent, reply: Reply) -> float:
        """From the loss's curvature along the last move, which rises before a step overshoots."""
        if not (state.proposed and state.distance and reply.moved):
            return math.inf
        return CAUTION * state.distance / reply.moved

    def _propose(
        self, state: Descent, point: DescentPoint, terms: Terms, reply: Reply, target: Target
    ) -> tuple[DescentPoint, np.ndarray, float]:
        """Threshold the sketched matrix. Also estimates ‖S‖₂, from below."""
        last = state.accepted
        sparse = reply.product * self.column_scales[:, None]
        product = sparse + point.basis[:, : len(point.values)] @ reply.left_product
        product -= last.basis[:, : len(last.values)] @ reply.last_product
        rotation, values, right = factorize(reply.gram, product)

        values = soft_threshold(values, state.step * target.penalty)
        rank = min(len(values), target.cap)
        following = sketch_width(rank, point.basis.shape[1], target.cap, np.float32)
        random = np.random.default_rng([self.seed, state.sweeps])
        basis = resize_basis(right, following, random).astype(np.float32)

        biases = point.biases
        if self.biases:
            biases = sweep.bias_step(biases, reply.column_sums, self.column_counts)
        allowed = rotation[:, : target.cap]
        squares = np.linalg.eigvalsh(allowed.T @ (sparse.T @ sparse) @ allowed)
        residual_norm = math.sqrt(squares.max(initial=0)) / state.step
        proposal = DescentPoint(basis, values[:rank], biases)
        return proposal, rotation[:, :rank] * values[:rank], residual_norm

    def _dual_objective(self, reply: Reply, penalty: float, residual_norm: float) -> float:
        """At the residual, shrunk until ‖S‖₂ ≤ λ."""
        shrink = penalty / max(residual_norm, penalty)
        curvature = reply.energy
        if self.biases:
            columns = reply.column_sums
            curvature += (reply.row_sum_norm + columns @ columns) / RIDGE
        return float(shrink * reply.overlap - shrink**2 * curvature / 2)

    def _stalled(self, state: Descent, point: DescentPoint, reply: Reply) -> bool:
        biases_moved = self.column_counts @ (point.biases - state.accepted.biases) ** 2
        moved = reply.moved + reply.bias_moved + biases_moved
        return bool(state.proposed and moved <= ROUNDING**2 * self.problem.entries)

    def _rounding(self, objective: float) -> float:
        return ROUNDING * (objective + 0.01 * math.sqrt(objective * self.problem.entries))


def _distance(old: DescentPoint, new: DescentPoint, left_overlap: np.ndarray) -> float:
    right_overlap = old.basis[:, : len(old.values)].T @ new.basis[:, : len(new.values)]
    squares = old.values @ old.values + new.values @ new.values
    distance = float(squares - 2 * np.vdot(left_overlap, right_overlap))
    return distance if distance > 10 * ROUNDING * squares else 0.0


def count_scales(problem: Problem, side: Side, balance: bool) -> Panels:
    """1/√w, where w is midway between 1 and the count over the mean count."""
    return side.map(_scales, side.counts, mean=problem.entries / len(side), balance=balance)


def _scales(counts: np.ndarray, mean: float, balance: bool) -> np.ndarray:
    weights = (counts / mean + 1) / 2 if balance else np.ones(len(counts))
    return (weights**-0.5).astype(np.float32)
