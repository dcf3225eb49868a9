"""The columns that a partitioned table keeps in the names of its folders."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from distcomplete.core.ids import to_arrow
from distcomplete.ingest.readers.cells import Notation, whole_numbers
from distcomplete.ingest.readers.lakes import DeltaFile, partition_of
from distcomplete.ingest.readers.tabular import Chunk, Tabular, profile


def with_partitions(tables: list[Tabular], paths: list[str]) -> list[Tabular]:
    """Each table with a last column for each key that it lacks, of one type in all of them."""
    partitions = list(map(partition_of, paths))
    values = {
        key: _typed([each.get(key, "") for each in partitions], key, paths[0])
        for key in {key for each in partitions for key in each}
    }
    return [
        _with_keys(
            table,
            {key: (text, values[key].take(to_arrow(np.array([n])))) for key, text in own.items()},
        )
        for n, (table, own) in enumerate(zip(tables, partitions, strict=True))
    ]


def _typed(texts: list[str], key: str, path: str) -> pa.Array:
    given = whole_numbers(to_arrow([text for text in texts if text]))
    if isinstance(path, DeltaFile) and key in path.schema.names:
        with suppress(pa.ArrowException):
            given = to_arrow([text for text in texts if text]).cast(path.schema.field(key).type)
    present = np.array(list(map(bool, texts)))
    return given.take(
        pc.if_else(to_arrow(present), to_arrow(np.cumsum(present) - 1), pa.nulls(1)[0])
    )


def _with_keys(table: Tabular, partition: dict[str, tuple[str, pa.Array]]) -> Tabular:
    present = {column.name.casefold() for column in table.columns}
    keys = {name: value for name, value in partition.items() if name.casefold() not in present}
    if not keys or not table.columns:
        return table
    lines, width = len(table.columns[0].texts), len(table.columns)
    added = profile(list(keys), [[text] * lines for text, _ in keys.values()], Notation())
    constants = {index: value for index, (_, value) in enumerate(keys.values(), width)}
    pieces = [p._replace(chunks=partial(_chunks, p.chunks, constants)) for p in table.pieces]
    return table._replace(columns=table.columns + added, pieces=pieces, keys=len(keys))


def _chunks(
    chunks: Callable[..., Iterator[Chunk]],
    constants: dict[int, pa.Array],
    wanted: Sequence[int],
    numeric: Sequence[int],
) -> Iterator[Chunk]:
    own = [index for index in wanted if index not in constants] or [0]
    for chunk in chunks(own, [index for index in numeric if index not in constants]):
        first = to_arrow(np.zeros(len(chunk.columns[own[0]]), np.int32))
        added = {index: value.take(first) for index, value in constants.items()}
        columns = chunk.columns | added
        yield chunk._replace(columns={index: columns[index] for index in wanted})
