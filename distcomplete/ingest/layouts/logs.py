"""Logs of events: long tables in which no column is a rating, known by how their columns relate.

A price or a description follows from the item. An order's number gives its customer and its time.
If that explains every column of numbers but the two ids, the lines are events.
"""

from __future__ import annotations

import shlex
from itertools import permutations

import numpy as np

from distcomplete.core.errors import InputError, warn
from distcomplete.ingest.ambiguity import AmbiguousInput
from distcomplete.ingest.formats import names
from distcomplete.ingest.formats.tabular import Column, Tabular
from distcomplete.ingest.layouts.evidence import (
    ALWAYS,
    FEW_CODES,
    LEAST_LINES,
    MOSTLY,
    count_pairs,
    dependence,
    weight_of,
)
from distcomplete.ingest.layouts.roles import Roles, assign, holds_verdicts
from distcomplete.ingest.options import NO_COLUMN, ReadOptions
from distcomplete.ingest.times import usual_unit

_SIDES = ("row", "column")
_WIDEST = 2000  # columns; to search the names of a wider grid would take seconds


def find_log(table: Tabular, options: ReadOptions) -> Roles | None:
    """None if a column may be a rating, or the table may be wide."""
    if options.layout not in (None, "long") or options.value_column not in (None, NO_COLUMN):
        return None
    if len(table.columns) > _WIDEST:
        return None
    try:
        roles, free = assign(table, options, (*_SIDES, "value"))
    except InputError:  # If the table is long at all, `find_roles` will say so.
        return None
    if options.value_column:
        roles.pop("value", None)
    named = all(side in roles for side in _SIDES)
    enough = len(table.columns[0].texts) > LEAST_LINES and len(free) <= FEW_CODES * 3
    if "value" in roles or len(roles) + len(free) < 3 or not (named or enough):
        return None
    log = _Log(table, options, roles, free)
    valueless = bool(options.value_column or roles.keys() & {"event", "quantity"})
    if not (log.find_ids() and (valueless or log.explain_numbers())):
        return None
    if not valueless:
        log.mention_kinds()
    return Roles(value=None, **roles)


