"""Where a table starts in a text file or a sheet: below titles, counts and its header."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable
from itertools import chain, pairwise, takewhile
from typing import NamedTuple

import numpy as np

from distcomplete.core.errors import warn
from distcomplete.ingest.formats import cells, tabular
from distcomplete.ingest.formats.captions import count_subheaders, is_caption, joined_names, shape
from distcomplete.ingest.formats.cells import Notation
from distcomplete.ingest.formats.names import is_index, names_ids, names_labels, role_of
from distcomplete.ingest.formats.tabular import Column, Piece, Tabular
from distcomplete.ingest.options import ReadOptions

COMMENT_MARKS = ("#", "%", "//", "```")  # The last fences a table in Markdown.
MOST_TITLES = 100
_COUNTS = re.compile(r"[0-9]{1,15}( [0-9]{1,15}){0,2}")
Rows = list[list[str]]
_JUDGED_COLUMNS = 200  # as good a guide as all of them
_YEARS = (1700, 2200)


class Heading(NamedTuple):
    titles: int  # rows above the header, or above the data
    header: bool
    columns: list[Column]
    notation: Notation
    index_rows: int = 0  # below the header: the row in which pandas names the index
    lines: tuple[list[str], ...] = ()  # of a header that has several, as they are written

    @property
    def height(self) -> int:
        return self.titles + (len(self.lines) or self.header) + self.index_rows

    def table(self, name: str, pieces: list[Piece], summary: dict[str, str]) -> Tabular:
        found = {**summary, "header": self.header, "title_rows": self.titles}
        found |= {"index_rows": self.index_rows} if self.index_rows else {}
        found |= {"subheader_rows": len(self.lines) - 1} if self.lines else {}
        table = Tabular(name, self.columns, pieces, found, self.notation, self.header, typed=False)
        return table._replace(header_lines=self.lines)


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
    tabular.check_width(name, width)
    rows = rows[: (options.skip_rows or 0) + MOST_TITLES + tabular.sample_rows(width)]
    notation = cells.detect_notation(name, chain.from_iterable(rows), options, mark)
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
        columns = tabular.profile_rows([body[0][0], *names[1:]], body[1:], notation)
        return Heading(titles, True, columns, notation, index_rows=1)
    if _has_header(names, body, notation, options):
        below = count_subheaders(body, len(names), notation)
        lines = (names, *body[:below]) if below else ()
        names = joined_names(*lines) if lines else names
        columns = tabular.profile_rows(names, body[below:], notation)
        return Heading(titles, True, columns, notation, lines=lines)
    return Heading(
        titles, False, tabular.profile_rows([""] * width, rows[titles:], notation), notation
    )


def _is_comment(row: list[str]) -> bool:
    return row[0].startswith(COMMENT_MARKS) and row[0].lower() not in cells.MISSING


def _count_titles(rows: Rows, width: int, notation: Notation, options: ReadOptions) -> int:
    """Anything odd or sparse above a header is a title. Above bare data, only plain prose is."""
    odd = _leading(rows, lambda row: _is_odd(row, width))
    sparse = _leading(rows, lambda row: _is_odd(row, width) or _is_sparse(row) or _is_level(row))
    # With --header yes any row passes for a header, so there the evidence must be the plainer kind.
    for start in (odd,) if options.header else (sparse, odd):
        if 0 < start < len(rows):
            above, first, body = rows[start - 1], rows[start], rows[start + 1 :]
            if _is_pivot(above, first, body) or _has_header(first, body, notation, options):
                return start
    numbered = odd < len(rows) and cells.is_numeric(rows[odd][0])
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
    return not cells.is_numeric(cell) and cell.lower() not in cells.MISSING


def _is_odd(row: list[str], width: int) -> bool:
    filled = [cell for cell in row if cell]
    if len(row) != width or not filled:
        return True
    caption = len(filled) <= 2 and filled[0].endswith(":")
    return width > 2 and (caption or (len(filled) == 1 and not cells.is_numeric(filled[0])))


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
    if len(filled) == 2 and cells.is_numeric(filled[1]):  # as in "users: 943"
        return filled[0].endswith(":") or (numbered and _is_word(filled[0]))
    alone = len(filled) == 1 and not cells.is_numeric(filled[0])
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


def _has_header(
    first: list[str], body: list[list[str]], notation: Notation, options: ReadOptions
) -> bool:
    if options.header:
        return options.header == "yes"
    named = (options.row_column, options.column_column, options.value_column)
    if any(name and not name.isdecimal() and name in first for name in named):
        return True
    body = [row[:_JUDGED_COLUMNS] for row in body if len(row) == len(first) and any(row)][:200]
    first = first[:_JUDGED_COLUMNS]
    if sum(role_of(cell) is not None for cell in first) >= 2:
        return True
    if not any(first):
        return False
    if not body:
        words = any(cell.lower() not in notation.words for cell in first)
        names = len(first) != 2 or any(map(names_ids, first))
        return names and words and not any(map(cells.is_numeric, first))
    columns = tabular.profile_rows(first, body, notation)
    worded = [_has_word_on_top(column, notation) for column in columns]
    if any(word and _belongs(column) for word, column in zip(worded, columns, strict=True)):
        return False
    over_numbers = [word for word, c in zip(worded, columns, strict=True) if c.numeric and c.name]
    if 2 * sum(over_numbers) > len(over_numbers):
        return True
    if not over_numbers:
        above_ids = all(map(names_ids, first[:2])) or _differs_in_shape(columns)
        return above_ids or is_caption(columns, notation)
    return _has_numeric_labels(columns)


def _has_word_on_top(column: Column, notation: Notation) -> bool:
    for form in (cells.AFFIXED, cells.LIMIT):
        if form.fullmatch(column.name):  # 5% is a name, unless it stands above 7%
            return not any(map(form.fullmatch, column.texts))
    return not cells.is_numeric(column.name) and column.name.lower() not in notation.words


def _belongs(column: Column) -> bool:
    """Whether the top cell is like the text below it, as u1 is like u2."""
    alike = any(shape(word) == shape(column.name) for word in column.words)
    return not column.numeric and alike and not names_ids(column.name)


def _differs_in_shape(columns: list[Column]) -> bool:
    """For a table of text alone: names without digits above ids that all have some."""
    return all(
        shape(c.name) == c.name and all("0" in shape(text) for text in c.texts) for c in columns[:2]
    )


def _has_numeric_labels(columns: list[Column]) -> bool:
    """Whether the first row labels the columns of a wide table with numbers, such as years."""
    if not columns[0].name and columns[0].kind == "empty":  # a margin of the page
        columns = columns[1:]
    corner = list(takewhile(lambda column: not cells.is_numeric(column.name), columns))
    labelled = list(takewhile(lambda column: cells.is_numeric(column.name), columns[len(corner) :]))
    beyond = columns[len(corner) + len(labelled) :]  # a total, or a separator that ends each line
    labels = [column.name for column in labelled]
    if len(labels) < 2 or len(set(labels)) < len(labels):
        return False
    if any(cells.is_numeric(c.name) or (not c.name and c.kind != "empty") for c in beyond):
        return False
    if any(names_ids(c.name) or role_of(c.name) or names_labels(c.name) for c in corner):
        return True
    if len(corner) == 1 and is_index(corner[0].name):
        return corner[0].unique and not corner[0].holes and corner[0].kind != "number"
    if any(not column.name for column in corner[1:]):
        return False
    return _stands_out(labelled, corner)


def _stands_out(columns: list[Column], corner: list[Column]) -> bool:
    """Whether the numbers on top follow a rule that the rows below do not."""
    top = _floats([column.name for column in columns])
    rows = [_floats(list(row)) for row in zip(*(column.texts for column in columns), strict=True)]
    below = np.concatenate([column.numbers for column in columns])
    steps, whole = np.diff(top), all(column.name.isdecimal() for column in columns)
    if not len(below) or not ((steps > 0).all() or (steps < 0).all()):
        return False
    if _is_even(top) and 2 * sum(map(_is_even, rows)) < len(rows):
        counts = whole and steps[0] == 1
        if len(top) >= 5 or (counts and len(top) + bool(corner) >= 4 and _labels_rows(corner)):
            return True
        if counts and top[0] == 0 and len(top) > 2 and any(map(_is_written_with_point, columns)):
            return True  # pandas' names for columns that have none
    if not whole or not _labels_rows(corner):
        return False
    if _are_years(top).all() and _are_years(below).mean() < 0.25 and len(top) + len(corner) > 3:
        return True
    if len(top) >= 4 and np.mean(below != np.trunc(below)) > 0.8:
        return True
    rising = sum((np.diff(row) > 0).all() for row in rows)
    if len(top) < 3 or steps[0] < 0 or 2 * rising >= len(rows):
        return False
    foreign = sum(map(_is_foreign, columns))
    if not corner:
        return foreign == len(top) >= 5
    return corner[0].numeric or 2 * foreign > len(top)


def _floats(texts: list[str]) -> np.ndarray:
    """Without the holes. Only order and spacing are asked of them, so either mark is decimal."""
    plain = (text.replace(",", ".") for text in texts if len(text) < 30)
    return np.array([float(text) for text in plain if re.fullmatch(r"-?[0-9]+(\.[0-9]*)?", text)])


def _is_even(numbers: np.ndarray) -> bool:
    steps = [b - a for a, b in pairwise(numbers)]
    return len(steps) > 1 and steps[0] != 0 and np.ptp(steps) <= 1e-6 * abs(steps[0])


def _labels_rows(corner: list[Column]) -> bool:
    """Whether the columns in front, if there are any, tell the rows apart."""
    keys = list(zip(*(column.texts for column in corner), strict=True))
    return len(set(keys)) == len(keys)


def _are_years(numbers: np.ndarray) -> np.ndarray:
    return (numbers >= _YEARS[0]) & (numbers <= _YEARS[1]) & (numbers == np.trunc(numbers))


def _is_written_with_point(column: Column) -> bool:
    return len(column.texts) > 3 and all("." in text for text in column.texts if text)


def _is_foreign(column: Column) -> bool:
    numbers = column.numbers
    inside = np.min(numbers, initial=np.inf) <= float(column.name) <= np.max(numbers, initial=0)
    return column.kind == "number" or not inside
