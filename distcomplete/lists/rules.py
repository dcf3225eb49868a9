"""Columns that a user names, for all rows or row by row: to allow, to deny, or as clicks."""

from __future__ import annotations

import csv
import os
from collections.abc import Callable, Mapping, Set
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from distcomplete.core.errors import InputError, warn
from distcomplete.core.ids import UNKNOWN, as_ids, positions_in, same_type, to_numpy
from distcomplete.core.locations import filesystem, redact
from distcomplete.ingest.formats.names import role_of
from distcomplete.ingest.layouts.side_table import read_selection
from distcomplete.lists.query import NO_COLUMNS, Pairs, RowRanges, Rules
from distcomplete.store.sql.database import is_database
from distcomplete.training.ids import KnownIds, ids_of, is_single
from distcomplete.training.lookup import Lookup

SEPARATORS = ",;\t|"
TABLE_SUFFIXES = ".parquet", ".pq", ".feather", ".arrow", ".ipc", ".xlsx", ".xls", ".ods", ".jsonl"


class Selection(NamedTuple):
    rows: pa.Array | None  # distinct ids; None if the columns are for all rows
    columns: Pairs  # in the order given: a line for each of them, or one for all

    @classmethod
    def of(cls, given: Any, name: str, side: Lookup, rows: KnownIds | None) -> Selection:
        """From ids, a mapping of rows to ids, or a frame or a file of one or two columns.

        A table's rows should be among `rows`. Visitors' need not.
        """
        if (columns := side.few(given)) is not None and not is_single(given):
            return cls(None, Pairs(np.array([0, len(columns)]), columns))
        if (listed := _listed(given, name, side.known)) is None:
            listed = read_selection(given)
            if rows is not None:
                _check_rows(name, listed[0], rows)
        named, ids = listed
        columns = side.known.vocabulary.indices(ids)
        _report_unknown(name, ids, columns != UNKNOWN, side.known, must_match=name != "deny")
        pairs = Pairs(np.array([0, len(ids)]), columns)
        if named is not None:
            encoded = named.dictionary_encode()
            named, owners = encoded.dictionary, to_numpy(encoded.indices)
            order = np.argsort(owners, kind="stable")
            pairs = Pairs(owners[order].searchsorted(np.arange(len(named) + 1)), columns[order])
        return cls(named, pairs.where(pairs.columns != UNKNOWN))

    def for_rows(self, ids: pa.Array) -> RowRanges:
        """A row that it does not name gets no column."""
        assert self.rows is not None
        places, (indptr, columns) = positions_in(self.rows, ids), self.columns
        return RowRanges(indptr.take(places, mode="clip"), indptr[places + 1], columns)


class Filters(NamedTuple):
    """What a call allows and denies."""

    rules: Rules  # for all rows
    allow: Selection | None  # row by row
    deny: Selection | None

    @classmethod
    def of(
        cls, allow: Any, deny: Any, side: Lookup, rows: KnownIds | None, repeats: bool = False
    ) -> Filters:
        allow = None if allow is None else Selection.of(allow, "allow", side, rows)
        deny = None if deny is None else Selection.of(deny, "deny", side, rows)
        allowed, denied = None, NO_COLUMNS
        if allow and allow.rows is None:
            allowed, allow = np.sort(allow.columns.columns), None
        if deny and deny.rows is None:
            denied, deny = np.sort(deny.columns.columns), None
        return cls(Rules(allowed, denied, repeats=repeats), allow, deny)

    @property
    def restrict(self) -> bool:
        return bool(self.allow or self.deny or len(self.rules.denied)) or self.rules[0] is not None

    def for_rows(self, ids: Callable[[], pa.Array]) -> Rules:
        if not (self.allow or self.deny):
            return self.rules
        allowed, denied = (each and each.for_rows(ids()) for each in (self.allow, self.deny))
        return self.rules._replace(allowed_by_row=allowed, denied_by_row=denied)


