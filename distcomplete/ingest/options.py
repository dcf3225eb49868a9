"""How to read a source. Each field is a flag, a key of a job file and a keyword of `read`."""

from __future__ import annotations

import codecs
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypedDict

from distcomplete.core.options import TEXT, Rule, check_fields, one_of, option, whole

NO_COLUMN = "none"
_SEPARATORS = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";", "pipe": "|"}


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


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """What is left as None is detected. A column is given by its name, or its number from 1."""

    layout: str | None = option(
        None,
        one_of("long", "wide", "blocks"),
        "long: a line per entry; wide: a line per row; blocks: a heading per column",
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
    time_column: str | None = option(
        None, TEXT, "column of times that orders duplicates, or 'none'"
    )
    time_format: str | None = option(
        None, TEXT, "strptime format of the times, if they are not ISO 8601"
    )
    ignore_column: tuple[str, ...] = option((), TEXT.repeated(), "a column to leave out")
    missing: tuple[str, ...] = option(
        (), TEXT.repeated(), "a code that means missing, such as 99, besides the usual spellings"
    )
    duplicates: str = option(
        "last",
        one_of("last", "first", "mean", "sum", "error"),
        "which value a repeated pair keeps; first and last go by time where there is one",
    )
    margins: str = option(
        "drop", one_of("drop", "keep"), "what to do with a wide table's row or column of totals"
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

    def __post_init__(self) -> None:
        if isinstance(self.header, bool):
            object.__setattr__(self, "header", "yes" if self.header else "no")
        check_fields(self)


class ReadKeywords(TypedDict, total=False):
    """The same options, as the keywords of a function that passes them on to `read`."""

    layout: str | None
    row_column: str | int | None
    column_column: str | int | None
    value_column: str | int | None
    weight_column: str | int | None
    time_column: str | int | None
    time_format: str | None
    ignore_column: Sequence[str | int] | str | int
    missing: Sequence[str | float] | str | float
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
