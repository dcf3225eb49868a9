"""Which column of a long table plays which role."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from distcomplete.core.errors import InputError, warn
from distcomplete.ingest.ambiguity import AmbiguousInput
from distcomplete.ingest.formats.names import (
    names_ids,
    names_lines,
    role_of,
    says_no,
    stands_in_for,
)
from distcomplete.ingest.formats.tabular import Column, Tabular
from distcomplete.ingest.layouts.evidence import FEW_CODES, MOSTLY, candidates, dependence
from distcomplete.ingest.options import NO_COLUMN, ReadOptions
from distcomplete.ingest.times import usual_unit

_ROLES = ("row", "column", "value", "weight", "time", "order", "event", "quantity")


class Roles(NamedTuple):
    """Positions of the columns of a long table."""

    row: int
    column: int
    value: int | None  # None for pairs of ids alone
    weight: int | None = None
    time: int | None = None
    order: int | None = None
    event: int | None = None
    quantity: int | None = None


def _given(table: Tabular, options: ReadOptions) -> dict[str, int]:
    roles = {}
    for role in _ROLES:
        key = getattr(options, f"{role}_column")
        if key is not None and key != NO_COLUMN:
            roles[role] = table.find(key, f"{role}_column")
    if options.events and "event" not in roles:
        roles["event"] = _event_column(table, options)
    if {"value", "quantity"} <= roles.keys():
        raise InputError(f"{table.name}: give --value-column or --quantity-column, not both")
    if len(set(roles.values())) < len(roles):
        raise InputError(f"{table.name}: one column is named for two roles")
    return roles


def _event_column(table: Tabular, options: ReadOptions) -> int:
    found = [i for i, column in enumerate(table.columns) if options.kinds.keys() & column.texts]
    if len(found) != 1:
        raise _choose(table, "event", found)
    return found[0]


def assign(
    table: Tabular, options: ReadOptions, needed: tuple[str, ...]
) -> tuple[dict[str, int], list[int]]:
    """The roles that flags and names settle, and the columns that are left."""
    roles = _given(table, options)
    free = [i for i in candidates(table, options) if i not in roles.values()]
    for role in (role for role in (*needed, "time") if role not in roles):
        found = [i for i in free if role_of(table.columns[i].name) == role]
        if len(found) > 1 and role in ("row", "column"):
            found = [i for i in found if table.columns[i].name.lower().endswith("id")] or found
        if len(found) > 1 and role != "time":
            raise _choose(table, role, found)
        if found:
            roles[role] = min(found, key=lambda i: not table.columns[i].numeric)
            free = [i for i in free if i not in found]
    roles |= _stand_ins(table, roles, free)
    return roles, [i for i in free if i not in roles.values()]


def _stand_ins(table: Tabular, roles: dict[str, int], free: list[int]) -> dict[str, int]:
    """An export starts with an id of its own for each line, so there position would mislead."""
    first = table.columns[0]
    if not (0 in free and names_lines(first.name) and first.unique):
        return {}
    found = {
        role: [i for i in free[1:] if stands_in_for(table.columns[i].name) == role]
        for role in ("row", "column")
        if role not in roles
    }
    certain = all(len(each) == 1 for each in found.values())
    return {role: each[0] for role, each in found.items()} if certain else {}


def _choose(table: Tabular, role: str, among: list[int] | None = None) -> InputError:
    what = {"value": "values", "event": "kinds of event"}.get(role, f"{role} ids")
    problem = f"{table.name}: cannot tell which column holds the {what}"
    if not among and role != "value":
        return InputError(f"{problem}; name it with --{role}-column, among {table.labels()}")
    labels = [table.key(index) for index in among or ()]
    readings = {repr(label): [f"--{role}-column", label] for label in labels[:FEW_CODES]}
    if role == "value":
        readings["pairs of ids alone"] = ["--value-column", NO_COLUMN]
        if len(labels) > 1 and not any(role_of(c.name) == "column" for c in table.columns):
            readings["a grid"] = ["--layout", "wide"]
    return AmbiguousInput.of(problem, readings)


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
    roles, free = assign(table, options, ("row", "column", "value"))
    if _lacks_values(table, options, roles, free):
        row, column = find_pair(table, options)
        spare = [i for i in free if i not in (row, column)]
        dates = [i for i in spare if columns[i].kind == "date"]
        times = dates if table.header else [i for i in spare if columns[i].is_time]
        roles = ({"time": times[0]} if len(times) == 1 else {}) | roles
        others = {
            role: roles[role] for role in _ROLES[3:] if roles.get(role, row) not in (row, column)
        }
        return Roles(row, column, None, **others)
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
    if "time" not in roles and not table.header and len(free) == 1 and columns[free[0]].is_time:
        roles["time"] = free[0]
    return Roles(**roles)


def _lacks_values(
    table: Tabular, options: ReadOptions, roles: dict[str, int], free: list[int]
) -> bool:
    """Whether nothing but dates is left once two columns hold the ids."""
    logged = bool(roles.keys() & {"event", "quantity"})
    if options.value_column or "value" in roles or logged:
        return options.value_column == NO_COLUMN or (logged and not options.value_column)
    open_roles = sum(role not in roles for role in ("row", "column"))
    dated = "time" in roles and table.columns[roles["time"]].kind == "date"
    if (
        dated
        and not options.time_column
        and open_roles == 2
        and roles["time"] < min(free, default=0)
    ):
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
    coded = options.missing or options.missing_in
    named_text = table.header and not coded and all(table.columns[i].kind == "text" for i in free)
    if (len(free) == 1 and not named_text) or (free and not table.header):
        return free[0]
    numeric = [i for i in free if table.columns[i].numeric]
    numeric = [i for i in numeric if not table.columns[i].is_time] or numeric
    if not numeric and (verdicts := [i for i in free if holds_verdicts(table.columns[i])]):
        words, key = sorted({*table.columns[verdicts[0]].words}), table.key(verdicts[0])
        weights = [f"--event={word}={int(not says_no(word))}" for word in words]
        readings = {
            "the lines that say yes": ["--event-column", key, *weights],
            "all lines": ["--value-column", NO_COLUMN],
        }
        raise AmbiguousInput.of(f"{table.name}: column {key!r} holds words, not numbers", readings)
    if len(numeric) != 1:
        raise _choose(table, "value", numeric)
    return numeric[0]


def holds_verdicts(column: Column) -> bool:
    """Read as events, a "no" would count for the item."""
    words = set(column.words)
    return len(words) <= FEW_CODES and any(map(says_no, words)) and "".join(words).isprintable()


def find_pair(table: Tabular, options: ReadOptions) -> tuple[int, int]:
    """The columns of row and column ids in a table that needs no values."""
    if len(table.columns) < 2:
        raise InputError(
            f"{table.name}: expected a column of row ids and one of column ids, and found only "
            "one; check --separator"
        )
    roles, free = assign(table, options, ("row", "column"))
    others = [i for i in free if role_of(table.columns[i].name) != "value"]
    ids = [i for i in others if table.columns[i].kind != "number"]
    if "time" in roles and table.columns[roles["time"]].kind == "date":
        ids = sorted([*ids, roles["time"]]) if len(ids) < 2 else ids
    _assign_ids(table, roles, ids)
    return roles["row"], roles["column"]


def warn_of_doubts(table: Tabular, roles: Roles, options: ReadOptions) -> None:
    """A column that got its role by position alone may not look the part."""
    rated = roles.value is None or role_of(table.columns[roles.value].name) == "value"
    for role, index, other in (("row", *roles[:2]), ("column", roles.column, roles.row)):
        column = table.columns[index]
        if getattr(options, f"{role}_column") or role_of(column.name) == role:
            continue
        expected = rated or not table.header or role_of(table.columns[other].name)
        counts = len(column.numbers) > 20 and (np.diff(column.numbers) == 1).all()
        if counts or (column.kind == "date" and expected):
            what = "only numbers the lines" if counts else "holds dates"
            warn(
                f"{table.name}: column {table.label(index)!r} is read as the {role} ids, but "
                f"{what}; if the {role}s are something else, name their column with --{role}-column"
            )
    if roles.value is not None and not options.value_column and not rated:
        column = table.columns[roles.value]
        timed = column.kind == "integer" and usual_unit(column.numbers) is not None
        if timed or dependence(table.columns[roles.column], column) >= MOSTLY:
            what = "looks like times" if timed else "follows from the column id, as a price does"
            warn(
                f"{table.name}: column {table.label(roles.value)!r} is read as the values, but "
                f"{what}; --value-column none reads the pairs of ids alone"
            )
