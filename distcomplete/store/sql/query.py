"""The rows of a query, in batches and from one snapshot."""

from __future__ import annotations

import os
import re
from collections.abc import Generator, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import pyarrow as pa

from distcomplete.core.errors import InputError
from distcomplete.store.sql.database import Database, is_database, rows_of

if TYPE_CHECKING:
    from adbc_driver_manager.dbapi import Cursor

_ATTACHED = re.compile(r"(?i)#(?=\s*(?:select|with|table|values)\s)")
_SQLITE_ROWS = 2**16  # in a batch
# A table's identity, whichever URL leads to it: the server's start, the database and the table.
RELATION = "concat_ws(' ', extract(epoch from pg_postmaster_start_time()), current_database(), {})"


@dataclass(frozen=True)
class SqlQuery:
    database: Database
    text: str

    @classmethod
    def of(cls, source: object, text: str | None = None) -> SqlQuery | None:
        """None if the source is no database. A URL may have its query after a #."""
        if not (text or is_database(source)):
            return None
        if not isinstance(source, str | os.PathLike):
            raise InputError("a query needs the URL of one database as its source")
        url, *attached = _ATTACHED.split(os.fspath(source), maxsplit=1)
        database, texts = Database.at(url), [*attached, *filter(None, [text])]
        if len(texts) != 1:
            raise InputError(
                f'{database.name}: give one query: --query "select * from TABLE", or for a side '
                f'input "{database.name}#select * from TABLE"'
            )
        # The line end keeps a last comment from swallowing what is put round the query.
        return cls(database, re.sub(r";[\s;]*(--.*\s*)*$", "", texts[0]) + "\n")

    def batches(self) -> Generator[pa.RecordBatch]:
        """At least one, if only empty. In SQLite a column's type may differ between them."""
        with self.database.transaction() as cursor:
            read = _sqlite_batches if self.database.file else _batches
            yield from read(cursor, self.text)

    def relations(self) -> set[str]:
        """The tables that it reads, also through views, as `Destination` tells them apart."""
        with self.database.transaction() as cursor:
            if not self.database.file:
                rows_of(cursor, f"select 1 from ({self.text}) as q limit 0")
                locks = f"select {RELATION.format('relation')} from pg_locks"
                return {one for (one,) in rows_of(cursor, f"{locks} where pid = pg_backend_pid()")}
            cursor.adbc_statement.set_options(**{"adbc.sqlite.query.batch_rows": _SQLITE_ROWS})
            steps = rows_of(cursor, f"explain {self.text}")
            pages = {step[3] for step in steps if step[1] in ("OpenRead", "ReopenIdx")}
            tables = rows_of(cursor, "select lower(tbl_name), rootpage from sqlite_master")
            return {in_file(self.database.file, name) for name, page in tables if page in pages}


def in_file(file: str, table: str) -> str:
    status = os.stat(file)
    return f"{status.st_dev} {status.st_ino} {table}"


def _batches(cursor: Cursor, text: str) -> Iterator[pa.RecordBatch]:
    reader, batch = cursor.execute(text).fetch_record_batch(), None
    for batch in reader:
        yield batch
    if batch is None:
        yield pa.record_batch([pa.nulls(0, field.type) for field in reader.schema], reader.schema)


def _sqlite_batches(cursor: Cursor, text: str) -> Iterator[pa.RecordBatch]:
    """The driver takes the types from its first batch. Where they widen, it starts anew."""
    cursor.adbc_statement.set_options(**{"adbc.sqlite.query.batch_rows": _SQLITE_ROWS})
    done = 0
    while True:
        start = done
        try:
            for batch in _batches(cursor, f"select * from ({text}) limit -1 offset {start}"):
                done += len(batch)
                yield batch
            return
        except Exception as error:
            if done == start or "Type mismatch" not in str(error):
                raise
