"""Which entries a model was fitted on, without their values.

Recommendations leave them out, and a side that stores no variances has them computed from these.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from itertools import pairwise
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

if TYPE_CHECKING:
    from scipy.sparse import csr_array

SMALL = 20_000_000  # entries that a model keeps in memory; more are read when needed
ROWS, COLUMNS = 0, 1  # the axes


class SeenBlock(NamedTuple):
    """Compressed lines, which are rows or columns."""

    indptr: np.ndarray
    indices: np.ndarray
    weights: np.ndarray | None = None  # float32, of mean 1

    @classmethod
    def of(cls, matrix: csr_array) -> SeenBlock:
        matrix.sort_indices()
        weights = None if (matrix.data == 1).all() else matrix.data
        return cls(matrix.indptr.astype(np.int64), matrix.indices.astype(np.int32), weights)

    def take(self, lines: np.ndarray) -> SeenBlock:
        """The block of these lines alone. A negative one is empty."""
        starts = self.indptr[lines]
        counts = np.where(lines < 0, 0, self.indptr[lines + 1] - starts)
        indptr = np.r_[0, np.cumsum(counts)]
        entries = np.repeat(starts - indptr[:-1], counts) + np.arange(indptr[-1])
        weights = None if self.weights is None else self.weights[entries]
        return SeenBlock(indptr, self.indices[entries], weights)

    def matrix(self, width: int) -> csr_array:
        from scipy.sparse import csr_array

        weights = np.ones(len(self.indices), np.float32) if self.weights is None else self.weights
        return csr_array((weights, self.indices, self.indptr), (len(self.indptr) - 1, width))


class Tile(NamedTuple):
    """The entries in a range of rows and a range of columns."""

    spans: tuple[range, range]
    major: int  # the axis whose span `load` has a line for; its indices count from the matrix's 0
    load: Callable[[], SeenBlock]

    def share(self, axis: int, wanted: np.ndarray) -> range:
        """The places of its own among increasing indices. UNKNOWN counts with index 0."""
        span = self.spans[axis]
        return range(span.start and wanted.searchsorted(span.start), wanted.searchsorted(span.stop))

    def extended(self, axis: int, stop: int) -> Tile:
        own, more = range(self.spans[axis].start, stop), stop - self.spans[axis].stop
        spans = (own, self.spans[COLUMNS]) if axis == ROWS else (self.spans[ROWS], own)
        load = partial(_with_empty_lines, self.load, more) if axis == self.major else self.load
        return Tile(spans, self.major, load)

    def lines(self, axis: int, wanted: np.ndarray) -> SeenBlock:
        """A line for each of these rows, or of these columns. That of UNKNOWN is empty."""
        if axis == self.major:
            return self.load().take(wanted - self.spans[axis].start)
        block = SeenBlock.of(self.load().matrix(self.spans[axis].stop).T.tocsr()).take(wanted)
        return block._replace(indices=block.indices + self.spans[self.major].start)


class Seen(NamedTuple):
    """Tiles that cover the matrix once."""

    tiles: list[Tile]
    owner: object = None  # keeps a temporary store alive

    @classmethod
    def in_strips(
        cls, major: int, bounds: np.ndarray, width: int, loaders: Sequence[Callable[[], SeenBlock]]
    ) -> Seen:
        """Each tile has a run of one axis, and all of the other."""
        runs, whole = (range(*edges) for edges in pairwise(bounds.tolist())), range(width)
        spans = ((run, whole) if major == ROWS else (whole, run) for run in runs)
        return cls([Tile(each, major, load) for each, load in zip(spans, loaders, strict=True)])

    def matrix(self, shape: tuple[int, int]) -> csr_array:
        from scipy.sparse import csr_array

        parts = []
        for spans, major, load in self.tiles:
            indptr, indices, weights = load()
            lines = np.arange(spans[major].start, spans[major].stop, dtype=np.int32).repeat(
                np.diff(indptr)
            )
            weights = np.ones(len(indices), np.float32) if weights is None else weights
            parts.append((weights, *((lines, indices) if major == ROWS else (indices, lines))))
        weights, *places = map(np.concatenate, zip(*parts, strict=True))
        return csr_array((weights, tuple(places)), shape)

    def holds(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Which of these pairs of indices are entries."""
        found, pairs = np.zeros(rows.shape, bool), (rows, columns)
        for spans, major, load in self.tiles:
            within = [(at >= s.start) & (at < s.stop) for at, s in zip(pairs, spans, strict=True)]
            if (inside := within[ROWS] & within[COLUMNS]).any():
                lines = load()._replace(weights=None).matrix(spans[1 - major].stop)
                places = pairs[major][inside] - spans[major].start, pairs[1 - major][inside]
                found[inside] = lines[places]
        return found

    def extended(self, axis: int, old: int, new: int) -> Seen:
        """With the rows, or the columns, from `old` to `new`, which have no entries."""
        tiles = [
            tile.extended(axis, new) if tile.spans[axis].stop == old < new else tile
            for tile in self.tiles
        ]
        return self._replace(tiles=tiles)

    def in_memory(self) -> Seen:
        return Seen([tile._replace(load=partial(SeenBlock, *tile.load())) for tile in self.tiles])


def _with_empty_lines(load: Callable[[], SeenBlock], count: int) -> SeenBlock:
    block = load()
    return block._replace(indptr=np.pad(block.indptr, (0, count), "edge"))