class _Log:
    """Gives roles to the `free` columns, by their positions in the table."""

    def __init__(
        self, table: Tabular, options: ReadOptions, roles: dict[str, int], free: list[int]
    ) -> None:
        self.table, self.columns, self.roles, self.free = table, table.columns, roles, free
        self.options = options
        self.narrow = len(roles) + len(free) == 3
        times = [i for i in free if self.columns[i].kind == "date"]
        times = times or [i for i in free if _holds_unix_times(self.columns[i]) and not self.narrow]
        if times and "time" not in roles:
            self._give("time", times[0])
        self.kinds = [i for i in free if _holds_kinds(self.columns[i])]
        self.events = [
            i for i in self.kinds if _names_kinds(self.columns[i]) or self._has_receipts(i)
        ]
        self.quantities = [i for i in free if _holds_quantities(self.columns[i])]

    def _give(self, role: str, index: int) -> None:
        self.roles[role] = index
        self.free.remove(index)

    def _follows(self, effect: int, cause: int, least: float = ALWAYS) -> bool:
        return effect != cause and dependence(self.columns[cause], self.columns[effect]) >= least

    def _numbers_orders(self, index: int, others: list[int]) -> bool:
        if names.names_lines(self.columns[index].name):
            return len(others) > 2
        buyers = (i for i in others if self.columns[i].distinct > FEW_CODES)
        timed = "time" in self.roles and self._follows(self.roles["time"], index)
        return timed and any(
            self._follows(i, index) and self.columns[i].distinct < self.columns[index].distinct
            for i in buyers
        )

    def find_ids(self) -> bool:
        """Those that no name settles: the first that neither number orders nor describe an id."""
        columns, roles = self.columns, self.roles
        if not (sides := [side for side in _SIDES if side not in roles]):
            return True
        known = [roles[side] for side in _SIDES if side in roles]
        ids = [i for i in self.free if _may_be_ids(columns[i]) and i not in self.quantities]
        ids = [i for i in ids if i not in self.events]
        orders = [i for i in ids if self._numbers_orders(i, ids + known)]
        ids = [i for i in ids if i not in orders]
        # Of a code and a description that go together, the code stays.
        for i in sorted(ids, key=lambda i: (-len("".join(columns[i].texts)), -i)):
            causes = (j for j in ids + known if j in known or 2 * columns[j].distinct > FEW_CODES)
            if len(ids) > len(sides) and any(self._describes(i, j) for j in causes):
                ids.remove(i)
        leaning = {i: self._leaning(i, orders) for i in ids}
        clear = [i for i in ids if ("row" if leaning[i] > 0 else "column") in sides and leaning[i]]
        if len(clear) == len({leaning[i] > 0 for i in clear}) == len(sides):
            ids = clear
        chosen, rivals = ids[: len(sides)], ids[len(sides) :]
        if any(columns[i].unique for i in chosen):  # as the labels of a wide table are
            return False
        rivals = [i for i in rivals if columns[i].numeric or _may_be_items(columns[i])]
        if rivals and not any(columns[i].numeric for i in self.free if i not in chosen):
            raise self._which_ids(sides, chosen + rivals)
        if rivals or len(chosen) < len(sides):
            return False
        if not all(self._vouched(i, known + chosen) for i in chosen):
            return False
        for side, index in zip(sides, sorted(chosen, key=lambda i: -leaning[i]), strict=True):
            self._give(side, index)
        return True

    def _describes(self, index: int, key: int) -> bool:
        fewer = self.columns[index].distinct <= self.columns[key].distinct / ALWAYS
        return fewer and self._follows(index, key) and (index > key or self._follows(key, index))

    def _leaning(self, index: int, orders: list[int]) -> int:
        """Above 0 for rows, which have orders and guests; below 0 for items, which have prices."""
        column, hint = self.columns[index], names.hints_at(self.columns[index].name)
        prices = (i for i in self.free if self.columns[i].kind == "number")
        return (
            4 * ((hint == "row") - (hint == "column"))
            + 2 * any(self._follows(index, order) for order in orders)
            + bool(self.quantities and "" in column.texts)
            - any(self._follows(price, index, MOSTLY) for price in prices)
        )

    def _vouched(self, index: int, ids: list[int]) -> bool:
        """Whole numbers may as well be measured, as in date, station, level."""
        table, column, time = self.table, self.columns[index], self.roles.get("time")
        named = names.names_ids(column.name) or names.hints_at(column.name)
        if named or not column.numeric or index == min(ids) or self.options.value_column:
            return True
        if column.distinct <= FEW_CODES:
            return False
        if self.events:
            return True
        if any(self._follows(i, j, MOSTLY) for i in self.free if i not in ids for j in ids):
            return True
        if time is None or time > index:
            return weight_of(table, self.options) > 0
        first = self.columns[min(ids)]  # A station has one level a day; a customer buys several.
        once = count_pairs(first, self.columns[time]) / len(first.texts)
        if once < ALWAYS and (not table.header or names.hints_at(first.name) == "row"):
            return self.columns[time].kind == "date"
        if once < 1 and self.narrow and self.options.duplicates == "last":
            warn(  # No refusal: as values, with the last of each day, it has always been read.
                f"{table.name}: {table.label(min(ids))!r} repeats within a day, so "
                f"{table.label(index)!r} may be ids. It is read as values, and the last of a day "
                "is kept; give --value-column none for ids, or --duplicates mean for values"
            )
        return False

    def _has_receipts(self, kinds: int) -> bool:
        """Whether another column is filled for one rare kind alone, as an order's number is."""
        words = self.columns[kinds].texts
        for texts in (self.columns[i].texts for i in self.free):
            marked = [word for word, text in zip(words, texts, strict=False) if text]
            if len(set(marked)) == 1 and LEAST_LINES / 2 < len(marked) < len(words) / 2:
                return True
        return False

    def _which_ids(self, sides: list[str], among: list[int]) -> InputError:
        readings = {}
        for choice in permutations(among[:3], len(sides)):
            labels = list(zip(sides, map(self.table.key, choice), strict=True))
            meaning = " and ".join(f"{label!r} as the {side}s" for side, label in labels)
            flags = [word for side, label in labels for word in (f"--{side}-column", label)]
            readings[meaning] = flags
        problem = f"{self.table.name}: cannot tell which of {self.table.labels(among)} hold the ids"
        return AmbiguousInput.of(problem, readings)

    def explain_numbers(self) -> bool:
        """Whether none of them is a rating."""
        columns, row, item = self.columns, self.roles["row"], self.roles["column"]
        numbers = [i for i in self.free if columns[i].numeric or _mixes_numbers(columns[i])]
        guests = "" in columns[row].texts
        priced = any(self._follows(i, item, MOSTLY) for i in numbers)
        for index in self.quantities:
            named = names.names_quantity(columns[index].name)
            shop = (columns[index].numbers < 0).any() or len(numbers) > 1
            if guests or priced or (named and shop):
                self._give("quantity", index)
                return True
        reasons = {index: self._no_rating(index) for index in numbers}
        if not all(reasons.values()) or any(holds_verdicts(columns[i]) for i in self.free):
            return False
        for index, reason in reasons.items():
            label = self.table.key(index)
            warn(
                f"{self.table.name}: column {label!r} {reason}, so each line is an event, as "
                f"with --value-column none; --value-column {shlex.quote(label)} reads it as values"
            )
        return True

    def _no_rating(self, index: int) -> str | None:
        column, row, item = self.columns[index], self.roles["row"], self.roles["column"]
        if column.kind != "number" and names.names_lines(column.name):
            return "holds ids"
        if self.narrow or not column.numeric:
            return None
        repeats = count_pairs(self.columns[row], self.columns[item]) < len(column.texts)
        if 2 * column.holes > len(column.texts) and (repeats or self.kinds or "time" in self.roles):
            return "is mostly empty"
        for side, key in (("column", item), ("row", row)):
            if self._follows(index, key):
                return f"depends on the {side} id alone"
        if column.kind == "integer" and (names.names_ids(column.name) or self._follows(row, index)):
            return "holds ids"
        return None

    def mention_kinds(self) -> None:
        ids = [self.roles[side] for side in _SIDES]
        kinds = [i for i in self.kinds if i in self.free]
        kinds = [i for i in kinds if not any(self._follows(i, key) for key in ids)]
        named = [i for i in kinds if i in self.events]
        if found := named or (kinds if "quantity" not in self.roles else []):
            self._give("event", found[0])


