"""Rows and columns that sum up the others. They would mislead the learners."""

from __future__ import annotations

import re

import numpy as np

from distcomplete.ingest.readers.margins import is_margin, names_total

_PARTIAL = re.compile(r"(?i)\b(sub\W?)?total")
MOST_NAMED = 0.1  # of the rows; if more are called "Total" or "All", that is a category's level


def total_rows(numbers: np.ndarray, labels: list[str]) -> list[int]:
    """Totals and means, by their name or at either end by their numbers; and subtotals."""
    named = [
        row for row, label in enumerate(labels) if names_total(label) or _PARTIAL.search(label)
    ]
    if len(named) > max(MOST_NAMED * len(labels), 4) and len({labels[row] for row in named}) < 3:
        named = []
    found, start = [], 0
    for row in named:
        body = np.delete(numbers, named, axis=0) if names_total(labels[row]) else numbers[start:row]
        found += [row] * _sums_up(numbers[row], body, labels[row])
        start = row + 1
    for row in sorted({0, len(numbers) - 1} - {*found}, reverse=True):
        body = np.delete(numbers, [row, *found], axis=0)
        found += [row] * (len(body) > 3 and _sums_up(numbers[row], body, labels[row]))
    return sorted(found)


def total_columns(numbers: np.ndarray, parts: np.ndarray) -> list[int]:
    """A first or last column that adds up the known cells alone, and so says that holes are zero.

    A total that counts what the holes hide is good evidence, and is kept. `parts` marks columns,
    such as years, that belong together: any other may be their total.
    """
    found, width = [], numbers.shape[1]
    for column in (
        np.flatnonzero(~parts) if parts.any() else sorted({0, width - 1} if width else ())
    ):
        body = numbers[:, parts] if parts.any() else np.delete(numbers, column, axis=1)
        holed = np.isnan(body).any(axis=1)
        found += [int(column)] * _sums_up(numbers[holed, column], body[holed].T, "", strict=True)
    return found


def _sums_up(line: np.ndarray, body: np.ndarray, label: str, strict: bool = False) -> bool:
    known = ~np.isnan(line) & ~np.isnan(body).all(axis=0)
    if not known.any():
        return False
    line, body = line[known], body[:, known]
    if is_margin(line, body, label):
        return True
    # Under any name, such as "World", a total may also count what the holes hide.
    sums, lacking = np.nansum(body, axis=0), np.isnan(body).mean(axis=0)
    near = (sums > 0) & (0.999 * sums <= line) & (line <= sums * (1.001 + 4 * lacking))
    return not strict and len(body) > 4 and len(line) > 2 and bool(near.mean() >= 0.8)
