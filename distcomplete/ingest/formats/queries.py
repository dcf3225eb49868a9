"""The result of a query as a table. The query runs once, here; its batches wait on disk."""

from __future__ import annotations

import os
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from functools import partial

import pyarrow as pa
import pyarrow.compute as pc

from distcomplete.core.forks import clean_up_after
from distcomplete.ingest.batch import BATCH_ENTRIES
from distcomplete.ingest.formats import cells, tabular
from distcomplete.ingest.formats.tabular import Chunk, Piece, Tabular
from distcomplete.ingest.options import ReadOptions
from distcomplete.store.sql.query import SqlQuery


@dataclass
class _Spool:
    """A temporary folder, which lasts as long as the pieces that are in it."""

    folder: str

    def piece(self, batch: pa.RecordBatch, place: str, first: int) -> Piece:
        path = os.path.join(self.folder, f"{first}.arrow")
        with pa.ipc.new_file(path, batch.schema) as writer:
            writer.write_batch(batch)
        return Piece(partial(self._chunks, path, place, first), len(batch), self.folder)

    def _chunks(
        self, path: str, place: str, first: int, wanted: Sequence[int], numeric: Sequence[int]
    ) -> Iterator[Chunk]:
        batch = pa.ipc.open_file(pa.memory_map(path)).get_batch(0)
        yield Chunk({i: cells.plain(batch[i]) for i in wanted}, tabular.numbered(place, first))


def open_query(query: SqlQuery, options: ReadOptions) -> Tabular:
    """The first rows stay in memory, so a small result reaches workers that share no disk."""
    name, spool, pieces, first = query.database.name, None, [], 1
    with closing(query.batches()) as batches:
        for given in batches:
            batch = pa.record_batch(list(map(_readable, given.columns)), given.schema.names)
            if first == 1:
                table = tabular.typed_table(
                    name, batch.schema.names, batch.columns, [], options, "query"
                )
            if first <= BATCH_ENTRIES:
                pieces += tabular.memory_pieces(batch.columns, f"{name}, row", first)
            else:
                if spool is None:
                    spool = _Spool(tempfile.mkdtemp(prefix="distcomplete-"))
                    clean_up_after(spool, shutil.rmtree, spool.folder, True)
                pieces.append(spool.piece(batch, f"{name}, row", first))
            first += len(batch)
    return table._replace(pieces=pieces)


def _readable(column: pa.Array) -> pa.Array:
    """PostgreSQL's numeric comes as opaque text. If all are whole, they may be ids: 7, not 7.00."""
    if getattr(column.type, "type_name", None) != "numeric":
        return column
    distinct = column.storage.dictionary_encode()
    numbers = pc.replace_substring_regex(distinct.dictionary, r"\.0+$", "")
    return cells.whole_numbers(numbers).take(distinct.indices)
