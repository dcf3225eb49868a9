"""The sampling operator P of one block, which keeps the observed entries, and its adjoint."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from distcomplete.kernels import sparse
from distcomplete.kernels.simd import LINE, aligned_zeros, as_table

COPY_COST = 8  # entries for each line of a table, from which copying it in panels can pay


class Pattern(NamedTuple):
    """Where a block's entries lie. S, below, is the sparse matrix with `values` in those places."""

    indptr: np.ndarray  # int64
    indices: np.ndarray  # uint32, into `columns`
    columns: Any  # those that the block touches, increasing; or the range of all

    @classmethod
    def of(cls, indptr: np.ndarray, indices: np.ndarray, width: int) -> Pattern:
        """From CSR arrays whose indices lie in range(width)."""
        touched = np.zeros(width, bool)
        touched[indices] = True
        if not touched.all():
            indices = (np.cumsum(touched, dtype=np.uint32) - np.uint32(1))[indices]
        return cls(indptr.astype(np.int64), indices.astype(np.uint32), np.flatnonzero(touched))

    @classmethod
    def over(cls, indptr: np.ndarray, indices: np.ndarray, width: int) -> Pattern:
        """The same, listing every column whether touched or not."""
        signed = (
            indices.dtype == np.int32 and indices.flags.writeable and indices.flags.c_contiguous
        )
        indices = indices.view(np.uint32) if signed else indices.astype(np.uint32)
        return cls(indptr.astype(np.int64), indices, range(width))

    @property
    def height(self) -> int:
        return len(self.indptr) - 1

    def touched(self, by_column: np.ndarray) -> np.ndarray:
        """The items of an array over all columns that belong to this block's."""
        return by_column if len(by_column) == len(self.columns) else by_column[self.columns]

    def by_row(self, items: np.ndarray) -> np.ndarray:
        """For each entry, the item of its row."""
        return np.repeat(items, np.diff(self.indptr), axis=0)

    def by_column(self, items: np.ndarray) -> np.ndarray:
        """For each entry, the item of its column."""
        return self.touched(items)[self.indices]

    def select(self, keep: np.ndarray) -> Pattern:
        """The pattern of the entries that a mask keeps, over the same rows and columns."""
        kept = np.flatnonzero(keep)
        return Pattern(np.searchsorted(kept, self.indptr), self.indices[kept], self.columns)

    def runs(self, height: int) -> Iterator[tuple[slice, slice, Pattern]]:
        """Runs of `height` rows: their rows, their entries and their pattern."""
        for start in range(0, self.height, height):
            indptr = self.indptr[start : start + height + 1]
            entries = slice(indptr[0], indptr[-1])
            pattern = Pattern(indptr - indptr[0], self.indices[entries], self.columns)
            yield slice(start, start + pattern.height), entries, pattern

    def tile(self, start: int, stop: int) -> tuple[np.ndarray, Pattern]:
        """The entries in columns[start:stop]: their mask and their pattern."""
        inside = (self.indices >= start) & (self.indices < stop)
        indptr, indices, _ = self.select(inside)
        return inside, Pattern(indptr, indices - np.uint32(start), self.columns[start:stop])

    def row_sums(self, values: np.ndarray) -> np.ndarray:
        filled = np.flatnonzero(self.indptr[1:] > self.indptr[:-1])
        sums = np.zeros(self.height)
        sums[filled] = np.add.reduceat(values, self.indptr[filled])
        return sums

    def sample(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        """P(left · rightᵀ), in the type of `left`."""
        left, right = as_table(left, left.dtype), as_table(self.touched(right), left.dtype)
        _expect(left.shape, (self.height, right.shape[1]))
        values = np.empty(len(self.indices), left.dtype)
        sparse.sample(self.indptr, self.indices, left, right, values)
        return values

    def times(
        self, values: np.ndarray, right: np.ndarray, into: np.ndarray | None = None
    ) -> np.ndarray:
        """S · right, added to the table `into` if there is one."""
        return self._multiply(values, self.touched(right), into, transposed=False)

    def transposed_times(self, values: np.ndarray, left: np.ndarray) -> np.ndarray:
        """Sᵀ · left, with a row for each of `columns`."""
        _expect(len(left), self.height)
        return self._multiply(values, left, None, transposed=True)

    def _multiply(
        self, values: np.ndarray, dense: np.ndarray, into: np.ndarray | None, transposed: bool
    ) -> np.ndarray:
        table = as_table(dense, values.dtype)
        shape = len(self.columns) if transposed else self.height, table.shape[1]
        product = aligned_zeros(*shape, values.dtype) if into is None else into
        _expect((values.shape, product.shape), (self.indices.shape, shape))
        values = np.require(values, requirements=["C", "W"])
        rows, columns = (table, product) if transposed else (product, table)
        width = sparse.PANEL_LINES * LINE // values.itemsize
        entries = self.indptr, self.indices, values
        if not transposed and (table.shape[1] <= width or len(values) < COPY_COST * len(columns)):
            sparse.gather(entries, columns, rows)
        else:
            panel = aligned_zeros(len(columns), min(table.shape[1], width), values.dtype)
            sparse.multiply(entries, rows, columns, panel, transposed)
        return product[:, : dense.shape[1]]


class Entries(NamedTuple):
    """A block as solvers see it."""

    pattern: Pattern
    values: np.ndarray  # (value − offset) / scale
    validation: np.ndarray  # marks the entries on which a fit judges its own choices
    weights: np.ndarray | None = None  # float32, of mean 1

    def weighting(self, holding_out: bool) -> np.ndarray:
        """Each entry's weight in a fit, which is 0 for one that is held out for validation."""
        kept = ~self.validation if holding_out else np.ones(len(self.values), bool)
        return kept.astype(np.float32) if self.weights is None else self.weights * kept

    def held_out(self) -> Entries:
        """The validation entries alone."""
        held = self.validation
        weights = None if self.weights is None else self.weights[held]
        return Entries(self.pattern.select(held), self.values[held], held[held], weights)


def _expect(found: object, wanted: object) -> None:
    """The kernels would read past the end of an array of the wrong size."""
    if found != wanted:
        raise ValueError(f"an operand has size {found}, not {wanted}")
