"""Where a table starts in a text file or a sheet: below titles, counts and its header."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable
from itertools import chain, takewhile
from typing import Any, NamedTuple

from distcomplete.core.errors import EmptyInput, InputError, warn
from distcomplete.ingest.readers.cells import MISSING, Notation, detect_notation, is_numeric
from distcomplete.ingest.readers.header import has_header
from distcomplete.ingest.readers.options import ReadOptions
from distcomplete.ingest.readers.tabular import Column, check_width, profile_rows, sample_rows

COMMENT_MARKS = ("#", "%", "//")
MOST_TITLES = 100
_COUNTS = re.compile(r"[0-9]{1,15}( [0-9]{1,15}){0,2}")
Rows = list[list[str]]


class Heading(NamedTuple):
    titles: int  # rows above the header, or above the data
    header: bool
    columns: list[Column]
    notation: Notation
    index_rows: int = 0  # below the header: the row in which pandas names the index

    @property
    def height(self) -> int:
        return self.titles + self.header + self.index_rows

    @property
    def summary(self) -> dict[str, Any]:
        below = {"index_rows": self.index_rows} if self.index_rows else {}
        return {"header": self.header, "title_rows": self.titles, **below}


def usual_width(rows: Rows) -> int:
    widths = Counter(len(row) for row in rows if len(row) > 1 and not _is_comment(row))
    return widths.most_common(1)[0][0] if widths else 1


def read_heading(
    name: str, rows: Rows, options: ReadOptions, count_rows: Callable[[], int], mark: str = ""
) -> Heading:
    """`rows` are the first rows as text, the blank ones too; `mark` is the field separator.

    `count_rows` counts all the rows that are not blank, and is seldom called.
    """
    width = usual_width([row for row in rows[options.skip_rows :] if any(row)][-200:])
    check_width(name, width)
    rows = rows[: (options.skip_rows or 0) + MOST_TITLES + sample_rows(width)]
    notation = detect_notation(name, chain.from_iterable(rows), options, mark)
    if options.skip_rows is not None:
        filled = (i for i in range(options.skip_rows, len(rows)) if rows[i] not in ([], [""]))
        titles = next(filled, len(rows))
    else:
        titles = _count_titles(rows, width, notation, options)
        titles += _count_sizes(name, rows, titles, width, count_rows) if not options.header else 0
    if titles >= len(rows):
        return Heading(titles, False, [], notation)
    first, body = rows[titles], rows[titles + 1 :]
    names = _aligned(first, body, width, mark)
    if titles and options.header != "no" and _is_pivot(rows[titles - 1], names, body):
        columns = profile_rows([body[0][0], *names[1:]], body[1:], notation)
        return Heading(titles, True, columns, notation, index_rows=1)
    if has_header(names, body, notation, options):
        return Heading(titles, True, profile_rows(names, body, notation), notation)
    return Heading(titles, False, profile_rows([""] * width, rows[titles:], notation), notation)


def _is_comment(row: list[str]) -> bool:
    return row[0].startswith(COMMENT_MARKS) and row[0].lower() not in MISSING


def _count_titles(rows: Rows, width: int, notation: Notation, options: ReadOptions) -> int:
    """Anything odd or sparse above a header is a title. Above bare data, only plain prose is."""
    odd = _leading(rows, lambda row: _is_odd(row, width))
    sparse = _leading(rows, lambda row: _is_odd(row, width) or _is_sparse(row) or _is_level(row))
    # With --header yes any row passes for a header, so there the evidence must be the plainer kind.
    for start in (odd,) if options.header else (sparse, odd):
        if 0 < start < len(rows):
            above, first, body = rows[start - 1], rows[start], rows[start + 1 :]
            if _is_pivot(above, first, body) or has_header(first, body, notation, options):
                return start
    numbered = odd < len(rows) and is_numeric(rows[odd][0])
    prose = _leading(rows[:odd], lambda row: _is_prose(row, width, numbered))
    if numbered:  # Words that a blank line sets apart are a title, whatever separators they hold.
        worded = _leading(rows[:odd], lambda row: not any(row) or _is_word(row[0]))
        prose = max([prose, *(i for i in range(worded) if rows[i] == [""])])
    if any(map(any, rows[:prose])):  # Below a title, an empty row is no row without entries.
        prose += _leading(rows[prose:odd], lambda r: not any(r) or _is_prose(r, width, numbered))
    return prose


def _leading(rows: Rows, holds: Callable[[list[str]], bool]) -> int:
    return sum(1 for _ in takewhile(holds, rows))


def _is_word(cell: str) -> bool:
    return not is_numeric(cell) and cell.lower() not in MISSING


def _is_odd(row: list[str], width: int) -> bool:
    filled = [cell for cell in row if cell]
    if len(row) != width or not filled:
        return True
    caption = len(filled) <= 2 and filled[0].endswith(":")
    return width > 2 and (caption or (len(filled) == 1 and not is_numeric(filled[0])))


def _is_sparse(row: list[str]) -> bool:
    """As "Source,Survey,,,," is, which a spreadsheet has padded to the width of the table."""
    filled = [cell for cell in row if cell]
    return not row[-1] and len(filled) <= max(2, len(row) // 3) and _is_word(filled[0])


def _is_level(row: list[str]) -> bool:
    """Whether one word spans the columns, as the name of the values does above a pivot table."""
    words = set(row[1:]) - {""}
    return len(row) > 2 and len(words) == 1 and _is_word(*words) and (not row[0] or all(row))


def _is_pivot(above: list[str], first: list[str], body: Rows) -> bool:
    """pandas writes the values' name, the columns' ids, and then the name of the index alone."""
    if not (body and len(above) == len(first) == len(body[0]) and _is_level(above)):
        return False
    return _is_word(body[0][0]) and not any(body[0][1:]) and all(first[1:-1])


def _is_prose(row: list[str], width: int, numbered: bool) -> bool:
    """`numbered` says that the rows of data begin with a number."""
    filled = [cell for cell in row if cell]
    if not filled:
        return len(row) != width or width == 1  # ",,," may be a row without entries
    if _is_comment(row):
        return True
    if len(filled) == 2 and is_numeric(filled[1]):  # as in "users: 943"
        return filled[0].endswith(":") or (numbered and _is_word(filled[0]))
    alone = len(filled) == 1 and not is_numeric(filled[0])
    return alone and (len(row) < width or " " in filled[0])


def _count_sizes(
    name: str, rows: Rows, start: int, width: int, count_rows: Callable[[], int]
) -> int:
    """The rows from `start` that only state the numbers of rows, columns and entries."""
    sizes: list[int] = []
    stop = start
    for row in rows[start : start + 6]:
        text = " ".join(cell for cell in row if cell)
        if text and (not _COUNTS.fullmatch(text) or len(sizes) + len(text.split()) > 3):
            break
        if sizes and sum(map(bool, row)) == width:
            break
        sizes, stop = sizes + list(map(int, text.split())), stop + 1
    body = [row for row in rows[stop:] if len(row) == width > 1 and any(row)]
    if not sizes or not body:
        return 0
    top = [row for row in rows[start:stop] if any(row)]
    fits = all(len(row) == width for row in top)
    if fits and not _is_unlike(top, body):
        return 0
    if len(body) > 3 and count_rows() - sum(map(any, rows[:stop])) in sizes:
        return stop - start
    if fits or not (len(body) > 20 or all(len(row) == 1 for row in top)):
        return 0
    warn(
        f"{name}: left out the numbers above the table ({', '.join(map(str, sizes))}), although "
        "none of them counts its lines; is the file whole? --skip-rows says how many lines to skip"
    )
    return stop - start


def _is_unlike(top: Rows, body: Rows) -> bool:
    """Whether rows of the table's own width could be counts: padded, or beyond all that follows."""
    last = [row[-1] for row in body]
    if not any(row[-1] for row in top):
        return len(body) > 3 and all(last)
    if len(body) < 5 or not top[-1][-1]:
        return False
    numbers = [float(cell) for cell in last if re.fullmatch(r"[0-9]+(\.[0-9]*)?", cell)]
    return int(top[-1][-1].split()[-1]) > max(numbers, default=0)


def _aligned(first: list[str], body: Rows, width: int, mark: str) -> list[str]:
    """The first row with a cell for each column, where a known habit leaves one out."""
    if len(first) == width + 1 and first[0] in COMMENT_MARKS:
        return first[1:]
    if len(first) == width + 1 and not first[-1]:
        return first[:-1]
    if len(first) == width - 1:
        rows = [row for row in body if len(row) == width]
        if not any(row[-1] for row in rows):
            return [*first, ""]
        if mark != "," and len({row[0] for row in rows}) == len(rows) > 1:
            return ["", *first]  # R's write.table
    return first


def no_data(name: str) -> InputError:
    return EmptyInput(f"{name}: it is empty: there is no line of data")
