"""A table as stretches of rows, and the fills that go back into them."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from distcomplete.core.errors import InputError
from distcomplete.core.ids import same_type, to_arrow
from distcomplete.core.locations import Location
from distcomplete.ingest.files import limits
from distcomplete.ingest.files.streams import File
from distcomplete.ingest.formats.arrays import as_floats
from distcomplete.ingest.formats.cells import Notation
from distcomplete.ingest.options import ReadOptions
from distcomplete.store.outputs import open_writer, output_format


class Stretch(NamedTuple):
    numbers: np.ndarray  # the numeric columns as float64, with NaN in the holes
    columns: list[pa.Array]  # every column as it came; none for an array

    @classmethod
    def joined(cls, stretches: Sequence[Stretch]) -> Stretch:
        if len(stretches) == 1:
            return stretches[0]
        columns = zip(*(stretch.columns for stretch in stretches), strict=True)
        numbers = np.concatenate([stretch.numbers for stretch in stretches])
        return cls(numbers, [pa.concat_arrays(one_type(parts)) for parts in columns])

    def take(self, rows: np.ndarray | slice) -> Stretch:
        if isinstance(rows, slice):
            return Stretch(self.numbers[rows], [column[rows] for column in self.columns])
        indices = to_arrow(rows)
        return Stretch(self.numbers[rows], [column.take(indices) for column in self.columns])


class Patch(NamedTuple):
    """A stretch and what goes into its holes. `holed` and `whole` are of the whole table."""

    stretch: Stretch
    numbers: np.ndarray  # with NaN where a hole stays
    holed: np.ndarray  # of each numeric column: whether it has a hole anywhere
    whole: np.ndarray  # whether its fills are integers
    levels: dict[int, pa.Array]  # for some other columns: a fill, or null, for each row
    draw: int | None = None

    def merged(self) -> np.ndarray:
        return np.where(np.isnan(self.stretch.numbers), self.numbers, self.stretch.numbers)


class Table(ABC):
    """Columns are known by their position, counting those of a frame's index."""

    name: str
    names: list[str]
    numeric: list[int]
    usable: list[int]  # all but those that were to be ignored
    label: int | None = None
    files: Sequence[File] = ()  # that it is read from
    header: bool = False
    separator: str = ","  # for writing
    index_levels: int = 0
    notation: Notation = Notation()
    coded: Sequence[int] = ()  # named as categories, whatever they hold
    header_lines: Sequence[list[str]] = ()  # where there are several

    def stretches(self, height: int) -> Iterator[Stretch]:
        """Of this many rows each, but for the last, however the source is cut up."""
        waiting, count = [], 0
        for chunk in self._chunks():
            waiting.append(chunk)
            count += len(chunk.numbers)
            if count >= height:
                joined, count = Stretch.joined(waiting), count % height
                for start in range(0, len(joined.numbers) - count, height):
                    yield joined.take(slice(start, start + height))
                waiting = [joined.take(slice(len(joined.numbers) - count, None))] * bool(count)
        if count:
            yield Stretch.joined(waiting)

    def find(self, key: str, option: str) -> int:
        raise InputError(f"{self.name}: an array has no column {key!r}")

    def key(self, index: int) -> str:
        """How a flag can name the column."""
        return str(index + 1)

    def hole_words(self, index: int) -> frozenset[str]:
        """How a column of text spells a hole, in lower case."""
        return frozenset()

    def notes(self) -> dict[str, str]:
        """On what was found in reading it."""
        return {}

    def is_numeric(self, index: int) -> bool:
        """Whether the column holds numbers, be they measurements or labels."""
        return True

    def has_fractions(self, index: int) -> bool:
        return True

    @abstractmethod
    def _chunks(self) -> Iterator[Stretch]: ...

    @abstractmethod
    def filled(self, patches: Iterable[Patch]) -> Any:
        """The whole table: of the kind that came in, or a frame for a file."""

    def write(self, path: Location, patches: Iterable[Patch]) -> None:
        lines = () if output_format(path) == ".parquet" else self.header_lines
        with open_writer(
            path, header=self.header and not lines, separator=self.separator
        ) as writer:
            for patch in patches:
                for number, line in enumerate(lines):
                    drawn = ["draw" * (not number)] * (patch.draw is not None)
                    texts = [*drawn, *line, *self.names[len(line) :]]
                    writer.write(pa.table([[text or None] for text in texts], texts))
                lines = ()
                writer.write(with_draw(self.arrow(patch, path), patch.draw))

    @abstractmethod
    def arrow(self, patch: Patch, path: Location | None = None) -> pa.Table:
        """The filled stretch, as the writer of this path should get it."""


def with_draw(table: pa.Table, draw: int | None) -> pa.Table:
    return table if draw is None else table.add_column(0, "draw", [np.full(len(table), draw)])


def nullable(values: np.ndarray) -> pa.Array:
    return pa.array(values, mask=np.isnan(values))


def one_type(arrays: Sequence[pa.Array]) -> list[pa.Array]:
    kinds = {array.type for array in arrays}
    if len(kinds) > 1 and any(map(pa.types.is_floating, kinds)) and pa.string() not in kinds:
        return [array.cast(pa.float64(), safe=False) for array in arrays]
    return list(arrays) if len(kinds) == 1 else same_type(list(arrays))


class ArrayTable(Table):
    def __init__(
        self, name: str, array: np.ndarray, options: ReadOptions, files: list[File]
    ) -> None:
        limits.check_shape(name, array.shape, array.size)
        self.name, self.array, self.options, self.files = name, array, options, files
        self.numeric = self.usable = list(range(array.shape[1]))
        self.names = list(map(str, self.numeric))

    def _chunks(self) -> Iterator[Stretch]:
        height = 2**22 // max(len(self.names), 1) + 1
        for start in range(0, len(self.array), height):
            values = as_floats(self.array[start : start + height], self.name, self.options)
            if np.isinf(values).any():
                row, column = np.argwhere(np.isinf(values))[0] + [start, 0]
                raise InputError(f"{self.name}, row {row}, column {column}: the value is infinite")
            yield Stretch(values, [])

    def filled(self, patches: Iterable[Patch]) -> Any:
        result = np.concatenate([patch.merged() for patch in patches])
        if self.files:
            import pandas as pd

            return pd.DataFrame(result)
        if self.array.dtype.kind == "f":
            result = result.astype(self.array.dtype, copy=False)
        return np.ma.masked_invalid(result) if np.ma.isMaskedArray(self.array) else result

    def arrow(self, patch: Patch, path: Location | None = None) -> pa.Table:
        return pa.Table.from_arrays(list(map(nullable, patch.merged().T)), self.names)
