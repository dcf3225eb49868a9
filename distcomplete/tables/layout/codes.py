"""Numbers that may be codes: for "missing", as 9 is beside 1 to 5, or for categories."""

from __future__ import annotations

import shlex

import numpy as np

from distcomplete.ingest.formats import cells
from distcomplete.ingest.options import ReadOptions
from distcomplete.ingest.statistics import Statistics, far_codes
from distcomplete.tables.layout.categories import FEW_LEVELS
from distcomplete.tables.layout.layout import NAMED, listed
from distcomplete.tables.source.table import ArrayTable, Stretch, Table

_JUDGED = 1000  # columns; in a wider table they are items, not questions
_NINES = (99, 999, 9999, 99.9, 999.9)
_NO_ANSWER = (7, 8, 9, 66, 77, 88, 97, 98, *_NINES, -1, -2, -7, -8, -9)


def doubts(table: Table, sample: Stretch, options: ReadOptions) -> dict[str, str]:
    """Notes, each with the flags that settle it."""
    columns = dict(zip(table.numeric[:_JUDGED], sample.numbers.T, strict=False))
    found = {k: codes for k, values in columns.items() if (codes := _missing_codes(values))}
    notes = {}
    if found:
        said = ", ".join(f"{code:g}" for code in sorted(set[float]().union(*found.values())))
        notes["codes"] = (
            f"{said} in {listed([table.names[k] for k in found])}: apart from the other values, "
            f'and read as data. If that means "missing", give {_flags(table, found, columns)}'
        )
    holed = [k for k in columns if k not in found and np.isnan(columns[k]).any()]
    if sample.columns and (coded := [k for k in holed if _are_labels(columns[k])][:NAMED]):
        flags = shlex.join(word for k in coded for word in ("--category", table.key(k)))
        notes["labels"] = f"if a few whole numbers stand for categories, give {flags}"
    if options.missing and sample.columns:
        notes |= _overreach(table, sample, columns)
    return notes


def _overreach(table: Table, sample: Stretch, columns: dict[int, np.ndarray]) -> dict[str, str]:
    """Of the columns in which `--missing` has left one value of two."""
    plain = table.notation._replace(codes=())
    written = {k: cells.parse_numbers(sample.columns[k], plain)[0] for k in columns}
    halved = [k for k in columns if (len(_levels(written[k])), len(_levels(columns[k]))) == (2, 1)]
    if not halved:
        return {}
    meant = {
        k: codes
        for k in columns
        if (codes := _missing_codes(written[k]) & {*table.notation.numeric_codes})
        and k not in halved
    }
    return {
        "overreach": f"--missing takes one of the two values of "
        f"{listed([table.names[k] for k in halved])}, so every fill there is the other. To name a "
        f"code for one column, replace it with {_flags(table, meant, written) or '--missing-in'}"
    }


def _flags(table: Table, found: dict[int, set[float]], columns: dict[int, np.ndarray]) -> str:
    codes = sorted(set[float]().union(*found.values()))
    elsewhere = any(np.isin(columns[k], [*{*codes} - found.get(k, set())]).any() for k in columns)
    if not elsewhere or isinstance(table, ArrayTable):
        return " ".join(f"--missing={code:.15g}" for code in codes)
    pairs = (f"{table.key(k)}={code:.15g}" for k in found for code in sorted(found[k]))
    return shlex.join(word for pair in pairs for word in ("--missing-in", pair))


def _levels(values: np.ndarray) -> np.ndarray:
    return np.unique(values[~np.isnan(values)])


def _missing_codes(values: np.ndarray) -> set[float]:
    known = values[~np.isnan(values)]
    levels, counts = np.unique(known, return_counts=True)
    if len(levels) < 3:
        return set()
    found = far_codes(Statistics.of(known).ends, len(known))
    runs = np.split(np.arange(len(levels)), np.flatnonzero(np.diff(levels) != 1) + 1)
    scale = max(runs, key=len)
    beyond = np.delete(levels, scale)
    # The tail of a count thins out before its first gap; a scale ends at once.
    closed = len(scale) > 1 and levels[scale[0]] <= 1 and counts[scale[-1]] > 2
    if closed and np.isin(beyond, _NO_ANSWER).all():
        found += beyond.tolist()
    if levels[-1] in _NINES and levels[-1] - levels[-2] > 10 * np.median(np.diff(levels)):
        found.append(float(levels[-1]))
    if levels[0] == 0 and len(levels) > FEW_LEVELS and levels[1] > known[known > 0].std() * 1.2:
        found.append(0.0)
    return {code for code in found if counts[levels == code][0] > 2}


def _are_labels(values: np.ndarray) -> bool:
    """A few whole numbers that all recur, at uneven steps."""
    levels, counts = np.unique(values[~np.isnan(values)], return_counts=True)
    few = 2 < len(levels) <= FEW_LEVELS and counts.min() > 2 and not (levels % 1).any()
    return bool(few and np.ptp(np.diff(levels)) > 0)
