"""The norms that favour sparse vectors, few rows and low rank."""

from __future__ import annotations

import math

import numpy as np

from distcomplete.core.svd import small_svd
from distcomplete.recovery.arrays import Array
from distcomplete.recovery.prox.base import (
    SLACK,
    Gauge,
    close,
    require_matrix,
    require_real,
    shrink,
)


class L1(Gauge):
    """f(x) = w·Σ|xᵢ|.  prox(x, t) = sign(x)·max(|x| − tw, 0)."""

    separable = True

    def value(self, x: Array) -> float:
        return self.weight * float(np.abs(x).sum())

    def proximal(self, x: Array, t: float) -> Array:
        return shrink(x, np.abs(x), t * self.weight)

    def polar(self, u: Array) -> float:
        return float(np.abs(u).max()) / self.weight


class NonnegativeL1(L1):
    """f(x) = w·Σxᵢ on x ≥ 0.  prox(x, t) = max(x − tw, 0)."""

    def value(self, x: Array) -> float:
        return super().value(x) if x.min() >= 0 else math.inf

    def proximal(self, x: Array, t: float) -> Array:
        return np.maximum(require_real(x, "x ≥ 0") - t * self.weight, 0)

    def polar(self, u: Array) -> float:
        return max(float(require_real(u, "x ≥ 0").max()), 0.0) / self.weight


class L12(Gauge):
    """f(X) = w·Σ‖Xᵢ‖₂ over the rows.  prox(X, t)ᵢ = Xᵢ·max(1 − tw/‖Xᵢ‖₂, 0)."""

    def value(self, x: Array) -> float:
        return self.weight * float(self._row_norms(x).sum())

    def proximal(self, x: Array, t: float) -> Array:
        return shrink(x, self._row_norms(x), t * self.weight)

    def polar(self, u: Array) -> float:
        return float(self._row_norms(u).max()) / self.weight

    def _row_norms(self, x: Array) -> Array:
        return np.linalg.norm(require_matrix(x, self), axis=1, keepdims=True)


class Nuclear(Gauge):
    """f(X) = w·Σσᵢ(X).  prox(U diag(σ) Vᴴ, t) = U diag(max(σ − tw, 0)) Vᴴ."""

    def value(self, x: Array) -> float:
        return self.weight * float(np.linalg.norm(require_matrix(x, self), "nuc"))

    def proximal(self, x: Array, t: float) -> Array:
        left, values, right = small_svd(require_matrix(x, self))
        kept = values > t * self.weight
        return (left[:, kept] * (values[kept] - t * self.weight)) @ right[kept]

    def polar(self, u: Array) -> float:
        return float(np.linalg.norm(require_matrix(u, self), 2)) / self.weight


class PSDTrace(Gauge):
    """f(X) = w·tr X on Hermitian X ⪰ 0.

    prox(X, t) = V diag(max(λ − tw, 0)) Vᴴ, where (X + Xᴴ)/2 = V diag(λ) Vᴴ.
    """

    def value(self, x: Array) -> float:
        hermitian = self._hermitian(x)
        values = np.linalg.eigvalsh(hermitian)
        on_cone = close(x, hermitian) and values[0] >= -SLACK * values[-1]
        return self.weight * float(values.sum()) if on_cone else math.inf

    def proximal(self, x: Array, t: float) -> Array:
        values, vectors = np.linalg.eigh(self._hermitian(x))
        kept = values > t * self.weight
        return (vectors[:, kept] * (values[kept] - t * self.weight)) @ vectors[:, kept].conj().T

    def polar(self, u: Array) -> float:
        return max(float(np.linalg.eigvalsh(self._hermitian(u))[-1]), 0.0) / self.weight

    def _hermitian(self, x: Array) -> Array:
        return (require_matrix(x, self, square=True) + x.conj().T) / 2
