"""The ids, the units and the pattern of the entries that a model was fitted on."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from distcomplete.core.errors import InputError
from distcomplete.core.ids import UNKNOWN
from distcomplete.training.history import Histories
from distcomplete.training.ids import SIDE_NAMES, KnownIds, ids_of, is_single
from distcomplete.training.seen import Seen

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

SMALL = 20_000_000  # entries that a model keeps in memory; more are read when needed


class Units(NamedTuple):
    offset: float
    scale: float
    mean: float  # takes the offset's place in a cold prediction
    minimum: float
    maximum: float
    clip: bool
    mean_weight: float

    def clipped(self, values: np.ndarray) -> np.ndarray:
        return np.clip(values, self.minimum, self.maximum) if self.clip else values

    def values(self, entries: np.ndarray, cold: np.ndarray) -> np.ndarray:
        """Entries of the unit-size problem, in the user's units. Not yet clipped."""
        return np.where(cold, self.mean, self.offset) + self.scale * entries


class TrainingSet(NamedTuple):
    rows: KnownIds
    columns: KnownIds
    entries: int
    units: Units
    seen: Seen
    feedback: str = "explicit"  # If "implicit", the weights in `seen` are strengths.
    histories: Histories | None = None  # by rows; held where there are events, or a scorer

    @property
    def sides(self) -> tuple[KnownIds, KnownIds]:
        return self.rows, self.columns

    @property
    def shape(self) -> tuple[int, int]:
        return self.rows.size, self.columns.size

    @property
    def small(self) -> bool:
        return self.entries <= SMALL and self.rows.in_memory and self.columns.in_memory

    def held(self) -> TrainingSet:
        """With its pattern in memory too, if all of it is small."""
        return self._replace(seen=self.seen.in_memory()) if self.small else self

    def locate(
        self, rows: ArrayLike, columns: ArrayLike, *, quiet: bool = False
    ) -> tuple[np.ndarray, np.ndarray]:
        """The indices of pairs of ids. One id alone pairs with each on the other side."""
        found = []
        for name, side, given in zip(SIDE_NAMES, self.sides, (rows, columns), strict=True):
            ids = ids_of(given, f"{name}s")
            found.append(side.locate(ids))
            if len(ids) and not quiet and (found[-1] == UNKNOWN).all():
                side.warn_all_unknown(name, ids[0])
        if is_single(rows):
            return found[0].repeat(len(found[1])), found[1]
        if is_single(columns):
            return found[0], found[1].repeat(len(found[0]))
        if len(found[0]) != len(found[1]):
            raise InputError(f"{len(found[0])} row ids do not pair with {len(found[1])} column ids")
        return found[0], found[1]

    def is_cold(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Which pairs of located indices have an id without entries."""
        rows, columns = self.rows.with_entries(rows), self.columns.with_entries(columns)
        return (rows == UNKNOWN) | (columns == UNKNOWN)
