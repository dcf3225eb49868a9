"""Functions that have a gradient as well as a prox."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from distcomplete.core.errors import InputError
from distcomplete.recovery.arrays import Array, finite_array, inner, positive
from distcomplete.recovery.operators import Shape, linear_system
from distcomplete.recovery.prox.base import SLACK, Prox, close, require_matrix
from distcomplete.recovery.prox.calculus import Envelope
from distcomplete.recovery.prox.norms import L1


class Huber(Envelope):
    """f(x) = w·Σ h(xᵢ), with h = x²/(2μ) where |x| ≤ μ, and |x| − μ/2 elsewhere.

    prox(x, t) = x − tw·x/max(|x|, μ + tw). It is the Moreau envelope of the ℓ1 norm.
    """

    def __init__(self, mu: float = 1.0, *, weight: float = 1.0) -> None:
        super().__init__(L1(weight), positive(mu, "mu") / positive(weight, "weight"))


class SquaredNorm(Prox):
    """f(x) = (w/2)‖x‖².  prox(x, t) = x/(1 + tw)."""

    separable = True

    def __init__(self, weight: float = 1.0) -> None:
        self.weight = self.lipschitz = positive(weight, "weight")

    def value(self, x: Array) -> float:
        return self.weight * inner(x, x) / 2

    def gradient(self, x: Array) -> Array:
        return self.weight * x

    def proximal(self, x: Array, t: float) -> Array:
        return x / (1 + t * self.weight)

    def conjugate_value(self, u: Array) -> float:
        return inner(u, u) / (2 * self.weight)


class Quadratic(Prox):
    """f(x) = ½xᴴQx + ⟨p, x⟩, with Q ⪰ 0.  prox(x, t) = (I + tQ)⁻¹(x − tp)."""

    def __init__(self, Q: ArrayLike, p: ArrayLike | None = None) -> None:
        self.Q = require_matrix(finite_array(Q, "Q"), self, square=True)
        self.p = np.zeros(len(self.Q)) if p is None else self._checked(finite_array(p, "p"), "p")
        values, self._vectors = np.linalg.eigh(self.Q)
        if not close(self.Q, self.Q.conj().T) or values[0] < -SLACK * values[-1]:
            raise InputError("Q must be symmetric and positive semidefinite")
        self._values = np.where(values > 1e-14 * values[-1], values, 0)
        self.lipschitz = float(values[-1]) or 1.0

    def value(self, x: Array) -> float:
        return inner(x, self.gradient(x) + self.p) / 2

    def gradient(self, x: Array) -> Array:
        return self.Q @ self._checked(x, "x") + self.p

    def proximal(self, x: Array, t: float) -> Array:
        return self._apply(1 / (1 + t * self._values), self._checked(x, "x") - t * self.p)

    def conjugate_value(self, u: Array) -> float:
        x = self._apply(1 / np.where(self._values > 0, self._values, np.inf), u - self.p)
        return inner(x, u - self.p) / 2 if close(self.gradient(x), u) else math.inf

    def _apply(self, eigenvalues: Array, x: Array) -> Array:
        return self._vectors @ (eigenvalues * (x.conj() @ self._vectors).conj())

    def _checked(self, x: Array, name: str) -> Array:
        if np.shape(x) != (len(self.Q),):
            raise InputError(f"Q has shape {self.Q.shape}, but {name} has {np.shape(x)}")
        return x


class LeastSquares(Prox):
    """f(x) = ½‖Ax − b‖².  prox(x, t) = x + Aᴴ(AAᴴ + I/t)⁻¹(b − Ax)."""

    def __init__(self, A: Any, b: ArrayLike, *, shape: Shape | None = None) -> None:
        self.operator, self.b = linear_system(A, b, shape)

    @property
    def lipschitz(self) -> float:
        return self.operator.squared_norm

    def residual(self, x: Array) -> Array:
        return self.b - self.operator.forward(self.operator.checked(x))

    def value(self, x: Array) -> float:
        residual = self.residual(x)
        return inner(residual, residual) / 2

    def gradient(self, x: Array) -> Array:
        return -self.operator.adjoint(self.residual(x))

    def proximal(self, x: Array, t: float) -> Array:
        return x + self.operator.adjoint(self.operator.gram.solve(self.residual(x), 1 / t))

    def conjugate_value(self, u: Array) -> float:
        y = self.operator.multiplier(u)
        x = self.operator.adjoint(self.operator.gram.solve(self.b + y))
        return inner(u, x) - self.value(x) if close(self.operator.adjoint(y), u) else math.inf
