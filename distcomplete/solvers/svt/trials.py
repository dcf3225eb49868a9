"""Which λ and rank cap to try next, from the validation errors of those tried so far."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

from distcomplete.blocked.problem import Problem
from distcomplete.linalg.rank import wider
from distcomplete.runtime.states import state_type

FIRST = 0.8  # times the spectral norm that noise alone would have
UNJUDGED = 0.3
RATIO = 0.7  # between neighbours on the path
STRIDE = 0.3  # instead, while the error falls fast
SMALLEST = 3e-4  # times that norm for noise as large as the values
WORTHWHILE = 0.998  # a trial must bring the best squared error under this share
FIRST_CAP, LAST_CAP = 32, 128
FIRST_CAP_TO_REFINE = 42  # Refinement sees weaker components. This fills three cache lines.


@state_type("Trial")
class PenaltyTrial(NamedTuple):
    penalty: float
    cap: int
    rank: int
    error: float  # mean squared, on the validation entries
    crowded: bool  # even the last singular value that the cap allows stands above the noise

    @classmethod
    def of(
        cls, problem: Problem, penalty: float, cap: int, values: Sequence[float], error: float
    ) -> PenaltyTrial:
        density = problem.entries / math.prod(problem.shape)
        crowded = 0 < len(values) == cap and values[-1] * density > noise_edge(problem, error)
        return cls(penalty, cap, len(values), error, bool(crowded))

    def describe(self, scale: float) -> dict[str, float]:
        rmse = math.sqrt(self.error) * scale
        return {"penalty": self.penalty * scale, "rank": self.rank, "validation_rmse": rmse}


def noise_edge(problem: Problem, variance: float) -> float:
    """About the spectral norm of noise of this variance on the observed entries."""
    return sum(math.sqrt(variance * problem.entries / side) for side in problem.shape)


def first_penalty(problem: Problem, variance: float) -> float:
    """Given the variance that biases leave. Without validation entries it is also the last."""
    factor = FIRST if problem.held_weight else UNJUDGED
    return factor * noise_edge(problem, max(variance, SMALLEST**2))


def best_trial(trials: Sequence[PenaltyTrial]) -> PenaltyTrial:
    return min(trials, key=lambda trial: trial.error)


def next_trial(
    problem: Problem, trials: Sequence[PenaltyTrial], last_cap: int, fixed_penalty: bool
) -> tuple[float, int] | None:
    """Widen a crowded cap, then lower λ, while that pays. If it never did, raise λ instead."""
    latest, earlier = trials[-1], trials[:-1]
    gain = latest.error / max(best_trial(earlier).error, 1e-300) if earlier else 1.0
    improved = not earlier or gain < WORTHWHILE
    if improved and latest.crowded and latest.cap < last_cap:
        return latest.penalty, wider(latest.cap, last_cap)
    if fixed_penalty or not latest.cap:
        return None
    best, first = best_trial(trials), trials[0]
    if latest.penalty > first.penalty:
        return (latest.penalty / RATIO, best.cap) if improved and latest.rank else None
    widened = bool(earlier) and latest.penalty == earlier[-1].penalty
    if improved or widened or not latest.rank:
        penalty = latest.penalty * (STRIDE if gain < 0.7 else RATIO)
        return (penalty, best.cap) if penalty > SMALLEST * noise_edge(problem, 1.0) else None
    if best.penalty == first.penalty and best.rank:
        return first.penalty / RATIO, best.cap
    return None
