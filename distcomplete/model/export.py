"""A model's numbers for other programs: its factors, and the whole matrix as a lazy array."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa

from distcomplete.core.errors import InputError
from distcomplete.core.ids import to_arrow
from distcomplete.core.locations import Location
from distcomplete.model.factorization import Factorization, Side, Units
from distcomplete.store.outputs import open_writer

if TYPE_CHECKING:
    import dask.array as da

    from distcomplete.model.model import Model

CELLS_AT_ONCE = 4_000_000


def factor_table(model: Factorization, side: str, span: slice = slice(None)) -> pa.Table:
    """In the user's units: an entry is the offset, both biases and the factors' dot product."""
    chosen, scale = _side(model, side), model.units.scale
    means = chosen.means[span].T.astype(np.float64, order="C")
    numbers = [means[-1] * scale, *(means[:-1] * np.sqrt(scale))]
    names = ["id", "bias", *(f"factor_{k + 1}" for k in range(model.rank))]
    return pa.Table.from_arrays([chosen.vocabulary.ids[span], *map(to_arrow, numbers)], names)


def write_factors(model: Model, side: str, out: Location) -> int:
    """Write what `Model.factors` returns, all or nothing, and return the number of lines."""
    height, width = _side(model._factorization, side).means.shape
    step = CELLS_AT_ONCE // width + 1
    with open_writer(out) as writer:
        for start in range(0, height, step):
            writer.write(factor_table(model._factorization, side, slice(start, start + step)))
    return height


def _side(model: Factorization, name: str) -> Side:
    if name not in ("rows", "columns"):
        raise InputError(f"a side is 'rows' or 'columns', not {name!r}")
    return model.rows if name == "rows" else model.columns


def lazy_matrix(model: Factorization, chunks: Any) -> da.Array:
    import dask.array as da

    sides = model.rows, model.columns
    shape = tuple(len(side.means) for side in sides)
    try:
        sizes = da.core.normalize_chunks(chunks, shape, dtype=np.float64)
    except (ValueError, TypeError, ZeroDivisionError) as error:
        raise InputError(f"chunks={chunks!r} cannot split a matrix of {shape}: {error}") from None
    operands = []
    for side, size, axis in zip(sides, sizes, "ij", strict=True):
        operands += [da.from_array(side.means, (size, -1), name=False), axis + "k"]
        operands += [da.from_array(side.vocabulary.counts == 0, (size,), name=False), axis]
    return da.blockwise(
        _tile, "ij", *operands, units=model.units._asdict(), concatenate=True, meta=np.empty((0, 0))
    )


def _tile(
    left: np.ndarray,
    cold_rows: np.ndarray,
    right: np.ndarray,
    cold_columns: np.ndarray,
    units: dict[str, Any],
) -> np.ndarray:
    entries = left[:, :-1].astype(np.float64) @ right[:, :-1].T.astype(np.float64)
    entries += left[:, -1:]
    entries += right[:, -1]
    scale = Units(**units)
    return scale.clipped(scale.values(entries, cold_rows[:, None] | cold_columns))
