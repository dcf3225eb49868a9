"""Whether a table is long or wide, and which column plays which role."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from distcomplete.core.errors import InputError, warn
from distcomplete.core.ids import to_arrow
from distcomplete.ingest.readers.cells import parse_times
from distcomplete.ingest.readers.names import is_index, names_ids, role_of
from distcomplete.ingest.readers.options import NO_COLUMN, ReadOptions
from distcomplete.ingest.readers.tabular import Column, Tabular

_ROLES = ("row", "column", "value", "weight", "time")
_DATES = ("%Y/%m/%d", "%d.%m.%Y", "%d/%m/%Y", "%m/%d/%Y", "%d-%b-%Y", "%d %b %Y", "%b %d, %Y")
_NARROW = 8  # a table of integers with more columns than this is not taken for a long one


class Roles(NamedTuple):
    """Positions of the columns of a long table."""

    row: int
    column: int
    value: int | None  # None for pairs of ids alone
    weight: int | None = None
    time: int | None = None
    time_format: str | None = None


def usable_columns(table: Tabular, options: ReadOptions) -> list[int]:
    ignored = {table.find(key, "ignore_column") for key in options.ignore_column}
    return [index for index in range(len(table.columns)) if index not in ignored]


def _candidates(table: Tabular, options: ReadOptions) -> list[int]:
    """The columns that could have a role: not a saved index, nor a nameless empty one."""
    columns = table.columns
    usable = [
        i for i in usable_columns(table, options) if columns[i].name or not _blank(columns[i])
    ]
    if table.header and len(usable) > 2 and is_index(columns[usable[0]].name):
        return usable[1:]
    return usable


def _blank(column: Column) -> bool:
    return bool(column.texts) and not any(column.texts)


def _could_be_ids(column: Column) -> bool:
    return column.kind in ("integer", "text", "date") and 10 * column.holes <= len(column.texts)


def _is_time(column: Column) -> bool:
    seconds = len(column.numbers) > 0 and column.numeric and np.median(column.numbers) >= 10**8
    return column.kind == "date" or bool(seconds)


def is_long(table: Tabular, options: ReadOptions) -> bool:
    if options.layout:
        return options.layout != "wide"
    if options.column_column or options.value_column or options.weight_column:
        return True
    columns = [table.columns[i] for i in _candidates(table, options)]
    named = {role_of(column.name) for column in columns}
    if {"row", "column"} <= named or ("value" in named and _has_repeating_ids(columns)):
        return True
    if _are_pairs(table, columns):
        return True
    if len(table.columns) < 3:
        raise InputError(
            f"{table.name}: expected columns of row ids, column ids and values, and found only "
            f"{table.labels()}; check --separator, or give --layout wide"
        )
    verdict = _long_by_shape(table, columns)
    if verdict is None:
        raise InputError(
            f"{table.name}: cannot tell whether a line is one entry or one row of the matrix "
            f"(columns {table.labels()}); give --layout wide, or --layout long with "
            "--row-column, --column-column and --value-column"
        )
    return verdict


def _are_pairs(table: Tabular, columns: list[Column]) -> bool:
    """Two columns of ids. Beside an index, two of integers may as well be a wide table."""
    if len(columns) != 2 or not all(map(_could_be_ids, columns)):
        return False
    repeats = not any(column.unique for column in columns)
    named = sum(names_ids(column.name) for column in columns) + repeats >= 2
    return len(table.columns) == 2 or named or not any(column.numeric for column in columns)


def _has_repeating_ids(columns: list[Column]) -> bool:
    ids = [column for column in columns if role_of(column.name) in ("row", "column")]
    return any(len(columns) == 3 or not column.unique for column in ids)


def _long_by_shape(table: Tabular, columns: list[Column]) -> bool | None:
    """None if it could be either."""
    if len(columns) < 3:
        return False
    first, second, *rest = columns
    indexed = bool(table.header and is_index(table.columns[0].name))
    named = table.header and not all(column.name.isdecimal() for column in columns)
    if len(columns) == 3 and sum(column.kind == "text" for column in columns) == 2:
        labels = named and first.kind == "text" and first.unique and len(first.texts) > 3
        return None if labels else True
    if not (_could_be_ids(first) and _could_be_ids(second)):
        return False
    if names_ids(first.name) and names_ids(second.name) and not first.unique:
        return True
    if len(columns) == 4 and _is_time(rest[1]) and not _is_time(rest[0]):
        return True
    lines = len(first.texts)
    pairs = len(set(zip(first.texts, second.texts, strict=True)))
    distinct_pairs = pairs >= 0.8 * lines
    if len(columns) == 3:
        if not second.numeric or not (first.numeric or first.unique):
            return True
        if indexed:
            repeats = len(set(first.texts)) <= 0.7 * lines and not (first.holes or second.holes)
            return True if repeats and distinct_pairs else None
        doubt = (first.unique and lines > 3) or (lines > 20 and 2 * pairs < lines)
        return None if named and doubt else True
    if first.unique and lines > 1:
        return None if not named and len(columns) == 4 and first.numeric else False
    holes = sum(column.holes > 0 for column in columns if column.numeric)
    if not distinct_pairs or (first.numeric and second.numeric and len(columns) > _NARROW):
        return False
    if sum(column.numeric and not _is_time(column) for column in rest) == 1:
        return True
    return False if holes > 1 and second.numeric else None


def _given(table: Tabular, options: ReadOptions) -> dict[str, int]:
    roles = {}
    for role in _ROLES:
        key = getattr(options, f"{role}_column")
        if key is not None and key != NO_COLUMN:
            roles[role] = table.find(key, f"{role}_column")
    if len(set(roles.values())) < len(roles):
        raise InputError(f"{table.name}: one column is named for two roles")
    return roles


def _assign(
    table: Tabular, options: ReadOptions, needed: tuple[str, ...]
) -> tuple[dict[str, int], list[int]]:
    """The roles that flags and names settle, and the columns that are left."""
    roles = _given(table, options)
    free = [i for i in _candidates(table, options) if i not in roles.values()]
    for role in (role for role in (*needed, "time") if role not in roles):
        found = [i for i in free if role_of(table.columns[i].name) == role]
        if len(found) > 1 and role in ("row", "column"):
            found = [i for i in found if table.columns[i].name.lower().endswith("id")] or found
        if len(found) > 1 and role != "time":
            raise _choose(table, role, found)
        if found:
            roles[role] = min(found, key=lambda i: not table.columns[i].numeric)
            free = [i for i in free if i not in found]
    return roles, free


def _choose(table: Tabular, role: str, among: list[int] | None = None) -> InputError:
    what = "values" if role == "value" else f"{role} ids"
    return InputError(
        f"{table.name}: cannot tell which column holds the {what}; "
        f"name it with --{role}-column, among {table.labels(among or None)}"
        + (", or give --value-column none for pairs of ids alone" if role == "value" else "")
    )


def _assign_ids(table: Tabular, roles: dict[str, int], free: list[int]) -> None:
    """Ids that no name settles are the first free columns, those named like ids before others."""
    open_roles = [role for role in ("row", "column") if role not in roles]
    like_ids = [i for i in free if names_ids(table.columns[i].name)]
    choice = like_ids if len(like_ids) == len(open_roles) else list(free)
    for role, index in zip(open_roles, choice, strict=False):
        roles[role] = index
        free.remove(index)
    for role in open_roles:
        if role not in roles or table.columns[roles[role]].kind == "number":
            raise _choose(table, role)


def find_roles(table: Tabular, options: ReadOptions) -> Roles:
    columns = table.columns
    roles, free = _assign(table, options, ("row", "column", "value"))
    if _lacks_values(table, options, roles, free):
        return Roles(*find_pair(table, options), None, roles.get("weight"))
    open_roles = sum(role not in roles for role in ("row", "column", "value"))
    dated = "time" in roles and columns[roles["time"]].kind == "date" and not options.time_column
    if dated and len(free) < open_roles and "row" not in roles:  # as in date, station, level
        free = sorted([*free, roles.pop("time")])
    numeric = [i for i in free if columns[i].numeric]
    if "value" not in roles and len(free) == open_roles and len(numeric) == 1:
        roles["value"] = numeric[0]
        free.remove(numeric[0])
    if "value" in roles and table.header and len(free) > open_roles > 0:
        _check_id_choice(table, roles, free)
    _assign_ids(table, roles, free)
    if "value" not in roles:
        roles["value"] = _value_column(table, options, free)
        free.remove(roles["value"])
    if "time" not in roles and not table.header and len(free) == 1 and _is_time(columns[free[0]]):
        roles["time"] = free[0]
    return _with_time(table, options, roles)


def _lacks_values(
    table: Tabular, options: ReadOptions, roles: dict[str, int], free: list[int]
) -> bool:
    """Whether nothing but dates is left once two columns hold the ids."""
    if options.value_column == NO_COLUMN or "value" in roles:
        return options.value_column == NO_COLUMN
    open_roles = sum(role not in roles for role in ("row", "column"))
    dated = "time" in roles and table.columns[roles["time"]].kind == "date"
    if dated and open_roles == 2 and roles["time"] < min(free, default=0):
        return False  # as in date, station, level
    return all(table.columns[i].kind == "date" for i in free[open_roles:])


def _check_id_choice(table: Tabular, roles: dict[str, int], free: list[int]) -> None:
    """Position decides only if the ids come first, or are named like ids."""
    open_roles = [role for role in ("row", "column") if role not in roles]
    like_ids = [i for i in free if names_ids(table.columns[i].name)]
    before = [i for i in free if i < roles["value"]]
    if open_roles and len(open_roles) not in (len(like_ids), len(before)):
        raise _choose(table, open_roles[0], free)


def _value_column(table: Tabular, options: ReadOptions, free: list[int]) -> int:
    if len(free) == 1 or (free and not table.header):
        return free[0]
    numeric = [i for i in free if table.columns[i].numeric]
    numeric = [i for i in numeric if not _is_time(table.columns[i])] or numeric
    if len(numeric) != 1:
        raise _choose(table, "value", numeric)
    return numeric[0]


def _with_time(table: Tabular, options: ReadOptions, roles: dict[str, int]) -> Roles:
    """Times are read only if they decide something, and if their format is beyond doubt."""
    time = roles.pop("time", None)
    untimed = Roles(roles["row"], roles["column"], roles["value"], roles.get("weight"))
    if (
        time is None
        or options.time_column == NO_COLUMN
        or options.duplicates not in ("first", "last")
    ):
        return untimed
    texts = to_arrow(table.columns[time].texts)
    if options.time_format or 2 * parse_times(texts, None)[1].sum() <= len(texts):
        return untimed._replace(time=time, time_format=options.time_format)
    patterns = [date + clock for date in _DATES for clock in ("", " %H:%M", " %H:%M:%S")]
    fitting = [pattern for pattern in patterns if not parse_times(texts, pattern)[1].any()]
    if len(fitting) == 1:
        return untimed._replace(time=time, time_format=fitting[0])
    problem = (
        f"{table.name}: the format of times such as {table.columns[time].words[0][:40]!r} in "
        f"column {table.label(time)!r} is not certain without --time-format"
    )
    if options.time_column:
        raise InputError(problem)
    warn(f"{problem}, so the order of the lines decides between duplicates")
    return untimed


def find_pair(table: Tabular, options: ReadOptions) -> tuple[int, int]:
    """The columns of row and column ids in a table that needs no values."""
    if len(table.columns) < 2:
        raise InputError(
            f"{table.name}: expected a column of row ids and one of column ids, and found only "
            "one; check --separator"
        )
    roles, free = _assign(table, options, ("row", "column"))
    others = [i for i in free if role_of(table.columns[i].name) != "value"]
    ids = [i for i in others if table.columns[i].kind != "number"]
    if "time" in roles and table.columns[roles["time"]].kind == "date":
        ids = sorted([*ids, roles["time"]]) if len(ids) < 2 else ids
    _assign_ids(table, roles, ids)
    return roles["row"], roles["column"]


def same_column(first: Tabular, index: int, other: Tabular) -> int:
    """The column of a later file that matches one of the first file."""
    if first.header and other.header:
        name = first.columns[index].name.casefold()
        if index < len(other.columns) and other.columns[index].name.casefold() == name:
            return index
        names = [column.name.casefold() for column in other.columns]
        if name in names:
            return names.index(name)
    elif len(first.columns) == len(other.columns):
        return index
    raise InputError(
        f"{other.name}: its columns ({other.labels()}) are not those of {first.name} "
        f"({first.labels()}); name only the files that belong together"
    )
