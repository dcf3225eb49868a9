"""A table as runs of rows, and the fills that go back into them."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from distcomplete.core.errors import InputError
from distcomplete.core.ids import same_type, to_arrow
from distcomplete.core.locations import Location
from distcomplete.ingest.readers.files import File
from distcomplete.store.outputs import open_writer


class Block(NamedTuple):
    """A run of rows."""

    numbers: np.ndarray  # the numeric columns as float64, with NaN in the holes
    columns: list[pa.Array]  # every column as it came; none for an array

    @classmethod
    def joined(cls, blocks: Sequence[Block]) -> Block:
        if len(blocks) == 1:
            return blocks[0]
        columns = zip(*(block.columns for block in blocks), strict=True)
        numbers = np.concatenate([block.numbers for block in blocks])
        return cls(numbers, [pa.concat_arrays(one_type(parts)) for parts in columns])

    def take(self, rows: np.ndarray | slice) -> Block:
        if isinstance(rows, slice):
            return Block(self.numbers[rows], [column[rows] for column in self.columns])
        indices = to_arrow(rows)
        return Block(self.numbers[rows], [column.take(indices) for column in self.columns])


class Patch(NamedTuple):
    """A block and what goes into its holes. `holed` and `whole` are the same for every block."""

    block: Block
    numbers: np.ndarray  # with NaN where a hole stays
    holed: np.ndarray  # of each numeric column: whether it has a hole anywhere
    whole: np.ndarray  # whether its fills are integers
    levels: dict[int, pa.Array]  # for some other columns: a fill, or null, for each row

    def merged(self) -> np.ndarray:
        return np.where(np.isnan(self.block.numbers), self.numbers, self.block.numbers)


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
    hole_words: frozenset[str] = frozenset()  # how text columns spell a hole

    def blocks(self, height: int) -> Iterator[Block]:
        """Of this many rows each, but for the last, however the source is cut up."""
        waiting, count = [], 0
        for chunk in self._chunks():
            waiting.append(chunk)
            count += len(chunk.numbers)
            if count >= height:
                joined, count = Block.joined(waiting), count % height
                for start in range(0, len(joined.numbers) - count, height):
                    yield joined.take(slice(start, start + height))
                waiting = [joined.take(slice(len(joined.numbers) - count, None))] * bool(count)
        if count:
            yield Block.joined(waiting)

    def find(self, key: str, option: str) -> int:
        raise InputError(f"{self.name}: an array has no column {key!r}")

    def is_numeric(self, index: int) -> bool:
        """Whether the column holds numbers, be they measurements or labels."""
        return True

    def has_fractions(self, index: int) -> bool:
        return True

    @abstractmethod
    def _chunks(self) -> Iterator[Block]: ...

    @abstractmethod
    def filled(self, patches: Iterable[Patch]) -> Any:
        """The whole table: of the kind that came in, or a frame for a file."""

    def write(self, path: Location, patches: Iterable[Patch]) -> None:
        with open_writer(path, header=self.header, separator=self.separator) as writer:
            for patch in patches:
                writer.write(self.arrow(patch, path))

    @abstractmethod
    def arrow(self, patch: Patch, path: Location | None = None) -> pa.Table:
        """The filled block, as the writer of this path should get it."""


def nullable(values: np.ndarray) -> pa.Array:
    return pa.array(values, mask=np.isnan(values))


def one_type(arrays: Sequence[pa.Array]) -> list[pa.Array]:
    kinds = {array.type for array in arrays}
    if len(kinds) > 1 and any(map(pa.types.is_floating, kinds)) and pa.string() not in kinds:
        return [array.cast(pa.float64(), safe=False) for array in arrays]
    return list(arrays) if len(kinds) == 1 else same_type(list(arrays))
