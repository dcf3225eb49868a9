"""One form for every kind of linear operator, checked against the measurements."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, eigsh

from distcomplete.core.errors import InputError
from distcomplete.recovery import gram
from distcomplete.recovery.arrays import (
    Array,
    Map,
    finite_array,
    inner,
    noise_like,
    norm,
    over_reals,
    to_reals,
)

DASK_ENTRIES_TO_LOAD = 2**24  # below this, scheduling a product costs more than computing it
ADJOINT_TOLERANCE = 1e-5  # leaves room for a map that works in single precision

Shape = tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Operator:
    """A map that is linear over the reals, with its adjoint."""

    forward: Map
    adjoint: Map
    zero_x: Array
    zero_y: Array
    matrix: Array | None = None  # the entries, where they are in memory and dense
    form_gram: Callable[[], Array] | None = None  # AAᴴ, faster than by products

    def gram_product(self, y: Array) -> Array:
        return self.forward(self.adjoint(y))

    def multiplier(self, u: Array) -> Array:
        """The y of least norm among those that bring Aᴴy closest to u."""
        return self.gram.solve(self.forward(self.checked(u)))

    def checked(self, x: Array) -> Array:
        if np.shape(x) != self.zero_x.shape:
            raise InputError(f"A acts on shape {self.zero_x.shape}, but x has {np.shape(x)}")
        return np.asarray(x)

    @cached_property
    def squared_norm(self) -> float:
        """‖A‖², by Lanczos, rounded up so that a step taken from it is safe."""
        product = over_reals(self.gram_product, self.zero_y)
        start = to_reals(noise_like(self.zero_y))
        size = norm(product @ start) / norm(start)
        if not size:
            return 1.0  # any step suits the zero map
        if len(start) <= 20:
            return 1.001 * float(np.linalg.eigvalsh(product @ np.eye(len(start)))[-1])
        largest = eigsh(product / size, 1, v0=start, tol=5e-4, return_eigenvectors=False)
        return 1.001 * size * float(largest[0])

    @cached_property
    def gram(self) -> gram.Gram:
        if self.matrix is not None:
            return gram.Factored(self.form_gram, self.matrix)
        if not self.cheap_to_factor:
            return gram.Iterative(self.gram_product)
        if self.form_gram:
            return gram.Factored(self.form_gram)
        return gram.Probed(self.gram_product, self.zero_y)

    @property
    def cheap_to_factor(self) -> bool:
        if self.matrix is not None:
            return min(self.matrix.shape) <= 3000
        return len(self.zero_y) <= 2000 if self.form_gram else to_reals(self.zero_y).size <= 1000


def linear_system(A: Any, b: Any, shape: Shape | None = None) -> tuple[Operator, Array]:
    """A and b, checked. With a `shape`, x has it, and a matrix acts on x flattened by rows."""
    b = finite_array(b, "b")
    if shape is not None and not (np.ndim(shape) == 1 and np.asarray(shape).dtype.kind in "iu"):
        raise InputError(f"shape must be a tuple of integers, not {shape!r}")
    if isinstance(A, Operator):
        return A, b
    if isinstance(A, tuple | list) and len(A) == 2 and all(map(callable, A)):
        operator = _from_functions(A[0], A[1], b, shape)
    elif callable(A) and not isinstance(A, LinearOperator):
        raise InputError("A is one function; pass the pair (map, adjoint)")
    else:
        operator = _from_matrix(_checked_matrix(A), b, shape)
    return operator, b.astype(operator.zero_y.dtype, copy=False)


def _checked_matrix(A: Any) -> Any:
    if isinstance(A, LinearOperator):
        return A
    lazy = hasattr(A, "dask") and hasattr(A, "chunks") and not hasattr(A, "dims")
    if not sparse.issparse(A) and not (lazy and A.size > DASK_ENTRIES_TO_LOAD):
        return finite_array(A, "A", ndim=2)
    if A.ndim != 2:
        raise InputError(f"A must be 2-dimensional, but its shape is {A.shape}")
    A = A.astype(np.result_type(A.dtype, float))
    if lazy:
        return A  # a NaN in it shows in the first product
    entries = sparse.coo_array(A)
    for bad in np.flatnonzero(~np.isfinite(entries.data))[:1]:
        place = [int(entries.row[bad]), int(entries.col[bad])]
        raise InputError(f"A holds NaN or an infinity, first at {place}")
    return entries.tocsr()


def _from_matrix(A: Any, b: Array, shape: Shape | None) -> Operator:
    rows, columns = A.shape
    if b.ndim not in (1, 2) or len(b) != rows:
        raise InputError(f"A has {rows} rows, but b has shape {b.shape}")
    flat = (columns, *b.shape[1:])
    if shape is not None and (math.prod(shape) != math.prod(flat) or min(shape) < 1):
        raise InputError(f"A and b call for {math.prod(flat)} unknowns, not for shape {shape}")
    dtype = np.result_type(A.dtype, b.dtype)
    zero_x, zero_y = np.zeros(flat if shape is None else shape, dtype), np.zeros(b.shape, dtype)
    transpose = _conjugate_transpose(A)

    def forward(x: Array) -> Array:
        return np.asarray(A @ x.reshape(flat))

    def adjoint(y: Array) -> Array:
        return np.asarray(transpose @ y).reshape(zero_x.shape)

    def form_gram() -> Array:
        product = A @ transpose
        return product.toarray() if sparse.issparse(product) else np.asarray(product)

    if isinstance(A, np.ndarray):
        return Operator(forward, adjoint, zero_x, zero_y, A, form_gram)
    _check_adjoint(forward, adjoint, zero_x, zero_y)
    shortcut = None if isinstance(A, LinearOperator) else form_gram
    return Operator(forward, adjoint, zero_x, zero_y, form_gram=shortcut)


def _conjugate_transpose(A: Any) -> Any:
    if isinstance(A, LinearOperator):
        return A.H
    return A.conj().T if A.dtype.kind == "c" else A.T


def _from_functions(forward: Map, adjoint: Map, b: Array, shape: Shape | None) -> Operator:
    x = _try(adjoint, noise_like(b), "the adjoint of A")
    y = _try(forward, x, "A")
    if y.shape != b.shape:
        raise InputError(f"A returns shape {y.shape}, but b has shape {b.shape}")
    if shape is not None and x.shape != tuple(shape):
        raise InputError(f"the adjoint of A returns shape {x.shape}, not {shape}")
    zero_x, zero_y = np.zeros_like(x), np.zeros(b.shape, np.result_type(y, b))

    # The copies protect the iterates from a function that reuses its output buffer.
    operator = Operator(
        lambda x: np.array(forward(x), zero_y.dtype),
        lambda y: np.array(adjoint(y), zero_x.dtype),
        zero_x,
        zero_y,
    )
    _check_adjoint(operator.forward, operator.adjoint, zero_x, zero_y)
    return operator


def _try(function: Map, argument: Array, name: str) -> Array:
    try:
        answer = function(argument)
    except (NotImplementedError, TypeError, ValueError, IndexError) as error:
        cause = f"{type(error).__name__}: {error}"
        raise InputError(f"{name} fails on an array of shape {argument.shape} ({cause})") from error
    return finite_array(answer, f"what {name} returns")


def _check_adjoint(forward: Map, adjoint: Map, zero_x: Array, zero_y: Array) -> None:
    for seed in (1, 3):
        x, y = noise_like(zero_x, seed), noise_like(zero_y, seed + 1)
        image, back = _try(forward, x, "A"), _try(adjoint, y, "the adjoint of A")
        left, right = inner(image, y), inner(x, back)
        if abs(left - right) > ADJOINT_TOLERANCE * (norm(image) + norm(back)):
            raise InputError(
                "the adjoint given is not the adjoint of A: for random x and y, "
                f"⟨Ax, y⟩ = {left:.6g} but ⟨x, Aᵀy⟩ = {right:.6g}"
            )
