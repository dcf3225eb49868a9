"""What all tables share, whatever their format: named columns, a sample, and chunks to stream."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, partial
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from distcomplete.core.errors import InputError
from distcomplete.core.ids import to_arrow
from distcomplete.core.options import flag
from distcomplete.ingest.readers import cells, limits
from distcomplete.ingest.readers.batch import BATCH_ENTRIES
from distcomplete.ingest.readers.cells import Notation
from distcomplete.ingest.readers.files import listing
from distcomplete.ingest.readers.options import ReadOptions

_DATE = re.compile(r"\d{4}[-/.]\d\d?[-/.]\d\d?([ T].*)?|\d\d?[-/. ]\w{1,9}[-/. ]\d{2,4}([ T].*)?")
_PADDED = re.compile(r"\n0[0-9]+\n")


class Chunk(NamedTuple):
    columns: dict[int, pa.Array]  # by position in the table
    place: Callable[[int], str]  # names the file and line of a row
    skipped: int = 0  # lines that could not be split into the right fields

    def take(self, rows: np.ndarray) -> Chunk:
        columns = {index: column.take(to_arrow(rows)) for index, column in self.columns.items()}
        return Chunk(columns, lambda row: self.place(int(rows[row])), self.skipped)


class Piece(NamedTuple):
    """A share of a table. `chunks(wanted, numeric)` may parse the numeric columns as it reads."""

    chunks: Callable[[Sequence[int], Sequence[int]], Iterator[Chunk]]
    rows: int  # a rough estimate
    path: str | None = None


class Column:
    """A column's name, and what a sample of it shows."""

    def __init__(
        self, name: str, kind: str, texts: list[str], parsed: np.ndarray, bad: np.ndarray
    ) -> None:
        self.name = name
        self.kind = kind  # "empty", "integer", "number", "date" or "text", by most of the cells
        self.texts = texts
        self.parsed = parsed  # NaN where a cell is no number
        self.bad = bad  # the cells that are neither numbers nor missing

    @cached_property
    def numbers(self) -> np.ndarray:
        return self.parsed[np.isfinite(self.parsed)]

    @cached_property
    def words(self) -> list[str]:
        return [self.texts[row] for row in np.flatnonzero(self.bad)]

    @cached_property
    def holes(self) -> int:
        return int((np.isnan(self.parsed) & ~self.bad).sum())

    @property
    def numeric(self) -> bool:
        return self.kind in ("integer", "number", "empty")

    @cached_property
    def distinct(self) -> int:
        return len(set(self.texts))

    @property
    def unique(self) -> bool:
        return self.distinct == len(self.texts)

    @property
    def could_be_ids(self) -> bool:
        return self.kind in ("integer", "text", "date") and 10 * self.holes <= len(self.texts)

    @property
    def is_time(self) -> bool:
        if self.numeric:
            return 2 * int((self.numbers >= 10**8).sum()) > len(self.numbers)
        return self.kind == "date"

    @property
    def padded(self) -> bool:
        """Whether it has numbers such as 007, which are labels."""
        return bool(_PADDED.search("\n".join(["", *self.texts, ""])))


class Tabular(NamedTuple):
    name: str
    columns: list[Column]
    pieces: list[Piece]
    summary: dict[str, Any]
    notation: Notation
    header: bool = True  # without one, columns have no names
    typed: bool = True  # text stays text, even if it looks like a number
    index_names: tuple[str | None, ...] = ()  # of the leading columns that are a pandas index
    unnumbered: int = 0  # those of them that no file stores, and that a column's number skips
    keys: int = 0  # last columns that come from the names of folders, as in item=7/

    @property
    def levels(self) -> int:
        return len(self.index_names)

    def label(self, index: int) -> str:
        return self.columns[index].name or str(index + 1 - self.unnumbered)

    def labels(self, indices: Sequence[int] | None = None) -> str:
        chosen = range(len(self.columns)) if indices is None else indices
        return listing([self.label(index) for index in chosen])

    def find(self, key: str, option: str) -> int:
        """The position of the column that an option names."""
        for fold in (str, str.casefold):
            found = [i for i, column in enumerate(self.columns) if fold(column.name) == fold(key)]
            if len(found) == 1:
                return found[0]
        if key.isdecimal() and 1 <= int(key) <= len(self.columns) - self.unnumbered:
            return int(key) - 1 + self.unnumbered
        raise InputError(
            f"{self.name}: {flag(option)} {key} must name one of the columns {self.labels()}, "
            "or give its number from 1"
        )

    def id_style(self, index: int) -> str:
        """The style of a column of ids, for `cells.parse_ids`."""
        column = self.columns[index]
        if self.typed:
            return "exact"
        if column.kind != "integer" or column.words:
            return "text"
        dotted = {"." in text for text in column.texts if text.lower() not in cells.MISSING}
        return "text" if len(dotted) > 1 else "float" if True in dotted else "integer"


