"""`fill`: a table with holes comes back whole."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from distcomplete.api import FIT_OPTIONS
from distcomplete.core.errors import InputError, warn
from distcomplete.core.locations import Location
from distcomplete.core.options import refuse_unknown
from distcomplete.ingest.readers.options import ReadOptions
from distcomplete.ingest.readers.source import Table, read_table
from distcomplete.ingest.sources import READ_OPTIONS
from distcomplete.solvers.options import FitOptions
from distcomplete.store.outputs import output_format
from distcomplete.tables.low_rank import Imputation

if TYPE_CHECKING:
    from distributed import Client

_NAMED = 5  # empty rows or columns in a warning


class Filling(NamedTuple):
    table: Table
    values: np.ndarray
    summary: dict[str, Any]


def fill(
    table: Any, *, out: Location | None = None, client: Client | None = None, **options: Any
) -> Any:
    """The table with its holes filled and all else untouched. It is also written to `out`.

    A frame or an array comes back as one, and a file as a frame. The options are those of `fit`.
    """
    filling = fill_table(table, out=out, client=client, **options)
    return filling.table.filled(filling.values)


def fill_table(
    source: Any, *, out: Location | None = None, client: Client | None = None, **options: Any
) -> Filling:
    """Its summary has rows, columns, filled, unfilled, empty_rows, empty_columns and model.

    The model is that of the standardised columns, or None where none was needed.
    """
    if out is not None:
        output_format(out)
    refuse_unknown(options, FIT_OPTIONS | READ_OPTIONS | {"progress", "callbacks"})
    FitOptions(**{name: options[name] for name in FIT_OPTIONS & options.keys()})
    reading = {name: options.pop(name) for name in READ_OPTIONS & options.keys()}
    table = read_table(source, ReadOptions(**reading))
    holes = np.isnan(table.values)
    if holes.all():
        raise InputError("the table has no number to fill its holes from")
    values, model = table.values, None
    if holes.any():
        imputation = Imputation.fit(table.values, client=client, **options)
        values, model = imputation.completed(table.values), imputation.model
    left = np.isnan(values)
    summary = {
        "rows": holes.shape[0],
        "columns": holes.shape[1],
        "filled": int(holes.sum() - left.sum()),
        "unfilled": int(left.sum()),
        "empty_rows": int(holes.all(axis=1).sum()),
        "empty_columns": int(holes.all(axis=0).sum()),
        "model": None if model is None else model.summary,
    }
    if out is not None:
        table.write(out, values)
    _report("row", table.row_ids, holes.all(axis=1), "filled with the columns' means")
    remedy = "left empty, since the other columns differ in scale"
    remedy = remedy if left.any() else "filled with the rows' means"
    _report("column", table.column_ids, holes.all(axis=0), remedy)
    return Filling(table, values, summary)


def _report(name: str, ids: Any, empty: np.ndarray, remedy: str) -> None:
    if count := int(empty.sum()):
        named = [repr(ids[index].as_py()) for index in np.flatnonzero(empty)[:_NAMED]]
        listed = ", ".join(named + ["..."] * (count > _NAMED))
        subject = f"1 {name} has" if count == 1 else f"{count:,} {name}s have"
        warn(f"{subject} no value at all ({listed}): {remedy}")
