"""The columns that a partitioned table keeps in the names of its folders."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np

from distcomplete.core.ids import to_arrow
from distcomplete.ingest.readers.cells import Notation, whole_numbers
from distcomplete.ingest.readers.tabular import Chunk, Tabular, profile


def with_partition(table: Tabular, partition: dict[str, str]) -> Tabular:
    """The table with a last column for each key that it does not have already."""
    present = {column.name.casefold() for column in table.columns}
    keys = {name: value for name, value in partition.items() if name.casefold() not in present}
    if not keys or not table.columns:
        return table
    lines, width = len(table.columns[0].texts), len(table.columns)
    added = profile(list(keys), [[value] * lines for value in keys.values()], Notation())
    constants = dict(enumerate(keys.values(), width))
    pieces = [p._replace(chunks=partial(_chunks, p.chunks, constants)) for p in table.pieces]
    return table._replace(columns=table.columns + added, pieces=pieces, keys=len(keys))


def _chunks(
    chunks: Callable[..., Iterator[Chunk]],
    constants: dict[int, str],
    wanted: Sequence[int],
    numeric: Sequence[int],
) -> Iterator[Chunk]:
    own = [index for index in wanted if index not in constants] or [0]
    for chunk in chunks(own, [index for index in numeric if index not in constants]):
        first = to_arrow(np.zeros(len(chunk.columns[own[0]]), np.int32))
        added = {i: whole_numbers(to_arrow([text])).take(first) for i, text in constants.items()}
        columns = chunk.columns | added
        yield chunk._replace(columns={index: columns[index] for index in wanted})
