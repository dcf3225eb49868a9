"""CSV and its kin, parsed block by block with Arrow."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from distcomplete.core.errors import InputError
from distcomplete.core.ids import to_arrow, to_numpy
from distcomplete.ingest.readers import cells, limits
from distcomplete.ingest.readers.dialect import Dialect, detect_separator, rough_width
from distcomplete.ingest.readers.heading import COMMENT_MARKS, read_heading
from distcomplete.ingest.readers.lines import Block, Lines
from distcomplete.ingest.readers.options import ReadOptions
from distcomplete.ingest.readers.tabular import Chunk, Piece, Tabular, check_width, profile

PART_BYTES = 16 * 2**20
_MANY_COLUMNS, _FEW_LINES = 2000, 100  # There Arrow spends more on a column than on its cells.
_BLOCK_HEADING = re.compile(rb"^[^\s,;:]+:[ \t]*\n", re.MULTILINE)
_NULLS = ["", "NA", "N/A", "NaN", "nan", "NULL", "null", "None", "\\N", "?", "-"]


@dataclass(frozen=True)
class Delimited:
    """A range of lines, and how to cut them into fields."""

    lines: Lines
    dialect: Dialect
    width: int
    skip: int  # lines above the data
    decimal: str
    skip_bad: bool
    headings: bool = False  # lines such as "17:" stand between the others

    def chunks(self, wanted: Sequence[int], numeric: Sequence[int]) -> Iterator[Chunk]:
        skip = 0 if self.lines.start else self.skip
        held, origin = b"", (0, 0)  # the start of the data: a block, and lines below that
        for block, last in _with_last(self.lines.blocks()):
            data, dropped = _drop_lines(block.data, skip)
            skip -= dropped
            origin = origin if held else (block.before, dropped)
            raw = held + data
            wait = not last and len(held) < limits.LINE_BYTES
            normal = self.dialect.normalise(raw)
            data, skipped = self._whole_records(normal, origin, wait)
            if data:
                chunk = self._parse(data, origin, wanted, numeric)
                yield chunk._replace(skipped=chunk.skipped + skipped)
            held = b""
            if len(data) < len(normal):
                done = data.count(b"\n")
                held, origin = _drop_lines(raw, done)[0], (origin[0], origin[1] + done)

    def _whole_records(self, data: bytes, origin: tuple[int, int], wait: bool) -> tuple[bytes, int]:
        """Blanks and counts lines with a faulty quote; `wait` leaves off an unfinished end."""
        kept: list[bytes] = []
        start = 0
        for quote in self.dialect.open_quotes(data):
            unfinished = self.dialect.may_close_later(data, quote)
            if wait and unfinished:
                data = data[: start + self._record_start(data[start:], quote - start)]
                break
            cut_short = unfinished and self.lines.stop not in (None, self.lines.file.size)
            if not self.skip_bad or cut_short:
                place = self.lines.place(origin[0], origin[1] + data.count(b"\n", 0, quote))
                raise InputError(f"{place}: a quote opens and is not closed")
            kept.append(data[start : data.rfind(b"\n", 0, quote) + 1])
            start = data.index(b"\n", quote)
        return b"".join([*kept, data[start:]]), len(kept)

    def _record_start(self, data: bytes, position: int) -> int:
        start = 0
        for record in self.dialect.records(data):
            if start + len(record) > position:
                break
            start += len(record)
        return start

    def _parse(
        self, data: bytes, origin: tuple[int, int], wanted: Sequence[int], numeric: Sequence[int]
    ) -> Chunk:
        if self.headings:
            data = data.replace(b":\n", b":" + self.dialect.mark * (self.width - 1) + b"\n")
        skipped = 0
        for attempt in (numeric, (), None):
            if attempt is None:
                data, skipped = self._without_misfits(data, origin)
            try:
                arrays = self._read(data, wanted, attempt or ())
                break
            except pa.ArrowInvalid as error:
                if attempt is None:
                    place = self.lines.place(*origin)
                    raise InputError(f"{place} or below: {str(error)[:200]}") from None
        columns = dict(zip(wanted, arrays, strict=True))
        return Chunk(columns, partial(self._place, data, origin), skipped)

    def _read(self, data: bytes, wanted: Sequence[int], numeric: Sequence[int]) -> list[pa.Array]:
        if self.width > _MANY_COLUMNS and data.count(b"\n") < _FEW_LINES:
            return self.dialect.columns(data, self.width, wanted)
        types = dict.fromkeys(map(str, wanted), pa.string())
        types |= dict.fromkeys(map(str, numeric), pa.float64())
        table = csv.read_csv(
            pa.py_buffer(data),
            csv.ReadOptions(
                column_names=[str(i) for i in range(self.width)],
                use_threads=False,
                block_size=len(data) + 1,
            ),
            csv.ParseOptions(delimiter=self.dialect.mark.decode(), newlines_in_values=True),
            csv.ConvertOptions(
                column_types=types,
                include_columns=list(map(str, wanted)),
                null_values=_NULLS,
                check_utf8=False,
                decimal_point=self.decimal,
            ),
        )
        return list(map(cells.plain, table.columns))

    def _without_misfits(self, data: bytes, origin: tuple[int, int]) -> tuple[bytes, int]:
        """Blanks the lines that have too few or too many fields, and counts the bad ones."""
        kept: list[bytes] = []
        skipped = 0
        for record in self.dialect.records(data):
            quick = b'"' not in record and record.count(self.dialect.mark) + 1 == self.width
            if not quick and len(fields := self.dialect.fields(record)) != self.width:
                if self.width < len(fields) and not any(fields[self.width :]):
                    record = record[: self.width - len(fields) - 1] + b"\n"
                else:
                    bad = any(fields) and not fields[0].startswith(COMMENT_MARKS)
                    if bad and not self.skip_bad:
                        line = origin[1] + b"".join(kept).count(b"\n")
                        raise self._misfit(self.lines.place(origin[0], line), fields)
                    skipped += bad
                    record = b"\n" * record.count(b"\n")
            kept.append(record)
        return b"".join(kept), skipped

    def _misfit(self, place: str, fields: list[str]) -> InputError:
        text = self.dialect.separator.decode().join(fields)
        return InputError(
            f"{place}: expected {self.width} fields and found {len(fields)} in {text[:60]!r}; "
            "check --separator and --skip-rows, or leave such lines out with --bad-lines skip"
        )

    def _place(self, data: bytes, origin: tuple[int, int], row: int) -> str:
        line = origin[1]
        for record in self.dialect.records(data):
            row -= record != b"\n"
            if row < 0:
                break
            line += record.count(b"\n")
        return self.lines.place(origin[0], line)


def _with_last(blocks: Iterator[Block]) -> Iterator[tuple[Block, bool]]:
    block = next(blocks, None)
    while block is not None:
        following = next(blocks, None)
        yield block, following is None
        block = following


def _drop_lines(data: bytes, count: int) -> tuple[bytes, int]:
    pieces = data.split(b"\n", min(count, len(data)))
    return pieces[-1], len(pieces) - 1


def open_delimited(lines: Lines, sample: bytes, options: ReadOptions) -> Tabular:
    """`sample` holds the first lines."""
    sample_body, titles = _drop_lines(sample, options.skip_rows or 0)
    check_width(lines.file.name, rough_width(sample_body, options.separator))
    if options.layout == "blocks" or (options.layout is None and _has_blocks(sample_body)):
        return _open_blocks(lines, sample_body, options)
    separator = options.separator or detect_separator(sample_body)
    dialect = Dialect(separator)
    records = list(islice(dialect.records(dialect.normalise(sample_body)), 2200))
    rows = [list(map(str.strip, dialect.fields(record))) for record in records]
    heading = read_heading(
        lines.file.name, [[""]] * titles + rows, options, partial(_count_lines, lines), separator
    )
    skip = titles + b"".join(records[: heading.height - titles]).count(b"\n")
    # A smaller file gets smaller parts, so that threads still share it.
    part_bytes = min(max(lines.file.size, PART_BYTES) // 4, PART_BYTES)
    ranges = lines.split(max(part_bytes, 2 * len(sample)))
    width, decimal = len(heading.columns), heading.notation.decimal
    readers = [
        Delimited(each, dialect, width, skip, decimal, options.bad_lines == "skip")
        for each in ranges
    ]
    pieces = [Piece(r.chunks, estimate_rows(r.lines, sample), lines.file.path) for r in readers]
    summary = {
        "format": "text",
        "encoding": lines.encoding or "utf-8",
        "separator": separator,
        "decimal": decimal,
        **heading.summary,
    }
    return Tabular(
        lines.file.name, heading.columns, pieces, summary, heading.notation, heading.header, False
    )


def _count_lines(lines: Lines) -> int:
    """Those that hold more than separators."""
    blank = re.compile(rb"\n[ \t,;|]*+(?=\n)")
    return sum(b.data.count(b"\n") - len(blank.findall(b"\n" + b.data)) for b in lines.blocks())


def estimate_rows(lines: Lines, sample: bytes) -> int:
    size = (lines.stop or lines.file.size) - lines.start
    unpacked = size * 4 if lines.file.packing else size
    return unpacked * sample.count(b"\n") // max(len(sample), 1) + 1


def _has_blocks(sample: bytes) -> bool:
    """One block alone must have a numeric heading: "Ratings:" is a title."""
    sample = sample.lstrip()
    headings, starts = _BLOCK_HEADING.findall(sample), _BLOCK_HEADING.match(sample)
    return bool(starts) and (len(headings) > 1 or headings[0].strip()[:-1].isdigit())


def _open_blocks(lines: Lines, sample: bytes, options: ReadOptions) -> Tabular:
    """A heading such as "17:" gives the column id of the lines below it."""
    body = _BLOCK_HEADING.sub(b"", sample)
    dialect = Dialect(options.separator or detect_separator(body))
    records = islice(dialect.records(dialect.normalise(body)), 1000)
    rows = [dialect.fields(record) for record in records if record.strip()]
    width = len(rows[0]) if rows else 2
    rows = [row for row in rows if len(row) == width]
    notation = cells.detect_notation(lines.file.name, (c for r in rows for c in r), options, "")
    names = ["row", "value", "time", *[""] * width][:width]
    columns = profile(names, [[row[i] for row in rows] for i in range(width)], notation)
    if width == 2 and columns[1].kind == "date":
        columns[1].name = "time"
    columns += profile(["column"], [["heading"] * len(rows)], notation)
    skip_bad = options.bad_lines == "skip"
    reader = Delimited(
        lines, dialect, width, options.skip_rows or 0, notation.decimal, skip_bad, headings=True
    )
    chunks = partial(_block_chunks, reader.chunks, width)
    piece = Piece(chunks, estimate_rows(lines, sample), lines.file.path)
    summary = {"format": "text", "layout": "blocks", "separator": dialect.separator.decode()}
    return Tabular(lines.file.name, columns, [piece], summary, notation, typed=False)


def _block_chunks(
    chunks: Callable[..., Iterator[Chunk]], width: int, wanted: Sequence[int], numeric: list[int]
) -> Iterator[Chunk]:
    """Adds the headings as a last column, and takes their lines out."""
    current = to_arrow([""])
    for chunk in chunks(sorted({0, *wanted} - {width}), [i for i in numeric if 0 < i < width]):
        is_heading = to_numpy(pc.ends_with(chunk.columns[0], ":"))
        found = pc.utf8_rtrim(chunk.columns[0].filter(to_arrow(is_heading)), ":")
        headings = pa.concat_arrays([current, found])
        current = headings[-1:]
        columns = chunk.columns | {width: headings.take(to_arrow(np.cumsum(is_heading)))}
        chunk = chunk._replace(columns={index: columns[index] for index in wanted})
        yield chunk.take(np.flatnonzero(~is_heading))
