"""JSON Lines, and JSON arrays of records."""

from __future__ import annotations

import json
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.json

from distcomplete.core.errors import InputError
from distcomplete.core.ids import to_arrow
from distcomplete.ingest.formats import cells, tabular
from distcomplete.ingest.formats.delimited import PART_BYTES
from distcomplete.ingest.formats.lines import Lines, Passage
from distcomplete.ingest.formats.tabular import Chunk, Piece, Tabular
from distcomplete.ingest.options import ReadOptions

_SPACES = " \t\xa0"  # dropped round a cell, as in CSV
_TYPES = {int: pa.int64(), float: pa.float64(), str: pa.string()}


def _record(line: bytes) -> dict[str, Any] | None:
    try:
        record = json.loads(line)
    except (ValueError, RecursionError):
        return None
    return record if isinstance(record, dict) else None


def _text(value: Any) -> str:
    if isinstance(value, float) and value.is_integer() and abs(value) < 2**53:
        return str(int(value))
    return "" if value is None else str(value).strip(_SPACES)


def _columns(records: list[dict[str, Any]], names: Sequence[str]) -> list[pa.Array]:
    return [to_arrow([_text(record.get(name)) for record in records]) for name in names]


class JsonLines(NamedTuple):
    lines: Lines
    names: list[str]
    types: list[pa.DataType]  # as the sample has them
    skip_bad: bool

    def chunks(self, wanted: Sequence[int], numeric: Sequence[int]) -> Iterator[Chunk]:
        names = [self.names[i] for i in wanted]
        types = [pa.float64() if i in numeric else self.types[i] for i in wanted]
        # A key that the sample lacks would be a column of a wide table that is never read.
        extra = "error" if len(numeric) > 2 else "ignore"
        for passage in self.lines.passages():
            try:
                arrays, skipped = self._quickly(passage, names, types, extra), 0
            except (pa.ArrowException, UnicodeError):
                records, skipped = self._slowly(passage, extra)
                arrays = _columns(records, names)
            yield Chunk(
                dict(zip(wanted, arrays, strict=True)), partial(self._place, passage), skipped
            )

    def _quickly(
        self, passage: Passage, names: list[str], types: list[pa.DataType], extra: str
    ) -> list[pa.Array]:
        fields = dict(zip(names, types, strict=True))
        if extra == "error":
            fields = dict(zip(self.names, self.types, strict=True)) | fields
        if not _only_objects(passage.data):
            raise pa.ArrowInvalid("a line is not an object")
        table = pyarrow.json.read_json(
            pa.py_buffer(passage.data),
            pyarrow.json.ReadOptions(use_threads=False, block_size=len(passage.data) + 1),
            pyarrow.json.ParseOptions(pa.schema(fields), unexpected_field_behavior=extra),
        )
        arrays = (cells.plain(table[name]) for name in names)
        return [pc.utf8_trim(each, _SPACES) if cells.is_text(each) else each for each in arrays]

    def _slowly(self, passage: Passage, extra: str) -> tuple[list[dict[str, Any]], int]:
        records, skipped = [], 0
        for number, line in enumerate(passage.data.split(b"\n")):
            record = _record(line)
            if record is not None:
                if extra == "error" and (new := record.keys() - self.names):
                    place = self.lines.place(passage.before, number)
                    raise InputError(f"{place}: the first lines have no key {min(new)!r}")
                records.append(record)
            elif line.strip() and not self.skip_bad:
                raise InputError(
                    f"{self.lines.place(passage.before, number)}: this is not a JSON object; "
                    "--bad-lines skip leaves such lines out"
                )
            else:
                skipped += bool(line.strip())
        return records, skipped

    def _place(self, passage: Passage, row: int) -> str:
        lines = passage.data.split(b"\n")
        numbers = [number for number, line in enumerate(lines) if _record(line) is not None]
        return self.lines.place(
            passage.before, numbers[min(row, len(numbers) - 1)] if numbers else 0
        )


def _only_objects(data: bytes) -> bool:
    """Arrow reads a line of `null` as a row, or crashes on it."""
    return data.startswith(b"{") and data.count(b"\n{") + 1 == data.count(b"\n")


def _type_of(records: list[dict[str, Any]], name: str) -> pa.DataType:
    found = {type(record.get(name)) for record in records}
    return next((_TYPES[kind] for kind in (str, float, int) if kind in found), pa.string())


def open_json(lines: Lines, sample: bytes, options: ReadOptions) -> Tabular:
    name, path = lines.file.name, lines.file.path
    head = [line for line in sample.split(b"\n", 2000)[:-1] if line.strip()]
    records = [record for record in map(_record, head) if record is not None]
    whole = sample.lstrip().startswith(b"[") or not records
    records = _document(lines) if whole else records
    names = list(dict.fromkeys(key for record in records for key in record))
    tabular.check_width(name, len(names))
    if whole:
        pieces = tabular.memory_pieces(_columns(records, names), f"{name}, record", 1)
    else:
        types, skip_bad = [_type_of(records, each) for each in names], options.bad_lines == "skip"
        pieces = [
            Piece(JsonLines(each, names, types, skip_bad).chunks, each.estimate(sample), path)
            for each in lines.split(PART_BYTES)
        ]
    table = tabular.typed_table(
        name, names, _columns(records[:2000], names), pieces, options, "json"
    )
    return table._replace(typed=False)


def _document(lines: Lines) -> list[dict[str, Any]]:
    name = lines.file.name
    try:
        records = json.loads(lines.file.read().decode(lines.encoding or "utf-8").lstrip("\ufeff"))
    except json.JSONDecodeError as error:
        raise InputError(f"{name}, line {error.lineno}: this is not JSON: {error.msg}") from None
    except (ValueError, RecursionError):
        records = None
    if not isinstance(records, list) or not all(isinstance(each, dict) for each in records):
        raise InputError(f"{name}: JSON must have an object on each line, or an array of objects")
    return records
