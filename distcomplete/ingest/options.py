"""How to read a source. Each field is a flag, a key of a job file and a keyword of `read`."""

from __future__ import annotations

import codecs
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import timedelta
from typing import Any, TypedDict

from distcomplete.core.errors import InputError
from distcomplete.core.options import TEXT, Rule, check_fields, one_of, option, whole

NO_COLUMN = "none"
_SEPARATORS = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";", "pipe": "|"}
EXTRA_OPTIONS = (
    "weight_column",
    "quantity_column",
    "order_column",
    "event_column",
    "events",
    "window",
)
LONG_OPTIONS = ("column_column", "value_column", *EXTRA_OPTIONS)  # They imply a long table.
LIST_LAYOUTS = ("lists", "baskets")
DAY, YEAR = 86_400, 31_556_952  # seconds
_SECONDS = {"second": 1, "minute": 60, "hour": 3600, "day": DAY, "week": 7 * DAY, "year": YEAR}
_SECONDS |= {f"{unit}s": size for unit, size in _SECONDS.items()} | {
    "min" if unit == "minute" else unit[0]: size for unit, size in _SECONDS.items()
}
_NUMBER = r"(?:[0-9]{1,20}\.?[0-9]*|\.[0-9]+)(?:e-?[0-9]{1,2})?"
_LENGTH = re.compile(rf"({_NUMBER}) ?({'|'.join(_SECONDS)})?")
_MOST_KINDS = 256  # A byte holds an event's kind.


def window_length(window: str) -> tuple[float, bool]:
    """Its length, or 0 if it is none; and whether that is in seconds, or a bare number."""
    match = _LENGTH.fullmatch(window)
    return (float(match[1]) * _SECONDS.get(match[2], 1), bool(match[2])) if match else (0, False)


def _is_encoding(name: Any) -> bool:
    try:
        "a".encode(name)
    except (LookupError, ValueError, TypeError):
        return False
    return True


