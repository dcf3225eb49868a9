"""A long array in pages, so that no process has to hold all of it."""

from __future__ import annotations

import threading
from collections import OrderedDict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa

from distcomplete.core.errors import StoreError
from distcomplete.core.forks import fork_safe
from distcomplete.core.ids import to_arrow
from distcomplete.core.locations import redact
from distcomplete.store.archive import Archive

CACHE_BYTES = 128 * 2**20  # of stored pages, in each process
Array: TypeAlias = Any  # NumPy, cut along its first axis, or Arrow, which has no annotations


class Paged:
    """Page k holds positions `bounds[k]` to `bounds[k + 1]`, and `pages[k]()` returns it.

    There is at least one page. Results may share memory with the pages: leave them unchanged.
    """

    def __init__(self, bounds: Sequence[int] | np.ndarray, pages: Sequence[Callable[[], Array]]):
        self.bounds = np.asarray(bounds, np.int64)
        self.pages = list(pages)

    @classmethod
    def of(cls, array: Array) -> Paged:
        """An array in memory, as one page. A Paged is returned as it is."""
        return array if isinstance(array, Paged) else cls([0, len(array)], [HeldPage(array)])

    @classmethod
    def stored(
        cls, archive: Archive, name: str, array: str, bounds: Sequence[int] | np.ndarray
    ) -> Paged:
        """One array of the groups `page_name(name, k)`, each read when it is first needed."""
        pages = []
        for number, (start, stop) in enumerate(pairwise(map(int, bounds))):
            group = page_name(name, number)
            key = (archive.location, archive.generation, group, array)
            pages.append(StoredPage(archive.loader(group, [array]), key, stop - start))
        return cls(bounds, pages)

    def __len__(self) -> int:
        return int(self.bounds[-1])

    @property
    def in_memory(self) -> bool:
        return all(isinstance(page, HeldPage) for page in self.pages)

    def whole(self) -> Array:
        return joined([page() for page in self.pages])

    def span(self, start: int, stop: int) -> Array:
        """Like `whole()[start:stop]`, from just the pages that hold it."""
        numbers = self._holding(start, stop)
        return joined(
            [
                page()[max(start - edge, 0) : max(stop - edge, 0)]
                for page, edge in zip(self.pages[numbers], self.bounds[numbers], strict=True)
            ]
        )

    def loader(self, start: int, stop: int) -> Callable[[], Array]:
        """`span`, for a task to call. It carries only the pages that it needs."""
        numbers = self._holding(start, stop)
        edges = self.bounds[numbers.start : numbers.stop + 1]
        own = Paged(edges - edges[0], self.pages[numbers])
        return partial(own.span, start - edges[0], stop - edges[0])

    def _holding(self, start: int, stop: int) -> slice:
        inner = self.bounds[1:-1]
        first = int(np.searchsorted(inner, start, "right"))
        return slice(first, max(first, int(np.searchsorted(inner, stop))) + 1)

    def take(self, indices: np.ndarray) -> Array:
        """Like `whole()[indices]`, for indices from 0. Each page is read once at most."""
        indices = np.asarray(indices)
        if len(self.pages) == 1 or len(indices) == 0:
            return take(self.pages[0](), indices)
        if indices.min() < 0 or indices.max() >= len(self):
            raise IndexError(f"indices must lie in 0 to {len(self) - 1}")
        if (indices[1:] >= indices[:-1]).all():
            return joined(list(self._by_page(indices, np.searchsorted(indices, self.bounds))))
        numbers = np.searchsorted(self.bounds[1:-1], indices, "right")
        order = np.argsort(numbers.astype(np.min_scalar_type(len(self.pages))), kind="stable")
        cuts = np.searchsorted(numbers[order], np.arange(len(self.bounds)))
        back = np.empty_like(order)
        back[order] = np.arange(len(order))
        return take(joined(list(self._by_page(indices[order], cuts))), back)

    def _by_page(self, indices: np.ndarray, cuts: np.ndarray) -> Iterator[Array]:
        for number in np.flatnonzero(np.diff(cuts)):
            own = indices[cuts[number] : cuts[number + 1]]
            yield take(self.pages[number](), own - self.bounds[number])


def page_name(name: str, number: int) -> str:
    """The group to `ArchiveWriter.put` a page in."""
    return f"{name}-{number:05}"


def joined(arrays: Sequence[Array]) -> Array:
    """The arrays end to end; a single one is not copied."""
    if len(arrays) == 1:
        return arrays[0]
    return (pa.concat_arrays if isinstance(arrays[0], pa.Array) else np.concatenate)(arrays)


def take(array: Array, indices: np.ndarray) -> Array:
    """`array[indices]`, in NumPy or in Arrow."""
    indices = indices if len(indices) else np.empty(0, np.int64)
    return array.take(to_arrow(indices)) if isinstance(array, pa.Array) else array.take(indices, 0)


@dataclass(frozen=True, eq=False)
class HeldPage:
    array: Array

    def __call__(self) -> Array:
        return self.array


@dataclass(frozen=True, eq=False)
class StoredPage:
    read: Callable[[], dict[str, Array]]
    key: tuple[str, str, str, str]  # location, generation, group, array: it never changes content
    length: int

    def __call__(self) -> Array:
        return _CACHE.get(self.key, self._checked)

    def _checked(self) -> Array:
        location, _, group, name = self.key
        array = self.read().get(name)
        if array is None or getattr(array, "ndim", 1) == 0 or len(array) != self.length:
            raise StoreError(f"{redact(location)}: damaged: {group} lacks some of its {name}")
        if isinstance(array, np.ndarray):
            array.flags.writeable = False
        return array


class _Cache:
    """The pages used last, up to CACHE_BYTES."""

    def __init__(self) -> None:
        self._pages: OrderedDict[Any, Array] = OrderedDict()
        self._bytes = 0
        self._lock = fork_safe(threading.Lock())

    def get(self, key: Any, read: Callable[[], Array]) -> Array:
        with self._lock:
            if key in self._pages:
                self._pages.move_to_end(key)
                return self._pages[key]
        page = read()
        with self._lock:
            if key not in self._pages:
                self._pages[key] = page
                self._bytes += page.nbytes
            while self._bytes > CACHE_BYTES:
                self._bytes -= self._pages.popitem(last=False)[1].nbytes
        return page


_CACHE = _Cache()
