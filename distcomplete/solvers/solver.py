"""What every completion solver is."""

from __future__ import annotations

from typing import Any, NamedTuple, Protocol

import numpy as np

from distcomplete.blocked.problem import Problem
from distcomplete.iteration.driver import Step
from distcomplete.linalg.lowrank import Factors
from distcomplete.solvers.variational.one_pass import Beliefs


class WarmStart(NamedTuple):
    """An earlier model, in this problem's order and units."""

    factors: Factors
    details: dict[str, Any]


class Solution(NamedTuple):
    """In the problem's units, but for `details`, which is JSON in the user's."""

    factors: Factors
    details: dict[str, Any]
    beliefs: Beliefs | None = None
    error: float | None = None  # the mean squared error on validation entries
    calibration: np.ndarray | None = None  # their standardised errors, counted


class Solver(Protocol):
    """A state holds only what `engine.states.state_type` allows: it is what a checkpoint holds.

    A record has at least `stage`, `rank` and `objective`, in the user's units.
    """

    problem: Problem

    def start(self, warm: WarmStart | None) -> Any: ...

    def step(self, state: Any) -> Step[Any]: ...

    def solution(self, state: Any) -> Solution: ...
