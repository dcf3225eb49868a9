"""Where a table starts in a text file or a sheet, and whether it has a header."""

from __future__ import annotations

import re
from collections import Counter
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from distcomplete.core.errors import EmptyInput, InputError
from distcomplete.ingest.readers.cells import MISSING, Notation, detect_notation
from distcomplete.ingest.readers.names import is_index, names_ids, role_of
from distcomplete.ingest.readers.options import ReadOptions
from distcomplete.ingest.readers.tabular import Column, check_width, profile, sample_rows

COMMENT_MARKS = ("#", "%", "//")
_NUMERIC = re.compile(r"[-+−]?[0-9.,]*[0-9]\.?([eE][+-]?[0-9]+)?|[+-]?(?i:inf|infinity)")
_MOST_TITLES = 100


class Heading(NamedTuple):
    titles: int  # rows above the header, or above the data
    header: bool
    columns: list[Column]
    notation: Notation


def is_numeric(cell: str) -> bool:
    return bool(_NUMERIC.fullmatch(cell))


def usual_width(rows: list[list[str]]) -> int:
    widths = Counter(len(row) for row in rows if len(row) > 1 and not _is_comment(row))
    return widths.most_common(1)[0][0] if widths else 1


def read_heading(name: str, rows: list[list[str]], options: ReadOptions, mark: str = "") -> Heading:
    """`rows` are the first rows as text, the blank ones too; `mark` is the field separator."""
    width = usual_width([row for row in rows[options.skip_rows :] if any(row)][-200:])
    check_width(name, width)
    rows = rows[: (options.skip_rows or 0) + _MOST_TITLES + sample_rows(width)]
    notation = detect_notation(name, (cell for row in rows for cell in row), options, mark)
    titles = _count_titles(rows, width, notation, options)
    if titles >= len(rows):
        return Heading(titles, False, [], notation)
    first, body = rows[titles], rows[titles + 1 :]
    names = _aligned(first, body, width, mark)
    header = _has_header(names, body, notation, options)
    if not header:
        names, body = [""] * width, rows[titles:]
    return Heading(titles, header, _columns(names, body, notation), notation)


def _columns(names: list[str], rows: list[list[str]], notation: Notation) -> list[Column]:
    rows = [row for row in rows if len(row) == len(names) and any(row)]
    return profile(names, [[row[i] for row in rows] for i in range(len(names))], notation)


def _is_comment(row: list[str]) -> bool:
    return row[0].startswith(COMMENT_MARKS) and row[0].lower() not in MISSING


def _count_titles(
    rows: list[list[str]], width: int, notation: Notation, options: ReadOptions
) -> int:
    """Anything odd above a header is a title. Above bare data, only plain prose is."""
    if options.skip_rows is not None:
        filled = (i for i in range(options.skip_rows, len(rows)) if rows[i] not in ([], [""]))
        return next(filled, len(rows))
    start = next((i for i, row in enumerate(rows) if not _is_odd(row, width)), len(rows))
    if 0 < start < len(rows) and _has_header(rows[start], rows[start + 1 :], notation, options):
        return start
    prose = 0
    while prose < start and _is_prose(rows[prose], width):
        prose += 1
    return prose


def _is_odd(row: list[str], width: int) -> bool:
    filled = [cell for cell in row if cell]
    if len(row) != width or not filled:
        return True
    caption = len(filled) <= 2 and filled[0].endswith(":")
    return width > 2 and (caption or (len(filled) == 1 and not is_numeric(filled[0])))


def _is_prose(row: list[str], width: int) -> bool:
    filled = [cell for cell in row if cell]
    if not filled:
        return len(row) != width or width == 1  # ",,," may be a row without entries
    if _is_comment(row):
        return True
    alone = len(filled) == 1 and not is_numeric(filled[0])
    return alone and (len(row) < width or " " in filled[0])


def _aligned(first: list[str], body: list[list[str]], width: int, mark: str) -> list[str]:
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
    words = [not is_numeric(cell) and cell.lower() not in notation.words for cell in first]
    if sum(role_of(cell) is not None for cell in first) >= 2:
        return True
    body = [row for row in body if len(row) == len(first) and any(row)][:200]
    if not body:
        names = len(first) != 2 or any(map(names_ids, first))
        return names and any(words) and not any(map(is_numeric, first))
    columns = _columns(first, body, notation)
    if any(word and _belongs(column) for word, column in zip(words, columns, strict=True)):
        return False
    over_numbers = [
        word for word, c in zip(words, columns, strict=True) if c.numeric and c.name and c.texts
    ]
    if 2 * sum(over_numbers) > len(over_numbers):
        return True
    if not over_numbers:
        return all(map(names_ids, first[:2])) or _differs_in_shape(columns)
    return _has_numeric_labels(columns, body)


def _shape(text: str) -> str:
    return re.sub(r"[0-9]+", "0", text)


def _belongs(column: Column) -> bool:
    """Whether the top cell is like the text below it, as u1 is like u2."""
    alike = sum(_shape(word) == _shape(column.name) for word in column.words)
    return not column.numeric and alike > 0 and not names_ids(column.name)


def _differs_in_shape(columns: list[Column]) -> bool:
    """For a table of text alone: names without digits above ids that all have some."""
    return all(
        _shape(c.name) == c.name and all("0" in _shape(text) for text in c.texts)
        for c in columns[:2]
    )


def _has_numeric_labels(columns: list[Column], body: list[list[str]]) -> bool:
    """Whether the first row labels the columns of a wide table with numbers, such as years."""
    corner, labels = columns[0], [column.name for column in columns[1:]]
    if len(labels) < 2 or len(set(labels)) < len(labels) or not all(labels):
        return False
    if corner.name and (names_ids(corner.name) or role_of(corner.name)):
        return True
    if is_index(corner.name):
        return corner.unique and not corner.holes and corner.kind != "number"
    if len(labels) < 3 or not _ascend(labels):
        return False
    if 2 * sum(_ascend(row[1:]) for row in body) >= len(body):
        return False
    if is_numeric(corner.name):
        return _ascend([corner.name, *labels]) and _counts_up([corner.name, *labels])
    foreign = sum(_is_foreign(column) for column in columns[1:])
    return corner.unique and (corner.numeric or _counts_up(labels) or 2 * foreign > len(labels))


def _ascend(texts: list[str]) -> bool:
    if not all(text.isdecimal() and len(text) < 19 for text in texts):
        return False
    return all(int(a) < int(b) for a, b in pairwise(texts))


def _counts_up(texts: list[str]) -> bool:
    return int(texts[-1]) - int(texts[0]) == len(texts) - 1


def _is_foreign(column: Column) -> bool:
    numbers = column.numbers
    inside = np.min(numbers, initial=np.inf) <= int(column.name) <= np.max(numbers, initial=0)
    return column.kind == "number" or not inside


def no_data(name: str) -> InputError:
    return EmptyInput(f"{name}: it is empty: there is no line of data")
