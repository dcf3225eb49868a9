"""Weka's ARFF: a line for each attribute, then rows that are dense or in braces."""

from __future__ import annotations

import re
from itertools import islice

from distcomplete.core.errors import InputError
from distcomplete.ingest.formats.cells import Notation
from distcomplete.ingest.formats.delimited import PART_BYTES, Delimited, Dialect
from distcomplete.ingest.formats.lines import Lines
from distcomplete.ingest.formats.tabular import Tabular, check_width, profile_rows, sample_rows
from distcomplete.ingest.options import ReadOptions

_QUOTED = rb"""'(?:[^'\\\n]|\\.)*+'|"(?:[^"\\\n]|\\.)*+\""""
_QUOTED_FIELD = re.compile(rb"(?<![^\s,{])(?:%s)" % _QUOTED)
_ATTRIBUTE = re.compile(rb"(?i)@attribute\s+(%s|[^\s{]+)\s*(\S.*)" % _QUOTED)
_FIRST_CHOICE = re.compile(rb"\{\s*(%s|[^,}]*)" % _QUOTED)
_SPARSE_CELL = re.compile(rb'\s*([0-9]{1,9})\s+("(?:[^"]|"")*+"|[^,]*+)\s*(?:,|\Z)')
_ESCAPES = {b"n": b" ", b"r": b" ", b"t": b"\t"}


def is_arff(sample: bytes) -> bool:
    return bool(re.match(rb"(?i)(?:\s++|%[^\n]*+)*+@relation\s", sample))


def _unquoted(text: bytes) -> bytes:
    if not re.fullmatch(_QUOTED, text):
        return text
    return re.sub(rb"\\(.)", lambda escape: _ESCAPES.get(escape[1], escape[1]), text[1:-1])


def _csv_field(text: bytes) -> bytes:
    return b'"%s"' % _unquoted(text).replace(b'"', b'""')


class ArffDialect(Dialect):
    """Rewrites rows as CSV, line for line."""

    def __init__(self, separator: str, defaults: list[bytes]) -> None:
        super().__init__(separator)
        self.defaults = defaults  # what a row in braces means by leaving a cell out

    def normalise(self, data: bytes) -> bytes:
        if b"%" in data:
            data = re.sub(rb"(?m)^[ \t]*+%.*", b"", data)
        if b"'" in data or b"\\" in data:
            data = _QUOTED_FIELD.sub(lambda field: _csv_field(field[0]), data)
        if b"{" in data:
            data = re.sub(rb"(?m)^[ \t]*+\{(.*)\}[ \t]*$", self._dense, data)
        return super().normalise(data)

    def _dense(self, row: re.Match[bytes]) -> bytes:
        cells, text, position = list(self.defaults), row[1].strip(), 0
        while position < len(text):
            cell = _SPARSE_CELL.match(text, position)
            if not cell or int(cell[1]) >= len(cells):
                return b'"%s"' % row[0].replace(b'"', b"'")  # one field, and so a bad line
            cells[int(cell[1])], position = cell[2], cell.end()
        return self.separator.join(cells)


def open_arff(lines: Lines, options: ReadOptions) -> Tabular:
    name = lines.file.name
    head = lines.sample(250_000).split(b"\n")
    names, defaults, skip = _attributes(name, head)
    check_width(name, len(names))
    sample = b"".join(line + b"\n" for line in head[skip : skip + 100 + sample_rows(len(names))])
    tabs = b"\t" in sample and b"," not in sample
    dialect = ArffDialect(options.separator or ("\t" if tabs else ","), defaults)
    records = islice(dialect.records(dialect.normalise(sample)), 2200)
    notation = Notation(codes=options.missing)
    columns = profile_rows(names, [dialect.fields(record) for record in records], notation)
    above = sum(len(line) + 2 for line in head[:skip])
    reader = Delimited(lines, dialect, len(names), skip, ".", options.bad_lines == "skip")
    pieces = reader.pieces(max(PART_BYTES, 2 * above), sample)
    return Tabular(name, columns, pieces, {"format": "arff"}, notation, typed=False)


def _attributes(name: str, head: list[bytes]) -> tuple[list[str], list[bytes], int]:
    """The name and the default of each attribute, and the number of lines above the rows."""
    names, defaults = [], []
    for number, line in enumerate(map(bytes.strip, head), 1):
        attribute = _ATTRIBUTE.fullmatch(line)
        if attribute and not attribute[2].lower().startswith(b"relational"):
            choice = _FIRST_CHOICE.match(attribute[2])
            names.append(_unquoted(attribute[1]).decode())
            defaults.append(_csv_field(choice[1].strip()) if choice else b"0")
        elif re.fullmatch(rb"(?i)@data\s*(%.*)?", line) and names:
            return names, defaults, number
        elif line and not line.lower().startswith((b"%", b"@relation")):
            raise InputError(f"{name}, line {number}: expected a plain @attribute, or @data")
    raise InputError(f"{name}: the ARFF header has no line @data")
