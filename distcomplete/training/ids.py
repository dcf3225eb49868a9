"""The ids that a model knows, and the way from those that a user asks about to their indices."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from distcomplete.blocked.paged import Paged
from distcomplete.blocked.vocabulary import Vocabulary
from distcomplete.core.errors import InputError, warn
from distcomplete.core.ids import UNKNOWN, as_ids
from distcomplete.training.tables import SideTables, lines_at

ROWS, COLUMNS = 0, 1  # the axes
SIDE_NAMES = "row", "column"


class KnownIds(NamedTuple):
    """Of the rows, or of the columns."""

    vocabulary: Vocabulary  # its counts are of training entries
    placed: Paged | None = None  # if the user gave features: 1 where an id has those, or entries

    @classmethod
    def of(cls, side: SideTables) -> KnownIds:
        return cls(side.vocabulary, side.tables.get("placed"))

    @property
    def size(self) -> int:
        return len(self.vocabulary)

    @property
    def in_memory(self) -> bool:
        return self.vocabulary.paged_counts.in_memory

    @property
    def example(self) -> int | str:
        return self.vocabulary.paged_ids.span(0, 1)[0].as_py()

    @property
    def known(self) -> Paged:
        """Positive where an id has entries or features."""
        return self.vocabulary.paged_counts if self.placed is None else self.placed

    def locate(self, ids: pa.Array) -> np.ndarray:
        """The index of each id, or UNKNOWN where it is not `known`."""
        indices = self.vocabulary.indices(ids)
        return np.where(lines_at(self.known, indices) > 0, indices, UNKNOWN)

    def with_entries(self, indices: np.ndarray) -> np.ndarray:
        """Located indices, with UNKNOWN also for the ids that have only features."""
        if self.placed is None:
            return indices
        return np.where(self.counts_at(indices) > 0, indices, UNKNOWN)

    def counts_at(self, indices: np.ndarray) -> np.ndarray:
        return lines_at(self.vocabulary.paged_counts, indices)

    def warn_all_unknown(self, name: str, first: pa.Scalar) -> None:
        warn(
            f"every {name} id asked for is unknown to the model: the first is {first.as_py()!r}, "
            f"and the model's look like {self.example!r}"
        )


def ids_of(given: Any, place: str) -> pa.Array:
    """One id, or any sequence of them."""
    return as_ids(np.atleast_1d(given).tolist() if is_single(given) else given, place)


def axis_of(side: str) -> int:
    if side not in ("rows", "columns"):
        raise InputError(f"a side is 'rows' or 'columns', not {side!r}")
    return int(side == "columns")


def is_single(given: Any) -> bool:
    return isinstance(given, str | bytes) or not getattr(given, "ndim", hasattr(given, "__len__"))
