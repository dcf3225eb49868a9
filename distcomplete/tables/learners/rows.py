"""What every learner is given."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from distcomplete.tables.encoding import Cells, Encoding
from distcomplete.tables.learners.gaussian import Gaussian, complete


class Rows(NamedTuple):
    cells: Cells
    encoding: Encoding
    features: np.ndarray  # standardised, with NaN in the holes
    gaussian: Gaussian  # of the features that were learned from
    completed: np.ndarray  # the features, with that Gaussian's means in the holes

    @classmethod
    def of(cls, cells: Cells, encoding: Encoding, gaussian: Gaussian) -> Rows:
        """A table too wide for a Gaussian has an empty one, and is completed with its means."""
        features = encoding.encode(cells)
        whole = complete(gaussian, features) if len(gaussian[0]) else np.nan_to_num(features)
        return cls(cells, encoding, features, gaussian, whole)

    def examples(
        self, most: int, random: np.random.Generator
    ) -> Iterator[tuple[slice, np.ndarray, np.ndarray]]:
        """For each column: its span, some rows as they would look with a hole there, and the truth.

        The rows are completed anew, since the fills of their other holes would betray the truth.
        """
        for span in map(self.encoding.span, range(len(self.encoding.levels))):
            known = np.flatnonzero(~np.isnan(self.features[:, span.start]))
            rows = self.features[random.permutation(known)[:most]]
            truth, rows[:, span] = rows[:, span].astype(np.float32), np.nan
            yield span, complete(self.gaussian, rows).astype(np.float32), truth

    def questions(self) -> Iterator[tuple[slice, np.ndarray, np.ndarray]]:
        """For each column: its span, which rows have a hole there, and those rows completed."""
        for span in map(self.encoding.span, range(len(self.encoding.levels))):
            holed = np.flatnonzero(np.isnan(self.features[:, span.start]))
            yield span, holed, self.completed[holed].astype(np.float32)
