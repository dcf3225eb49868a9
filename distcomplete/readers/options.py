"""How to read a source. Each field is a flag, a key of a job file and a keyword of `read`."""

from __future__ import annotations

import codecs
from dataclasses import dataclass, field, fields
from typing import Any, NoReturn

from distcomplete.errors import InputError

NO_COLUMN = "none"
_SEPARATORS = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";", "pipe": "|"}


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _option(text: str, default: Any = None, **metadata: Any) -> Any:
    return field(default=default, metadata={"help": text, **metadata})


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """What is left as None is detected. A column is given by its name, or its number from 1."""

    layout: str | None = _option(
        "long: a line per entry; wide: a line per row; blocks: a heading per column",
        choices=("long", "wide", "blocks"),
    )
    row_column: str | None = _option(
        "column of row ids, by name or number from 1; 'none' numbers the rows of a wide table"
    )
    column_column: str | None = _option("column of column ids in a long table")
    value_column: str | None = _option("column of values in a long table")
    weight_column: str | None = _option("column of weights; without it no weights are read")
    time_column: str | None = _option("column of times that orders duplicates, or 'none'")
    time_format: str | None = _option("strptime format of the times, if they are not ISO 8601")
    ignore_column: tuple[str, ...] = _option("a column to leave out", (), repeat=True)
    missing: tuple[str, ...] = _option(
        "a code that means missing, such as 99, besides the usual spellings", (), repeat=True
    )
    duplicates: str = _option(
        "which value a repeated pair keeps; first and last go by time where there is one",
        "last",
        choices=("last", "first", "mean", "error"),
    )
    bad_lines: str = _option(
        "stop at a line that cannot be read, or skip and count it",
        "error",
        choices=("error", "skip"),
    )
    separator: str | None = _option("text between fields, or 'tab' or 'space'")
    header: str | None = _option("whether the first line names the columns", choices=("yes", "no"))
    skip_rows: int | None = _option("number of title lines above the table", type=int)
    encoding: str | None = _option("text encoding, such as utf-8 or cp1251")
    decimal: str | None = _option("decimal mark", choices=(".", ","))
    member: str | None = _option("file to read in a zip archive, by name or glob")
    sheet: str | None = _option("sheet to read in a workbook, by name or number from 1")

    def __post_init__(self) -> None:
        if isinstance(self.header, bool):
            self._set("header", "yes" if self.header else "no")
        for option in fields(self):
            self._set(option.name, self._checked(option, getattr(self, option.name)))
        if self.separator is not None:
            self._check_separator(_SEPARATORS.get(self.separator, self.separator))
        if self.encoding is not None:
            self._check_encoding(self.encoding)

    def _set(self, name: str, value: Any) -> None:
        object.__setattr__(self, name, value)

    def _refuse(self, name: str, wanted: str) -> NoReturn:
        raise InputError(f"{flag(name)} must be {wanted}, not {getattr(self, name)!r}")

    def _checked(self, option: Any, value: Any) -> Any:
        if value is None:
            return option.default
        if choices := option.metadata.get("choices"):
            if value not in choices:
                self._refuse(option.name, "one of " + ", ".join(map(repr, choices)))
            return value
        if option.metadata.get("type") is int:
            if type(value) is not int or value < 0:
                self._refuse(option.name, "a whole number, 0 or more")
            return value
        if option.metadata.get("repeat"):
            items = value if isinstance(value, list | tuple | set) else [value]
            return tuple(self._text(option.name, item) for item in items)
        return self._text(option.name, value)

    def _text(self, name: str, value: Any) -> str:
        if isinstance(value, bool) or not (isinstance(value, str) or hasattr(value, "__float__")):
            self._refuse(name, "text or a number")
        return str(value)

    def _check_separator(self, separator: str) -> None:
        if not separator or set(separator) & set('"\r\n\0'):
            self._refuse("separator", "some text without quotes or line ends")
        self._set("separator", separator)

    def _check_encoding(self, encoding: str) -> None:
        try:
            "a".encode(encoding)
        except (LookupError, ValueError):
            self._refuse("encoding", "the name of a text encoding")
        self._set("encoding", codecs.lookup(encoding).name)
