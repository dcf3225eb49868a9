"""The leading singular vectors of the normalised pattern, by the randomized SVD."""

from __future__ import annotations

from typing import NamedTuple, cast

import numpy as np

from distcomplete.blocked.problem import Problem
from distcomplete.iteration.driver import CONVERGED, Step
from distcomplete.linalg import panels
from distcomplete.runtime.engine import Blocked
from distcomplete.runtime.states import state_type
from distcomplete.solvers.ranking.interactions import Embedding, Interactions

OVERSAMPLING = 16
MOST_STEPS = 12


@state_type("PowerSteps")
class SpectrumState(NamedTuple):
    basis: Blocked  # V = basis · rotation
    rotation: np.ndarray
    squares: np.ndarray
    steps: int = 0


class Spectrum:
    """Power steps, until one adds less than `tol` to the sum of the kept σ².

    The result has the blends of `earlier`, whose vectors the steps start from.
    """

    def __init__(
        self, data: Interactions, rank: int, tol: float, seed: int, earlier: Embedding | None
    ) -> None:
        self.data, self.earlier = data, earlier
        self.rank, self.tol, self.seed = rank, tol, seed

    def start(self) -> SpectrumState:
        columns, width = self.data.sides[1], min(self.rank + OVERSAMPLING, *self.data.shape)
        basis, squares = panels.gaussian(columns, width, self.seed), np.empty(0)
        if self.earlier is not None:
            squares = self.earlier.ranker.squares[: self.rank]
            basis = columns.map(_led_by, basis, self.earlier.vectors, count=len(squares))
        return SpectrumState(basis, np.eye(width), squares)

    def step(self, state: SpectrumState) -> Step[SpectrumState]:
        found = panels.power_step(cast(Problem, self.data), self.data.normalised, *state[:2])
        squares, steps = found.values[: self.rank] ** 2, state.steps + 1
        settled = squares.sum() - state.squares.sum() <= self.tol * squares.sum()
        record = {
            "stage": "spectrum" if self.data.cut else "final spectrum",
            "rank": len(squares),
            "objective": max(self.data.sums[1] - float(squares.sum()), 0.0),  # ‖A − UΣVᵀ‖²
        }
        following = SpectrumState(found.right, found.right_rotation, squares, steps)
        return Step(following, record, CONVERGED if settled or steps == MOST_STEPS else None)

    def solution(self, state: SpectrumState) -> Embedding:
        ranker, columns = self.data.ranker._replace(squares=state.squares), self.data.sides[1]
        vectors = columns.map(turned, state.basis, turn=state.rotation[:, : ranker.rank])
        factors = columns.view(turned, vectors, turn=np.empty((ranker.rank, 0)))
        return Embedding(
            ranker, vectors, factors, *(self.earlier[3:] if self.earlier else ((), {}))
        )


def turned(panel: np.ndarray, turn: np.ndarray) -> np.ndarray:
    return panel @ turn.astype(np.float32, copy=False)


def _led_by(basis: np.ndarray, vectors: np.ndarray, count: int) -> np.ndarray:
    # A little noise stays, since the earlier vectors may be zero on all the ids in common.
    led = basis.copy()
    led[:, :count] = vectors[:, :count] + 1e-6 * basis[:, :count]
    return led
