"""Whether a line of a table is one entry or one row of the matrix, by the weight of evidence.

Each clue speaks for a long table (positive) or a wide one (negative). Their sum decides.
"""

from __future__ import annotations

import re
from collections import Counter
from itertools import pairwise

import numpy as np

from distcomplete.core.errors import InputError, warn
from distcomplete.ingest.ambiguity import AmbiguousInput
from distcomplete.ingest.formats.names import (
    is_index,
    names_delivery,
    names_ids,
    names_rating,
    role_of,
    stands_in_for,
)
from distcomplete.ingest.formats.tabular import Column, Tabular, usable_columns
from distcomplete.ingest.options import LONG_OPTIONS, ReadOptions

CERTAIN, STRONG, FAIR, WEAK = 12, 6, 2, 1
_NARROW = 8  # columns; a long table seldom has more
FEW_CODES = 12  # distinct values of a column that only says in which context an entry was made
LEAST_LINES = 20  # from fewer, the values tell nothing
# Of `dependence`. Prices have discounts; ratings of one item agree little more than any two.
ALWAYS, MOSTLY = 0.9, 0.5


def is_long(table: Tabular, options: ReadOptions) -> bool:
    if options.layout:
        return options.layout != "wide"
    if any(getattr(options, name) for name in LONG_OPTIONS):
        return True
    weight = weight_of(table, options)
    if weight <= 0 and len(table.columns) < 3:
        raise InputError(
            f"{table.name}: expected columns of row ids, column ids and perhaps values, and found "
            f"only {table.labels()}; check --separator, or give --layout wide"
        )
    as_long = "--layout long with --row-column, --column-column and --value-column"
    if weight == 0:
        raise AmbiguousInput.of(
            f"{table.name}: cannot tell what a line is (columns {table.labels()})",
            {"a row of the matrix": ["--layout", "wide"], "one entry": ["--layout", "long"]},
        )
    if weight == WEAK:
        warn(f"{table.name}: each line is read as one entry; if it is a row, give --layout wide")
    elif weight == -WEAK:
        warn(f"{table.name}: each line is read as a row; if it is one entry, give {as_long}")
    return weight > 0


def weight_of(table: Tabular, options: ReadOptions) -> int:
    columns = [table.columns[i] for i in candidates(table, options)]
    indexed = table.header and is_index(table.columns[0].name) and len(table.columns) > 2
    # A slice of a frame leaves its range of lines in a file, which says nothing of the layout.
    indexed &= not (table.unnumbered and table.summary["format"] not in ("pandas", "dask"))
    return _weigh(columns, table.header, indexed)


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


def _weigh(columns: list[Column], header: bool, indexed: bool) -> int:
    """`columns` are those that could have a role; `indexed` says that an index stood before."""
    roles = [role_of(column.name) for column in columns]
    ids = [column for column, role in zip(columns, roles, strict=True) if role in ("row", "column")]
    repeating = any(len(columns) == 3 or not column.unique for column in ids)
    if {"row", "column"} <= set(roles) or ("value" in roles and repeating):
        return CERTAIN
    if "value" in roles and _names_reviews(columns):
        return CERTAIN
    named = header and not all(re.fullmatch("[0-9]{1,2}", column.name) for column in columns)
    if len(columns) == 3 and sum(column.kind == "text" for column in columns) == 2:
        first = columns[0]
        labelled = named and first.kind == "text" and first.unique and len(first.texts) > 3
        return 0 if labelled else CERTAIN
    if len(columns) < 2 or not (columns[0].could_be_ids and columns[1].could_be_ids):
        return -CERTAIN
    if len(columns) == 2:
        clues = _two_columns(columns, indexed)
    elif len(columns) == 3:
        clues = _three_columns(columns, named, indexed)
    else:
        clues = _more_columns(columns, named, "value" in roles)
    return sum(weight for weight, holds in clues if holds)


def _names_reviews(columns: list[Column]) -> bool:
    """A rating, and who gave it to what, if only by names such as `customer_email`."""
    sides = {role_of(column.name) or stands_in_for(column.name) for column in columns}
    return {"row", "column"} <= sides and any(names_rating(column.name) for column in columns)


Clues = list[tuple[int, object]]


def _two_columns(columns: list[Column], indexed: bool) -> Clues:
    """Pairs of ids, unless an index labels the rows of a wide table."""
    hints = sum(names_ids(c.name) for c in columns) + (not any(c.unique for c in columns))
    return [
        (FAIR, not indexed),
        (-FAIR, indexed),
        (STRONG, hints >= 2),
        (STRONG, not any(column.numeric for column in columns)),
    ]


