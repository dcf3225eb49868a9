"""Finding the series in a table: a column of times, or columns that are named for times."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import combinations, takewhile
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from distcomplete.core.errors import InputError
from distcomplete.ingest.formats import cells
from distcomplete.ingest.formats.names import role_of
from distcomplete.ingest.options import NO_COLUMN, ReadOptions
from distcomplete.tables.source.table import Stretch, Table

FEWEST_PERIODS = 3
_NUMERALS = ("%m/%d/%Y", "%d/%m/%Y", "%d.%m.%Y", "%d-%m-%Y", "%m-%d-%Y", "%m/%d/%y", "%d/%m/%y")
_DAYS = (*_NUMERALS, "%d-%b-%Y", "%d-%b-%y", "%d %b %Y", "%b %d, %Y", "%d %B %Y", "%B %d, %Y")
_FORMATS = (
    "ISO8601",
    *(day + clock for day in _DAYS for clock in ("", " %H:%M", " %H:%M:%S")),
    *("%b %Y", "%B %Y", "%b-%y", "%b-%Y", "%m/%Y", "%YM%m", "%Y %b", "%b", "%B", "%H:%M"),
)
_MONTHS = "jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec"
_UNITS = r"t|time|year|yr|month|week|wk|day|hour|minute|second|period|quarter|step|wave|visit"
_YEAR = re.compile(r"(\D*)((?:1[5-9]|2[01])\d\d)(?:\.0| \[YR\d+\])?(\D*)")
_NUMBERED = re.compile(rf"((?:.*[\W_])?(?:{_UNITS})[\W_]?)(\d+)()", re.IGNORECASE)
_DATED = re.compile(r"(\D+[\W_]|X)(\d{4}[-_.]\d\d(?:[-_.]\d\d)?)")


class _Part(NamedTuple):
    name: str  # a pattern
    first: int
    last: int
    seconds: int = 0


_PARTS = {
    "month": _Part(r"months?|mo|mon|mnth|mm|monat|mois|m[eê]s|mese|maand", 1, 12),
    "quarter": _Part(r"quarter|qtr|q|quartal|trimestre", 1, 4),
    "day": _Part(r"day|dd|dy|tag|jour|d[ií]a|giorno|dag", 1, 31, 86_400),
    "hour": _Part(r"hour|hr|hh|stunde|heure|hora|ora|uur", 0, 24, 3600),
    "minute": _Part(r"minute|min|minuto", 0, 59, 60),
}


class Timeline(NamedTuple):
    """Where the rows have their time, and the columns that tell one series from another."""

    column: int
    format: str | None  # None for numbers, and for a column whose type is a time
    keys: tuple[int, ...] = ()
    parts: tuple[
        tuple[str, int], ...
    ] = ()  # beside a year: the columns of its month, day and so on

    @property
    def columns(self) -> list[int]:
        return [self.column, *(index for _, index in self.parts)]

    def times(self, stretch: Stretch) -> np.ndarray:
        times = read_times(stretch.columns[self.column], self.format)
        if not self.parts:
            return times
        parts = {unit: _part(unit, stretch.columns[index]) for unit, index in self.parts}
        months = parts.pop("month") if "month" in parts else 3 * parts.pop("quarter") - 2
        months = np.where(abs(times) < 10_000, 12 * (times - 1970) + months - 1, np.nan)
        starts = np.nan_to_num(months).astype(int).astype("M8[M]").astype("M8[s]").astype(float)
        starts[np.isnan(months)] = np.nan
        return starts + sum(_PARTS[u].seconds * (v - _PARTS[u].first) for u, v in parts.items())

    def groups(self, stretch: Stretch) -> np.ndarray | None:
        if not self.keys:
            return None
        texts = {key: cells.as_text(stretch.columns[key]).to_pandas() for key in self.keys}
        return pd.util.hash_pandas_object(pd.DataFrame(texts), index=False).to_numpy()


def find_timeline(table: Table, stretch: Stretch, options: ReadOptions) -> Timeline | None:
    if options.time_column == NO_COLUMN or not stretch.columns:
        return None
    named = None if options.time_column is None else table.find(options.time_column, "time_column")
    lines = _timelines(table, stretch, options, named)
    best = next(lines, None)
    if best is None and named is not None:
        raise InputError(
            f"{table.name}: column {table.names[named]!r} does not hold times; "
            "give their format with --time-format"
        )
    for line in lines:  # A date says more than the year or the month that it gives.
        assert best is not None
        times = pd.DataFrame({"coarse": best.times(stretch), "fine": line.times(stretch)}).dropna()
        distinct = times.drop_duplicates()
        dated = line.parts or not table.is_numeric(line.column)
        finer = best.parts or not distinct["coarse"].is_unique
        if dated and finer and distinct["fine"].is_unique:
            best = line
    return best


def _timelines(
    table: Table, stretch: Stretch, options: ReadOptions, named: int | None
) -> Iterator[Timeline]:
    for index in [k for k in table.usable if k not in table.coded] if named is None else [named]:
        column, name = stretch.columns[index], table.names[index]
        timely = named is not None or role_of(name) == "time" or re.fullmatch(_UNITS, name.lower())
        numeric = table.is_numeric(index) and not pa.types.is_temporal(column.type)
        parts = _parts(table, stretch, index) if numeric and named is None else ()
        if numeric and not (timely or parts):
            continue
        plain = pa.types.is_temporal(column.type) or (numeric and not options.time_format)
        pattern = None if plain else options.time_format or _format(column)
        line = Timeline(index, None, parts=parts) if parts else Timeline(index, pattern)
        times = line.times(stretch) if plain or pattern or parts else np.full(1, np.nan)
        if np.isnan(times).mean() < 0.5 and len(np.unique(times)) >= FEWEST_PERIODS:
            keys = _keys(table, stretch, line, times)
            # Fractions in no order, or numbers that repeat at random, are a measurement.
            steps = np.diff(times[~np.isnan(times)])
            orderly = not table.has_fractions(index) or np.mean(steps >= 0) > 0.8
            if (keys is not None and orderly) or not numeric or named is not None:
                yield line._replace(keys=keys or ())


def _parts(table: Table, stretch: Stretch, year: int) -> tuple[tuple[str, int], ...]:
    """If this column holds years: its neighbours that divide them."""
    years = (
        stretch.numbers[:, table.numeric.index(year)] if year in table.numeric[:50] else np.zeros(1)
    )
    if (
        table.has_fractions(year)
        or not 1500 <= np.fmin.reduce(years) <= np.fmax.reduce(years) < 2200
    ):
        return ()
    found: dict[str, int] = {}
    for index in (k for k in table.usable if abs(k - year) < len(_PARTS) and k != year):
        for unit, part in _PARTS.items():
            if re.fullmatch(part.name, table.names[index].lower()):
                values = _part(unit, stretch.columns[index])
                found |= {unit: index} if np.mean(~np.isnan(values)) > 0.9 else {}
    units = takewhile(found.__contains__, ("month", "day", "hour", "minute"))
    return tuple((unit, found[unit]) for unit in [*units] or found.keys() & {"quarter"})


def _part(unit: str, column: pa.Array) -> np.ndarray:
    """As numbers, also from "March" and "Q3"; NaN beyond the unit's range."""
    text = cells.as_text(column).to_pandas().str.strip().str.lower()
    values = pd.to_numeric(text.str.removeprefix("q"), errors="coerce")
    months = {name: number for number, name in enumerate(_MONTHS.split("|"), 1)}
    values = values.fillna(text.str[:3].map(months)).to_numpy(float, na_value=np.nan)
    return np.where((_PARTS[unit].first <= values) & (values <= _PARTS[unit].last), values, np.nan)


