"""The scorer: what a model holds in order to list by relevance."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from distcomplete.blocked.paged import Paged
from distcomplete.lists.ranker import Ranker
from distcomplete.training.cold_start import ColdStarts
from distcomplete.training.ids import COLUMNS, ROWS
from distcomplete.training.tables import Tables
from distcomplete.training.training_set import TrainingSet

if TYPE_CHECKING:
    from scipy.sparse import csr_array


@dataclass(frozen=True)
class Scorer:
    training: TrainingSet
    ranker: Ranker
    vectors: Paged  # of the columns, as `ranker` describes them
    statistics: Paged
    row_vectors: Paged | None = None  # what features give the rows without entries
    cold_starts: ColdStarts = (None, None)

    @classmethod
    def of(
        cls, training: TrainingSet, ranker: Ranker, tables: Sequence[Tables], cold: ColdStarts
    ) -> Scorer:
        rows, columns = tables
        return cls(
            training, ranker, columns["vectors"], columns["statistics"], rows.get("vectors"), cold
        )

    @property
    def rank(self) -> int:
        return self.ranker.rank

    def singular_values(self) -> np.ndarray:
        """Of the normalised pattern."""
        return np.sqrt(self.ranker.squares)

    def tables(self, axis: int) -> Tables:
        if axis == COLUMNS:
            return {"vectors": self.vectors, "statistics": self.statistics}
        return {} if self.row_vectors is None else {"vectors": self.row_vectors}

    def with_tables(self, training: TrainingSet, tables: Sequence[Tables]) -> Scorer:
        return Scorer.of(training, self.ranker, tables, self.cold_starts)

    def described_lines(self, axis: int, vectors: np.ndarray) -> dict[str, np.ndarray]:
        """Of ids without entries, whose features give them these vectors."""
        if axis == ROWS:
            return {"vectors": vectors}
        # As an average column, with no entry to add to AᵀA.
        statistics = np.array([self.ranker.means[COLUMNS], 0, 0], np.float32)
        return {"vectors": vectors, "statistics": np.tile(statistics, (len(vectors), 1))}


def strengths_of(training: TrainingSet) -> csr_array:
    """In memory. A rating says only that it was given, whatever its weight."""
    entries = training.seen.matrix()
    if training.feedback == "explicit":
        entries.data = np.ones(entries.nnz, np.float32)
    return entries