def listed_ids(location: Any) -> list[str]:
    """The lines of a text file."""
    files, path = filesystem(location)
    try:
        with files.open(path, compression="infer") as file:
            lines = file.read().decode("utf-8-sig").splitlines()
    except (OSError, EOFError, UnicodeDecodeError) as error:
        raise InputError(f"{redact(location)}: cannot be read as UTF-8 text: {error}") from None
    return [line.strip() for line in lines if line.strip()]


def _listed(given: Any, name: str, known: KnownIds) -> tuple[pa.Array | None, pa.Array] | None:
    """The row ids, if any, and the column ids. None if it is a table."""
    if isinstance(given, Mapping):
        lists = [_ids(each, name) for each in given.values()]
        owners = np.arange(len(lists)).repeat([len(each) for each in lists])
        ids = pa.concat_arrays(same_type([as_ids([]), *lists]))
        return as_ids(list(given), name).take(owners), ids
    if isinstance(given, str | os.PathLike):
        ids = None if is_database(given) else _one_column(given, name, known)
        return None if ids is None else (None, ids)
    if isinstance(given, list) and given and isinstance(given[0], tuple | list):
        if {len(pair) for pair in given} != {2}:
            raise InputError(f"{name}: expected column ids, or pairs of a row id and a column id")
        rows, columns = (as_ids(list(each), name) for each in zip(*given, strict=True))
        return rows, columns
    if isinstance(given, np.ndarray) and given.shape[1:] == (1,):
        return None, _ids(given[:, 0], name)
    if hasattr(given, "columns") or getattr(given, "ndim", 1) == 2:
        return None
    return None, _ids(given, name)


def _check_rows(name: str, rows: pa.Array | None, known: KnownIds) -> None:
    """Pairs that name no row of the model are likelier a table that was misread."""
    if rows and (known.vocabulary.indices(rows) == UNKNOWN).all():
        warn(
            f"{name}: it is read as pairs of a row id and a column id, but no row id matches "
            f"the model's: the first is {rows[0].as_py()!r}. For a list that holds for "
            "all rows, give the column ids alone"
        )


def _ids(given: Any, name: str) -> pa.Array:
    loose = isinstance(given, Set | range) or hasattr(given, "__next__")
    return ids_of(list(given) if loose else given, name)


def _one_column(location: Any, name: str, known: KnownIds) -> pa.Array | None:
    """None unless it is text of one column. A first line that is no known id is a header."""
    files, path = filesystem(location)
    if not files.exists(path):
        raise InputError(
            f"{name}: there is no file {redact(location)}; in Python, give ids as a list"
        )
    if files.isdir(path) or path.endswith(TABLE_SUFFIXES):
        return None
    lines = listed_ids(location)
    ids = as_ids([next(csv.reader([line]))[0] if line[0] == '"' else line for line in lines], name)
    unknown = known.vocabulary.indices(ids) == UNKNOWN
    if unknown.all() and lines and any(mark in lines[-1] for mark in SEPARATORS):
        return None
    if lines and lines[-1][0] == '"' and len(next(csv.reader(lines[-1:]))) > 1:
        return None
    if not lines or not unknown[0] or lines[0].isdigit():
        return ids
    return ids[1:] if len(ids) > 1 or role_of(lines[0]) == "column" else ids


def _report_unknown(
    name: str, ids: pa.Array, found: np.ndarray, known: KnownIds, must_match: bool
) -> None:
    if not len(ids) and must_match:
        raise InputError(f"{name}: the list is empty, so there is nothing to recommend")
    if found.all():
        return
    first = ids[int(np.argmin(found))].as_py()
    if found.any():
        unknown = pc.count_distinct(ids.filter(~found)).as_py()
        warn(f"{name}: {unknown:,} column ids are unknown to the model, such as {first!r}")
        return
    message = (
        f"{name}: no id matches a column of the model: the first is {first!r}, and the model's "
        f"look like {known.example!r}"
    )
    if must_match:
        raise InputError(message)
    warn(message)
