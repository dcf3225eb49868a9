"""The margins of a wide table: a first or last row or column that sums up the others."""

from __future__ import annotations

import re
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from distcomplete.core.errors import warn
from distcomplete.core.ids import to_arrow
from distcomplete.ingest.readers import cells
from distcomplete.ingest.readers.grid import Grid, is_among
from distcomplete.ingest.readers.header import shape
from distcomplete.ingest.readers.tabular import Tabular

_PROBED_COLUMNS = 24  # the fullest ones decide whether a row is a margin
_NEIGHBOURS = 100  # at each end, whose labels show what is usual
_TOTAL = re.compile(
    r"(?i)\W*((grand|row|column|col|overall)\W+)?"
    r"(totals?|totale|totaal|sum|summe|gesamt(ergebnis)?|insgesamt|all|mean|average|avg"
    r"|合计|总计|合計|итого|всего)(\W+(general|général|geral|result))?\W*"
)


def names_total(label: str) -> bool:
    return bool(_TOTAL.fullmatch(label))


def without_margins(
    table: Tabular, grid: Grid, row_ids: pa.Array, read: Callable[[Grid], np.ndarray]
) -> tuple[Grid, pa.Array, dict[str, Any]]:
    """The grid and its row ids without margins, and their labels for the summary.

    `read` gives the numbers of a grid, in all rows.
    """
    rows = [] if grid.label is None else _ends(row_ids)
    columns = _ends(grid.column_ids) if table.header else []
    row_suspects, column_suspects = _suspects(rows, columns), _suspects(columns, rows)
    left_rows, left_columns = [], []
    if column_suspects:
        sample = np.array([table.columns[index].parsed for index in grid.numeric])
        if grid.label is not None:
            doubtful = {rows[end] for end in row_suspects}
            plain = [text not in doubtful for text in table.columns[grid.label].texts]
            sample = sample[:, plain] if sum(plain) > 2 else sample
        left_columns = _margins(sample, columns, column_suspects)
        if left_columns:
            kept = np.delete(np.arange(len(grid.numeric)), left_columns)
            grid = _only(grid, kept.tolist())
    if row_suspects:
        fullness = [-len(table.columns[index].numbers) for index in grid.numeric]
        probed = np.argsort(fullness, kind="stable")[:_PROBED_COLUMNS]
        left_rows = _margins(read(_only(grid, sorted(probed))), rows, row_suspects)
        if left_rows:
            grid = grid._replace(margins=tuple(rows[end] for end in left_rows))
            row_ids = row_ids.filter(to_arrow(~is_among(row_ids, grid.margins)))
            row_ids = cells.finish_ids(row_ids, grid.style, table.name)
    found = _report(table.name, "row", rows, left_rows)
    found += _report(table.name, "column", columns, left_columns)
    if found:
        warn(
            f"{table.name}: left out the totals in {' and '.join(found)}; "
            "--margins keep reads them as data"
        )
    return grid, row_ids, {"margins": found} if found else {}


def _ends(ids: pa.Array) -> list[str]:
    """The first and the last labels."""
    ends = ids[:_NEIGHBOURS], ids[max(_NEIGHBOURS, len(ids) - _NEIGHBOURS) :]
    return [str(label) for end in ends for label in end.to_pylist()]


def _suspects(labels: list[str], across: list[str]) -> dict[int, bool]:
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


def _margins(lines: np.ndarray, labels: Sequence[str], suspects: dict[int, bool]) -> list[int]:
    """The ends, 0 and -1, whose line sums up the other lines."""
    found: list[int] = []
    for end in sorted(suspects):
        body = np.delete(lines, [end, *found], axis=0)
        if is_margin(lines[end], body, labels[end], suspects[end]):
            found.append(end)
    return found


def _only(grid: Grid, positions: list[int]) -> Grid:
    return grid._replace(
        numeric=[grid.numeric[position] for position in positions],
        titles=[grid.titles[position] for position in positions],
        column_ids=cells.whole_numbers(grid.column_ids.take(to_arrow(np.array(positions)))),
    )


def _report(name: str, side: str, labels: list[str], left: list[int]) -> list[str]:
    if labels and -1 not in left and names_total(labels[-1]):
        warn(
            f"{name}: the last {side}, {labels[-1]!r}, is read as data; remove it if it is a total"
        )
    return [f"{side} {labels[end]!r}" for end in left]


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