def sample_rows(width: int) -> int:
    return max(20, min(2000, 30_000 // max(width, 1)))


def check_width(name: str, width: int) -> None:
    if width > limits.TABLE_COLUMNS:
        raise InputError(
            f"{name}: {width:,} columns are over the limit of {limits.TABLE_COLUMNS:,}; "
            "give the entries as a long table"
        )


def profile(names: Sequence[str], texts: Sequence[list[str]], notation: Notation) -> list[Column]:
    """The columns of a sample, from the text of the cells of each."""
    flat = _joined(list(chain.from_iterable(texts)))
    numbers, bad = cells.parse_numbers(flat, notation)
    shape = (len(texts), len(flat) // max(len(texts), 1))
    numbers, bad = numbers.reshape(shape), bad.reshape(shape)
    finite = np.isfinite(numbers)
    whole = (~finite | (numbers == np.trunc(numbers))).all(axis=1)
    kinds = np.where(finite.any(axis=1), np.where(whole, "integer", "number"), "empty").tolist()
    columns = list(map(Column, names, kinds, texts, numbers, bad))
    for index in np.flatnonzero(bad.sum(axis=1) > finite.sum(axis=1)):
        words = columns[index].words
        dates = sum(bool(_DATE.fullmatch(word)) for word in words)
        columns[index].kind = "date" if 2 * dates > len(words) else "text"
    return columns


def _joined(texts: list[str]) -> pa.Array:
    """`to_arrow`, without a step in Python for each of a million cells."""
    array = pc.split_pattern(to_arrow(["\0".join(texts)]), "\0").values
    return array if len(array) == len(texts) else to_arrow(texts)


def profile_rows(names: list[str], rows: list[list[str]], notation: Notation) -> list[Column]:
    """The same from rows, of which those that are blank or of another width do not count."""
    rows = [row for row in rows if len(row) == len(names) and any(row)]
    texts = list(map(list, zip(*rows, strict=True))) if rows else [[] for _ in names]
    return profile(names, texts, notation)


def sample_texts(column: pa.Array | pa.ChunkedArray, count: int) -> list[str]:
    return [text or "" for text in cells.as_text(cells.plain(column[:count])).to_pylist()]


def typed_table(
    name: str,
    names: Sequence[str],
    sample: Sequence[pa.Array],
    pieces: list[Piece],
    options: ReadOptions,
    kind: str,
) -> Tabular:
    """A table whose format has names and types. Without rows, the sample's types stand in."""
    check_width(name, len(names))
    notation = Notation(options.decimal or ".", bool(options.decimal), options.missing)
    texts = [sample_texts(column, sample_rows(len(names))) for column in sample]
    columns = profile(names, texts, notation._replace(decimal="."))
    for column, array in zip(columns, sample, strict=True):
        if len(array) == 0:
            column.kind = kind_of_type(array.type)
    return Tabular(name, columns, pieces, {"format": kind}, notation)


def kind_of_type(kind: pa.DataType) -> str:
    if pa.types.is_integer(kind):
        return "integer"
    if pa.types.is_floating(kind) or pa.types.is_decimal(kind):
        return "number"
    return "date" if pa.types.is_temporal(kind) else "text"


def memory_pieces(arrays: Sequence[Any], place: str, first: int = 0) -> list[Piece]:
    """Columns that are in memory. Messages name a row as `place` and its number from `first`."""
    length = len(arrays[0]) if len(arrays) else 0
    step = max(1000, 4 * BATCH_ENTRIES // max(len(arrays), 4))
    return [
        Piece(
            partial(_memory_chunks, [Slice(a[at : at + step]) for a in arrays], place, first + at),
            min(step, length - at),
        )
        for at in range(0, length, step)
    ]


class Slice:
    """Part of an Arrow array, which would by itself be pickled with all of the array's buffers."""

    def __init__(self, array: pa.Array | pa.ChunkedArray) -> None:
        self.array = array

    def __reduce__(self) -> tuple[Any, ...]:
        return Slice, (pa.concat_arrays([cells.plain(self.array)]),)


def _memory_chunks(
    slices: list[Slice], place: str, first: int, wanted: Sequence[int], numeric: Sequence[int]
) -> Iterator[Chunk]:
    yield Chunk({i: cells.plain(slices[i].array) for i in wanted}, numbered(place, first))


def numbered(place: str, first: int) -> Callable[[int], str]:
    return lambda row: f"{place} {first + row}"
