"""Top-N lists, with the user's ids."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa

from distcomplete.blocked.paged import Paged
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


def _chosen(model: Factorization, rows: Any) -> tuple[Paged, Paged]:
    """Their ids and their indices."""
    if rows is None:
        counts = model.rows.vocabulary.paged_counts
        pages = [
            partial(_indices, *each) for each in zip(counts.pages, counts.bounds, strict=False)
        ]
        return model.rows.vocabulary.paged_ids, Paged(counts.bounds, pages)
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
    return Paged.of(ids), Paged.of(indices)


def _indices(page: Callable[[], np.ndarray], start: int) -> np.ndarray:
    counts = page()
    return np.where(counts, start + np.arange(len(counts)), UNKNOWN)


def _tables(
    model: Factorization, ids: Paged, rows: Paged, top: int, engine: Engine
) -> Iterator[pa.Table]:
    if not len(rows):
        none = model.rows.vocabulary.paged_ids.span(0, 0)
        yield _table(model, none, rows.whole(), np.empty((0, 0), np.int32))
    for places, wave, columns in best_columns(model, rows, top, engine):
        yield _table(model, ids.span(places.start, places.stop), wave, columns)


def _table(model: Factorization, ids: pa.Array, rows: np.ndarray, lists: np.ndarray) -> pa.Table:
    owners, places = np.nonzero(lists != NONE)
    columns = lists[owners, places]
    fields = [
        ids.take(to_arrow(owners)),
        to_arrow(places + 1),
        model.columns.vocabulary.take(columns),
        to_arrow(model.units.clipped(model.predict(rows[owners], columns))),
    ]
    return pa.Table.from_arrays(fields, ["row", "rank", "column", "prediction"])
