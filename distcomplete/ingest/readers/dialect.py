"""Separators and quotes of delimited text."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from distcomplete.core.ids import to_arrow
from distcomplete.ingest.readers.cells import is_numeric
from distcomplete.ingest.readers.heading import COMMENT_MARKS, usual_width

SEPARATORS = ("::", "\t", ";", ",", "|", "\x01", " ")  # a tie goes to the first
_QUOTED = rb'"(?:[^"]++|"")*+"'
_ANY_QUOTED = re.compile(rb"(?<![^\n\t ,;|:])%s(?=[\n\t ,;|:])" % _QUOTED)
_STAND_IN = b"\x1f"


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
        if len(self._trim(data)) == len(data) and self.mark == self.separator:
            return data
        # Text in quotes is set aside, so that it keeps its spaces and separators.
        pieces = self._quoted_field.split(data)
        pieces[::2] = self._trim(b"\0".join(pieces[::2])).split(b"\0")
        return b"".join(pieces)

    def _trim(self, data: bytes) -> bytes:
        if self.mark != self.separator:
            data = data.replace(self.separator, self.mark)
        if self.mark == b" ":
            data = _squeeze(data.replace(b"\t", b" "), b"  ", b" ")
            return data.replace(b" \n", b"\n").replace(b"\n ", b"\n").removeprefix(b" ")
        size = None
        while size != len(data):
            size = len(data)
            for space in (space for space in self.spaces if space[-1:] in data):
                data = re.sub(rb"\A(?:%s)+" % space, b"", data) if data.startswith(space) else data
                for edge in (self.mark, b"\n"):
                    data = _squeeze(data, space + edge, edge, space)
                    data = _squeeze(data, edge + space, edge, space)
        return data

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


def _squeeze(data: bytes, old: bytes, new: bytes, space: bytes = b" ") -> bytes:
    """Replaces until nothing is left to replace; long runs of spaces go in strides."""
    if old not in data:
        return data
    for run in (4096, 256, 16):
        if space * run not in data:
            continue
        long = old.replace(space, space * run, 1)
        while long in data:
            data = data.replace(long, new)
    while old in data:
        data = data.replace(old, new)
    return data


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
