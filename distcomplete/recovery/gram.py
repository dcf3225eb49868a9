"""Solves with AAᴴ + shift·I, on which every projection onto the measurements rests."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property, partial

import numpy as np
from scipy import linalg
from scipy.sparse.linalg import lsmr, minres

from distcomplete.core.svd import small_svd
from distcomplete.recovery.arrays import Array, Map, from_reals, norm, over_reals, to_reals

WELL_CONDITIONED = 1e-7  # the least 1/cond(AAᴴ) at which forming AAᴴ loses nothing that matters


class Gram(ABC):
    @abstractmethod
    def solve(self, r: Array, shift: float = 0.0) -> Array:
        """(AAᴴ + shift·I)⁺ r."""

    def solver(self, shift: float) -> Map:
        """`solve` for a shift that will not change, which may be worth a factorisation."""
        return partial(self.solve, shift=shift)

    def leftover(self, r: Array) -> Callable[[float], float]:
        """shift ↦ ‖r − AAᴴ·solve(r, shift)‖, for positive shifts. It rises to ‖r‖."""
        return lambda shift: shift * norm(self.solve(r, shift))


class Factored(Gram):
    """By Cholesky where that is safe, else by the spectrum, which serves every shift and rank."""

    def __init__(self, form: Callable[[], Array] | None, matrix: Array | None = None) -> None:
        self._form, self._matrix = form, matrix

    @cached_property
    def _product(self) -> Array | None:
        tall = self._matrix is not None and len(self._matrix) > self._matrix.shape[1]
        return None if tall or self._form is None else self._form()

    @cached_property
    def _unshifted(self) -> Map:
        return self._by_cholesky(0.0) or partial(self._by_spectrum, shift=0.0)

    def _by_cholesky(self, shift: float) -> Map | None:
        if self._product is None:
            return None
        shifted = self._product + shift * np.eye(len(self._product)) if shift else self._product
        factorise, condition = linalg.get_lapack_funcs(("potrf", "pocon"), (shifted,))
        upper, failed = factorise(shifted)
        # LAPACK's estimate is in the 1-norm, which overstates the condition number.
        if failed or condition(upper, np.linalg.norm(shifted, 1))[0] < WELL_CONDITIONED / 100:
            return None
        triangular = partial(linalg.solve_triangular, upper, check_finite=False)
        return lambda r: triangular(triangular(r, trans="C"))

    @cached_property
    def _spectrum(self) -> tuple[Array, Array]:
        """The positive eigenvalues and their vectors."""
        if self._product is not None:
            values, vectors = np.linalg.eigh(self._product)
            if self._matrix is None or values[0] > WELL_CONDITIONED * values[-1]:
                kept = values > 1e-13 * values[-1]
                return values[kept], vectors[:, kept]
        assert self._matrix is not None
        vectors, singular, _ = small_svd(self._matrix)
        kept = singular > 1e-9 * singular[0]
        return singular[kept] ** 2, vectors[:, kept]

    def _split(self, r: Array) -> tuple[Array, Array | float]:
        """r's coordinates in the range of A, and its part outside."""
        vectors = self._spectrum[1]
        inside = (r.conj().T @ vectors).conj().T
        return inside, r - vectors @ inside if vectors.shape[1] < len(r) else 0.0

    def solve(self, r: Array, shift: float = 0.0) -> Array:
        return self._by_spectrum(r, shift) if shift else self._unshifted(r)

    def solver(self, shift: float) -> Map:
        return (self._by_cholesky(shift) or super().solver(shift)) if shift else self._unshifted

    def _by_spectrum(self, r: Array, shift: float) -> Array:
        values, vectors = self._spectrum
        inside, outside = self._split(r)
        return vectors @ (inside.T / (values + shift)).T + (outside / shift if shift else 0.0)

    def leftover(self, r: Array) -> Callable[[float], float]:
        inside, outside = self._split(r)
        values, floor = self._spectrum[0], norm(np.asarray(outside))
        return lambda shift: float(np.hypot(floor, norm(inside.T * (shift / (values + shift)))))


class Probed(Gram):
    """For a small operator known by its action: AAᴴ is read off one column at a time."""

    def __init__(self, product: Map, like: Array) -> None:
        action = over_reals(product, like)
        self._factored = Factored(lambda: action @ np.eye(action.shape[0]))
        self._like = like

    def solve(self, r: Array, shift: float = 0.0) -> Array:
        return from_reals(self._factored.solve(self._flat(r), shift), self._like)

    def leftover(self, r: Array) -> Callable[[float], float]:
        return self._factored.leftover(self._flat(r))

    def _flat(self, r: Array) -> Array:
        return to_reals(r.astype(self._like.dtype, copy=False))


class Iterative(Gram):
    """By MINRES, which takes one product when the rows of A are orthonormal."""

    def __init__(self, product: Map) -> None:
        self._product = product

    def solve(self, r: Array, shift: float = 0.0) -> Array:
        size = norm(r)
        scale = size and norm(self._product(r)) / size + shift
        if not scale:
            return np.zeros_like(r)
        # SciPy's stopping test depends on the units, so the system is put in units of 1.
        system = over_reals(lambda y: (self._product(y) + shift * y) / scale, r)
        right = to_reals(r / size)
        y = minres(system, right, rtol=1e-13)[0]
        if norm(system @ y - right) > 1e-6:  # r leaves the range of A, which throws MINRES off
            y = lsmr(system, right, atol=1e-13, btol=1e-13, maxiter=5 * len(right))[0]
        return from_reals(y, r) * (size / scale)
