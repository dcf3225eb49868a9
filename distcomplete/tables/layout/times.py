"""Finding the series in a table: a column of times, or columns that are named for times."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from distcomplete.core.errors import InputError
from distcomplete.ingest.formats import cells
from distcomplete.ingest.formats.names import role_of
from distcomplete.ingest.options import DAY, NO_COLUMN, ReadOptions
from distcomplete.tables.layout import calendar
from distcomplete.tables.source.table import Stretch, Table

FEWEST_PERIODS = 3
_NUMERALS = ("%m/%d/%Y", "%d/%m/%Y", "%d.%m.%Y", "%d-%m-%Y", "%m-%d-%Y", "%m/%d/%y", "%d/%m/%y")
_DAYS = (*_NUMERALS, "%d-%b-%Y", "%d-%b-%y", "%d %b %Y", "%b %d, %Y", "%d %B %Y", "%B %d, %Y")
_FORMATS = (
    "ISO8601",
    *(day + clock for day in _DAYS for clock in ("", " %H:%M", " %H:%M:%S")),
    *("%b %Y", "%B %Y", "%b-%y", "%b-%Y", "%m/%Y", "%YM%m", "%Y %b", "%b", "%B", "%H:%M"),
)
_UNITS = r"t|time|year|yr|month|week|wk|day|hour|minute|second|period|quarter|step|wave|visit"
_YEAR = re.compile(r"(\D*)((?:1[5-9]|2[01])\d\d)(?:\.0| \[YR\d+\])?(\D*)")
_NUMBERED = re.compile(rf"((?:.*[\W_])?(?:{_UNITS})[\W_]?)(\d+)()", re.IGNORECASE)
_DATED = re.compile(r"(\D+[\W_]|X)(\d{4}[-_.]\d\d(?:[-_.]\d\d)?)")


class Timeline(NamedTuple):
    """Where the rows have their time, and the columns that tell one series from another."""

    column: int
    format: str | None  # None for numbers, and for a column whose type is a time
    keys: tuple[int, ...] = ()
    parts: calendar.Parts = ()  # the columns that divide its years or dates

    @property
    def columns(self) -> list[int]:
        return [self.column, *(index for _, index in self.parts)]

    def times(self, stretch: Stretch) -> np.ndarray:
        times = read_times(stretch.columns[self.column], self.format)
        return calendar.assembled(times, self.parts, stretch) if self.parts else times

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
        finer = (best.parts and table.is_numeric(best.column)) or not distinct["coarse"].is_unique
        if dated and finer and distinct["fine"].is_unique:
            best = line
    return best


def _timelines(
    table: Table, stretch: Stretch, options: ReadOptions, named: int | None
) -> Iterator[Timeline]:
    numbers = dict(zip(table.numeric, stretch.numbers.T, strict=True))
    for index in [k for k in table.usable if k not in table.coded] if named is None else [named]:
        column, name = stretch.columns[index], table.names[index]
        timely = named is not None or role_of(name) == "time" or re.fullmatch(_UNITS, name.lower())
        numeric = table.is_numeric(index) and not pa.types.is_temporal(column.type)
        years = named is None and index in numbers and calendar.are_years(numbers[index])
        parts = calendar.find_parts(table, stretch, index, calendar.OF_A_YEAR) if years else ()
        if numeric and not (timely or parts or (years and _steps_evenly(numbers[index]))):
            continue
        plain = pa.types.is_temporal(column.type) or years or (numeric and not options.time_format)
        pattern = None if plain else options.time_format or _format(column)
        line = Timeline(index, pattern, parts=parts)
        times = line.times(stretch) if plain or pattern else np.full(1, np.nan)
        if not numeric and named is None and (times % DAY == 0).mean() > 0.9:
            line = line._replace(
                parts=calendar.find_parts(table, stretch, index, calendar.OF_A_DATE)
            )
            times = line.times(stretch)
        if np.isnan(times).mean() < 0.5 and len(np.unique(times)) >= FEWEST_PERIODS:
            keys = _keys(table, stretch, line, times)
            # Fractions in no order, or numbers that repeat at random, are a measurement.
            steps = np.diff(times[~np.isnan(times)])
            orderly = not table.has_fractions(index) or np.mean(steps >= 0) > 0.8
            if (keys is not None and orderly) or not numeric or named is not None:
                yield line._replace(keys=keys or ())


def _steps_evenly(years: np.ndarray) -> bool:
    """As the years of a series do, under any name, and the years of birth do not."""
    steps = pd.Series(np.diff(years)).loc[lambda step: abs(step) > 0]
    return len(steps) > 2 * FEWEST_PERIODS and steps.value_counts().iloc[0] > 0.7 * len(steps)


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
    moments = dates.dt.tz_localize(None).to_numpy("M8[us]")  # Nanoseconds end in 2262.
    return (moments - np.datetime64(0, "s")) / np.timedelta64(1, "s")


def _format(column: pa.Array, share: float = 0.5) -> str | None:
    """The one that reads most; between day-first and month-first, the one with smaller steps."""
    distinct = cells.as_text(column).drop_null().unique()
    sample = distinct[:: len(distinct) // 400 + 1]
    hopeful = rf"\d{{4}}|\d[-/.: ]\w|\w[-/ ]\d|^({calendar.MONTHS})"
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
