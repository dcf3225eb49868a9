"""A line for each row that lists its column ids: after the row's id, or in a nameless basket."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from distcomplete.blocked.paged import take
from distcomplete.core.errors import InputError
from distcomplete.core.ids import to_arrow, to_numpy
from distcomplete.core.options import flag
from distcomplete.ingest.batch import Batch, Part, Source
from distcomplete.ingest.formats import cells
from distcomplete.ingest.formats.tabular import Chunk, Tabular, usable_columns
from distcomplete.ingest.options import LONG_OPTIONS, ReadOptions


def lists_source(name: str, tables: list[Tabular], options: ReadOptions) -> Source:
    """One part, since the baskets and the events are numbered through all the files."""
    for option in (o for o in ("row_column", *LONG_OPTIONS) if getattr(options, o)):
        raise InputError(f"{name}: {flag(option)} is for long tables, and these are lists")
    pieces = [piece for table in tables for piece in table.pieces]
    size = sum(p.rows * len(table.columns) for table in tables for p in table.pieces)
    part = Part(partial(_batches, tables, options), size, pieces[0].path if pieces else None)
    return Source(name, [part], {"layout": options.layout, **tables[0].summary, "pairs": True})


def _batches(tables: list[Tabular], options: ReadOptions) -> Iterator[Batch]:
    baskets = events = 0
    for table in tables:
        for chunk in table.chunks(usable_columns(table, options)):
            ids, lines = _cells(chunk)
            absent = cells.is_among(
                ids, {"", "na", "nan", "null", *map(str.lower, options.missing)}
            )
            if options.layout == "baskets":
                kept = np.flatnonzero(~absent)
                found, numbers = np.unique(lines[kept], return_inverse=True)
                rows, order = to_arrow(baskets + numbers), None
                baskets += len(found)
            else:
                heads = np.searchsorted(lines, lines)
                kept = np.flatnonzero(~absent & (heads != np.arange(len(lines))))
                rows, order = pc.utf8_rtrim(take(ids, heads[kept]), ":"), events + kept
                events += len(lines)
                if (nameless := cells.is_empty(rows)).any():
                    place = chunk.place(int(lines[kept[nameless.argmax()]]))
                    raise InputError(f"{place}: the row id is missing")
            if len(kept):
                sides = (cells.finish_ids(s, "text", table.name) for s in (rows, take(ids, kept)))
                yield Batch(next(sides), next(sides), np.ones(len(kept)), order=order)


def _cells(chunk: Chunk) -> tuple[pa.Array, np.ndarray]:
    """All of them as text in reading order, and the line of each. A cell may hold a list."""
    texts, lines = [], []
    for column in chunk.columns.values():
        listed = hasattr(column, "value_lengths")
        sizes = to_numpy(column.value_lengths(), 0) if listed else 1
        lines.append(np.repeat(np.arange(len(column)), sizes))
        texts.append(cells.as_text(column.flatten() if listed else column))
    order = np.argsort(np.concatenate(lines), kind="stable")
    return take(pa.concat_arrays(texts), order), np.concatenate(lines)[order]
