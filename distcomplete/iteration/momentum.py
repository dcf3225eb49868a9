"""Extrapolation weights of the accelerated methods, and the rules that reset them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate
from typing import NamedTuple

from distcomplete.core.errors import InputError

RESET_TESTS = ("objective", "residual", "gradient", "schedule")
RESET_RULES = ("none", *(f"{test}-{act}" for test in RESET_TESTS for act in ("restart", "skip")))


def nesterov(theta: float) -> tuple[float, float]:
    """The weight β of this iteration and the next θ. From θ = 1, the first β is 0."""
    ratio = (math.sqrt(theta * theta + 4) - theta) / 2
    return (1 - theta) * ratio, theta * ratio


class Trend(NamedTuple):
    """What the reset tests look at, before an iteration extrapolates."""

    iteration: int  # from 1
    worsened: bool  # the last iteration moved the objective the wrong way
    residual_growth: float  # the last residual's norm over the one before
    alignment: float  # the improving direction times the step about to be extrapolated


@dataclass(frozen=True)
class ResetRule:
    """A name from RESET_RULES. A restart sets β = 0 and θ = 1; a skip sets β = 0 alone."""

    name: str = "none"
    intervals: Sequence[int] = ()

    def __post_init__(self) -> None:
        if self.name not in RESET_RULES:
            raise InputError(f"unknown reset rule {self.name!r}; use {', '.join(RESET_RULES)}")
        if self.name.startswith("schedule") != bool(self.intervals):
            raise InputError("reset intervals and a schedule reset rule go together")
        if any(interval < 1 for interval in self.intervals):
            raise InputError(f"reset intervals must be positive, not {list(self.intervals)}")

    def fires(self, trend: Trend) -> bool:
        test = self.name.partition("-")[0]
        if test == "schedule":
            return trend.iteration in accumulate(self.intervals)
        verdicts = {
            "none": False,
            "objective": trend.worsened,
            "residual": trend.residual_growth > 1.5,
            "gradient": trend.alignment < 0,
        }
        return trend.iteration > 2 and bool(verdicts[test])

    def advance(self, theta: float, trend: Trend) -> tuple[float, float, bool]:
        """β for this iteration, the next θ, and whether the rule fired."""
        if not self.fires(trend):
            return (*nesterov(theta), False)
        return 0.0, nesterov(1.0 if self.name.endswith("restart") else theta)[1], True


class MultiplierWeights(NamedTuple):
    """σ⁺ = σ̃⁺ + momentum·(σ̃⁺ − σ̃) + overshoot·(σ̃⁺ − σ), where σ̃⁺ is the plain update of σ."""

    momentum: float
    overshoot: float
    t: float  # for the next iteration; the first has t = 1


def plain_bregman(t: float) -> MultiplierWeights:
    return MultiplierWeights(0.0, 0.0, t)


def modified_bregman(t: float) -> MultiplierWeights:
    """Xie, Ke and Ma: σ⁺ = (1 − c)σ̃⁺ + cσ with c = (1 − 2t)/t⁺. The step tends to 3λ."""
    following = (1 + math.sqrt(1 + 9 * t * t)) / 3
    return MultiplierWeights(0.0, (2 * t - 1) / following, following)


def accelerated_lagrangian(t: float) -> MultiplierWeights:
    following = (1 + math.sqrt(1 + 4 * t * t)) / 2
    return MultiplierWeights((t - 1) / following, t / following, following)