def _holds_unix_times(column: Column) -> bool:
    plain = column.numeric and not names.names_ids(column.name)
    return plain and usual_unit(column.numbers) is not None


def _may_be_ids(column: Column) -> bool:
    """Guests have none, but a column that is nearly empty is something else."""
    present = 4 * column.holes < 3 * len(column.texts)
    return column.kind in ("integer", "text") and present


def _may_be_items(text: Column) -> bool:
    """Not a few kinds, nor free text."""
    return FEW_CODES < len(set(text.words)) < len(text.words)


def _mixes_numbers(column: Column) -> bool:
    """As ratings do among a word for "missing" that is yet to be named."""
    return len(column.numbers) > 0 and len(set(column.words)) <= 2


def _holds_kinds(column: Column) -> bool:
    few = 1 < len(set(column.words)) <= min(FEW_CODES, len(column.words) / 2)
    return column.kind == "text" and few and not len(column.numbers)


def _names_kinds(column: Column) -> bool:
    return any(map(names.names_event, {column.name, *column.words}))


def _holds_quantities(column: Column) -> bool:
    """By its name; or by a few returns among counts, most of which are small."""
    if not (column.numeric and len(counts := column.numbers)):
        return False
    returns, small = (
        np.mean(counts < 0),
        column.kind == "integer" and np.median(counts) <= FEW_CODES,
    )
    return bool(returns < 1 / 3 and (names.names_quantity(column.name) or (returns and small)))
