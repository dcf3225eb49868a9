"""Whether a table is long or wide, and which of its columns count."""

from __future__ import annotations

from collections.abc import Iterable

from distcomplete.core.errors import InputError, warn
from distcomplete.ingest.readers.evidence import WEAK, weigh
from distcomplete.ingest.readers.names import is_index, names_delivery, names_ids, role_of
from distcomplete.ingest.readers.options import ReadOptions
from distcomplete.ingest.readers.tabular import Column, Tabular


def usable_columns(table: Tabular, options: ReadOptions) -> list[int]:
    ignored = {table.find(key, "ignore_column") for key in options.ignore_column}
    return [index for index in range(len(table.columns)) if index not in ignored]


def candidates(table: Tabular, options: ReadOptions) -> list[int]:
    """The columns that could have a role: not a saved index, nor a nameless empty one."""
    columns, own = table.columns, len(table.columns) - table.keys
    usable = [
        i for i in usable_columns(table, options) if columns[i].name or not _blank(columns[i])
    ]
    keys, usable = [i for i in usable if i >= own], [i for i in usable if i < own]
    if table.header and len(usable) > 2 and is_index(columns[usable[0]].name):
        usable = usable[1:]
    return _needed_keys(table, usable, keys) + usable if keys else usable


def _needed_keys(table: Tabular, own: list[int], keys: list[int]) -> list[int]:
    """A folder's name may hold an id or a value that its files lack, or only name a delivery."""
    role = {i: role_of(table.columns[i].name) for i in (*own, *keys)}
    own_roles = {role[i] for i in own}
    named = [i for i in keys if role[i] in ("row", "column", "value") and role[i] not in own_roles]
    present = [i for i in (*own, *named) if role[i] != "time"]
    ids = sum(names_ids(table.columns[i].name) for i in present)
    valued = any(role[i] == "value" or table.columns[i].kind == "number" for i in present)
    batch = {i: names_delivery(table.columns[i].name) or table.columns[i].is_time for i in keys}
    spare = [i for i in sorted(keys, key=batch.__getitem__) if i not in named]
    spare = [i for i in spare if valued or not batch[i]]
    return sorted(named + ([] if ids >= 2 else spare[: max(3 - len(present), 0)]))


def _blank(column: Column) -> bool:
    return bool(column.texts) and not any(column.texts)


def is_long(table: Tabular, options: ReadOptions) -> bool:
    if options.layout:
        return options.layout != "wide"
    if options.column_column or options.value_column or options.weight_column:
        return True
    columns = [table.columns[i] for i in candidates(table, options)]
    indexed = table.header and is_index(table.columns[0].name) and len(table.columns) > 2
    # A slice of a frame leaves its range of lines in a file, which says nothing of the layout.
    indexed &= not (table.unnumbered and table.summary["format"] not in ("pandas", "dask"))
    weight = weigh(columns, table.header, indexed)
    if weight <= 0 and len(table.columns) < 3:
        raise InputError(
            f"{table.name}: expected columns of row ids, column ids and perhaps values, and found "
            f"only {table.labels()}; check --separator, or give --layout wide"
        )
    as_long = "--layout long with --row-column, --column-column and --value-column"
    if weight == 0:
        raise InputError(
            f"{table.name}: cannot tell whether a line is one entry or one row of the matrix "
            f"(columns {table.labels()}); give --layout wide, or {as_long}"
        )
    if weight == WEAK:
        warn(f"{table.name}: each line is read as one entry; if it is a row, give --layout wide")
    elif weight == -WEAK:
        warn(f"{table.name}: each line is read as a row; if it is one entry, give {as_long}")
    return weight > 0


def same_columns(first: Tabular, indices: Iterable[int], other: Tabular) -> list[int]:
    """The columns of a later file that match these of the first file."""
    if first.header and other.header:
        names = [column.name.casefold() for column in other.columns]
        places = {name: index for index, name in reversed(list(enumerate(names)))}
        wanted = [(index, first.columns[index].name.casefold()) for index in indices]
        if all(name in places for _, name in wanted):
            return [i if names[i : i + 1] == [name] else places[name] for i, name in wanted]
    elif len(first.columns) == len(other.columns):
        return list(indices)
    raise InputError(
        f"{other.name}: its columns ({other.labels()}) are not those of {first.name} "
        f"({first.labels()}); name only the files that belong together"
    )
