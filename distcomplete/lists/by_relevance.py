"""The order of what a row is likely to take: a scorer, with its columns and pattern in memory."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy.sparse import csr_array

from distcomplete.lists.pipeline import TASK_ROWS, Candidates, Query
from distcomplete.lists.projection import Projection
from distcomplete.lists.ranker import DIAGONAL, POWER, TOTAL
from distcomplete.lists.scorer import Scorer, strengths_of
from distcomplete.lists.top import NONE, Catalogue, Probes, owners_of, with_values
from distcomplete.runtime.blas import single_threaded_blas
from distcomplete.runtime.engine import Engine
from distcomplete.training.tables import lines_at


class ByRelevance:
    """Any column with a vector can be listed. A row without entries or features gets the most
    popular.
    """

    task_rows = TASK_ROWS

    def __init__(self, scorer: Scorer) -> None:
        ranker, vectors, statistics = (
            scorer.ranker,
            scorer.vectors.whole(),
            scorer.statistics.whole(),
        )
        entries = strengths_of(scorer.training)
        self.ranker, self.statistics, self.entries = ranker, statistics, entries
        # Rows that were folded in are nobody's neighbours, so that they change no other list.
        takers = self.normalised(entries[: ranker.height])
        self.by_column = takers.T.tocsr()
        listed = vectors.any(axis=1)
        self.catalogue = Catalogue.of(vectors, ranker.scales(vectors, statistics), takers)
        self.catalogue = self.catalogue.among(listed)
        # A vector from features has no sum over neighbours to make up for the remainder.
        self.described = listed & (statistics[:, DIAGONAL] == 0)
        self.described_rows = scorer.row_vectors
        shares = np.diff(self.by_column.indptr)[:, None] / ranker.height
        self.popular = Catalogue.of(shares.astype(np.float32), np.where(listed, 1, np.nan))

    def candidates(self, query: Query) -> Iterator[Candidates]:
        catalogue, described, active = self.catalogue, self.described, query.history.sum(axis=1) > 0
        if len(own := np.flatnonzero(active)):
            projection = self.project(query.history[own])
            yield Candidates(own, catalogue.among(~described), self.probes(projection))
            if described.any():
                probes = Probes(projection.vectors(remainder=False))
                yield Candidates(own, catalogue.among(described), probes)
        profiles = self.profiles(query.rows[own := np.flatnonzero(~active)])
        if (featured := profiles.any(axis=1)).any():
            yield Candidates(own[featured], catalogue, Probes(profiles[featured]))
        if len(own := own[~featured]):
            yield Candidates(own, self.popular, Probes(np.ones((len(own), 1))))

    def row_vectors(self, rows: np.ndarray) -> np.ndarray:
        """No vector holds the sum over neighbours, so these leave the remainder out."""
        entries = self.entries[rows]
        vectors = self.project(entries).vectors(remainder=False)
        return np.where(np.diff(entries.indptr)[:, None] > 0, vectors, self.profiles(rows))

    def normalised(self, entries: csr_array) -> csr_array:
        """As rows of A."""
        rows, columns = np.maximum(entries.sum(axis=1), 1), self.statistics[:, TOTAL]
        values = entries.data * (columns**-POWER)[entries.indices]
        return with_values(entries, values * (rows**-POWER).repeat(np.diff(entries.indptr)))

    def project(self, entries: csr_array) -> Projection:
        return Projection(self.ranker, entries, self.catalogue.vectors, self.statistics)

    def profiles(self, rows: np.ndarray) -> np.ndarray:
        """The vectors of rows without entries: zeros, unless they have features."""
        if self.described_rows is None:
            return np.zeros((len(rows), self.ranker.rank + 1), np.float32)
        return lines_at(self.described_rows, rows)

    def probes(self, projection: Projection) -> Probes:
        weight = self.ranker.blend.remainder
        neighbours = (weight * projection.near) @ self.by_column if weight else None
        return Probes(projection.vectors(), neighbours)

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

    def reasons(self, query: Query, lists: np.ndarray, count: int, engine: Engine) -> np.ndarray:
        """For each listed column, the row's own columns that raise it most. NONE pads."""
        runs = (
            slice(start, start + TASK_ROWS) for start in range(0, max(len(lists), 1), TASK_ROWS)
        )
        parts = engine.spread((query.history[run], lists[run]) for run in runs)
        with single_threaded_blas():
            return np.concatenate(engine.collect(_reasons, parts, order=self, count=count))


def _reasons(part: tuple[csr_array, np.ndarray], order: ByRelevance, count: int) -> np.ndarray:
    entries, lists = part
    reasons = np.full((*lists.shape, count), NONE, np.int32)
    projection = order.project(entries)
    for row in np.unique(owners_of(entries)):
        columns = lists[row][lists[row] != NONE]
        shares = order.shares(projection, row, columns).T
        most = np.argsort(-shares, axis=1, kind="stable")[:, :count]
        own = entries.indices[entries.indptr[row] + most]
        raising = np.take_along_axis(shares, most, 1) > 0
        reasons[row, : len(columns), : most.shape[1]] = np.where(raising, own, NONE)
    return reasons