_ENCODING = Rule("the name of a text encoding", _is_encoding, lambda name: codecs.lookup(name).name)
_SEPARATOR = Rule(
    "some text without quotes or line ends",
    lambda text: TEXT.accepts(text) and text != "" and not set(str(text)) & set('"\r\n\0'),
    lambda text: _SEPARATORS.get(text, str(text)),
)
_WINDOW = Rule(
    "a length of time, such as 90d, 12h, 8w or 2y", lambda text: window_length(str(text))[0] > 0
)
_EVENT = Rule(
    "a kind of event and its weight, 0 or more, such as buy=5",
    lambda text: isinstance(text, str) and bool(re.fullmatch(f".+={_NUMBER}", text)),
)
_CODE = Rule(
    "a column and its code for missing, such as age=0",
    lambda text: isinstance(text, str) and bool(re.fullmatch(".+=.+", text)),
)


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """What is left as None is detected. A column is given by its name, or its number from 1."""

    layout: str | None = option(
        None,
        one_of("long", "wide", "blocks", *LIST_LAYOUTS),
        "long: a line per entry; wide: a line per row; blocks: a heading per column; "
        "lists: a row id, then its column ids; baskets: column ids alone",
    )
    row_column: str | None = option(
        None,
        TEXT,
        "column of row ids, by name or number from 1; 'none' numbers the rows of a wide table",
    )
    column_column: str | None = option(None, TEXT, "column of column ids in a long table")
    value_column: str | None = option(
        None, TEXT, "column of values in a long table; 'none' reads pairs of ids, each as 1"
    )
    weight_column: str | None = option(
        None, TEXT, "column of weights; without it no weights are read"
    )
    quantity_column: str | None = option(
        None, TEXT, "column of the quantities bought, in which a return is negative"
    )
    time_column: str | None = option(None, TEXT, "column of the events' times, or 'none'")
    time_format: str | None = option(
        None, TEXT, "strptime format of the times, if they are not ISO 8601"
    )
    order_column: str | None = option(None, TEXT, "column that orders the events within each row")
    event_column: str | None = option(
        None, TEXT, "column of the events' kinds, such as view or buy"
    )
    events: tuple[str, ...] | None = option(
        None, _EVENT.repeated(), "a kind of event and its weight, such as buy=5", flag="--event"
    )
    window: str | None = option(
        None, _WINDOW, "read only the events this long before the latest, such as 90d"
    )
    ignore_column: tuple[str, ...] = option((), TEXT.repeated(), "a column to leave out")
    missing: tuple[str, ...] = option(
        (), TEXT.repeated(), "a code that means missing, such as 99, besides the usual spellings"
    )
    missing_in: tuple[str, ...] = option(
        (), _CODE.repeated(), "a column and a code that means missing there alone, such as age=0"
    )
    duplicates: str = option(
        "last",
        one_of("last", "first", "mean", "sum", "error"),
        "which value a repeated pair keeps; first and last go by time where there is one",
    )
    margins: str = option(
        "drop", one_of("drop", "keep"), "what to do with a row or column of totals"
    )
    bad_lines: str = option(
        "error", one_of("error", "skip"), "stop at a line that cannot be read, or skip and count it"
    )
    separator: str | None = option(None, _SEPARATOR, "text between fields, or 'tab' or 'space'")
    header: str | None = option(
        None, one_of("yes", "no"), "whether the first line names the columns"
    )
    skip_rows: int | None = option(None, whole(0), "number of title lines above the table")
    encoding: str | None = option(None, _ENCODING, "text encoding, such as utf-8 or cp1251")
    decimal: str | None = option(None, one_of(".", ","), "decimal mark")
    member: str | None = option(None, TEXT, "file to read in a zip archive, by name or glob")
    sheet: str | None = option(None, TEXT, "sheet to read in a workbook, by name or number from 1")
    query: str | None = option(None, TEXT, "SQL to run, where the source is a database's URL")

    def __post_init__(self) -> None:
        if isinstance(self.header, bool):
            object.__setattr__(self, "header", "yes" if self.header else "no")
        if isinstance(self.events, Mapping):
            object.__setattr__(self, "events", sorted(f"{k}={v}" for k, v in self.events.items()))
        if isinstance(given := self.missing_in, Mapping):
            codes = ((k, TEXT.repeated().checked("missing_in", v)) for k, v in given.items())
            object.__setattr__(self, "missing_in", [f"{k}={c}" for k, own in codes for c in own])
        if isinstance(self.window, timedelta):
            object.__setattr__(self, "window", f"{self.window.total_seconds()}s")
        check_fields(self)
        if not len(self.events or ()) == len(self.kinds) <= _MOST_KINDS:
            raise InputError(f"events must name each kind once, and at most {_MOST_KINDS} kinds")

    @property
    def kinds(self) -> dict[str, float]:
        """The weight of each kind of event, sorted by name."""
        parts = sorted(event.rsplit("=", 1) for event in self.events or ())
        return {kind: float(weight) for kind, weight in parts}


class ReadKeywords(TypedDict, total=False):
    """The same options, as the keywords of a function that passes them on to `read`."""

    layout: str | None
    row_column: str | int | None
    column_column: str | int | None
    value_column: str | int | None
    weight_column: str | int | None
    quantity_column: str | int | None
    time_column: str | int | None
    time_format: str | None
    order_column: str | int | None
    event_column: str | int | None
    events: Mapping[str, float] | Sequence[str] | None
    window: str | float | timedelta | None
    ignore_column: Sequence[str | int] | str | int
    missing: Sequence[str | float] | str | float
    missing_in: Mapping[str, Any] | Sequence[str] | str
    duplicates: str
    margins: str
    bad_lines: str
    separator: str | None
    header: str | bool | None
    skip_rows: int | None
    encoding: str | None
    decimal: str | None
    member: str | None
    sheet: str | int | None
    query: str | None
