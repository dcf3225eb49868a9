"""Dense and sparse matrices. Their ids are positions from 0."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from distcomplete.core.errors import InputError
from distcomplete.core.ids import to_arrow
from distcomplete.ingest.readers import limits
from distcomplete.ingest.readers.batch import BATCH_ENTRIES, Batch, Part, Source
from distcomplete.ingest.readers.cells import Notation
from distcomplete.ingest.readers.options import ReadOptions

_PART_CELLS = 4 * BATCH_ENTRIES


def positions(count: int, first: int = 0) -> pa.Array:
    return to_arrow(np.arange(first, first + count, dtype=np.int64))


def grid_batches(values: np.ndarray, rows: pa.Array, columns: pa.Array) -> Iterator[Batch]:
    """The cells that are not NaN, row by row; at least one batch."""
    step = max(1, BATCH_ENTRIES // max(values.shape[1], 1))
    for start in range(0, max(len(values), 1), step):
        block = values[start : start + step]
        present = ~np.isnan(block)
        i, j = np.nonzero(present)
        yield Batch(rows.take(to_arrow(i + start)), columns.take(to_arrow(j)), block[present])


def as_floats(array: Any, name: str, options: ReadOptions) -> np.ndarray:
    """The array in float64, with NaN for what is masked or has a missing code."""
    if array.dtype.kind not in "biufO":
        raise InputError(f"{name}: values must be real numbers, not {array.dtype}")
    data = np.asarray(np.ma.getdata(array))
    holes = np.ma.getmask(array)
    if codes := Notation(codes=options.missing).numeric_codes:
        holes = holes | np.isin(
            data, np.array(codes, data.dtype if data.dtype.kind == "f" else float)
        )
    try:
        return np.asarray(np.where(holes, np.nan, data) if holes.any() else data, np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name}: values must be real numbers ({error})") from None


def infinite(name: str, row: int, column: int) -> InputError:
    return InputError(
        f"{name}, row {row}, column {column}: the value is infinite; "
        "--bad-lines skip leaves such values out"
    )


def _dense_batches(
    load: Callable[[], Any], first: int, name: str, options: ReadOptions
) -> Iterator[Batch]:
    values = as_floats(load(), name, options)
    bad = np.isinf(values)
    if skipped := int(np.count_nonzero(bad)):
        if options.bad_lines != "skip":
            row, column = np.argwhere(bad)[0]
            raise infinite(name, first + row, column)
        values = np.where(bad, np.nan, values)
    rows, columns = positions(len(values), first), positions(values.shape[1])
    for index, batch in enumerate(grid_batches(values, rows, columns)):
        yield batch._replace(skipped=0 if index else skipped)


def dense_source(
    name: str,
    shape: tuple[int, ...],
    rows: Callable[[int, int], Callable[[], Any]],
    options: ReadOptions,
    path: str | None = None,
) -> Source:
    """`rows(start, stop)` gives a loader of those rows that can be sent to a worker."""
    limits.check_shape(name, shape, math.prod(shape))
    step = max(1, _PART_CELLS // max(shape[1], 1))
    parts = [
        Part(
            partial(_dense_batches, rows(start, start + step), start, name, options),
            min(step, shape[0] - start) * shape[1],
            path,
        )
        for start in range(0, shape[0], step)
    ]
    summary = {"layout": "wide", "format": "array"}
    return Source(name, parts, summary, positions(shape[0]), positions(shape[1]))


def _sparse_batches(
    rows: np.ndarray, columns: np.ndarray, data: np.ndarray, name: str, options: ReadOptions
) -> Iterator[Batch]:
    values = as_floats(data, name, options)
    bad, finite = np.isinf(values), np.isfinite(values)
    if bad.any() and options.bad_lines != "skip":
        raise infinite(name, rows[bad][0], columns[bad][0])
    if not finite.all():
        rows, columns, values = rows[finite], columns[finite], values[finite]
    skipped = int(np.count_nonzero(bad))
    row_ids, column_ids = (to_arrow(ids.astype(np.int64, copy=False)) for ids in (rows, columns))
    yield Batch(row_ids, column_ids, values, None, None, skipped, len(data) - len(values) - skipped)


def _labelled(batches: Callable[[], Iterator[Batch]], ids: Sequence[pa.Array]) -> Iterator[Batch]:
    for batch in batches():
        yield batch._replace(rows=ids[0].take(batch.rows), columns=ids[1].take(batch.columns))


def sparse_source(
    name: str, matrix: Any, options: ReadOptions, ids: Sequence[pa.Array] | None = None
) -> Source:
    """Every stored entry is a value, also a zero; repeated ones are passed on, not summed.

    `ids` are those of the rows and of the columns, if they are not their positions.
    """
    limits.check_shape(name, matrix.shape, matrix.nnz)
    entries = matrix.tocoo(copy=False)
    parts = []
    for start in range(0, len(entries.data), BATCH_ENTRIES):
        rows, columns, data = (
            array[start : start + BATCH_ENTRIES]
            for array in (entries.row, entries.col, entries.data)
        )
        batches = partial(_sparse_batches, rows, columns, data, name, options)
        parts.append(Part(partial(_labelled, batches, ids) if ids else batches, len(data)))
    declared = [side.unique() for side in ids] if ids else map(positions, matrix.shape)
    return Source(name, parts, {"layout": "long", "format": "sparse"}, *declared)
