"""Low-rank matrices whose left factor is split over the blocks."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from distcomplete.blocked.problem import Problem
from distcomplete.blocked.sampling import Entries
from distcomplete.blocked.side import Panels
from distcomplete.core.svd import small_svd
from distcomplete.runtime.engine import Blocked
from distcomplete.runtime.states import state_type


@state_type("PanelFactors")
class Factors(NamedTuple):
    """What a fit yields, or starts from. Each row of either side is [factors, bias]."""

    rows: Panels
    columns: Panels
    rank: int

    def of(self, axis: int) -> Panels:
        return self.columns if axis else self.rows


def residuals(problem: Problem, factors: Factors, axis: int) -> Blocked:
    """Value less fit at each entry, in the blocks of the rows (0) or of the columns (1)."""
    return from_residuals(_alone, problem, factors, axis)[0]


def from_residuals(
    function: Callable[..., tuple[Any, Any]],
    problem: Problem,
    factors: Factors,
    axis: int,
    **shared: Any,
) -> tuple[Blocked, Any]:
    """A sweep of `function(entries, residuals, **shared)`, which does not keep the residuals."""
    theirs = problem.sides[1 - axis].view(_narrow, factors.of(1 - axis))
    then = partial(function, **shared)
    return problem.sides[axis].half_sweep(_residuals, theirs, factors.of(axis), then=then)


def _alone(entries: Entries, errors: np.ndarray) -> tuple[np.ndarray, None]:
    return errors, None


def _narrow(means: np.ndarray) -> np.ndarray:
    """Biases alone need no table of whole cache lines."""
    return (means[:, 0] if means.shape[1] == 1 else means).astype(np.float32, copy=False)


def _residuals(
    entries: Entries, table: np.ndarray, own: np.ndarray, then: Callable[..., Any]
) -> Any:
    pattern, slopes = entries.pattern, own.astype(np.float32)
    errors = entries.values - pattern.by_row(slopes[:, -1])
    slopes[:, -1] = 1
    errors -= table.take(pattern.indices) if table.ndim == 1 else pattern.sample(slopes, table)
    return then(entries, errors)


def principal_axes(left_gram: np.ndarray, right: np.ndarray) -> tuple[np.ndarray, ...]:
    """(T, σ, V) such that left · rightᵀ = (left · T) · Vᵀ, with left · T = U · diag(σ)."""
    basis, triangle = np.linalg.qr(right.astype(np.float64))
    squares, vectors = np.linalg.eigh(triangle @ left_gram @ triangle.T)
    values, vectors = np.sqrt(np.maximum(squares[::-1], 0)), vectors[:, ::-1]
    return triangle.T @ vectors, values, basis @ vectors


def balancing(
    left_gram: np.ndarray, right_gram: np.ndarray, least: float
) -> tuple[np.ndarray, list[np.ndarray]]:
    """The singular values of left · rightᵀ, and maps to factors that share those over `least`."""
    left, right = _root(left_gram), _root(right_gram)
    left_axes, values, right_axes = small_svd(left @ right)
    roots = np.sqrt(values[values > least])
    return values, [
        right @ right_axes[: len(roots)].T / roots,
        left @ left_axes[:, : len(roots)] / roots,
    ]


def _root(gram: np.ndarray) -> np.ndarray:
    squares, axes = np.linalg.eigh(gram)
    return (axes * np.sqrt(np.maximum(squares, 0))) @ axes.T
