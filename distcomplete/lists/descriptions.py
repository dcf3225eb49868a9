"""What a person needs beside an id, such as a title; and caps on a genre or a brand in one list."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from distcomplete.blocked.vocabulary import Vocabulary
from distcomplete.core.errors import InputError, warn
from distcomplete.core.ids import UNKNOWN, as_ids, to_arrow, to_numpy
from distcomplete.core.options import whole
from distcomplete.ingest.formats.names import role_of
from distcomplete.ingest.layouts.side_table import read_side_table
from distcomplete.kernels.candidates import within_caps
from distcomplete.lists.frames import Fields
from distcomplete.lists.query import NONE, Lists, Query
from distcomplete.lists.tasks import TASK_LINES

WIDENING = 4  # by which the search grows, while caps leave a list short
STEADY = 0.9  # A column of a log describes the id if that spares so much of a guess's errors.


class Descriptions(NamedTuple):
    table: pa.Table  # without the ids
    lines: np.ndarray  # of each of the model's ids in it, or UNKNOWN

    @classmethod
    def read(cls, source: object, side: str, known: Vocabulary) -> Descriptions:
        """From a table with a line for each id; or from a log, such as a shop's orders."""
        table = read_side_table(source, side=side)
        table = pa.table(list(map(_plain, table.columns)), table.column_names)
        indices = _indices(table.column(key := _key(table, side, known)), known)
        if not (count := _count(indices)):
            raise InputError(
                f"describe: none of its ids is the model's: its first column holds ids like "
                f"{table[0][0].as_py()!r}, and the model's look like {known.span(0, 1).ids[0]}"
            )
        matched = indices != UNKNOWN
        table, indices = table.remove_column(key).filter(to_arrow(matched)), indices[matched]
        if count < len(indices):
            table, indices = _steady(table, indices)
        if not table.num_columns:
            raise InputError("describe: it has no column that describes the ids, such as a title")
        if count < len(known):
            warn(f"describe: it has {count:,} of the model's {len(known):,} {side}")
        lines = np.full(len(known), UNKNOWN, np.int32)
        lines[indices] = np.arange(len(indices))
        return cls(table, lines)

    def joined(self, fields: Fields, indices: np.ndarray, prefix: str) -> Fields:
        """A name that the lists already have gets the prefix."""
        lines = self.lines[indices]
        own = self.table.take(pa.array(lines, mask=lines == UNKNOWN))
        names = (f"{prefix}_{name}" if name in fields else name for name in own.column_names)
        return fields | dict(zip(names, (c.combine_chunks() for c in own.columns), strict=True))


class Caps(NamedTuple):
    """A label is one value of a capped column. An id has as many as its cells list."""

    lines: np.ndarray  # as in Descriptions
    indptr: np.ndarray  # into `labels`, by line
    labels: np.ndarray
    limits: np.ndarray  # by label

    @classmethod
    def of(cls, at_most: object, described: Descriptions | None) -> Caps:
        from distcomplete.features.encoding import items_of, separator_of  # It brings SciPy.

        if not isinstance(at_most, Mapping) or described is None:
            raise InputError("at_most caps a column of describe: --describe FILE --at-most genre=2")
        owners, labels, limits = [], [], list[int]()
        for name, limit in at_most.items():
            if str(name) not in (names := described.table.column_names):
                raise InputError(f"at_most: describe has no column {name!r}, only {names}")
            cells = described.table[str(name)].combine_chunks().cast(pa.string())
            lines, items = items_of(cells, separator_of(cells))
            encoded = items.dictionary_encode()
            owners.append(lines)
            labels.append(len(limits) + to_numpy(encoded.indices))
            limits += [whole(1).checked(f"at_most {name}", limit)] * len(encoded.dictionary)
        pairs = np.unique(np.concatenate(owners).astype(np.int64) << 32 | np.concatenate(labels))
        indptr = pairs.searchsorted(np.arange(len(described.table) + 1) << 32)
        return cls(described.lines, indptr, pairs.astype(np.int32), np.array(limits, np.int64))

    def best(self, uncapped: Callable[[Query, int], Lists], query: Query, top: int) -> Lists:
        """Each list passes over what would break a cap, as far down as it takes to fill it."""
        top = min(top, len(self.lines))
        lists, depth, short = Lists.empty(len(query.rows), top), top, np.arange(len(query.rows))
        while len(short):
            depth, again = min(WIDENING * depth, len(self.lines)), []
            for rows in np.array_split(short, -(-len(short) * depth // TASK_LINES)):
                pool = uncapped(query.take(rows), depth)
                found = Lists.empty(len(rows), top)
                within_caps(tuple(pool), tuple(self), np.zeros_like(self.limits), tuple(found))
                lists.columns[rows], lists.scores[rows] = found
                again.append(rows[(found.columns[:, -1] == NONE) & (pool.columns[:, -1] != NONE)])
            short = np.concatenate(again) if depth < len(self.lines) else short[:0]
        return lists


def _plain(cells: pa.ChunkedArray) -> pa.Array:
    """A year is 1995, not 1995.0."""
    column = cells.combine_chunks()
    if pa.types.is_floating(column.type):
        with suppress(pa.ArrowInvalid):
            return column.cast(pa.int64())
    return pc.utf8_trim_whitespace(column) if pa.types.is_string(column.type) else column


def _key(table: pa.Table, side: str, known: Vocabulary) -> int:
    """The column of the ids. In a log, the numbers of the other side may well be among them too."""
    if (firsts := len(table.column(0).unique())) == len(table):
        return 0
    other = "row" if side == "columns" else "column"

    def evidence(k: int) -> tuple[bool, int, int]:
        count = _count(_indices(cells := table.column(k), known))
        favoured = k == 0 and 2 * firsts > len(table)  # a table with some ids twice
        plausible = count > 0 and role_of(table.column_names[k]) != other
        return plausible, count * (1 + favoured), -len(cells.unique())

    return max(range(table.num_columns), key=evidence)


def _count(indices: np.ndarray) -> int:
    return len(np.unique(indices[indices != UNKNOWN]))


def _indices(cells: pa.ChunkedArray, known: Vocabulary) -> np.ndarray:
    if pa.types.is_floating(cells.type):
        return np.full(len(cells), UNKNOWN)
    encoded = cells.combine_chunks().dictionary_encode()
    indices = np.append(known.indices(as_ids(encoded.dictionary)), UNKNOWN)
    return indices[to_numpy(encoded.indices, UNKNOWN)]


def _steady(table: pa.Table, indices: np.ndarray) -> tuple[pa.Table, np.ndarray]:
    """The columns that depend on the id, with a line for each id that has its commonest values."""
    distinct, owners = np.unique(indices, return_inverse=True)
    kept = {}
    for name in table.column_names:
        encoded = table[name].combine_chunks().dictionary_encode(null_encoding="encode")
        codes = to_numpy(encoded.indices)
        pairs, counts = np.unique(owners.astype(np.int64) << 32 | codes, return_counts=True)
        order = np.lexsort((-counts, pairs >> 32))
        firsts = order[(pairs[order] >> 32).searchsorted(np.arange(len(distinct)))]
        by_id, by_guess = (
            len(codes) - right for right in (counts[firsts].sum(), np.bincount(codes).max())
        )
        if by_id <= (1 - STEADY) * by_guess:
            kept[name] = encoded.dictionary.take(to_arrow(pairs[firsts].astype(np.int32)))
    return pa.table(kept), distinct