def find_periods(names: Sequence[str]) -> np.ndarray:
    """The time that each column is named for, or NaN. Only the longest series counts."""
    families: dict[tuple[str, str], dict[int, float]] = defaultdict(dict)
    for index, name in enumerate(names):
        if match := _YEAR.fullmatch(name) or _NUMBERED.fullmatch(name):
            families[match[1], match[3]][index] = float(match[2])
    bare = [re.sub("[_.]", "-", m[2]) if (m := _DATED.fullmatch(n)) else n for n in names]
    if pattern := _format(pa.array(bare, pa.string()), share=0):
        dates = read_times(pa.array(bare), pattern)
        families["", "dates"] = {int(k): dates[k] for k in np.flatnonzero(~np.isnan(dates))}
    periods = np.full(len(names), np.nan)
    distinct = [each for each in families.values() if len(set(each.values())) == len(each)]
    if len(longest := max(distinct, key=len, default={})) >= FEWEST_PERIODS:
        periods[list(longest)] = list(longest.values())
    return periods


def read_times(column: pa.Array, pattern: str | None) -> np.ndarray:
    """Dates as seconds, numbers as they are, and NaN for anything else."""
    if pattern is not None:
        text = cells.as_text(column).to_pandas().str.strip()
        for quarter, month in enumerate(("01", "04", "07", "10") * (pattern == "ISO8601"), 1):
            text = text.str.replace(rf"^(\d{{4}})[-_ ]?[Qq]{quarter}$", rf"\1-{month}", regex=True)
        dates = pd.to_datetime(text, format=pattern, errors="coerce", utc=True)
    elif pa.types.is_timestamp(column.type) or pa.types.is_date(column.type):
        dates = pd.to_datetime(column.to_pandas(), errors="coerce", utc=True)
    else:
        if pa.types.is_duration(column.type):
            column = column.cast(pa.int64())
        numbers = cells.parse_numbers(column, cells.Notation())[0]
        return np.where(np.isfinite(numbers), numbers, np.nan)
    return (dates - pd.Timestamp(0, tz="UTC")).dt.total_seconds().to_numpy(float, na_value=np.nan)


