"""What every learner is given."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from distcomplete.tables.encoding import Cells, Encoding
from distcomplete.tables.learners.gaussian import Gaussian, complete

TURNS = 23  # In a wider table, columns this far apart are taken out together.


class Rows(NamedTuple):
    cells: Cells
    encoding: Encoding
    features: np.ndarray  # standardised, with NaN in the holes
    gaussian: Gaussian  # of the features that were learned from
    completed: np.ndarray  # the features, with that Gaussian's means in the holes
    stride: int = 1  # between the columns that have examples and questions

    @classmethod
    def of(cls, cells: Cells, encoding: Encoding, gaussian: Gaussian) -> Rows:
        """A table too wide for a Gaussian has an empty one, and is completed with its means."""
        features = encoding.encode(cells)
        whole = complete(gaussian, features) if len(gaussian[0]) else np.nan_to_num(features)
        return cls(cells, encoding, features, gaussian, whole)

    @property
    def measurements(self) -> np.ndarray:
        """The features of the numbers, but for the time."""
        return self.encoding.starts[(self.encoding.levels == 0) & ~self.cells.are_times]

    def examples(
        self, most: int, random: np.random.Generator
    ) -> Iterator[tuple[slice, np.ndarray, np.ndarray]]:
        """For each column: its span, some rows as they would look with a hole there, and the truth.

        The rows are completed anew, since the fills of their other holes would betray the truth.
        """
        spans = list(map(self.encoding.span, range(0, len(self.encoding.levels), self.stride)))
        order, completed = random.permutation(len(self.features)), []
        known = [order[~np.isnan(self.features[order, span.start])][:most] for span in spans]
        turns = min(len(spans), TURNS)
        for turn in range(turns):
            rows = np.unique(np.concatenate(known[turn::turns]))
            features = self.features[rows]
            for span in spans[turn::turns]:
                features[:, span] = np.nan
            completed.append((rows, complete(self.gaussian, features).astype(np.float32)))
        for column, (span, own) in enumerate(zip(spans, known, strict=True)):
            rows, features = completed[column % turns]
            yield (
                span,
                features[np.searchsorted(rows, own)],
                self.features[own, span].astype(np.float32),
            )

    def questions(self) -> Iterator[tuple[slice, np.ndarray, np.ndarray]]:
        """For each column: its span, which rows have a hole there, and those rows completed."""
        for span in map(self.encoding.span, range(0, len(self.encoding.levels), self.stride)):
            holed = np.flatnonzero(np.isnan(self.features[:, span.start]))
            yield span, holed, self.completed[holed].astype(np.float32)
