"""Text whose lines are lists of ids, of any length: a table with one column of lists."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import chain, islice, takewhile

import pyarrow as pa

from distcomplete.ingest.formats import cells, names
from distcomplete.ingest.formats.captions import shape
from distcomplete.ingest.formats.delimited import Dialect
from distcomplete.ingest.formats.heading import COMMENT_MARKS
from distcomplete.ingest.formats.lines import Lines
from distcomplete.ingest.formats.tabular import Chunk, Piece, Tabular, numbered, profile
from distcomplete.ingest.options import ReadOptions

_MARKS = ("::", "\t", ";", ",", "|")  # a tie goes to the first
_HEADINGS = 5  # lines; below them, all is taken for data
_NUMBERS = re.compile(r"\[?[0-9]+([ ,;|]+[0-9]+)+\]?")


def open_ragged(lines: Lines, sample: bytes, options: ReadOptions) -> Tabular:
    skip = options.skip_rows or 0
    top = [line for line in sample.split(b"\n")[skip:] if line.strip()][:2000]
    shares = {mark: sum(mark.encode() in line for line in top) for mark in _MARKS}
    usual = max(shares, key=shares.__getitem__)
    numeric = sum(bool(re.fullmatch(rb"\s*\S+(\s+[0-9]+)+\s*", line)) for line in top)
    spaced = not shares[usual] or shares[usual] <= len(top) / 2 < numeric
    dialect = Dialect(options.separator or (" " if spaced else usual))
    rows = list(islice(_rows(dialect, sample), skip, skip + 2000))
    if options.header:
        skip += sum(1 for _ in takewhile(lambda row: not row, rows)) + (options.header == "yes")
    else:
        skip += _count_headings(rows)
    size = lines.estimate(sample) * sum(map(len, rows)) // max(len(rows), 1)
    piece = Piece(partial(_chunks, lines, dialect, skip), size, lines.file.path)
    columns = profile([""], [[row[0] for row in rows if row]], cells.Notation())
    summary = {"format": "text", "separator": dialect.separator.decode(), "title_rows": skip}
    return Tabular(lines.file.name, columns, [piece], summary, cells.Notation(), False, False)


def _rows(dialect: Dialect, data: bytes) -> Iterator[list[str]]:
    """The ids of each line. One field may hold them all, as in `7,"1 2 3"`."""
    for record in dialect.records(dialect.normalise(data)):
        row = dialect.fields(record)
        if len(row) == 2 and _NUMBERS.fullmatch(row[1]):
            row[1:] = re.findall("[0-9]+", row[1])
        comment = row[0].partition(" ")[0] in COMMENT_MARKS
        yield [] if comment or row[0].startswith(("sep=", "```")) or not any(row) else row


def _count_headings(rows: list[list[str]]) -> int:
    """Titles and names are words among numbers, or words that do not come again as ids do."""
    rows = [[cell.rstrip(":") for cell in row if cell] for row in rows]
    counts = Counter(chain.from_iterable(rows))
    shapes = Counter(map(shape, counts))
    numbered = [sum(all(map(str.isdecimal, row[k:] or row)) for row in rows if row) for k in (0, 1)]
    familiar = all(counts[cell] > 1 for row in rows[_HEADINGS:] for cell in row)

    def heads(row: list[str]) -> bool:
        for start, lines in enumerate(numbered):  # The rows' ids may be words.
            if 2 * lines > sum(map(bool, rows)):
                return not row or not all(map(str.isdecimal, row[start:] or row))
        new = all(counts[cell] == 1 and shapes[shape(cell)] <= len(row) for cell in row)
        named = all(names.hints_at(cell) for cell in row[1:] or row)
        return new and (named or (familiar and len(rows) > 10 * _HEADINGS))

    return sum(1 for _ in takewhile(heads, rows[:-1]))


def _chunks(
    lines: Lines, dialect: Dialect, skip: int, wanted: Sequence[int], numeric: Sequence[int]
) -> Iterator[Chunk]:
    first = 1
    for passage in lines.passages():
        rows = list(_rows(dialect, passage.data))
        kept = [[] if first + n <= skip else row for n, row in enumerate(rows)]
        place = numbered(f"{lines.file.name}, line", first)
        yield Chunk({0: pa.array(kept, pa.list_(pa.string()))}, place)
        first += len(rows)
