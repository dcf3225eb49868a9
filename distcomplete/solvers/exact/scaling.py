"""Biases and count weights, as a change of variables round an exact method.

The method completes Z, where M_ij = a_i + b_j + Z_ij/√(w_i v_j). Unless they are asked for, the
biases are 0 and the weights 1, so that Z = M.
"""

from __future__ import annotations

import numpy as np

from distcomplete.blocked.problem import Problem
from distcomplete.blocked.sampling import Entries
from distcomplete.linalg.basis import gram_schmidt, leading, tall_svd, times
from distcomplete.linalg.lowrank import Factors
from distcomplete.linalg.panels import gram
from distcomplete.linalg.rank import sketch_width
from distcomplete.linalg.threshold import LowRank, basis_holder
from distcomplete.solvers.biases import fit_biases, no_biases

NEGLIGIBLE = 1e-7  # a Gram matrix resolves no smaller share of the largest singular value


class Scaling:
    def __init__(self, problem: Problem, biases: bool, balance: bool) -> None:
        fitted = fit_biases(problem)[0] if biases else no_biases(problem)
        # For each side, [bias, √weight] of each id.
        self.terms = [
            side.map(_terms, own, side.counts, mean=problem.entries / len(side), balance=balance)
            for side, own in zip(problem.sides, (fitted.rows, fitted.columns), strict=True)
        ]
        self.problem = problem  # of Z
        if biases or balance:
            blocks = (
                side.half_sweep(_changed, self.terms[1 - k], self.terms[k], side.blocks)[0]
                for k, side in enumerate(problem.sides)
            )
            self.problem = problem.with_blocks(*blocks)

    def factors(self, matrix: LowRank) -> Factors:
        """M, from Z."""
        (rows, columns), roots, basis = self.problem.sides, np.sqrt(matrix.values), matrix.basis
        basis = columns.spread(basis) if isinstance(basis, np.ndarray) else basis
        return Factors(
            rows.view(_side_of_m, matrix.sketch, self.terms[0], transform=matrix.rotation * roots),
            columns.view(_side_of_m, basis, self.terms[1], transform=np.diag(roots)),
            matrix.rank,
        )

    def matrix(self, factors: Factors, cap: int, random: np.random.Generator) -> LowRank:
        """Z, from M."""
        (rows, side), columns = self.problem.sides, basis_holder(self.problem)
        left = rows.map(_side_of_z, factors.rows, self.terms[0], ones=factors.rank + 1)
        panels = side.view(_side_of_z, factors.columns, self.terms[1], ones=factors.rank)
        right = side.whole(panels) if self.problem.one_pass else panels
        whiten = gram_schmidt(squares := gram(rows, left))
        projected = columns.map(times, right, matrix=squares @ whiten)
        svd = tall_svd(columns, projected, gram(columns, projected))
        rank = min(int((svd.values > NEGLIGIBLE * svd.values.max(initial=0)).sum()), cap)
        width = sketch_width(rank, rank + 1, len(columns), np.float64)
        basis = leading(columns, svd, width, random)
        return LowRank(left, whiten @ svd.mixing[:, :rank], svd.values[:rank], basis)


def _terms(biases: np.ndarray, counts: np.ndarray, mean: float, balance: bool) -> np.ndarray:
    weights = (counts / mean + 1) / 2 if balance else np.ones(len(counts))
    return np.column_stack([biases, np.sqrt(weights)])


def _changed(
    routed: Entries, other: np.ndarray, own: np.ndarray, entries: Entries
) -> tuple[Entries, None]:
    """Symmetric in the two sides, so that both copies of an entry round alike."""
    by_row, by_column = routed.pattern.by_row, routed.pattern.by_column
    values = entries.values - (by_row(own[:, 0]) + by_column(other[:, 0]))
    return entries._replace(values=values * (by_row(own[:, 1]) * by_column(other[:, 1]))), None


def _side_of_m(panel: np.ndarray, terms: np.ndarray, transform: np.ndarray) -> np.ndarray:
    return np.hstack([times(panel, transform) / terms[:, 1:], terms[:, :1]])


def _side_of_z(factors: np.ndarray, terms: np.ndarray, ones: int) -> np.ndarray:
    """The ones stand where the other side has its biases."""
    unbiased = np.hstack([factors[:, :-1], factors[:, -1:] - terms[:, :1]])
    return np.insert(unbiased, ones, 1.0, axis=1) * terms[:, 1:]
