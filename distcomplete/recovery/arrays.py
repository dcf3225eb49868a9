"""Checks of input, and the geometry that real and complex arrays of any shape share."""

from __future__ import annotations

import math
from collections.abc import Callable
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse.linalg import LinearOperator

from distcomplete.core.errors import InputError

Array = NDArray[Any]
Map = Callable[[Array], Array]


def inner(x: Array, y: Array) -> float:
    return float(np.vdot(x, y).real)


def norm(x: Array) -> float:
    return math.sqrt(inner(x, x))


def ratio(top: float, bottom: float) -> float:
    """top/bottom for sizes, kept finite: 0/0 is 0, and anything else over 0 is 1."""
    return top / bottom if bottom else float(top != 0)


def relative(difference: Array, *references: Array) -> float:
    return ratio(norm(difference), max(map(norm, references)))


def noise_like(x: Array, seed: int = 0) -> Array:
    values = np.random.default_rng(seed).standard_normal(to_reals(x).size)
    return from_reals(values, x)


def to_reals(x: Array) -> Array:
    return np.ascontiguousarray(x).reshape(-1).view(np.float64)


def from_reals(values: Array, like: Array) -> Array:
    return np.ascontiguousarray(values, np.float64).reshape(-1).view(like.dtype).reshape(like.shape)


def over_reals(function: Map, like: Array) -> LinearOperator:
    """A self-adjoint map of arrays such as `like`, as SciPy's solvers want it."""
    size = to_reals(like).size

    def apply(values: Array) -> Array:
        return to_reals(np.asarray(function(from_reals(values, like)), like.dtype))

    return LinearOperator((size, size), apply, apply, dtype=np.float64)


def as_floats(values: Any, name: str) -> Array:
    """`values` in double precision, real or complex."""
    if np.ma.is_masked(values):
        raise InputError(f"{name} has masked entries; every entry must be a number")
    try:
        array = np.asarray(values)
        return array.astype(complex if np.iscomplexobj(array) else float, copy=False)
    except (TypeError, ValueError) as error:
        kind = type(values).__name__
        raise InputError(f"{name} must be an array of numbers; this {kind} is not") from error


def finite_array(values: Any, name: str, ndim: int | None = None) -> Array:
    array = as_floats(values, name)
    if ndim is not None and array.ndim != ndim:
        raise InputError(f"{name} must be {ndim}-dimensional, but its shape is {array.shape}")
    if not array.size:
        raise InputError(f"{name} is empty: its shape is {array.shape}")
    if not np.isfinite(array).all():
        place = np.argwhere(~np.isfinite(array))[0].tolist()
        raise InputError(f"{name} holds NaN or an infinity, first at {place}")
    return array


def positive(value: Any, name: str, *, or_zero: bool = False) -> float:
    if not isinstance(value, Real) or not 0 <= float(value) < math.inf or not (value or or_zero):
        wanted = "a number, zero or more" if or_zero else "a positive number"
        raise InputError(f"{name} must be {wanted}, not {value!r}")
    return float(value)
