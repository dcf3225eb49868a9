"""What every completion solver is."""

from __future__ import annotations

from typing import Any, NamedTuple, Protocol

import numpy as np

from distcomplete.blocked.problem import Problem
from distcomplete.iteration.driver import Step
from distcomplete.linalg.lowrank import Factors
from distcomplete.runtime.engine import Blocked
from distcomplete.runtime.states import state_type
from distcomplete.solvers.variational.fit import VariationalFit


class Route(NamedTuple):
    """What a fit may use, if the data call for it."""

    half_sweeps: bool = True  # to threshold
    robust: bool = True
    divided: bool = True  # blocks, finer than the stored ones


ANY_ROUTE = Route()


class WarmStart(NamedTuple):
    """An earlier model, in this problem's order and units."""

    factors: Factors
    details: dict[str, Any]


@state_type("Solution")
class Solution(NamedTuple):
    """In the problem's units, but for `details`, which is JSON in the user's."""

    factors: Factors
    details: dict[str, Any]
    posterior: VariationalFit | None = None
    error: float | None = None  # the mean squared error on validation entries
    calibration: np.ndarray | None = None  # their standardised errors, counted
    noise: float = 1.0  # a guess at its variance, for a stage that goes on from here
    shrinkage: float = 0.0  # what thresholding took from each singular value
    supported: int = 0  # after the stage `refine`: the components that are more than spares

    def spent(self) -> Solution:
        """Without what takes memory, once no stage will start from it."""
        none = Blocked([])
        return self._replace(factors=Factors(none, none, self.factors.rank), posterior=None)


class Solver(Protocol):
    """A state holds only what `runtime.states.state_type` allows: it is what a checkpoint holds.

    A record has at least `stage`, `rank` and `objective`, in the user's units.
    """

    problem: Problem

    def start(self) -> Any: ...

    def step(self, state: Any) -> Step[Any]: ...

    def solution(self, state: Any) -> Solution: ...
