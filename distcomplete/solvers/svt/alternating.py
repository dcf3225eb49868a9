"""The convex problem of `descent`, where both sides are long: by alternating ridge regressions.

There, a proximal step must be short enough for the ids with the most entries, and the others never
move. But ‖Z‖_* is the least (‖A‖² + ‖B‖²)/2 over Z = ABᵀ, so each id can be solved by itself. A
sweep is then a power step that thresholds as it goes (Hastie, Mazumder, Lee and Zadeh, "Matrix
Completion and Low-Rank SVD via Fast Alternating Least Squares").
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from distcomplete.blocked.problem import Problem
from distcomplete.blocked.sampling import Entries
from distcomplete.kernels import half_sweep as kernels
from distcomplete.linalg import panels
from distcomplete.linalg.lowrank import Factors, balancing, from_residuals
from distcomplete.runtime.states import state_type
from distcomplete.solvers.biases import RIDGE
from distcomplete.solvers.svt.descent import ROUNDING, Progress, Target, count_scales

FRESH = 0.1  # the size of a new, random component, as a share of the threshold
SPENT = 1e-3  # likewise, below which a component is dropped
SLOWEST = 0.9  # of the objective's fall, from one sweep to the next


@state_type("Alternation")
class Alternation(NamedTuple):
    factors: Factors
    target: tuple[float, int, bool] | None = None
    sweeps: int = 0
    objectives: tuple[float, ...] = ()  # the last two, for this target


class AlternatingRidge:
    def __init__(self, problem: Problem, *, biases: bool, balance: bool, seed: int) -> None:
        self.problem, self.biases, self.seed = problem, biases, seed
        self.scales = [count_scales(problem, side, balance) for side in problem.sides]

    def start(self, factors: Factors) -> Alternation:
        return Alternation(factors)

    def factors(self, state: Alternation) -> Factors:
        return state.factors

    def step(self, state: Alternation, target: Target) -> tuple[Alternation, Progress]:
        problem, factors, threshold = (
            self.problem,
            state.factors,
            target.penalty * self.problem.sparsity,
        )
        past = state.objectives if state.target == target else ()
        means, rank = [factors.rows, factors.columns], factors.rank
        if not past and rank < target.cap:
            fresh = panels.gaussian(problem.columns, target.cap - rank, (self.seed, state.sweeps))
            size = math.sqrt(FRESH * threshold / problem.shape[1])
            means[1], rank = problem.columns.view(_widened, means[1], fresh, size=size), target.cap
        grams: list[np.ndarray] = []
        bias_norm = 0.0
        for k, side in enumerate(problem.sides):
            table = side.view(_packed, means[1 - k])
            means[k], (gram, norm) = side.half_sweep(
                _solve, table, self.scales[k], rank=rank, target=target, biases=self.biases
            )
            grams, bias_norm = [*grams, gram], bias_norm + norm
        values, maps = balancing(grams[0], grams[1], SPENT * threshold)
        rows, columns = (
            problem.engine.view(_mapped, own, by=by) for own, by in zip(means, maps, strict=True)
        )
        factors = Factors(rows, columns, maps[0].shape[1])
        _, (squares, held) = from_residuals(_squares, problem, factors, 1, target=target)
        objective = float(
            (squares + RIDGE * bias_norm) / 2 + target.penalty * values[: factors.rank].sum()
        )
        gap, stalled = _excess((*past, objective))
        progress = Progress(
            False, objective, squares, held, gap, len(past) == 2, stalled, values[: factors.rank]
        )
        return Alternation(factors, target[:], state.sweeps + 1, (*past, objective)[-2:]), progress


def _excess(objectives: tuple[float, ...]) -> tuple[float, bool]:
    """Over the optimum, if the objective keeps falling geometrically; and whether it stopped."""
    if len(objectives) < 3:
        return objectives[-1], False
    before, fall = -np.diff(objectives)
    rate = min(fall / before, SLOWEST) if before > 0 else SLOWEST
    return float(max(fall * rate / (1 - rate), fall)), bool(fall <= ROUNDING * objectives[-1])


def _widened(means: np.ndarray, fresh: np.ndarray, size: float) -> np.ndarray:
    return np.hstack([fresh * size, means])


def _packed(means: np.ndarray) -> np.ndarray:
    return kernels.pack(means, np.zeros(means.shape, np.float32))


def _solve(
    entries: Entries, table: np.ndarray, scales: np.ndarray, rank: int, target: Target, biases: bool
) -> tuple[np.ndarray, tuple[np.ndarray, float]]:
    arrays = *entries.pattern[:2], entries.values, entries.weighting(target.holding_out)
    precision = np.diag(np.r_[np.zeros(rank), RIDGE if biases else 1 / ROUNDING**2])
    noises, ridges = np.ones_like(scales), target.penalty / scales**2
    means = kernels.solve_rows(arrays, table, precision, np.zeros(rank + 1), noises, ridges)[0]
    weighted = means[:, :-1] / scales[:, None]
    return means, ((weighted.T @ weighted).astype(np.float64), float(means[:, -1] @ means[:, -1]))


def _mapped(means: np.ndarray, by: np.ndarray) -> np.ndarray:
    return np.hstack([means[:, :-1] @ by.astype(np.float32), means[:, -1:]])


def _squares(
    entries: Entries, errors: np.ndarray, target: Target
) -> tuple[None, tuple[float, float]]:
    """On the entries that are fitted, and on those held out."""
    squares = np.square(errors, dtype=np.float64)
    fitted = float(entries.weighting(target.holding_out) @ squares)
    return None, (fitted, float(entries.weighting(holding_out=False) @ squares) - fitted)
