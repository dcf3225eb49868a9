"""A predictor's numbers for other programs: its factors, and the whole matrix as a lazy array."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa

from distcomplete.blocked.paged import Paged
from distcomplete.core.errors import InputError
from distcomplete.core.ids import to_arrow
from distcomplete.ratings.predictor import Predictor
from distcomplete.training.training_set import Units

if TYPE_CHECKING:
    import dask.array as da

CELLS_AT_ONCE = 4_000_000


def factor_tables(model: Predictor, axis: int) -> Iterator[pa.Table]:
    """In the user's units: an entry is the offset, both biases and the factors' dot product."""
    ids, scale = model.training.sides[axis].vocabulary.paged_ids, model.units.scale
    names = ["id", "bias", *(f"factor_{k + 1}" for k in range(model.rank))]
    for start in range(0, len(ids), step := CELLS_AT_ONCE // (model.rank + 1) + 1):
        means = model.sides[axis].means.span(start, start + step).T.astype(np.float64, order="C")
        numbers = [means[-1] * scale, *(means[:-1] * np.sqrt(scale))]
        yield pa.Table.from_arrays([ids.span(start, start + step), *map(to_arrow, numbers)], names)


def lazy_matrix(model: Predictor, chunks: Any) -> da.Array:
    import dask.array as da

    shape = model.training.shape
    try:
        sizes = da.core.normalize_chunks(chunks, shape, dtype=np.float64)
    except (ValueError, TypeError, ZeroDivisionError) as error:
        raise InputError(f"chunks={chunks!r} cannot split a matrix of {shape}: {error}") from None
    operands = []
    for side, ids, size, axis in zip(model.sides, model.training.sides, sizes, "ij", strict=True):
        means = _Sliced(side.means, (ids.size, model.rank + 1))
        counts = _Sliced(ids.known, (ids.size,))
        operands += [
            da.from_array(means, (size, -1), name=False, meta=np.empty((0, 0))),
            axis + "k",
        ]
        operands += [da.from_array(counts, (size,), name=False, meta=np.empty(0)) == 0, axis]
    return da.blockwise(
        dense_values,
        "ij",
        *operands,
        units=model.units._asdict(),
        concatenate=True,
        meta=np.empty((0, 0)),
    )


class _Sliced:
    """Pages as Dask takes an array, in chunks of whole lines."""

    dtype = np.dtype(np.float64)

    def __init__(self, table: Paged, shape: tuple[int, ...]) -> None:
        self.table, self.shape, self.ndim = table, shape, len(shape)

    def __getitem__(self, index: tuple[slice, ...]) -> np.ndarray:
        start, stop, _ = index[0].indices(len(self.table))
        return self.table.span(start, stop).astype(self.dtype)


def dense_values(
    left: np.ndarray,
    cold_rows: np.ndarray,
    right: np.ndarray,
    cold_columns: np.ndarray,
    units: dict[str, Any],
) -> np.ndarray:
    left, right = (np.asarray(each, np.float64) for each in (left, right))
    entries = left[:, :-1] @ right[:, :-1].T
    entries += left[:, -1:]
    entries += right[:, -1]
    scale = Units(**units)
    return scale.clipped(scale.values(entries, cold_rows[:, None] | cold_columns))
