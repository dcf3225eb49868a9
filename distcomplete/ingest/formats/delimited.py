"""CSV and its kin: their separators and quotes, and parsing them passage by passage with Arrow."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain, islice, pairwise

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from distcomplete.core.errors import InputError
from distcomplete.core.ids import to_arrow, to_numpy
from distcomplete.ingest.ambiguity import AmbiguousInput
from distcomplete.ingest.files import limits
from distcomplete.ingest.formats import cells
from distcomplete.ingest.formats.cells import is_numeric
from distcomplete.ingest.formats.heading import COMMENT_MARKS, read_heading, usual_width
from distcomplete.ingest.formats.lines import Lines
from distcomplete.ingest.formats.tabular import Chunk, Piece, Tabular, check_width, profile
from distcomplete.ingest.options import ReadOptions
from distcomplete.runtime.engine import Engine

SEPARATORS = ("::", "\t", ";", ",", "|", "\x01", " ")  # a tie goes to the first
_QUOTED = rb'"(?:[^"]++|"")*+"'
_ANY_QUOTED = re.compile(rb"(?<![^\n\t ,;|:])%s(?=[\n\t ,;|:])" % _QUOTED)
_STAND_IN = b"\x1f"
PART_BYTES = 16 * 2**20
_MANY_COLUMNS, _FEW_LINES = 2000, 100  # There Arrow spends more on a column than on its cells.
_BLOCK_HEADING = re.compile(rb"^[^\s,;:]+:[ \t]*\n", re.MULTILINE)
_NULLS = ["", "NA", "N/A", "NaN", "nan", "NULL", "null", "None", "\\N", "?", "-"]


class Dialect:
    """Rewrites lines so that one byte separates the fields, with no spaces round them."""

    def __init__(self, separator: str) -> None:
        self.separator = separator.encode()
        self.mark = self.separator if len(self.separator) == 1 else _STAND_IN
        self.spaces = [space for space in (b" ", b"\t", b"\xc2\xa0") if space != self.mark]
        mark = re.escape(self.mark)
        self._opening = rb"(?<![^%s\n])" % mark
        self._record = re.compile(rb"(?:[^\n\"]++|%s%s|\")*+\n" % (self._opening, _QUOTED))
        self._field = re.compile(rb"(%s)?([^%s]*+)%s" % (_QUOTED, mark, mark))
        self._sound = re.compile(
            rb'(?:[^"]++|(?<=[^%s\n])"|"(?:[^"\n]++|"")*+"|%s(?=[ %s\n]))*+' % (mark, _QUOTED, mark)
        )
        edges = b"|".join([rb"\A", rb"(?<=\n)", rb"(?<=%s)" % re.escape(self.separator)])
        blank = rb"[ ]" if self.mark == b"\t" else rb"[ \t]"
        self._quoted_field = re.compile(rb"(?:%s)%s*+(%s)" % (edges, blank, _QUOTED))

    def normalise(self, data: bytes) -> bytes:
        if b'"' not in data:
            return self._trim(data)
        if self.mark == self.separator != b" " and (quotes := self._paired(data)) is not None:
            return self._trim(data, quotes)
        if len(self._trim(data)) == len(data) and self.mark == self.separator:
            return data
        # Text in quotes is set aside, so that it keeps its spaces and separators.
        pieces = self._quoted_field.split(data)
        pieces[::2] = self._trim(b"\0".join(pieces[::2])).split(b"\0")
        return b"".join(pieces)

    def _paired(self, data: bytes) -> np.ndarray | None:
        """The offsets of the quotes, if every other one begins a field or doubles a quote."""
        codes = np.frombuffer(data, np.uint8)
        quotes = np.flatnonzero(codes == ord('"'))
        before = codes[quotes[::2][quotes[::2] > 0] - 1]
        return (
            quotes
            if len(quotes) % 2 == 0 and np.isin(before, [*self.mark, *b'\n"']).all()
            else None
        )

    def _trim(self, data: bytes, quotes: np.ndarray | None = None) -> bytes:
        """In NumPy, which lets other threads run. What lies between `quotes` stays as it is."""
        if self.mark != self.separator:
            data = data.replace(self.separator, self.mark)
        if self.mark == b" ":
            if b"  " in (data := data.replace(b"\t", b" ")):
                codes = np.frombuffer(data, np.uint8)
                data = codes[
                    (codes != ord(" ")) | (np.diff(codes, prepend=np.uint8(0)) != 0)
                ].tobytes()
            return data.replace(b" \n", b"\n").replace(b"\n ", b"\n").removeprefix(b" ")
        if not (spaces := [space for space in self.spaces if space[-1:] in data]):
            return data
        codes = np.frombuffer(b"".join([b"\n", data, b"."]), np.uint8)
        blank = np.zeros(len(codes), bool)
        for *lead, last in spaces:
            found = codes == last
            if lead:
                found[1:] &= codes[:-1] == lead[0]
                blank[:-1] |= found[1:]
            blank |= found
        starts, stops = (np.flatnonzero(blank[1:] != blank[:-1]) + 1).reshape(-1, 2).T
        sides = codes[starts - 1], codes[stops]
        dropped = np.logical_or.reduce(
            [side == edge for side in sides for edge in self.mark + b"\n"]
        )
        starts, stops = starts[dropped], stops[dropped]
        if quotes is not None:
            outside = np.searchsorted(quotes, starts - 1) % 2 == 0
            starts, stops = starts[outside], stops[outside]
        lengths = np.diff(np.column_stack([starts, stops]).ravel(), prepend=0, append=len(codes))
        return codes[np.repeat(np.arange(len(lengths)) % 2 == 0, lengths)][1:-1].tobytes()

    def open_quotes(self, data: bytes) -> Iterator[int]:
        """The offsets of quotes that open a field and do not properly close it; one to a line."""
        if b'"' not in data:
            return
        codes = np.frombuffer(data, np.uint8)
        if not np.logical_xor.accumulate(codes == ord('"'))[codes == ord("\n")].any():
            return
        position = 0
        while (match := self._sound.match(data, position)) and match.end() < len(data):
            yield match.end()
            position = data.index(b"\n", match.end()) + 1

    def may_close_later(self, data: bytes, quote: int) -> bool:
        return not re.compile(_QUOTED).match(data, quote)

    def records(self, data: bytes) -> Iterator[bytes]:
        """The lines of normalised text with their ends; a quoted field may join several."""
        return (match.group() for match in self._record.finditer(data))

    def fields(self, record: bytes) -> list[str]:
        if b'"' not in record:
            return record[:-1].decode().split(self.mark.decode())
        found = self._field.findall(record[:-1] + self.mark)
        return [(quoted[1:-1].replace(b'""', b'"') + rest).decode() for quoted, rest in found]

    def columns(self, data: bytes, width: int, wanted: Sequence[int]) -> list[pa.Array]:
        """Columns of text, as slices of one array. A line of another width is an ArrowInvalid."""
        rows = [self._cells(record) for record in self.records(data) if record != b"\n"]
        if any(len(row) != width for row in rows):
            raise pa.ArrowInvalid(f"expected {width} fields")
        order = np.add.outer(np.asarray(wanted), np.arange(len(rows)) * width).ravel()
        flat, height = pa.concat_arrays([to_arrow([]), *rows]).take(to_arrow(order)), len(rows)
        return [flat.slice(position * height, height) for position in range(len(wanted))]

    def _cells(self, record: bytes) -> pa.Array:
        if b'"' in record:
            return to_arrow(self.fields(record))
        return pc.split_pattern(to_arrow([record[:-1].decode()]), self.mark.decode()).values


def rough_width(sample: bytes, separator: str | None) -> int:
    """The fields of the last lines, without parsing them: a table past the limit must fail fast."""
    widths: list[int] = []
    stop = len(sample) - 1
    while stop > 0 and len(widths) < 2:
        start = sample.rfind(b"\n", 0, stop) + 1
        codes = np.frombuffer(sample, np.uint8)[start:stop]
        bare = codes[~np.logical_xor.accumulate(codes == ord('"'))].tobytes()
        marks = [separator] if separator else SEPARATORS
        most = max((bare.count(mark.encode()) for mark in marks if mark != " "), default=0)
        widths.append(most + 1 if most else len(bare.split()))
        stop = start - 1
    return min(widths, default=0)


def detect_separator(sample: bytes) -> str:
    """The candidate that cuts the lines into the steadiest, most numeric fields."""
    if declared := re.match(rb'"?sep=([^\n"])"?\n', sample):
        return declared[1].decode()
    sample = _ANY_QUOTED.sub(_stand_in, sample)
    marks = tuple(mark.encode() for mark in COMMENT_MARKS)
    lines = [line for line in sample.split(b"\n", 2000)[:-1] if line.strip()]
    lines = [line for line in lines if not line.startswith(marks)] or lines
    keep = max(3, min(200, 100_000 * len(lines) // max(len(sample), 1)))
    sample = b"".join(line + b"\n" for line in lines[:keep])
    present = [mark for mark in SEPARATORS if mark.encode() in sample] or [","]
    return max(present, key=lambda mark: _fitness(sample, mark))


def _stand_in(quoted: re.Match[bytes]) -> bytes:
    return b"0" if is_numeric(quoted[0][1:-1].decode()) else b"a"


def _fitness(sample: bytes, separator: str) -> tuple[float, ...]:
    dialect = Dialect(separator)
    rows = [dialect.fields(record) for record in dialect.records(dialect.normalise(sample))]
    width = usual_width(rows)
    usual = [row for row in rows if len(row) == width > 1]
    if separator == " " and _within_fields(usual, b"\t" in sample):
        usual = []
    share = len(usual) / max(len(rows), 1)
    numbers = sum(is_numeric(cell) for row in usual for cell in row[:50])
    return share >= 0.5, width > 2, numbers > 0, round(share, 1), separator != " ", numbers


def _within_fields(rows: list[list[str]], tabs: bool) -> bool:
    """Whether the spaces that cut these rows lie within the fields of another separator."""
    words = (" ".join(cell for cell in row[:50] if not is_numeric(cell)) for row in rows)
    return sum(bool(re.search("." if tabs else "[,;|]", text)) for text in words) > 0.8 * len(rows)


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

    def pieces(self, size: int, sample: bytes) -> list[Piece]:
        return [
            Piece(replace(self, lines=each).chunks, each.estimate(sample), each.file.path)
            for each in self.lines.split(size)
        ]

    def chunks(self, wanted: Sequence[int], numeric: Sequence[int]) -> Iterator[Chunk]:
        skip = 0 if self.lines.start else self.skip
        held, origin = b"", (0, 0)  # the start of the data: a passage, and lines below that
        for passage, following in pairwise(chain(self.lines.passages(), [None])):
            assert passage
            data, dropped = _drop_lines(passage.data, skip)
            skip -= dropped
            origin = origin if held else (passage.before, dropped)
            raw = held + data
            wait = following is not None and len(held) < limits.LINE_BYTES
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
    if not options.layout and options.bad_lines != "skip":
        _refuse_lists(lines.file.name, rows[heading.height - titles :])
    skip = titles + b"".join(records[: heading.height - titles]).count(b"\n")
    # A smaller file gets smaller parts, so that threads still share it.
    shared = lines.file.size // max(4, Engine().threads())
    part_bytes = min(max(shared, PART_BYTES // 16), PART_BYTES)
    width, decimal = len(heading.columns), heading.notation.decimal
    reader = Delimited(lines, dialect, width, skip, decimal, options.bad_lines == "skip")
    summary = {
        "format": "text",
        "encoding": lines.encoding or "utf-8",
        "separator": separator,
        "decimal": decimal,
    }
    pieces = reader.pieces(max(part_bytes, 2 * len(sample)), sample)
    return heading.table(lines.file.name, pieces, summary)


def _refuse_lists(name: str, rows: list[list[str]]) -> None:
    """Lines of many lengths, of ids that do not repeat within one, are no table."""
    rows = [row for row in rows[:200] if any(row) and not row[0].startswith(COMMENT_MARKS)]
    lists = [[cell for cell in row if cell] for row in rows]
    lengths = Counter(map(len, lists))
    if len(lengths) < 3 or max(lengths.values()) > 0.8 * len(rows):
        return
    ids = [cell for row in lists for cell in row[:50]]
    if len(set(map(len, rows))) == 1:  # Padded, they differ from a table only if all are words.
        shared = {row[0] for row in rows} & {row[1] for row in rows}
        flush = all(all(row[: len(own)]) for row, own in zip(rows, lists, strict=True))
        if not flush or any(map(is_numeric, ids)) or len(shared) < min(len(rows) / 4, 8):
            return
    elif len(set(map(len, rows))) < 3 or any(re.fullmatch(r"-?\d*\.\d+", cell) for cell in ids):
        return
    raise AmbiguousInput.of(
        f"{name}: its lines have from {min(lengths)} to {max(lengths)} fields, so it is no table",
        {
            "a row id and then its column ids on each line": ["--layout", "lists"],
            "column ids alone": ["--layout", "baskets"],
        },
    )


def _count_lines(lines: Lines) -> int:
    """Those that hold more than separators."""
    blank = re.compile(rb"\n[ \t,;|]*+(?=\n)")
    return sum(b.data.count(b"\n") - len(blank.findall(b"\n" + b.data)) for b in lines.passages())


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
    piece = Piece(chunks, lines.estimate(sample), lines.file.path)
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
