"""The margins of a wide table: a first or last row or column that sums up the others."""

from __future__ import annotations

import re
import warnings
from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from distcomplete.ingest.formats.captions import shape

_NEIGHBOURS = 100  # at each end, whose labels show what is usual
_TOTAL = re.compile(
    r"(?i)\W*((grand|row|column|col|overall)\W+)?"
    r"(totals?|totale|totaal|sum|summe|gesamt(ergebnis)?|insgesamt|all|mean|average|avg"
    r"|合计|总计|合計|итого|всего)(\W+(general|général|geral|result))?\W*"
)


def names_total(label: str) -> bool:
    return bool(_TOTAL.fullmatch(label))


def end_labels(ids: pa.Array) -> list[str]:
    """The first and the last labels."""
    ends = ids[:_NEIGHBOURS], ids[max(_NEIGHBOURS, len(ids) - _NEIGHBOURS) :]
    return [str(label) for end in ends for label in end.to_pylist()]


def suspected_ends(labels: list[str], across: list[str]) -> dict[int, bool]:
    """The ends whose labels could be a margin's, and whether the other side has the same there.

    `film_9` among `film_1` and `film_2` could not, unless it also ends the other side.
    """
    shared = set(labels) & set(across)
    found = {}
    for end in (0, -1) if len(labels) > 1 else ():
        label = labels[end]
        paired = shared == {label} and across[end] == label
        odd = sum(shape(other) == shape(label) for other in labels) == 1
        if odd or paired:
            found[end] = odd and paired
    return found


def margins_among(lines: np.ndarray, labels: Sequence[str], suspects: dict[int, bool]) -> list[int]:
    """The ends, 0 and -1, whose line sums up the other lines."""
    found: list[int] = []
    for end in sorted(suspects):
        body = np.delete(lines, [end, *found], axis=0)
        if is_margin(lines[end], body, labels[end], suspects[end]):
            found.append(end)
    return found


def is_margin(line: np.ndarray, body: np.ndarray, label: str, paired: bool = False) -> bool:
    """Whether `line` sums up the columns of `body`. Both have NaN for holes.

    A sum or a mean speaks for itself. Data may well be the greatest of its row, or close to the
    mean, so such a line must also be named like a total, or `paired` with one of its name on the
    other side.
    """
    count = np.isfinite(body).sum(axis=0)
    known = np.isfinite(line) & (count > 0)
    if not known.any() or known.sum() < 0.9 * np.count_nonzero(count):
        return False
    line, body, count = line[known], body[:, known], count[known]
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore", RuntimeWarning)
        total, low, high = np.nansum(body, 0), np.nanmin(body, 0), np.nanmax(body, 0)
        unit = _last_digit(line)
        is_sum = abs(line - total) <= np.minimum(unit * (count + 1) / 2, 0.002 * abs(total))
        is_mean = abs(line - total / count) <= np.minimum(unit, 0.02 * (high - low))
        telling = len(body) >= 3 and ((count > 1) & (low < high)).sum() >= 3
        if telling and max(is_sum.mean(), is_mean.mean()) >= 0.9:
            return True
        if not (paired or names_total(label)):
            return False
        # A total may count what the holes hide, and a mean may weigh the cells.
        fits = [
            is_sum | (line >= high),
            (low - unit <= line) & (line <= high + unit),
            line == count,
        ]
        return max(each.mean() for each in fits) >= 0.9


def _last_digit(numbers: np.ndarray) -> float:
    """The unit to which the numbers have been rounded, or nearly nothing."""
    for digits in range(7):
        if np.allclose(numbers, np.round(numbers, digits), rtol=1e-12, atol=0):
            return 10.0**-digits
    return 1e-6 * float(abs(numbers).max())
