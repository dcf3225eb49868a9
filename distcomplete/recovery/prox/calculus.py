"""New functions from old ones, each with its prox in terms of theirs."""

from __future__ import annotations

import numpy as np

from distcomplete.core.errors import InputError, warn
from distcomplete.recovery.arrays import Array, inner, norm, positive
from distcomplete.recovery.prox.base import Prox
from distcomplete.recovery.prox.norms import L1
from distcomplete.recovery.prox.sets import Box


class Conjugate(Prox):
    """f*(u) = sup_x ⟨u, x⟩ − f(x).  prox(u, t) = u − t·prox_f(u/t, 1/t), by Moreau's identity."""

    def __init__(self, f: Prox) -> None:
        self.f, self.separable = f, f.separable

    def value(self, x: Array) -> float:
        return self.f.conjugate_value(x)

    def proximal(self, x: Array, t: float) -> Array:
        scaled = x / t
        return t * (scaled - self.f.proximal(scaled, 1 / t))

    def conjugate_value(self, u: Array) -> float:
        return self.f.value(u)


class Envelope(Prox):
    """Moreau's envelope f_μ(x) = min_z f(z) + ‖z − x‖²/(2μ).

    prox(x, t) = x + t/(μ + t)·(prox_f(x, μ + t) − x), and the gradient is (x − prox_f(x, μ))/μ.
    """

    def __init__(self, f: Prox, mu: float = 1.0) -> None:
        self.f, self.mu, self.separable = f, positive(mu, "mu"), f.separable
        self.lipschitz = 1 / self.mu

    def value(self, x: Array) -> float:
        z = self.f.proximal(x, self.mu)
        return self.f.value(z) + inner(z - x, z - x) / (2 * self.mu)

    def gradient(self, x: Array) -> Array:
        return (x - self.f.prox(x, self.mu)) / self.mu

    def proximal(self, x: Array, t: float) -> Array:
        return x + t / (self.mu + t) * (self.f.proximal(x, self.mu + t) - x)

    def conjugate_value(self, u: Array) -> float:
        return self.f.conjugate_value(u) + self.mu * inner(u, u) / 2


class Regularised(Prox):
    """f(x) + (μ/2)‖x‖².  prox(x, t) = prox_f(x/(1 + tμ), t/(1 + tμ))."""

    def __init__(self, f: Prox, mu: float) -> None:
        self.f, self.mu, self.separable = f, mu, f.separable

    def value(self, x: Array) -> float:
        return self.f.value(x) + self.mu * inner(x, x) / 2

    def proximal(self, x: Array, t: float) -> Array:
        return self.f.proximal(x / (1 + t * self.mu), t / (1 + t * self.mu))

    def conjugate_value(self, u: Array) -> float:
        if not self.mu:
            return self.f.conjugate_value(u)
        x = self.f.proximal(u / self.mu, 1 / self.mu)
        return inner(u, x) - self.value(x)

    def polar(self, u: Array) -> float:
        return 0.0 if self.mu else self.f.polar(u)


class ElasticNet(Regularised):
    """f(x) = l1·‖x‖₁ + (l2/2)‖x‖².  prox(x, t) = sign(x)·max(|x| − t·l1, 0)/(1 + t·l2)."""

    def __init__(self, l1: float = 1.0, l2: float = 1.0) -> None:
        l1, l2 = positive(l1, "l1", or_zero=True), positive(l2, "l2", or_zero=True)
        if not (l1 or l2):
            raise InputError("l1 and l2 are both zero; at least one must be positive")
        super().__init__(L1(l1) if l1 else _Zero(), l2)


class _Zero(Prox):
    """f(x) = 0.  prox(x, t) = x."""

    separable = True

    def value(self, x: Array) -> float:
        return 0.0

    def proximal(self, x: Array, t: float) -> Array:
        return x


class Scaled(Prox):
    """w·f(x).  prox(x, t) = prox_f(x, wt)."""

    def __init__(self, f: Prox, weight: float) -> None:
        self.f, self.weight = f, weight

    def value(self, x: Array) -> float:
        return self.weight * self.f.value(x)

    def proximal(self, x: Array, t: float) -> Array:
        return self.f.proximal(x, self.weight * t)


class Stacked(Prox):
    """f(x) = Σ fᵢ(x[i]).  prox(x, t)[i] = prox_fᵢ(x[i], t)."""

    def __init__(self, *parts: Prox) -> None:
        self.parts = parts

    def value(self, x: Array) -> float:
        return sum(f.value(x[i]) for i, f in enumerate(self.parts))

    def proximal(self, x: Array, t: float) -> Array:
        return np.stack([f.proximal(x[i], t) for i, f in enumerate(self.parts)])

    def conjugate_value(self, u: Array) -> float:
        return sum(f.conjugate_value(u[i]) for i, f in enumerate(self.parts))

    def polar(self, u: Array) -> float:
        return max(f.polar(u[i]) for i, f in enumerate(self.parts))


class Restricted(Prox):
    """f on a convex set C.  prox(x, t) = argmin over z in C of f(z) + ‖z − x‖²/(2t).

    For a separable f and a box that is proj_C(prox_f(x, t)). Otherwise Dykstra's method finds it.
    """

    def __init__(self, f: Prox, constraint: Prox) -> None:
        self.f, self.constraint = f, constraint

    def value(self, x: Array) -> float:
        return self.f.value(x) + self.constraint.value(x)

    def proximal(self, x: Array, t: float) -> Array:
        if self.f.separable and isinstance(self.constraint, Box):
            return self.constraint.proximal(self.f.proximal(x, t), t)
        normal = np.zeros_like(x)
        for _ in range(10_000):
            free = self.f.proximal(x - normal, t)
            z = self.constraint.proximal(free + normal, t)
            normal = normal + free - z
            if not norm(free - z) > 1e-12 * max(norm(x), norm(z)):
                return z
        warn("the prox of f on the constraint did not settle; the two may have no point in common")
        return z
