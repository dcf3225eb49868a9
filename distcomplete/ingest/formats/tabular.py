"""What all tables share, whatever their format: named columns, a sample, and chunks to stream."""

from __future__ import annotations

import re
import shlex
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from distcomplete.core.errors import InputError
from distcomplete.core.ids import to_arrow
from distcomplete.core.options import flag
from distcomplete.ingest.batch import BATCH_ENTRIES
from distcomplete.ingest.files import limits
from distcomplete.ingest.files.streams import listing
from distcomplete.ingest.formats import cells
from distcomplete.ingest.formats.cells import Notation
from distcomplete.ingest.options import ReadOptions

_DATE = re.compile(r"\d{4}[-/.]\d\d?[-/.]\d\d?([ T].*)?|\d\d?[-/. ]\w{1,9}[-/. ]\d{2,4}([ T].*)?")
_FRACTION = re.compile(r"\.|,00?$")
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


@dataclass(eq=False)
class Column:
    """A column's name, and what a sample of it shows."""

    name: str
    kind: str  # "empty", "integer", "number", "date" or "text", by most of the cells
    texts: list[str]
    parsed: np.ndarray  # NaN where a cell is no number
    bad: np.ndarray  # the cells that are neither numbers nor missing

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
    header_lines: tuple[list[str], ...] = ()  # as written, where units or the like follow the names
    own_codes: Mapping[int, tuple[str, ...]] = {}  # that mean "missing" in one column alone

    @property
    def levels(self) -> int:
        return len(self.index_names)

    def chunks(self, wanted: Sequence[int]) -> Iterator[Chunk]:
        return (chunk for piece in self.pieces for chunk in piece.chunks(wanted, []))

    def notation_of(self, index: int | None) -> Notation:
        own = () if index is None else self.own_codes.get(index, ())
        return self.notation._replace(codes=self.notation.codes + own)

    def with_codes(self, options: ReadOptions) -> Tabular:
        codes: dict[int, tuple[str, ...]] = {}
        for key, code in (each.rsplit("=", 1) for each in options.missing_in):
            index = self.find(key, "missing_in")
            codes[index] = (*codes.get(index, ()), code)
        table = self._replace(own_codes=codes, columns=list(self.columns))
        for index in codes:
            name, texts = self.columns[index].name, self.columns[index].texts
            table.columns[index] = profile([name], [texts], table.notation_of(index))[0]
        return table

    def label(self, index: int) -> str:
        return self.columns[index].name or str(index + 1 - self.unnumbered)

    def key(self, index: int) -> str:
        """How a flag can name the column."""
        name = self.columns[index].name
        alone = sum(column.name == name for column in self.columns) == 1
        plain = alone and name.isprintable() and re.fullmatch("(?!-|none$).{1,60}", name)
        return name if plain else str(index + 1 - self.unnumbered)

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
        dotted = {
            bool(_FRACTION.search(text))
            for text in column.texts
            if text.lower() not in cells.MISSING
        }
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
    heads = (cells.as_text(cells.plain(column[: sample_rows(len(names))])) for column in sample)
    texts = [[text or "" for text in head.to_pylist()] for head in heads]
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


