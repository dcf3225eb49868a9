"""Some rows' entries, projected on the vectors of a ranker: all that their scores depend on."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from distcomplete.lists import ranker as formula
from distcomplete.lists.ranker import POWER, REACH, TOTAL, Array, Ranker
from distcomplete.lists.top import owners_of, with_values

STEPS = 12  # of conjugate gradients, at most


class Projection:
    """`entries` has the rows' strengths. `vectors` and `statistics` have a line for each column."""

    def __init__(
        self, ranker: Ranker, entries: csr_array, vectors: Array, statistics: Array
    ) -> None:
        self.ranker, self.entries, self.owners = ranker, entries, owners_of(entries)
        self.totals = np.maximum(np.bincount(self.owners, entries.data, entries.shape[0]), 1)
        self.column_totals = statistics[entries.indices, TOTAL]
        self.values = entries.data * (self.totals[self.owners] * self.column_totals) ** -POWER
        self.near_values = self.values * within_budget(entries, statistics[entries.indices, REACH])
        touched, self.places = np.unique(entries.indices, return_inverse=True)
        self.singular_vectors = vectors[touched, ranker.spectral]
        self.factors = vectors[touched, ranker.weighted]

    @cached_property
    def near(self) -> csr_array:
        """c times the entries of A whose neighbours are visited."""
        near = with_values(self.entries, self.ranker.slope * self.near_values).copy()
        near.eliminate_zeros()
        return near

    def terms(self) -> list[tuple[slice, Array]]:
        """Each term's part of the rows' vectors, and its place there: that of g, then a Blend's."""
        ranker, spectral = self.ranker, self.ranker.spectral
        whole, near = map(self._on_singular_vectors, (self.values, self.near_values))
        system = self.entries.indptr, self.places, *self._weighting()
        solved, _ = formula.solve_weighted(system, self.factors, self._base, STEPS)
        return [
            *((spectral, whole * each) for each in ranker.filters),
            (ranker.weighted, solved * self._least_squares_units[:, None]),
            (slice(ranker.rank, None), self.totals[:, None] ** (1 - POWER)),
            (spectral, -ranker.slope * ranker.squares * near),
        ]

    def vectors(self, remainder: bool = True) -> Array:
        """Without the remainder, they need no sum over neighbours beside them."""
        blended = np.zeros((len(self.totals), self.ranker.rank + 1))
        weights = (1.0, *self.ranker.blend)[: 5 + remainder]
        for weight, (place, part) in zip(weights, self.terms(), strict=False):
            blended[:, place] += weight * part
        return blended.astype(np.float32)

    def shares(self, row: int, targets: Array) -> Array:
        """What each entry of a row adds to the dot products with these columns' vectors."""
        ranker, own = self.ranker, slice(*self.entries.indptr[row : row + 2])
        blend, places = ranker.blend, self.places[own]
        gains = np.outer(self.values[own], np.array([1, *blend[:2]]) @ ranker.filters)
        gains -= np.outer(self.near_values[own], blend.remainder * ranker.slope * ranker.squares)
        shares = gains * self.singular_vectors[places] @ targets[:, ranker.spectral].T
        # The solution is linear in the right-hand side: Hu, Koren and Volinsky's section 5.
        factors, (extra, pulls) = self.factors[places], self._weighting(own)
        normal = np.diag(self._base) + factors.T * extra @ factors
        pulled = pulls[:, None] * factors @ np.linalg.solve(normal, targets[:, ranker.weighted].T)
        return shares + blend.least_squares * self._least_squares_units[row] * pulled

    def _on_singular_vectors(self, values: Array) -> Array:
        compressed = values.astype(np.float32), self.places, self.entries.indptr
        shape = len(self.totals), len(self.singular_vectors)
        return csr_array(compressed, shape) @ self.singular_vectors

    def _weighting(self, own: slice = slice(None)) -> tuple[Array, Array]:
        """Of least squares, for factors that are stored times D_c^-¼."""
        (row_mean, column_mean), totals = self.ranker.means, self.column_totals[own]
        extra = formula.CONFIDENCE * self.entries.data[own]
        extra *= formula.damping(self.totals[self.owners[own]], row_mean, formula.ROW_DAMPING)
        extra *= formula.damping(totals, column_mean, formula.COLUMN_DAMPING)
        return extra * totals ** (2 * POWER), (extra + (extra > 0)) * totals**POWER

    @property
    def _base(self) -> Array:
        return self.ranker.gram + self.ranker.penalty

    @cached_property
    def _least_squares_units(self) -> Array:
        return formula.LEAST_SQUARES_UNIT * self.totals**-POWER


def within_budget(entries: csr_array, reach: Array) -> Array:
    """Each row's entries from the rarest column up, while their neighbours are few enough.

    So no list is slow. What is left out are popular columns, which the singular vectors describe
    best.
    """
    order = np.lexsort((reach, owners_of(entries)))
    spent = np.r_[0, np.cumsum(reach[order].astype(np.int64))]
    kept = np.empty(len(order), bool)
    kept[order] = (
        spent[1:] - spent[entries.indptr[:-1]].repeat(np.diff(entries.indptr)) <= formula.BUDGET
    )
    return kept
