"""What a method needs to know of a convex function."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from distcomplete.core.errors import InputError
from distcomplete.recovery.arrays import Array, as_floats, norm, positive

SLACK = 1e-9  # a point this close to a set, relatively, is in it


class Prox(ABC):
    """A closed convex function f. To add one, define `value` and `proximal`."""

    separable = False  # a sum of functions of one entry each

    def __call__(self, x: ArrayLike) -> float:
        return float(self.value(as_floats(x, "x")))

    def prox(self, x: ArrayLike, step: float = 1.0) -> Array:
        """argmin_z f(z) + ‖z − x‖²/(2·step)."""
        return self.proximal(as_floats(x, "x"), positive(step, "step"))

    @abstractmethod
    def value(self, x: Array) -> float:
        """f(x), for an array of floats."""

    @abstractmethod
    def proximal(self, x: Array, t: float) -> Array:
        """The prox of t·f, for an array of floats, which it must leave alone."""

    def conjugate_value(self, u: Array) -> float:
        """f*(u) = sup_x ⟨u, x⟩ − f(x)."""
        raise NotImplementedError(f"{type(self).__name__} does not define conjugate_value")

    def polar(self, u: Array) -> float:
        """The least s for which f*(u/s) is finite."""
        return 0.0


class Gauge(Prox):
    """A weighted norm, perhaps on a cone. Its conjugate is the indicator of polar(u) ≤ 1."""

    def __init__(self, weight: float = 1.0) -> None:
        self.weight = positive(weight, "weight")

    def conjugate_value(self, u: Array) -> float:
        return indicator(self.polar(u) <= 1 + SLACK)


class ConvexSet(Prox):
    """The indicator of a set: 0 on it, ∞ off it. Its prox is the projection, whatever the step."""

    def value(self, x: Array) -> float:
        return indicator(close(self.proximal(x, 1.0), x))


class Smooth(Protocol):
    """A convex function whose gradient has a Lipschitz constant."""

    @property
    def lipschitz(self) -> float: ...

    def __call__(self, x: Array) -> float: ...

    def gradient(self, x: Array) -> Array: ...


def indicator(holds: bool) -> float:
    return 0.0 if holds else math.inf


def close(x: Array, y: Array) -> bool:
    return norm(x - y) <= SLACK * max(norm(x), norm(y))


def shrink(x: Array, size: Array, threshold: float) -> Array:
    """x·max(1 − threshold/size, 0), which keeps the sign or phase of x."""
    return x * (np.maximum(size - threshold, 0) / np.where(size > 0, size, 1))


def require_matrix(x: Array, owner: object, *, square: bool = False) -> Array:
    if x.ndim != 2 or (square and x.shape[0] != x.shape[1]):
        kind = "a square matrix" if square else "a matrix"
        raise InputError(f"{type(owner).__name__} needs {kind}, not shape {x.shape}")
    return x


def require_real(x: Array, what: str) -> Array:
    if np.iscomplexobj(x):
        raise InputError(f"{what} needs real numbers, not complex ones")
    return x


def require_fit(x: Array, parameter: Array, name: str) -> Array:
    """`parameter`, spread over the shape of x."""
    try:
        return np.broadcast_to(parameter, x.shape)
    except ValueError:
        raise InputError(f"x has shape {x.shape}, but {name} has {parameter.shape}") from None
