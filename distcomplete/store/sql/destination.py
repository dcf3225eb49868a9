"""A table of ours in a database, replaced in one transaction."""

from __future__ import annotations

import os
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import pyarrow as pa

from distcomplete.core.errors import InputError
from distcomplete.core.locations import Location
from distcomplete.store.atomic import check_writable_file
from distcomplete.store.sql.database import Database, is_database, quoted, rows_of
from distcomplete.store.sql.query import RELATION, SqlQuery, in_file

if TYPE_CHECKING:
    from adbc_driver_manager.dbapi import Cursor

MARK = "Written by distcomplete, which replaces its rows."  # the comment that makes a table ours
_NAME_BYTES = 63  # PostgreSQL would cut a longer name short
_TYPES = {
    pa.int64(): "bigint",
    pa.float64(): "double precision",
    pa.bool_(): "boolean",
    pa.string(): "text",
}
Columns = list[tuple[str, str]]  # names and types


class _Existing(NamedTuple):
    relation: str
    columns: Columns


@dataclass(frozen=True)
class Destination:
    """It passes for a location, so whatever writes a file can write it. As text it is a name."""

    database: Database
    table: str  # in PostgreSQL, perhaps SCHEMA.TABLE

    def __fspath__(self) -> str:
        return f"{self.database.name}, table {self.table}"

    def check(self, queries: Iterable[SqlQuery] = ()) -> None:
        """Raises now if the table is another's, or one of the queries reads it."""
        if (file := self.database.file) and not os.path.exists(file):
            check_writable_file(file)
            return
        with self.database.transaction() as cursor:
            old = self._existing(cursor, self._names(cursor))
        if old and any(old.relation in query.relations() for query in queries):
            raise InputError(f"{os.fspath(self)}: the query reads it; choose another --table")

    def replace(self, schema: pa.Schema, batches: Iterable[pa.RecordBatch]) -> None:
        """DELETE, unlike DROP or TRUNCATE, keeps views and grants, and readers their snapshots."""
        schema = pa.schema([(field.name, _stored(field.type)) for field in schema])
        columns = [(field.name, _TYPES[field.type]) for field in schema]
        if self.database.file:
            os.makedirs(os.path.dirname(self.database.file), exist_ok=True)
        with self.database.transaction(write=True) as cursor:
            *space, table = names = self._names(cursor)
            if space:  # A second writer waits, even for a table that is yet to be made.
                rows_of(cursor, "select 1 from pg_advisory_xact_lock(hashtext($1))", quoted(*names))
            old = self._existing(cursor, names)
            for statement in self._emptying(quoted(*names), old and old.columns, columns):
                rows_of(cursor, statement)
            rows = pa.RecordBatchReader.from_batches(schema, (b.cast(schema) for b in batches))
            cursor.adbc_ingest(table, rows, "append", db_schema_name=space[0] if space else None)

    def _names(self, cursor: Cursor) -> list[str]:
        if self.database.file:
            return [self.table]
        names = self.table.split(".", 1)
        if not all(0 < len(name.encode()) <= _NAME_BYTES for name in names):
            raise InputError(f"{os.fspath(self)}: a name must have 1 to {_NAME_BYTES} bytes")
        usual = "select coalesce(current_schema(), 'public')::text"
        return names if len(names) == 2 else [rows_of(cursor, usual)[0][0], *names]

    def _existing(self, cursor: Cursor, names: list[str]) -> _Existing | None:
        if self.database.file:
            name = self.table
            about = "select lower(name), sql from sqlite_master where lower(name) = lower($1)"
            columns = "select name, lower(type) from pragma_table_info($1)"
        else:
            name = quoted(*names)
            about = f"""select {RELATION.format("oid")}, obj_description(oid, 'pg_class')
                from pg_class where oid = to_regclass($1)"""
            columns = """select attname::text, format_type(atttypid, atttypmod) from pg_attribute
                where attrelid = to_regclass($1) and attnum > 0 and not attisdropped
                order by attnum"""
        for relation, comment in rows_of(cursor, about, name):
            if MARK not in (comment or ""):
                raise InputError(
                    f"{os.fspath(self)}: distcomplete did not make it, and will not overwrite it; "
                    "choose another --table"
                )
            relation = in_file(self.database.file, relation) if self.database.file else relation
            return _Existing(relation, [(n, kind) for n, kind in rows_of(cursor, columns, name)])
        return None

    def _emptying(self, table: str, old: Columns | None, new: Columns) -> list[str]:
        """The statements that leave the table without rows, and with the new columns."""
        declared = [f"{quoted(name)} {kind}" for name, kind in new]
        if old == new:
            return [f"delete from {table}"]
        if self.database.file:  # SQLite has no grants, and its views outlive their tables.
            create = f"create table {table} (/* {MARK} */ {', '.join(declared)})"
            return [f"drop table if exists {table}", create]
        if old is None:
            create = f"create table {table} ({', '.join(declared)})"
            return [create, f"comment on table {table} is '{MARK}'"]
        kept = max(n for n in range(len(new) + 1) if old[:n] == new[:n])
        changes = [f"drop {quoted(name)}" for name, _ in old[kept:]]
        changes += [f"add {column}" for column in declared[kept:]]
        return [f"delete from {table}", f"alter table {table} {', '.join(changes)}"]


def _stored(kind: pa.DataType) -> pa.DataType:
    if pa.types.is_integer(kind) and kind != pa.uint64():
        return pa.int64()
    if pa.types.is_floating(kind):
        return pa.float64()
    return kind if kind in _TYPES else pa.string()


def destination(out: Location | None, table: str | None) -> Location | None:
    """`out` as it is, or with `table`, that table of the database at `out`."""
    if table is None:
        return out
    if out is None or not is_database(out) or not table or "\0" in table:
        raise InputError(
            "--table takes a name, and goes with --out postgresql://HOST/NAME or sqlite:///FILE"
        )
    return Destination(Database.at(out), table)
