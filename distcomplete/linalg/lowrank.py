"""Low-rank matrices whose left factor is split over the blocks."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from distcomplete.blocked.side import Panels
from distcomplete.runtime.engine import Blocked, Engine
from distcomplete.runtime.states import state_type


@state_type("Factors")
class Factors(NamedTuple):
    """What a fit yields, or starts from. Each row of either side is [factors, bias]."""

    rows: Blocked
    columns: Panels
    panel_rank: int | None = None  # the rank, if the columns are in panels too

    @property
    def rank(self) -> int:
        return self.columns.shape[1] - 1 if self.panel_rank is None else self.panel_rank


def principal_axes(left_gram: np.ndarray, right: np.ndarray) -> tuple[np.ndarray, ...]:
    """(T, σ, V) such that left · rightᵀ = (left · T) · Vᵀ, with left · T = U · diag(σ)."""
    basis, triangle = np.linalg.qr(right.astype(np.float64))
    squares, vectors = np.linalg.eigh(triangle @ left_gram @ triangle.T)
    values, vectors = np.sqrt(np.maximum(squares[::-1], 0)), vectors[:, ::-1]
    return triangle.T @ vectors, values, basis @ vectors


def gram(engine: Engine, left: Blocked) -> np.ndarray:
    return engine.sum(_gram, left)


def _gram(left: np.ndarray) -> np.ndarray:
    left = left.astype(np.float64)
    return left.T @ left
