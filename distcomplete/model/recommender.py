"""A ranker with its columns and its pattern in memory, ready to score any row's entries."""

from __future__ import annotations

import numpy as np
from scipy.sparse import csr_array

from distcomplete.blocked.paged import Paged
from distcomplete.model.factorization import Factorization
from distcomplete.model.projection import Projection
from distcomplete.model.ranker import DIAGONAL, POWER, TOTAL, Ranker
from distcomplete.model.ranking import NONE
from distcomplete.model.scores import Catalogue, Queries, owners_of, with_values
from distcomplete.model.side import lines_at


class Recommender:
    """`entries` has the strengths. Any column with a vector can be listed, entries or not.

    `row_vectors` are what features give the rows without entries.
    """

    def __init__(
        self,
        ranker: Ranker,
        vectors: np.ndarray,
        statistics: np.ndarray,
        entries: csr_array,
        row_vectors: Paged | None = None,
    ) -> None:
        self.ranker, self.statistics, self.entries = ranker, statistics, entries
        # Rows that were folded in are nobody's neighbours, so that they change no other list.
        takers = self.normalised(entries[: ranker.height])
        self.by_column = takers.T.tocsr()
        listed = vectors.any(axis=1)
        self.catalogue = Catalogue.of(vectors, ranker.scales(vectors, statistics), takers)
        self.catalogue = self.catalogue.among(listed)
        # A vector from features has no sum over neighbours to make up for the remainder.
        self.described, self.row_vectors = listed & (statistics[:, DIAGONAL] == 0), row_vectors
        shares = np.diff(self.by_column.indptr)[:, None] / ranker.height
        self.popular = Catalogue.of(shares.astype(np.float32), np.where(listed, 1, np.nan))

    @classmethod
    def of(cls, model: Factorization) -> Recommender:
        """Of a model of implicit feedback."""
        vectors, statistics = (model.columns.tables[name] for name in ("vectors", "statistics"))
        assert model.ranker is not None
        return cls(
            model.ranker, vectors.whole(), statistics.whole(), model.matrix(), model.rows.vectors
        )

    def normalised(self, entries: csr_array) -> csr_array:
        """As rows of A."""
        rows, columns = np.maximum(entries.sum(axis=1), 1), self.statistics[:, TOTAL]
        values = entries.data * (columns**-POWER)[entries.indices]
        return with_values(entries, values * (rows**-POWER).repeat(np.diff(entries.indptr)))

    def project(self, entries: csr_array) -> Projection:
        return Projection(self.ranker, entries, self.catalogue.vectors, self.statistics)

    def profiles(self, rows: np.ndarray) -> np.ndarray:
        """The vectors of rows without entries: zeros, unless they have features."""
        if self.row_vectors is None:
            return np.zeros((len(rows), self.ranker.rank + 1), np.float32)
        return lines_at(self.row_vectors, rows)

    def queries(self, projection: Projection) -> Queries:
        weight = self.ranker.blend.remainder
        neighbours = (weight * projection.near) @ self.by_column if weight else None
        return Queries(projection.vectors(), neighbours)

    def shares(self, projection: Projection, row: int, columns: np.ndarray) -> np.ndarray:
        """What each entry of a row adds to these columns' scores. Popularity adds the rest."""
        own = slice(*projection.entries.indptr[row : row + 2])
        together = self.by_column[projection.entries.indices[own]] @ self.by_column[columns].T
        gains = self.ranker.blend.remainder * self.ranker.slope * projection.near_values[own]
        shares = projection.shares(row, self.catalogue.vectors[columns])
        together, spectral = together.toarray(), self.catalogue.vectors[:, self.ranker.spectral]
        if (described := self.described[columns]).any():  # AᵀA is then V Σ² Vᵀ.
            own_vectors = spectral[projection.entries.indices[own]] * self.ranker.squares
            together[:, described] = own_vectors @ spectral[columns[described]].T
        return (shares + gains[:, None] * together) * self.catalogue.scales[columns]

    def reasons(self, entries: csr_array, lists: np.ndarray, count: int) -> np.ndarray:
        """For each listed column, the row's own columns that raise it most. NONE pads."""
        reasons = np.full((*lists.shape, count), NONE, np.int32)
        projection = self.project(entries)
        for row in np.unique(owners_of(entries)):
            columns = lists[row][lists[row] != NONE]
            shares = self.shares(projection, row, columns).T
            order = np.argsort(-shares, axis=1, kind="stable")[:, :count]
            own = entries.indices[entries.indptr[row] + order]
            raising = np.take_along_axis(shares, order, 1) > 0
            reasons[row, : len(columns), : order.shape[1]] = np.where(raising, own, NONE)
        return reasons
