"""Which entries a model was fitted on, without their values.

Lists leave them out, and a side that stores no variances has them computed from these.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from itertools import pairwise
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from distcomplete.blocked.observations import Observations
from distcomplete.training.ids import COLUMNS, ROWS

if TYPE_CHECKING:
    from scipy.sparse import coo_array, csr_array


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
        indptr = self.indptr.astype(np.int32)  # or SciPy would widen the indices
        return csr_array((weights, self.indices, indptr), (len(indptr) - 1, width))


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
    """Tiles that cover the matrix once, as strips in their order."""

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

    @classmethod
    def of(cls, observations: Observations, loaders: Sequence[Callable[[], SeenBlock]]) -> Seen:
        """With a loader for each block of the observations."""
        major, width = int(observations.transposed), len(observations.short)
        return cls.in_strips(major, observations.bounds, width, loaders)._replace(
            owner=observations
        )

    def matrix(self) -> csr_array:
        """The weights of the entries, in memory."""
        from scipy.sparse import vstack

        strips = [load().matrix(spans[1 - major].stop) for spans, major, load in self.tiles]
        stacked = vstack(strips, "csr")
        return stacked if self.tiles[0].major == ROWS else stacked.T.tocsr()

    def lines(self, rows: np.ndarray) -> csr_array:
        """`matrix()[rows]`, from just the tiles that hold them. The line of UNKNOWN is empty."""
        from scipy.sparse import csr_array

        wanted, places = np.unique(rows, return_inverse=True)
        shape = len(wanted), self.tiles[-1].spans[COLUMNS].stop
        found = [(np.empty(0, np.float32), np.empty(0, np.int32), np.empty(0, np.int32))]
        for tile in self.tiles:
            if share := tile.share(ROWS, wanted):
                own = tile.lines(ROWS, wanted[share.start : share.stop]).matrix(shape[1]).tocoo()
                found.append((own.data, own.row + share.start, own.col))
        weights, *where = map(np.concatenate, zip(*found, strict=True))
        return csr_array((weights, tuple(where)), shape)[places]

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

    def with_rows(self, extra: coo_array, old_height: int, changed: np.ndarray) -> Seen:
        """With the extra entries in place of what the changed rows had."""
        return self._replace(tiles=[_grown(t, extra, old_height, changed) for t in self.tiles])

    def in_memory(self) -> Seen:
        return Seen([tile._replace(load=partial(SeenBlock, *tile.load())) for tile in self.tiles])


def _with_empty_lines(load: Callable[[], SeenBlock], count: int) -> SeenBlock:
    block = load()
    return block._replace(indptr=np.pad(block.indptr, (0, count), "edge"))


def _grown(tile: Tile, extra: coo_array, old_height: int, changed: np.ndarray) -> Tile:
    rows, columns = tile.spans
    if rows.stop == old_height:
        rows = range(rows.start, extra.shape[0])
    if not _within(changed, rows).any():
        return tile
    own = _within(extra.row, rows) & _within(extra.col, columns)
    entries = extra.row[own], extra.col[own], extra.data[own]
    spans = rows, columns
    return Tile(spans, tile.major, partial(_merged, tile, spans, entries, changed))


def _within(indices: np.ndarray, span: range) -> np.ndarray:
    return (span.start <= indices) & (indices < span.stop)


def _merged(
    tile: Tile, spans: tuple[range, range], extra: tuple[np.ndarray, ...], changed: np.ndarray
) -> SeenBlock:
    from scipy.sparse import csr_array

    major, minor = tile.major, 1 - tile.major
    start, shape = spans[major].start, (len(spans[major]), spans[minor].stop)
    old = tile.load().matrix(shape[1]).tocoo()
    kept = ~np.isin(old.row + start if major == ROWS else old.col, changed)
    where = np.r_[old.row[kept], extra[major] - start], np.r_[old.col[kept], extra[minor]]
    return SeenBlock.of(csr_array((np.r_[old.data[kept], extra[2]], where), shape))
