"""Workbooks: xls, xlsx and ods. A sheet is read whole."""

from __future__ import annotations

import io
import re
from collections.abc import Sequence
from datetime import date, datetime
from itertools import chain
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from python_calamine import CalamineSheet, CalamineWorkbook

from distcomplete.core.errors import InputError
from distcomplete.core.ids import to_arrow
from distcomplete.ingest.ambiguity import AmbiguousInput
from distcomplete.ingest.files import limits
from distcomplete.ingest.files.folders import unreadable
from distcomplete.ingest.files.streams import File, listing, open_zip
from distcomplete.ingest.formats.heading import read_heading
from distcomplete.ingest.formats.tabular import Tabular, memory_pieces, sample_rows
from distcomplete.ingest.options import ReadOptions


def open_workbook(file: File, options: ReadOptions) -> Tabular:
    data = file.read()
    try:
        if data.startswith(b"PK"):
            _check_extent(file.name, data)
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        sheet = _choose_sheet(file.name, book, options.sheet)
        rows = sheet.to_python()
    except (InputError, KeyboardInterrupt, SystemExit, MemoryError):
        raise
    except BaseException as error:  # a panic in the parser is not an Exception
        if b"opendocument.spreadsheet" not in data[:200]:
            raise unreadable(file.name, error) from None
        raise InputError(  # The parser does not say which it is.
            f"{file.name}: it is damaged, or a sheet spans more than {limits.SHEET_CELLS:,} cells"
        ) from None
    top = sheet.start[0] if rows and sheet.start else 0
    count = (options.skip_rows or 0) + 100 + sample_rows(sheet.width)
    sample = [[""]] * top + [[_text(cell) for cell in row] for row in rows[:count]]
    heading = read_heading(file.name, sample, options, lambda: sum(map(_is_filled, rows)))
    start = heading.height
    arrays = _columns(rows[max(start - top, 0) :], heading.notation.decimal)
    pieces = memory_pieces(arrays, f"{file.name}, row", start + 1)
    return heading.table(file.name, pieces, {"format": "sheet", "sheet": sheet.name})


def _is_filled(row: list[Any]) -> bool:
    return any(cell != "" for cell in row)


def _check_extent(name: str, data: bytes) -> None:
    """The parser makes room for the whole rectangle round the cells, however few they are."""
    with open_zip(io.BytesIO(data), name) as archive:
        limits.check_expansion(name, len(data), sum(i.file_size for i in archive.infolist()))
        for member in (each for each in archive.namelist() if "worksheets/" in each):
            text = archive.read(member)
            letters = set(re.findall(rb' r="([A-Z]+)[0-9]+"[^>/]*>', text))
            width = max((_column_number(each) for each in letters), default=0)
            height = max(map(int, set(re.findall(rb' r="[A-Z]+([0-9]+)"[^>/]*>', text))), default=0)
            if width * height > limits.SHEET_CELLS:
                raise InputError(
                    f"{name}: a sheet spans {height:,} × {width:,} cells, over the limit of "
                    f"{limits.SHEET_CELLS:,}; delete stray cells far from the table"
                )


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**power for power, letter in enumerate(reversed(letters)))


def _choose_sheet(name: str, book: CalamineWorkbook, key: str | None) -> CalamineSheet:
    names = book.sheet_names
    if key is not None and key in names:
        return book.get_sheet_by_name(key)
    if key is not None:
        if key.isdecimal() and 1 <= int(key) <= len(names):
            return book.get_sheet_by_index(int(key) - 1)
        raise InputError(f"{name}: --sheet {key} is none of {listing(names)}")
    sheets = [book.get_sheet_by_name(each) for each in names]
    tables = [sheet for sheet in sheets if sheet.height > 1 and sheet.width > 1]
    if len(tables) > 1:
        ways = {f"{s.height:,} rows of {s.name!r}": ["--sheet", s.name] for s in tables[:12]}
        raise AmbiguousInput.of(f"{name}: {len(tables)} sheets hold a table", ways)
    return tables[0] if tables else max(sheets, key=lambda sheet: sheet.height)


def _text(cell: Any, decimal: str = ".") -> str:
    if not isinstance(cell, float):
        return str(cell).strip()
    if cell.is_integer() and abs(cell) < 1e15:
        return str(int(cell))
    # Beyond 15 digits a sheet has rounded the number, and this form is refused as an id.
    text = f"{cell:.16E}" if abs(cell) >= 1e15 else repr(cell)
    return text.replace(".", decimal)


def _columns(rows: list[list[Any]], decimal: str) -> list[pa.Array]:
    if set(map(type, chain.from_iterable(rows))) <= {float, int}:
        return [to_arrow(column) for column in np.array(rows, np.float64).T]
    return [_column(cells, decimal) for cells in zip(*rows, strict=True)]


def _column(cells: Sequence[Any], decimal: str) -> pa.Array:
    """A column of one type keeps it; in any other, each cell becomes text."""
    types = {type(cell) for cell in cells if cell != ""}
    if types <= {float, int}:
        numbers = np.array([np.nan if cell == "" else cell for cell in cells], np.float64)
        return pc.if_else(to_arrow(np.isnan(numbers)), pa.nulls(1)[0], to_arrow(numbers))
    if types in ({bool}, {date}, {datetime}):
        kind = pa.timestamp("s") if datetime in types else None
        return pa.array([None if cell == "" else cell for cell in cells], kind)
    return to_arrow([_text(cell, decimal) for cell in cells])
