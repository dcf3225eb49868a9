"""The scorer: what a model holds in order to list by relevance."""

from __future__ import annotations

import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from distcomplete.blocked.paged import Paged
from distcomplete.core.forks import fork_safe
from distcomplete.lists.blend import Network
from distcomplete.lists.catalogue import Columns
from distcomplete.lists.ranker import Ranker
from distcomplete.training.cold_start import ColdStarts
from distcomplete.training.tables import Tables
from distcomplete.training.training_set import TrainingSet

Load = Callable[[], Columns]
_reading = fork_safe(threading.RLock())


class Learnt:
    """The blends, and the columns in pages. A process reads those when it first makes a list.

    The first blend is for what is new to a row. If there is a second, it is for lists with repeats.
    """

    def __init__(
        self, blends: Sequence[Network], bounds: np.ndarray, pages: Sequence[Load]
    ) -> None:
        self.blends, self.bounds, self.pages = blends, bounds, pages
        self._whole: Columns | None = None

    @classmethod
    def of(cls, blends: Sequence[Network], columns: Columns) -> Learnt:
        """In memory."""
        return cls(blends, np.array([0, len(columns.vectors)]), [partial(Columns, *columns)])

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return Learnt, (self.blends, self.bounds, self.pages)

    @property
    def in_memory(self) -> bool:
        return getattr(self.pages[0], "func", None) is Columns

    def whole(self) -> Columns:
        with _reading:
            self._whole = self._whole or self._read()
        return self._whole

    def _read(self) -> Columns:
        if len(self.pages) == 1:
            return self.pages[0]()
        whole = None
        for start, page in zip(self.bounds, (load() for load in self.pages), strict=False):
            whole = whole or page.blank(self.bounds[-1])
            whole.put(start, page)
        assert whole is not None
        return whole


@dataclass(frozen=True)
class Scorer:
    training: TrainingSet
    ranker: Ranker
    learnt: Learnt
    described: tuple[Paged | None, Paged | None] = (None, None)  # vectors from features, by side
    cold_starts: ColdStarts = (None, None)

    @property
    def rank(self) -> int:
        return self.ranker.rank

    def singular_values(self) -> np.ndarray:
        """Of the normalised pattern."""
        return np.sqrt(self.ranker.squares)

    def tables(self, axis: int) -> Tables:
        return {} if (vectors := self.described[axis]) is None else {"vectors": vectors}

    def with_tables(self, training: TrainingSet, tables: Sequence[Tables]) -> Scorer:
        rows, columns = (each.get("vectors") for each in tables)
        return replace(self, training=training, described=(rows, columns))
