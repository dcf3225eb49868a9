"""The indices of a few ids, in microseconds. A search of the vocabulary reads all of a page."""

from __future__ import annotations

from functools import cached_property, lru_cache, partial
from typing import Any

import numpy as np
import pyarrow as pa

from distcomplete.core.ids import to_numpy
from distcomplete.training.ids import KnownIds

FEW = 2048  # ids, beyond which that search costs less
HELD_PAGES = 32  # whose dictionaries a process keeps, of some megabytes each
_PLAIN = {int, str, np.int64, np.int32, np.str_}


class Lookup:
    """It has a dictionary for each page of ids that it has been asked about."""

    def __init__(self, known: KnownIds) -> None:
        self.known, self._dictionary = known, lru_cache(HELD_PAGES)(partial(_dictionary, known))

    def __reduce__(self) -> tuple[type, tuple[KnownIds]]:
        return Lookup, (self.known,)

    def few(self, given: object) -> np.ndarray | None:
        """Of an id or a short sequence of them, if all are known. For anything else, None."""
        if type(given) in _PLAIN:
            given = [given]
        if not isinstance(given, list | tuple | set | range | np.ndarray):
            return None
        if getattr(given, "ndim", 1) != 1 or not 0 < len(given) <= FEW:
            return None
        ids = given.tolist() if isinstance(given, np.ndarray) else given
        if not _PLAIN.issuperset(map(type, ids)):
            return None
        paged = len(self.known.vocabulary.paged_ids.pages) > 1
        indices = list(map(self._find if paged else self._dictionary(0).get, map(str, ids)))
        return None if None in indices else np.array(indices, np.int32)

    def ids(self, indices: np.ndarray) -> np.ndarray | pa.Array:
        """Numbers in NumPy, which takes them sooner than Arrow does."""
        return (
            self.known.vocabulary.take(indices) if self._numbers is None else self._numbers[indices]
        )

    @cached_property
    def _numbers(self) -> np.ndarray | None:
        first, *others = self.known.vocabulary.paged_ids.pages
        return None if others or not pa.types.is_integer(first().type) else to_numpy(first())

    def _find(self, name: str) -> int | None:
        """Among the pages whose range holds it."""
        number = int(name) if name.isascii() and name.removeprefix("-").isdigit() else None
        for page, (_, lowest, highest) in enumerate(self.known.vocabulary.pages or ()):
            key: Any = name if isinstance(lowest, str) else number
            inside = lowest is not None and key is not None and lowest <= key <= highest
            if inside and (index := self._dictionary(page).get(name)) is not None:
                return index
        return None


def _dictionary(known: KnownIds, page: int) -> dict[str, int]:
    """By text, since 7 and "7" are one id."""
    ids = known.vocabulary.paged_ids
    start, stop = ids.bounds[page : page + 2].tolist()
    own = start + np.flatnonzero(known.known.span(start, stop))
    return dict(zip(ids.take(own).cast("string").to_pylist(), own.tolist(), strict=True))