def _three_columns(columns: list[Column], named: bool, indexed: bool) -> Clues:
    """Row, column and value is so usual that the most that speaks against it is doubt."""
    first, second, _ = columns
    lines, pairs = len(first.texts), count_pairs(first, second)
    if indexed:
        repeats = first.distinct <= 0.7 * lines and not (first.holes or second.holes)
        doubt = not (repeats and pairs >= 0.8 * lines)
    else:
        doubt = named and ((first.unique and lines > 3) or (lines > 20 and 2 * pairs < lines))
    return [
        (FAIR, not doubt),
        (STRONG, _named_ids(first, second)),
        (STRONG, not second.numeric or not (first.numeric or first.unique)),
    ]


def _more_columns(columns: list[Column], named: bool, value_named: bool) -> Clues:
    first, second, *rest = columns
    lines, pairs = len(first.texts), count_pairs(first, second)
    labelled = first.unique and lines > 1
    distinct = not labelled and pairs >= 0.8 * lines
    keyed = _is_key(first, second, pairs)
    like_ids = keyed or any(names_ids(c.name) or c.kind == "text" for c in (first, second))
    values = sum(column.numeric and not column.is_time for column in rest)
    holes = sum(column.holes > 0 for column in columns if column.numeric)
    # Four columns of numbers without names are as often entries with a weight or a time.
    bare = not named and len(columns) == 4 and first.numeric
    return [
        (CERTAIN, _named_ids(first, second)),
        (CERTAIN, len(rest) == 2 and rest[1].is_time and not rest[0].is_time),
        (STRONG, value_named and like_ids and not labelled and 2 * pairs >= lines),
        (STRONG, distinct and values == 1 and not (second.numeric and len(columns) > _NARROW)),
        (FAIR, keyed and _are_codes(rest, first, second)),
        (WEAK, keyed),
        (WEAK, not holes and not rest[0].is_time and any(column.is_time for column in rest)),
        # In a sample of many rows, none need come twice.
        (STRONG - WEAK, labelled and not holes and names_rating(rest[0].name)),
        (FAIR, labelled and names_rating(rest[0].name) and names_ids(second.name)),
        (-STRONG, labelled and not bare),
        (-STRONG, named and 2 * sum(column.name.isdecimal() for column in rest) > len(rest) > 1),
        (-FAIR, not labelled and not distinct),
        (-FAIR, first.numeric and second.numeric and len(columns) > _NARROW),
        (-FAIR, not labelled and holes > 1 and second.numeric),
        (-FAIR, named and keyed and _is_series(rest)),
    ]


def _named_ids(first: Column, second: Column) -> bool:
    return names_ids(first.name) and names_ids(second.name) and not first.unique


def count_pairs(first: Column, second: Column) -> int:
    return len(set(zip(first.texts, second.texts, strict=True)))


def _is_key(first: Column, second: Column, pairs: int) -> bool:
    """Whether two columns repeat, while their pairs do so far less than measurements would.

    If the two were independent, two lines would agree in both with the product of the chances that
    they agree in each.
    """
    lines = len(first.texts)
    if first.unique or second.unique or 2 * pairs < lines:
        return False
    expected = _agreeing(first) * _agreeing(second) / (lines * (lines - 1) / 2)
    changes = min(sum(a != b for a, b in pairwise(c.texts)) - c.distinct for c in (first, second))
    grouped = changes < 0 and lines >= 1.5 * max(first.distinct, second.distinct) and lines > 8
    return lines - pairs <= expected / 4 and (expected >= 5 or grouped)


def dependence(cause: Column, effect: Column) -> float:
    """How often two lines that agree in `cause` agree in `effect`: 0 by chance, 1 if always."""
    lines = [line for line in zip(cause.texts, effect.texts, strict=False) if all(line)]
    last: dict[str, str] = {}
    agreements = []
    for at in np.random.default_rng(0).permutation(len(lines)):  # A file may be sorted by either.
        key, value = lines[at]
        agreements += [last[key] == value] if key in last else []
        last[key] = value
    chance = sum((n / len(lines)) ** 2 for n in Counter(value for _, value in lines).values())
    if len(agreements) * (1 - chance) < LEAST_LINES / 2:
        return 0.0
    return (sum(agreements) / len(agreements) - chance) / (1 - chance)


def _agreeing(column: Column) -> float:
    return sum(count * (count - 1) / 2 for count in Counter(column.texts).values())


def _are_codes(rest: list[Column], *ids: Column) -> bool:
    """Whether the other columns are all text, times or small codes, as at least one id is not."""

    def is_code(column: Column) -> bool:
        return column.numeric and bool((abs(column.numbers) <= FEW_CODES).all())

    return not all(map(is_code, ids)) and all(
        is_code(column) or not column.numeric or column.is_time for column in rest
    )


def _is_series(columns: list[Column]) -> bool:
    """Whether most names differ only by a number, as q1 and q2 do."""
    shapes = Counter(re.sub(r"[0-9]+", "0", column.name) for column in columns)
    return 2 * max(shapes.values()) > max(len(columns), 2)
