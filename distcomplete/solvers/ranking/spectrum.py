"""The leading singular vectors of the normalised pattern, by the randomized SVD."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from distcomplete.iteration.driver import CONVERGED, Step
from distcomplete.linalg import panels
from distcomplete.lists.ranker import DIAGONAL, Blend
from distcomplete.runtime.engine import Blocked
from distcomplete.runtime.states import state_type
from distcomplete.solvers.ranking.interactions import Embedding, Interactions, column_vectors

OVERSAMPLING = 16
MOST_STEPS = 12


@state_type("Spectrum")
class SpectrumState(NamedTuple):
    basis: Blocked  # V = basis · rotation
    rotation: np.ndarray
    squares: np.ndarray
    steps: int = 0


class Spectrum:
    """Power steps, until one adds less than `tol` to the sum of the kept σ².

    The result has the blend of `earlier`, whose vectors the steps start from.
    """

    def __init__(
        self, data: Interactions, rank: int, tol: float, seed: int, earlier: Embedding | None
    ) -> None:
        self.data, self.problem, self.earlier = data, data.problem, earlier
        self.rank, self.tol, self.seed = rank, tol, seed

    def start(self) -> SpectrumState:
        columns, width = self.problem.columns, min(self.rank + OVERSAMPLING, *self.problem.shape)
        basis, squares = panels.gaussian(columns, width, self.seed), np.empty(0)
        if self.earlier is not None:
            squares = self.earlier.ranker.squares[: self.rank]
            basis = columns.map(_led_by, basis, self.earlier.vectors, count=len(squares))
        return SpectrumState(basis, np.eye(width), squares)

    def step(self, state: SpectrumState) -> Step[SpectrumState]:
        found = panels.power_step(self.problem, self.data.normalised, *state[:2])
        squares, steps = found.values[: self.rank] ** 2, state.steps + 1
        settled = squares.sum() - state.squares.sum() <= self.tol * squares.sum()
        whole = self.problem.columns.sum(_squared_norm, self.data.statistics)
        record = {
            "stage": "spectrum" if self.data.holding_out else "final spectrum",
            "rank": len(squares),
            "objective": max(whole - float(squares.sum()), 0.0),  # ‖A − UΣVᵀ‖²
        }
        following = SpectrumState(found.right, found.right_rotation, squares, steps)
        return Step(following, record, CONVERGED if settled or steps == MOST_STEPS else None)

    def solution(self, state: SpectrumState) -> Embedding:
        earlier, statistics = self.earlier, self.data.statistics
        blend, details = (earlier.ranker.blend, earlier.details) if earlier else (Blend(), {})
        ranker = self.data.ranker._replace(squares=state.squares, blend=blend)
        shared = {"rotation": state.rotation[:, : ranker.rank], "total": ranker.total}
        vectors = self.problem.columns.map(_vectors, state.basis, statistics, **shared)
        return Embedding(ranker, vectors, statistics, details)


def _led_by(basis: np.ndarray, vectors: np.ndarray, count: int) -> np.ndarray:
    # A little noise stays, since the earlier vectors may be zero on all the ids in common.
    led = basis.copy()
    led[:, :count] = vectors[:, :count] + 1e-6 * basis[:, :count]
    return led


def _squared_norm(statistics: np.ndarray) -> float:
    return float(statistics[:, DIAGONAL].sum(dtype=np.float64))


def _vectors(
    basis: np.ndarray, statistics: np.ndarray, rotation: np.ndarray, total: float
) -> np.ndarray:
    return column_vectors(basis @ rotation.astype(np.float32), basis[:, :0], statistics, total)