def _format(column: pa.Array, share: float = 0.5) -> str | None:
    """The one that reads most; between day-first and month-first, the one with smaller steps."""
    distinct = cells.as_text(column).drop_null().unique()
    sample = distinct[:: len(distinct) // 400 + 1]
    hopeful = rf"\d{{4}}|\d[-/.: ]\w|\w[-/ ]\d|^({_MONTHS})"
    if sum(bool(re.search(hopeful, text.lower())) for text in sample.to_pylist()) < FEWEST_PERIODS:
        return None
    found = []
    for pattern in _FORMATS:
        times = read_times(sample, pattern)
        if len(times := times[~np.isnan(times)]) > share * len(sample):
            found.append((-len(times), np.abs(np.diff(times)).sum(), pattern))
            if len(times) == len(sample) and pattern == "ISO8601":
                break
    return min(found)[2] if found else None


def _keys(
    table: Table, stretch: Stretch, line: Timeline, times: np.ndarray
) -> tuple[int, ...] | None:
    """The fewest columns within which no time repeats, if there are such."""
    dated = ~np.isnan(times)
    if pd.Series(times[dated]).duplicated().mean() < 0.05:
        return ()
    codes = {
        index: pd.factorize(cells.as_text(stretch.columns[index]).to_pandas())[0][dated]
        for index in table.usable
        if index not in line.columns and not table.has_fractions(index)
    }
    # Labels come before measurements, and a series needs several rows.
    usable = [index for index, each in codes.items() if 0 < each.max() < len(each) / 2]
    usable = sorted(usable, key=lambda index: (index in table.numeric, codes[index].max()))[:8]
    labels = [index for index in usable if index not in table.numeric]
    for keys in (*combinations(usable, 1), *combinations(labels, 2)):
        frame = pd.DataFrame({key: codes[key] for key in keys})
        complete = frame.assign(time=times[dated])
        if frame.value_counts().median() >= 2 and complete.duplicated().mean() < 0.02:
            return keys
    return None
