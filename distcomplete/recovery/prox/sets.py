"""Convex sets and the projections onto them."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq

from distcomplete.core.errors import InputError
from distcomplete.recovery.arrays import Array, as_floats, finite_array, inner, norm, positive
from distcomplete.recovery.operators import Operator, Shape, linear_system
from distcomplete.recovery.prox.base import (
    SLACK,
    ConvexSet,
    close,
    require_fit,
    require_real,
    shrink,
)


class L1Ball(ConvexSet):
    """‖x‖₁ ≤ r.  prox(x) = sign(x)·max(|x| − θ, 0), with the least θ ≥ 0 that reaches the ball.

    With s the sizes |xᵢ| in falling order, θ = max(0, max_k (s₁ + … + s_k − r)/k).
    """

    def __init__(self, radius: float = 1.0) -> None:
        self.radius = positive(radius, "radius", or_zero=True)

    def proximal(self, x: Array, t: float) -> Array:
        size = np.abs(x)
        excess = np.cumsum(np.sort(size, axis=None)[::-1]) - self.radius
        return shrink(x, size, max(float((excess / np.arange(1, x.size + 1)).max()), 0.0))

    def value(self, x: Array) -> float:
        return 0.0 if np.abs(x).sum() <= self.radius * (1 + SLACK) else math.inf

    def conjugate_value(self, u: Array) -> float:
        return self.radius * float(np.abs(u).max())


class L2Ball(ConvexSet):
    """‖x − c‖₂ ≤ r.  prox(x) = c + (x − c)·min(1, r/‖x − c‖₂)."""

    def __init__(self, radius: float = 1.0, *, centre: ArrayLike = 0.0) -> None:
        self.radius = positive(radius, "radius", or_zero=True)
        self.centre = finite_array(centre, "centre")

    def proximal(self, x: Array, t: float) -> Array:
        offset = x - require_fit(x, self.centre, "the centre")
        distance = norm(offset)
        return x if distance <= self.radius else self.centre + offset * (self.radius / distance)

    def conjugate_value(self, u: Array) -> float:
        return self.radius * norm(u) + inner(require_fit(u, self.centre, "the centre"), u)


class Box(ConvexSet):
    """lower ≤ x ≤ upper, entry by entry.  prox(x) = min(max(x, lower), upper)."""

    separable = True

    def __init__(self, lower: ArrayLike = -math.inf, upper: ArrayLike = math.inf) -> None:
        self.lower = require_real(as_floats(lower, "lower"), "Box")
        self.upper = require_real(as_floats(upper, "upper"), "Box")
        try:
            ordered = (self.lower <= self.upper).all()
        except ValueError:
            shapes = f"{self.lower.shape} and {self.upper.shape}"
            raise InputError(f"the bounds of the box have shapes {shapes}") from None
        if not ordered:
            raise InputError("the box is empty: a lower bound is over its upper one, or is NaN")

    def proximal(self, x: Array, t: float) -> Array:
        lower, upper = require_fit(x, self.lower, "lower"), require_fit(x, self.upper, "upper")
        return np.clip(require_real(x, "Box"), lower, upper)

    def conjugate_value(self, u: Array) -> float:
        corner = np.where(u > 0, self.upper, self.lower)
        rounding = np.isinf(corner) & (np.abs(u) <= SLACK * norm(u))
        return float((np.where(rounding, 0, corner) * u).sum())


class ResidualBall(ConvexSet):
    """‖Ax − b‖₂ ≤ σ.  prox(x) = x + Aᴴ(AAᴴ + sI)⁺(b − Ax), with s ≥ 0 such that the residual is σ.

    Where the set is empty, this projects onto the least-squares solutions.
    """

    def __init__(self, operator: Operator, b: Array, sigma: float) -> None:
        self.operator, self.b, self.sigma = operator, b, sigma

    def proximal(self, x: Array, t: float) -> Array:
        residual = self.b - self.operator.forward(self.operator.checked(x))
        if norm(residual) <= self.sigma:
            return x
        shift = self._shift(residual) if self.sigma else 0.0
        return x + self.operator.adjoint(self.operator.gram.solve(residual, shift))

    def _shift(self, residual: Array) -> float:
        leftover = self.operator.gram.leftover(residual)

        def excess(exponent: float) -> float:
            return leftover(self.operator.squared_norm * 10**exponent) - self.sigma

        if not excess(-18) < 0:
            return 0.0
        exponent = brentq(excess, -18, 18, xtol=1e-13) if excess(18) > 0 else 18
        return self.operator.squared_norm * 10**exponent


class AffineSet(ResidualBall):
    """Ax = b.  prox(x) = x + Aᴴ(AAᴴ)⁺(b − Ax). The rows of A need not be independent."""

    def __init__(self, A: Any, b: ArrayLike, *, shape: Shape | None = None) -> None:
        super().__init__(*linear_system(A, b, shape), sigma=0.0)
        self._nearest = self.proximal(self.operator.zero_x, 1.0)
        missed = norm(self.operator.forward(self._nearest) - self.b)
        if not missed <= 1e-6 * norm(self.b):
            raise InputError(f"Ax = b has no solution: the least residual is {missed:.3g}")

    def conjugate_value(self, u: Array) -> float:
        in_row_space = close(self.operator.adjoint(self.operator.multiplier(u)), u)
        return inner(u, self._nearest) if in_row_space else math.inf
