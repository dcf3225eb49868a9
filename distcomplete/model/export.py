"""A model's numbers for other programs: its factors, and the whole matrix as a lazy array."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa

from distcomplete.blocked.paged import Paged
from distcomplete.core.errors import InputError
from distcomplete.core.ids import to_arrow
from distcomplete.core.locations import Location
from distcomplete.model.factorization import Factorization, Units
from distcomplete.model.lookup import axis_of
from distcomplete.model.side import Side
from distcomplete.store.outputs import open_writer

if TYPE_CHECKING:
    import dask.array as da

    from distcomplete.model.model import Model

CELLS_AT_ONCE = 4_000_000


def factor_table(model: Factorization, side: str, span: slice = slice(None)) -> pa.Table:
    """In the user's units: an entry is the offset, both biases and the factors' dot product."""
    chosen, scale = _side(model, side), model.units.scale
    start, stop, _ = span.indices(chosen.size)
    means = chosen.means.span(start, stop).T.astype(np.float64, order="C")
    numbers = [means[-1] * scale, *(means[:-1] * np.sqrt(scale))]
    names = ["id", "bias", *(f"factor_{k + 1}" for k in range(model.rank))]
    ids = chosen.vocabulary.paged_ids.span(start, stop)
    return pa.Table.from_arrays([ids, *map(to_arrow, numbers)], names)


def write_factors(model: Model, side: str, out: Location) -> int:
    """Write what `Model.factors` returns, all or nothing, and return the number of lines."""
    height, step = _side(model._factorization, side).size, CELLS_AT_ONCE // (model.rank + 1) + 1
    with open_writer(out) as writer:
        for start in range(0, height, step):
            writer.write(factor_table(model._factorization, side, slice(start, start + step)))
    return height


def _side(model: Factorization, name: str) -> Side:
    return model.sides[axis_of(name)]


def lazy_matrix(model: Factorization, chunks: Any) -> da.Array:
    import dask.array as da

    shape = model.rows.size, model.columns.size
    try:
        sizes = da.core.normalize_chunks(chunks, shape, dtype=np.float64)
    except (ValueError, TypeError, ZeroDivisionError) as error:
        raise InputError(f"chunks={chunks!r} cannot split a matrix of {shape}: {error}") from None
    operands = []
    for side, size, axis in zip(model.sides, sizes, "ij", strict=True):
        means = _Sliced(side.means, (side.size, model.rank + 1))
        counts = _Sliced(side.known, (side.size,))
        operands += [
            da.from_array(means, (size, -1), name=False, meta=np.empty((0, 0))),
            axis + "k",
        ]
        operands += [da.from_array(counts, (size,), name=False, meta=np.empty(0)) == 0, axis]
    return da.blockwise(
        _tile, "ij", *operands, units=model.units._asdict(), concatenate=True, meta=np.empty((0, 0))
    )


class _Sliced:
    """Pages as Dask takes an array, in chunks of whole lines."""

    dtype = np.dtype(np.float64)

    def __init__(self, table: Paged, shape: tuple[int, ...]) -> None:
        self.table, self.shape, self.ndim = table, shape, len(shape)

    def __getitem__(self, index: tuple[slice, ...]) -> np.ndarray:
        start, stop, _ = index[0].indices(len(self.table))
        return self.table.span(start, stop).astype(self.dtype)


def _tile(
    left: np.ndarray,
    cold_rows: np.ndarray,
    right: np.ndarray,
    cold_columns: np.ndarray,
    units: dict[str, Any],
) -> np.ndarray:
    entries = left[:, :-1] @ right[:, :-1].T
    entries += left[:, -1:]
    entries += right[:, -1]
    scale = Units(**units)
    return scale.clipped(scale.values(entries, cold_rows[:, None] | cold_columns))
