"""Top-N lists, with the user's ids."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa

from distcomplete.core.errors import warn
from distcomplete.core.ids import UNKNOWN, to_arrow
from distcomplete.core.locations import Location
from distcomplete.model.factorization import Factorization
from distcomplete.model.lookup import ids_of, warn_all_unknown
from distcomplete.model.ranking import NONE, best_columns, check_top
from distcomplete.runtime.engine import Engine
from distcomplete.store.outputs import open_writer

if TYPE_CHECKING:
    import pandas as pd


def recommend(
    model: Factorization, rows: Any, top: int, out: Location | None, engine: Engine
) -> pd.DataFrame | int:
    check_top(top)
    tables = _tables(model, *_chosen(model, rows), top, engine)
    if out is None:
        return pa.concat_tables(tables).to_pandas()
    lines = 0
    with open_writer(out) as writer:
        for table in tables:
            writer.write(table)
            lines += len(table)
    return lines


def _chosen(model: Factorization, rows: Any) -> tuple[pa.Array, np.ndarray]:
    vocabulary = model.rows.vocabulary
    if rows is None:
        return vocabulary.ids, np.where(vocabulary.counts, np.arange(len(vocabulary)), UNKNOWN)
    ids = ids_of(rows, "rows")
    indices = model.rows.locate(ids)
    unknown = np.flatnonzero(indices == UNKNOWN)
    if 0 < len(unknown) == len(ids):
        warn_all_unknown("row", model.rows, ids[0])
    elif len(unknown):
        warn(
            f"{len(unknown):,} of {len(ids):,} rows are unknown to the model (the first is "
            f"{ids[unknown[0]].as_py()!r}); they get the columns with the best biases"
        )
    return ids, indices


def _tables(
    model: Factorization, ids: pa.Array, rows: np.ndarray, top: int, engine: Engine
) -> Iterator[pa.Table]:
    if not len(rows):
        yield _table(model, model.rows.vocabulary.ids, rows, np.empty((0, 0), np.int32))
    for span, columns in best_columns(model, rows, top, engine):
        yield _table(model, ids[span], rows[span], columns)


def _table(model: Factorization, ids: pa.Array, rows: np.ndarray, lists: np.ndarray) -> pa.Table:
    owners, places = np.nonzero(lists != NONE)
    columns = lists[owners, places]
    fields = [
        ids.take(to_arrow(owners)),
        to_arrow(places + 1),
        model.columns.vocabulary.ids.take(to_arrow(columns)),
        to_arrow(model.units.clipped(model.predict(rows[owners], columns))),
    ]
    return pa.Table.from_arrays(fields, ["row", "rank", "column", "prediction"])
