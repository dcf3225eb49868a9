"""Rows and columns that sum up the others. They would mislead the learners."""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np

from distcomplete.ingest.layouts.margins import is_margin, names_total

_PARTIAL = re.compile(r"(?i)\b(sub\W?)?total")
MOST_NAMED = 0.1  # of the rows; if more are called "Total" or "All", that is a category's level


class Formula(NamedTuple):
    """How a total follows from the known cells that it sums up. It fills the total's own holes."""

    mean: bool
    factor: float = 1.0

    @classmethod
    def of(cls, line: np.ndarray, body: np.ndarray) -> Formula:
        found = []
        for mean in (False, True):
            plain = cls(mean)(body)
            usable = np.sign(line) * np.sign(plain) > 0
            logs = np.log(line[usable] / plain[usable]) if usable.any() else np.zeros(1)
            # The steadier ratio to the total wins, and then the one that is nearer to one.
            middle = float(np.median(logs))
            doubt = np.median(np.abs(logs - middle)) + 1e-6 * abs(middle)
            found.append((doubt, cls(mean, np.exp(middle))))
        return min(found)[1]

    def __call__(self, body: np.ndarray) -> np.ndarray:
        counts = np.count_nonzero(~np.isnan(body), axis=0)
        divisors = np.where(counts, counts if self.mean else 1, np.nan)
        return self.factor * np.nansum(body, axis=0) / divisors


def total_rows(numbers: np.ndarray, labels: list[str]) -> dict[int, np.ndarray]:
    """Totals and means, by their name or at either end by their numbers; and subtotals.

    Each comes with what its own rule gives for every column.
    """
    named = [
        row for row, label in enumerate(labels) if names_total(label) or _PARTIAL.search(label)
    ]
    if len(named) > max(MOST_NAMED * len(labels), 4) and len({labels[row] for row in named}) < 3:
        named = []
    bodies, start = {}, 0
    for row in named:
        body = np.delete(numbers, named, axis=0) if names_total(labels[row]) else numbers[start:row]
        if _sums_up(numbers[row], body, labels[row]):
            bodies[row] = body
        start = row + 1
    for row in sorted({0, len(numbers) - 1} - {*bodies}, reverse=True):
        body = np.delete(numbers, [row, *bodies], axis=0)
        if len(body) > 3 and _sums_up(numbers[row], body, labels[row]):
            bodies[row] = body
    return {row: Formula.of(numbers[row], body)(body) for row, body in sorted(bodies.items())}


def total_columns(numbers: np.ndarray, parts: np.ndarray) -> dict[int, tuple[np.ndarray, Formula]]:
    """A first or last column that adds up the known cells alone, and so says that holes are zero.

    Each comes with the columns that it adds up. A total that counts what the holes hide is good
    evidence, and is kept. `parts` marks columns, such as years, that belong together: any other
    may be their total.
    """
    found, every = {}, np.arange(numbers.shape[1])
    for column in every[~parts] if parts.any() else np.union1d(every[:1], every[-1:]):
        terms = parts if parts.any() else every != column
        holed = numbers[np.isnan(numbers[:, terms]).any(axis=1)].T
        if _sums_up(holed[column], holed[terms], "", strict=True):
            found[int(column)] = terms, Formula.of(holed[column], holed[terms])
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
