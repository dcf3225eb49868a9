"""Weighted least squares on all cells, an empty one counting as 0 with confidence 1.

Hu, Koren and Volinsky, "Collaborative Filtering for Implicit Feedback Datasets". The empty cells
enter through the other side's Gram matrix. Its factors are turned so that this is diagonal, which
leaves no K×K work for an id.
"""

from __future__ import annotations

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from distcomplete.blocked.sampling import Entries
from distcomplete.iteration.driver import CONVERGED, Step
from distcomplete.linalg import panels
from distcomplete.lists import ranker as formula
from distcomplete.lists.ranker import POWER
from distcomplete.runtime.engine import Blocked
from distcomplete.runtime.states import state_type
from distcomplete.solvers.ranking.interactions import Embedding, Interactions
from distcomplete.solvers.ranking.spectrum import turned

PENALTY = 3.6  # times the last singular value that the factors can hold, in the units of X
MOST_SWEEPS = 12


@state_type("WeightedSweeps")
class LeastSquaresState(NamedTuple):
    factors: Blocked  # of the columns; those of the rows follow from them
    gram: np.ndarray
    objective: float = math.inf
    sweeps: int = 0


class WeightedLeastSquares:
    """Adds factors to `spectral`. They start from those of `earlier`, or from its own vectors."""

    def __init__(
        self,
        data: Interactions,
        rank: int,
        tol: float,
        spectral: Embedding,
        earlier: Embedding | None,
    ) -> None:
        self.data, self.tol, self.spectral = data, tol, spectral
        self.rank = min(rank, spectral.ranker.rank)
        self.earlier = earlier if earlier and len(earlier.ranker.gram) == self.rank else None
        last, means = spectral.ranker.squares[self.rank - 1], spectral.ranker.means
        last = max(last, spectral.ranker.ridge / 2)
        self.penalty = PENALTY * math.sqrt(last) * math.prod(means) ** POWER

    def start(self) -> LeastSquaresState:
        source, sizes = self.spectral.vectors, self.spectral.ranker.squares[: self.rank] ** 0.25
        if self.earlier:
            source, sizes = self.earlier.factors, np.ones(self.rank)
        totals = self.data.totals[1]
        return LeastSquaresState(*self.data.engine.sweep(_factors, source, totals, sizes=sizes))

    def step(self, state: LeastSquaresState) -> Step[LeastSquaresState]:
        factors, gram = state.factors, state.gram
        for side, extra in zip(self.data.sides, self._confidences, strict=True):
            squares, turn = _axes(gram)
            other = side.view(turned, factors, turn=turn)
            base = squares + self.penalty
            factors, (gram, misfit) = side.half_sweep(_solve, other, extra, base=base)
        objective, sweeps = misfit + self.penalty * float(squares.sum()), state.sweeps + 1
        # A start from earlier factors is near the end, and one sweep takes the new entries in.
        settled = state.objective - objective <= self.tol * objective
        settled |= sweeps == (2 if self.earlier else MOST_SWEEPS)
        record = {
            "stage": "least squares" if self.data.cut else "final least squares",
            "rank": self.spectral.ranker.rank + self.rank,
            "objective": objective,
        }
        following = LeastSquaresState(factors, gram, objective, sweeps)
        return Step(following, record, CONVERGED if settled else None)

    def solution(self, state: LeastSquaresState) -> Embedding:
        (squares, turn), scales = _axes(state.gram), self.data.normalised.scales[1]
        factors = self.data.engine.map(panels.scaled, state.factors, scales, rotation=turn)
        ranker = self.spectral.ranker._replace(gram=squares, penalty=self.penalty)
        return self.spectral._replace(ranker=ranker, factors=factors)

    @cached_property
    def _confidences(self) -> list[Blocked]:
        """Of each entry, beyond 1."""
        data, powers = self.data, (formula.ROW_DAMPING, formula.COLUMN_DAMPING)
        dampings = [
            data.engine.view(formula.damping, totals, mean=mean, power=power)
            for totals, mean, power in zip(data.totals, data.ranker.means, powers, strict=True)
        ]
        return [
            side.half_sweep(_confidence, dampings[1 - k], data.strengths[k], dampings[k])[0]
            for k, side in enumerate(self.data.sides)
        ]


def _axes(gram: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    squares, turn = np.linalg.eigh(gram)
    return np.maximum(squares[::-1], 0), turn[:, ::-1].astype(np.float32)


def _factors(
    vectors: np.ndarray, totals: np.ndarray, sizes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    factors = (vectors[:, : len(sizes)] * totals[:, None] ** POWER * sizes).astype(np.float32)
    return factors, (factors.T @ factors).astype(np.float64)


def _confidence(
    entries: Entries, others: np.ndarray, strengths: np.ndarray, own: np.ndarray
) -> tuple[np.ndarray, None]:
    pattern = entries.pattern
    return formula.CONFIDENCE * strengths * pattern.by_row(own) * others[pattern.indices], None


def _solve(
    entries: Entries, table: np.ndarray, extra: np.ndarray, base: np.ndarray
) -> tuple[np.ndarray, tuple[np.ndarray, float]]:
    targets = extra + (extra > 0)
    system = entries.pattern.indptr, entries.pattern.indices, extra, targets
    solved, fall = formula.solve_weighted(system, table, base.astype(np.float32))
    misfit = float(targets.sum(dtype=np.float64)) - fall
    return solved, ((solved.T @ solved).astype(np.float64), misfit)