def memory_pieces(arrays: Sequence[pa.Array], place: str, first: int = 0) -> list[Piece]:
    """Columns that are in memory. Messages name a row as `place` and its number from `first`."""
    length = len(arrays[0]) if len(arrays) else 0
    step = max(1000, 4 * BATCH_ENTRIES // max(len(arrays), 4))
    return [
        Piece(
            partial(_memory_chunks, [_Slice(a[at : at + step]) for a in arrays], place, first + at),
            min(step, length - at),
        )
        for at in range(0, length, step)
    ]


class _Slice:
    """Part of an Arrow array, which would by itself be pickled with all of the array's buffers."""

    def __init__(self, array: pa.Array | pa.ChunkedArray) -> None:
        self.array = array

    def __reduce__(self) -> tuple[Any, ...]:
        return _Slice, (pa.concat_arrays([cells.plain(self.array)]),)


def _memory_chunks(
    slices: list[_Slice], place: str, first: int, wanted: Sequence[int], numeric: Sequence[int]
) -> Iterator[Chunk]:
    yield Chunk({i: cells.plain(slices[i].array) for i in wanted}, numbered(place, first))


def numbered(place: str, first: int) -> Callable[[int], str]:
    return lambda row: f"{place} {first + row}"


def is_instance(value: Any, module: str, *names: str) -> bool:
    """Like isinstance, but imports nothing: a module that is not loaded has no instances."""
    loaded = sys.modules.get(module)
    return any(isinstance(value, getattr(loaded, name, ())) for name in names)


def as_column(values: Any, name: str) -> pa.Array | pa.ChunkedArray:
    if isinstance(values, pa.Array | pa.ChunkedArray):
        return values
    if getattr(values, "ndim", 1) != 1 or not hasattr(values, "__len__") or isinstance(values, str):
        raise InputError(f"{name}: each column must be a one-dimensional array")
    if is_instance(values, "polars", "Series"):
        return pa.chunked_array(values)
    if is_instance(getattr(values, "dtype", None), "pandas", "SparseDtype"):
        values = np.asarray(values)
    if type(values) is np.ndarray and values.dtype.kind in "biuf" and values.itemsize <= 8:
        return to_arrow(values)
    try:
        return pa.array(values, from_pandas=True)
    except (pa.ArrowException, OverflowError, TypeError, ValueError):
        import pandas as pd

        return to_arrow(["" if pd.isna(value) is True else str(value) for value in values])


def columns_table(
    name: str, names: Sequence[str], columns: Sequence[Any], options: ReadOptions, kind: str
) -> Tabular:
    arrays = [as_column(column, name) for column in columns]
    if len({len(array) for array in arrays}) > 1:
        lengths = ", ".join(f"{len(array):,}" for array in arrays)
        raise InputError(f"{name}: the columns differ in length: {lengths}")
    pieces = memory_pieces(arrays, f"{name}, position")
    return typed_table(name, names, arrays, pieces, options, kind)


def usable_columns(table: Tabular, options: ReadOptions) -> list[int]:
    ignored = {table.find(key, "ignore_column") for key in options.ignore_column}
    return [index for index in range(len(table.columns)) if index not in ignored]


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


class Checks:
    """Gathers the bad lines of a chunk. With `blanks`, lines that are all blank do not count."""

    def __init__(self, chunk: Chunk, notation: cells.Notation, blanks: bool = True) -> None:
        self.chunk, self.notation, self.blanks = chunk, notation, blanks
        self.bad = np.zeros(len(next(iter(chunk.columns.values()))), bool)
        self.problems: list[tuple[np.ndarray, int, Callable[[object], str]]] = []
        self.doubts: dict[str, Callable[[], str]] = {}
        self.aside: int | None = None  # a column that does not keep a line from being blank

    def add(self, bad: np.ndarray, index: int, describe: Callable[[object], str]) -> None:
        if bad.any():
            self.bad |= bad
            self.problems.append((bad, index, describe))

    def doubt(
        self, subject: str, odd: np.ndarray, index: int, describe: Callable[[object], str]
    ) -> None:
        """For lines that are worth a warning, and no refusal."""
        if odd.any():
            row, chunk = int(np.argmax(odd)), self.chunk
            text = describe(chunk.columns[index][row].as_py())
            self.doubts[subject] = lambda: f"{chunk.place(row)}: {text}"

    def ids(self, index: int, style: str, role: str) -> pa.Array:
        ids, bad = cells.parse_ids(self.chunk.columns[index], style)
        self.add(bad, index, lambda cell: f"the {role} id {cells.id_problem(cell)}")
        return ids

    def numbers(self, index: int, what: str = "value", where: str = "") -> np.ndarray:
        values, bad = cells.parse_numbers(self.chunk.columns[index], self.notation)
        self.add(bad, index, lambda cell: f"the {what} {_not_a_number(str(cell), where)}")
        self.add(
            np.isinf(values), index, lambda cell: f"the {what} {str(cell)[:60]}{where} is infinite"
        )
        return values

    def settle(self, skip: bool, advice: str = "; --bad-lines skip leaves such lines out") -> int:
        """Raises for the first bad line, or counts them. `bad` then marks the lines to drop."""
        if not self.problems:
            return self.chunk.skipped
        counted = (column for index, column in self.chunk.columns.items() if index != self.aside)
        blank = np.logical_and.reduce(list(map(cells.is_empty, counted)))
        rows = np.flatnonzero(self.bad & ~(blank & self.blanks))
        if len(rows) and not skip:
            row = int(rows[0])
            _, index, describe = next(problem for problem in self.problems if problem[0][row])
            problem = describe(self.chunk.columns[index][row].as_py())
            raise InputError(f"{self.chunk.place(row)}: {problem}{advice}")
        return self.chunk.skipped + len(rows)


def _not_a_number(cell: str, where: str) -> str:
    marked = cell.lstrip("+-").replace(",", "").replace(".", "").isdecimal()
    hint = "check --decimal" if marked else word_advice(cell)
    return f"{cell[:60]!r}{where} is not a number ({hint})"


def word_advice(word: str) -> str:
    """For a word among numbers. A result below a limit is no hole: its fill would be too high."""
    if cells.LIMIT.fullmatch(word):
        return "only `fill` reads limits of detection"
    advice = "if it means missing, name it with --missing"
    advice += f"={shlex.quote(word)}" if word.isprintable() and len(word) < 40 else ""
    low = re.fullmatch(r"(?i)n\.?d\.?|(not |non-?|un)detect\w*|tr(ace)?", word)
    return advice + ("; if it means too low to measure, write <LOD" if low else "")
