"""Whether the first row of a table names its columns."""

from __future__ import annotations

import re
from itertools import pairwise, takewhile

import numpy as np

from distcomplete.ingest.readers.cells import AFFIXED, Notation, is_numeric
from distcomplete.ingest.readers.names import is_index, names_ids, names_labels, role_of
from distcomplete.ingest.readers.options import ReadOptions
from distcomplete.ingest.readers.tabular import Column, profile_rows

_JUDGED_COLUMNS = 200  # as good a guide as all of them
_YEARS = (1700, 2200)


def has_header(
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
        return names and words and not any(map(is_numeric, first))
    columns = profile_rows(first, body, notation)
    worded = [_has_word_on_top(column, notation) for column in columns]
    if any(word and _belongs(column) for word, column in zip(worded, columns, strict=True)):
        return False
    over_numbers = [word for word, c in zip(worded, columns, strict=True) if c.numeric and c.name]
    if 2 * sum(over_numbers) > len(over_numbers):
        return True
    if not over_numbers:
        return all(map(names_ids, first[:2])) or _differs_in_shape(columns)
    return _has_numeric_labels(columns)


def _has_word_on_top(column: Column, notation: Notation) -> bool:
    if AFFIXED.fullmatch(column.name):  # 5% is a name, unless it stands above 7%
        return not any(map(AFFIXED.fullmatch, column.texts))
    return not is_numeric(column.name) and column.name.lower() not in notation.words


def shape(text: str) -> str:
    return re.sub(r"[0-9]+", "0", text)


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
    corner = list(takewhile(lambda column: not is_numeric(column.name), columns))
    labelled = list(takewhile(lambda column: is_numeric(column.name), columns[len(corner) :]))
    beyond = columns[len(corner) + len(labelled) :]  # a total, or a separator that ends each line
    labels = [column.name for column in labelled]
    if len(labels) < 2 or len(set(labels)) < len(labels):
        return False
    if any(is_numeric(c.name) or (not c.name and c.kind != "empty") for c in beyond):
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
    cells = np.concatenate([column.numbers for column in columns])
    steps, whole = np.diff(top), all(column.name.isdecimal() for column in columns)
    if not len(cells) or not ((steps > 0).all() or (steps < 0).all()):
        return False
    if _is_even(top) and 2 * sum(map(_is_even, rows)) < len(rows):
        counts = whole and steps[0] == 1
        if len(top) >= 5 or (counts and len(top) + bool(corner) >= 4 and _labels_rows(corner)):
            return True
        if counts and top[0] == 0 and len(top) > 2 and any(map(_is_written_with_point, columns)):
            return True  # pandas' names for columns that have none
    if not whole or not _labels_rows(corner):
        return False
    if _are_years(top).all() and _are_years(cells).mean() < 0.25 and len(top) + len(corner) > 3:
        return True
    if len(top) >= 4 and np.mean(cells != np.trunc(cells)) > 0.8:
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
    inside = np.min(numbers, initial=np.inf) <= int(column.name) <= np.max(numbers, initial=0)
    return column.kind == "number" or not inside
