"""The error against a known matrix, added to the records of any solver."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from distcomplete.blocked.observations import Observations
from distcomplete.blocked.side import Panels
from distcomplete.core.errors import InputError
from distcomplete.iteration.driver import Step
from distcomplete.linalg.lowrank import Factors
from distcomplete.solvers.solver import Solution, Solver


class Compared:
    """`reference` is an array, or a tuple (left, right) that stands for left · rightᵀ."""

    def __init__(self, solver: Solver, observations: Observations, reference: Any) -> None:
        self.solver, self.problem = solver, solver.problem
        rows, columns = self.problem.sides
        self.right: Panels | None = None
        if isinstance(reference, tuple):
            pair = _checked_pair(reference, observations.shape)
            left, right = pair[::-1] if observations.transposed else pair
            right, triangle = np.linalg.qr(right)
            left, self.right = left @ triangle.T, columns.spread(right)
        else:
            left = _checked(reference, observations.shape, "the reference")
            left = left.T if observations.transposed else left
        left = left / self.problem.scale
        self.left, self.norm = rows.spread(left), float(np.linalg.norm(left)) or 1.0

    def start(self) -> Any:
        return self.solver.start()

    def step(self, state: Any) -> Step[Any]:
        step = self.solver.step(state)
        error = self._error(self.solver.solution(step.state).factors)
        return step._replace(record={**step.record, "error": error})

    def solution(self, state: Any) -> Solution:
        return self.solver.solution(state)

    def _error(self, factors: Factors) -> float:
        problem, factored = self.problem, self.right is not None
        rows, columns = problem.sides
        panels = columns.view(_right_factor, factors.columns, offset=problem.offset / problem.scale)
        if self.right:  # In an orthonormal basis of both row spaces, few columns differ.
            right = columns.sum(_Triangle.beside, panels, self.right).factor
        else:
            right = columns.whole(panels)
        squares = rows.sum(_squared_error, factors.rows, self.left, right=right, factored=factored)
        return math.sqrt(squares) / self.norm


class _Triangle(NamedTuple):
    """R of a QR factorization by panels (TSQR). A Gram matrix would lose half of the digits."""

    factor: np.ndarray

    @classmethod
    def beside(cls, *panels: np.ndarray) -> _Triangle:
        return cls(np.asarray(np.linalg.qr(np.hstack(panels), mode="r")))

    def plus(self, other: _Triangle) -> _Triangle:
        return self.beside(np.vstack([self.factor, other.factor]))


def _right_factor(columns: np.ndarray, offset: float) -> np.ndarray:
    right = np.insert(columns.astype(np.float64), -1, 1.0, axis=1)
    right[:, -1] += offset
    return right


def _squared_error(rows: np.ndarray, known: np.ndarray, right: np.ndarray, factored: bool) -> float:
    left = np.column_stack([rows, np.ones(len(rows))])
    difference = np.hstack([left, -known]) @ right.T if factored else left @ right.T - known
    return float(np.vdot(difference, difference))


def _checked_pair(pair: tuple[Any, ...], shape: tuple[int, int]) -> tuple[np.ndarray, np.ndarray]:
    if len(pair) != 2:
        raise InputError("a reference is an array, or a pair (left, right) for left @ right.T")
    left = _checked(pair[0], (shape[0], None), "the reference's left factor")
    return left, _checked(pair[1], (shape[1], left.shape[1]), "the reference's right factor")


def _checked(given: Any, shape: tuple[int, int | None], name: str) -> np.ndarray:
    try:
        array = np.asarray(given, np.float64)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be an array of numbers") from None
    height, width = shape
    if array.ndim != 2 or len(array) != height or width not in (None, array.shape[1]):
        wanted = f"{height} rows" + ("" if width is None else f" and {width} columns")
        raise InputError(f"{name} has shape {array.shape}, but the data needs {wanted}")
    if not np.isfinite(array).all():
        raise InputError(f"{name} holds NaN or an infinity")
    return array
