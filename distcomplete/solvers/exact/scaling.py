"""Biases and count weights, as a change of variables round an exact method.

The method completes Z, where M_ij = a_i + b_j + Z_ij/√(w_i v_j). Unless they are asked for, the
biases are 0 and the weights 1, so that Z = M.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from distcomplete.blocked.problem import Problem
from distcomplete.blocked.sampling import Entries
from distcomplete.linalg.lowrank import Factors, gram, principal_axes
from distcomplete.linalg.sketch import predict_width, resize_basis
from distcomplete.linalg.threshold import LowRank
from distcomplete.solvers.biases import fit_biases, no_biases

NEGLIGIBLE = 1e-7  # a Gram matrix resolves no smaller share of the largest singular value


class Scaling:
    def __init__(self, problem: Problem, biases: bool, balance: bool) -> None:
        engine = problem.engine
        self.biases = fit_biases(problem)[0] if biases else no_biases(problem)
        self.row_roots, self.column_roots = (
            side.map(_roots, side.counts, mean=problem.entries / len(side), balance=balance)
            for side in problem.sides
        )
        self.problem = problem  # of Z
        if biases or balance:
            blocks = engine.map(
                _change_entries,
                problem.rows.blocks,
                self.biases.rows,
                self.row_roots,
                column_biases=self.biases.columns,
                column_roots=self.column_roots,
            )
            self.problem = replace(problem, rows=problem.rows.with_blocks(blocks))

    def factors(self, matrix: LowRank) -> Factors:
        """M, from Z."""
        roots = np.sqrt(matrix.values)
        rows = self.problem.engine.map(
            _row_factors,
            matrix.sketch,
            self.biases.rows,
            self.row_roots,
            transform=matrix.rotation * roots,
        )
        columns = matrix.right * roots / self.column_roots
        return Factors(rows, np.hstack([columns, self.biases.columns]))

    def matrix(self, factors: Factors, cap: int, random: np.random.Generator) -> LowRank:
        """Z, from M."""
        engine = self.problem.engine
        left = engine.map(_left_of_z, factors.rows, self.biases.rows, self.row_roots)
        right = _with_ones(factors.columns, self.biases.columns, self.column_roots, -1)
        transform, values, right = principal_axes(gram(engine, left), right)
        rank = min(int((values > NEGLIGIBLE * values[0]).sum()), cap)
        width = predict_width(rank, rank + 1, len(right), np.float64)
        basis = resize_basis(right[:, :rank], width, random)
        return LowRank(left, transform[:, :rank] / values[:rank], values[:rank], basis)


def _roots(counts: np.ndarray, mean: float, balance: bool) -> np.ndarray:
    weights = (counts / mean + 1) / 2 if balance else np.ones(len(counts))
    return np.sqrt(weights)[:, None]


def _change_entries(
    entries: Entries,
    row_biases: np.ndarray,
    row_roots: np.ndarray,
    column_biases: np.ndarray,
    column_roots: np.ndarray,
) -> Entries:
    by_row, by_column = entries.pattern.by_row, entries.pattern.by_column
    values = entries.values - by_row(row_biases[:, 0]) - by_column(column_biases[:, 0])
    return entries._replace(values=values * by_row(row_roots[:, 0]) * by_column(column_roots[:, 0]))


def _row_factors(
    sketch: np.ndarray, biases: np.ndarray, roots: np.ndarray, transform: np.ndarray
) -> np.ndarray:
    return np.hstack([sketch @ transform / roots, biases])


def _left_of_z(rows: np.ndarray, biases: np.ndarray, roots: np.ndarray) -> np.ndarray:
    return _with_ones(rows, biases, roots, rows.shape[1])


def _with_ones(side: np.ndarray, biases: np.ndarray, roots: np.ndarray, place: int) -> np.ndarray:
    """The ones stand where the other side has its biases."""
    return np.insert(np.hstack([side[:, :-1], side[:, -1:] - biases]), place, 1.0, axis=1) * roots
