"""A time that is spread over columns: a year, a month and a day; or a date and an hour."""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from distcomplete.ingest.formats.cells import as_text
from distcomplete.ingest.options import DAY
from distcomplete.tables.source.table import Stretch, Table

MONTHS = "jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec"
_CLOCK = r"^(\d\d?)[:.](\d\d)(?:[:.](\d\d))?$"
Parts = tuple[tuple[str, int], ...]  # units, and the columns that count them


class _Unit(NamedTuple):
    names: str  # A month's number looks like a station's, so here the name must tell.
    first: int
    last: int
    seconds: int = 0
    months: int = 0


_UNITS = {
    "quarter": _Unit(r"quarter|qtr|q|quartal|trimestre", 1, 4, months=3),
    "month": _Unit(r"month|mo|mon|mnth|mm|monat|mois|m[eê]s|mese|maand", 1, 12, months=1),
    "week": _Unit(r"week|wk|woche|kw|semaine|semana", 1, 53, 7 * DAY),
    "day": _Unit(r"day|dd|dy|tag|jour|d[ií]a|giorno|dag", 1, 31, DAY),
    "hour": _Unit(r"hour|hr|hh|stunde|heure|hora|ora|uur", 0, 24, 3600),
    "minute": _Unit(r"minute|min|mm|minuto", 0, 59, 60),
    "clock": _Unit(r".*", 0, DAY, 1),
}
OF_A_YEAR = (("month", "day", "hour", "minute"), ("week",), ("quarter",))
OF_A_DATE = (("hour", "minute"), ("clock",))


def are_years(values: np.ndarray) -> bool:
    known = values[~np.isnan(values)]
    return bool(len(known) and known.min() >= 1700 and known.max() <= 2100 and not any(known % 1))


def find_parts(
    table: Table, stretch: Stretch, column: int, chains: tuple[tuple[str, ...], ...]
) -> Parts:
    """The neighbours of a column that divide its times, by the first chain of units that fits."""
    near = [k for k in table.usable if 0 < abs(k - column) <= 4]

    def take(unit: str) -> int | None:
        for index in near:
            named = re.fullmatch(_UNITS[unit].names, table.names[index].lower())
            likely = named and not (unit == "clock" and table.is_numeric(index))
            if likely and np.isnan(_read(unit, stretch.columns[index])).mean() < 0.1:
                near.remove(index)
                return index
        return None

    for chain in chains:
        parts: Parts = ()
        for unit in chain:
            if (index := take(unit)) is None:
                break
            parts += ((unit, index),)
        if parts:
            return parts
    return ()


def assembled(times: np.ndarray, parts: Parts, stretch: Stretch) -> np.ndarray:
    """Seconds, from years or from the seconds of dates."""
    counts = {u: _read(u, stretch.columns[k]) - _UNITS[u].first for u, k in parts}
    if (parts[0][0],) in (chain[:1] for chain in OF_A_YEAR):
        months = 12 * (times - 1970) + sum(_UNITS[u].months * n for u, n in counts.items())
        known = abs(months) < 1e5
        starts = np.where(known, months, 0).astype(int).astype("M8[M]").astype("M8[D]").astype(int)
        if "week" in counts:  # ISO 8601's first week has 4 January; day 0 was a Thursday.
            starts += 3 - (starts + 6) % 7
        times = np.where(known, starts * DAY, np.nan)
    return times + sum(_UNITS[unit].seconds * count for unit, count in counts.items())


def _read(unit: str, column: pa.Array) -> np.ndarray:
    """As numbers, also from "March" and "Q3"; NaN beyond the unit's range."""
    text = as_text(column).to_pandas().str.strip().str.lower()
    if unit == "clock":
        values = text.str.extract(_CLOCK).astype(float).fillna({2: 0}) @ [3600, 60, 1]
    else:
        months = {name: number for number, name in enumerate(MONTHS.split("|"), 1)}
        values = pd.to_numeric(text.str.lstrip("qw"), errors="coerce")
        values = values.fillna(text.str[:3].map(months))
    found = values.to_numpy(float, na_value=np.nan)
    return np.where((_UNITS[unit].first <= found) & (found <= _UNITS[unit].last), found, np.nan)
