"""Tables as CSV, Parquet or a workbook, or in a database."""

from __future__ import annotations

import contextlib
import gzip
import math
import os
import re
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import IO, Any, Protocol

import pyarrow as pa
import pyarrow.compute as pc

from distcomplete.core.errors import InputError, warn
from distcomplete.core.ids import to_arrow, to_numpy
from distcomplete.core.locations import Location, redact
from distcomplete.store.atomic import atomic_file
from distcomplete.store.sql.database import Database, is_database
from distcomplete.store.sql.destination import Destination

EXTENSIONS = (".csv", ".tsv", ".csv.gz", ".tsv.gz", ".parquet", ".xlsx")
_SHEET_ROWS, _SHEET_COLUMNS, _CELL_LENGTH = 1_048_576, 16_384, 32_767
_TEXT_CELLS = 1_000_000  # formatted at a time
# What a spreadsheet takes for a formula, after OWASP's note "CSV Injection". -7 and -1,5 are safe.
_FORMULA = r"^\s*[=+\-@]"
_HARMLESS = r"^\s*[-+]?[$€£¥]?[0-9.,' ]*([eE][-+]?[0-9]+)?[ %$€£¥]*$|^-+$"
_ESCAPING = ContextVar("escaping", default=False)


@contextmanager
def escaping_formulas() -> Iterator[None]:
    """Within the block, CSV output gets a ' before text that a spreadsheet would run."""
    token = _ESCAPING.set(True)
    try:
        yield
    finally:
        _ESCAPING.reset(token)


class Writer(Protocol):
    def write(self, table: pa.Table) -> None: ...


def output_format(path: Location) -> str:
    """The extension that decides the format. Call it to refuse a bad path before long work."""
    if is_database(path):
        raise InputError(f"{Database.at(path).name}: name the table to write with --table")
    for extension in EXTENSIONS:
        if redact(path).lower().endswith(extension):
            return extension
    raise InputError(f"{redact(path)}: the name must end in one of {', '.join(EXTENSIONS)}")


@contextmanager
def open_writer(path: Location, *, header: bool = True, separator: str = ",") -> Iterator[Writer]:
    """A writer of tables with the same columns. An empty table is enough to write the header."""
    if isinstance(path, Destination):
        yield from _to_database(path)
        return
    extension = output_format(path)
    with atomic_file(path) as file, contextlib.ExitStack() as stack:
        if extension == ".parquet":
            yield stack.enter_context(contextlib.closing(_ParquetWriter(file)))
        elif extension == ".xlsx":
            yield stack.enter_context(contextlib.closing(_SheetWriter(file, redact(path), header)))
        else:
            stream: Any = file
            if extension.endswith(".gz"):
                stream = stack.enter_context(gzip.GzipFile("", "wb", 4, file, mtime=0))
            writer = TextWriter(stream, "\t" if ".tsv" in extension else separator, header)
            yield writer
            if writer.formula is not None and not writer.escape:
                warn(
                    f"{redact(path)}: a spreadsheet would run text such as {writer.formula[:40]!r} "
                    "as a formula; for one, write .xlsx, or give --escape-formulas"
                )


def _to_database(table: Destination) -> Iterator[Writer]:
    """The lines wait in a file, so that the transaction is short and knows the ids' types."""
    import pyarrow.parquet as pq

    table.check()
    with tempfile.TemporaryFile() as file:
        with contextlib.closing(_ParquetWriter(file)) as writer:
            yield writer
        lines = pq.ParquetFile(file)
        table.replace(lines.schema_arrow, lines.iter_batches())


class TextWriter:
    """Arrow's own writer would quote every string, and so change the cells of a filled table."""

    def __init__(self, file: IO[bytes], separator: str, header: bool) -> None:
        self.file, self.separator, self.header = file, separator, header
        self.escape = _ESCAPING.get()
        self.formula: str | None = None  # the first one met

    def write(self, table: pa.Table) -> None:
        if self.header:
            names = self.fields(to_arrow(table.column_names)).to_pylist()
            self.file.write((self.separator.join(names) + "\n").encode())
            self.header = False
        separator, line_end, nothing = to_arrow([self.separator, "\n", ""])
        for batch in table.to_batches(max(1000, _TEXT_CELLS // max(1, table.num_columns))):
            fields = [self.fields(column) for column in batch.columns]
            fields[-1] = _join(fields[-1], line_end, nothing)
            lines = _join(*fields, separator)
            self.file.write(lines.buffers()[2][: pc.sum(pc.binary_length(lines)).as_py() or 0])

    def fields(self, column: pa.Array) -> pa.Array:
        text = _as_text(column)
        if pa.types.is_integer(column.type) or pa.types.is_floating(column.type):
            return text
        text = self._defused(text)
        special = pc.match_substring_regex(text, f'["\r\n{self.separator}]|^[\\s\xa0]|[\\s\xa0]$')
        if not to_numpy(special).any():
            return text
        quote, nothing = to_arrow(['"', ""])
        quoted = _join(quote, pc.replace_substring(text, '"', '""'), quote, nothing)
        return pc.if_else(special, quoted, text)

    def _defused(self, text: pa.Array) -> pa.Array:
        if self.formula is not None and not self.escape:
            return text
        risky = to_numpy(pc.match_substring_regex(text, _FORMULA))
        if risky.any():
            risky = risky & ~to_numpy(pc.match_substring_regex(text, _HARMLESS))
        if not risky.any():
            return text
        self.formula = text[int(risky.argmax())].as_py()
        mark, nothing = to_arrow(["'", ""])
        return (
            pc.if_else(to_arrow(risky), _join(mark, text, nothing), text) if self.escape else text
        )


def _join(*texts_then_separator: Any) -> pa.Array:
    return pc.binary_join_element_wise(*texts_then_separator, null_handling="replace")


def _as_text(column: pa.Array) -> pa.Array:
    try:
        return column.cast(pa.string())
    except pa.ArrowException:
        return to_arrow(["" if cell is None else str(cell) for cell in column.to_pylist()])


class _ParquetWriter:
    def __init__(self, file: IO[bytes]) -> None:
        self.file = file
        self.writer: Any = None

    def write(self, table: pa.Table) -> None:
        import pyarrow.parquet as pq

        if self.writer is None:
            self.writer = pq.ParquetWriter(self.file, table.schema)
        elif not table.schema.equals(self.writer.schema):
            table = self._conform(table)
        self.writer.write_table(table)

    def _conform(self, table: pa.Table) -> pa.Table:
        """Ids that were integers so far may go on as text: then the earlier ones become text."""
        import pyarrow.parquet as pq

        schema = self.writer.schema
        for index, (old, new) in enumerate(zip(schema, table.schema, strict=True)):
            ids = pa.types.is_string(new.type) or pa.types.is_uint64(new.type)
            if ids and old.type != new.type:
                schema = schema.set(index, old.with_type(pa.string()))
        if not schema.equals(self.writer.schema):
            self.writer.close()
            self.file.flush()
            name = self.file.name  # or the descriptor of a file that has none
            source = os.dup(name) if isinstance(name, int) else name
            with tempfile.TemporaryFile() as copy, open(source, "rb") as written:
                written.seek(0)
                shutil.copyfileobj(written, copy)
                self.file.seek(0)
                self.file.truncate()
                self.writer = pq.ParquetWriter(self.file, schema)
                for batch in pq.ParquetFile(copy).iter_batches(1_000_000):
                    self.writer.write_batch(batch.cast(schema))
        return table.cast(schema)

    def close(self) -> None:
        if self.writer is None:
            self.write(pa.Table.from_arrays([], []))
        self.writer.close()


class _SheetWriter:
    def __init__(self, file: IO[bytes], name: str, header: bool) -> None:
        import openpyxl

        self.file, self.name, self.header = file, name, header
        self.book = openpyxl.Workbook(write_only=True)
        self.sheet = self.book.create_sheet("Sheet1")
        self.rows = int(header)

    def write(self, table: pa.Table) -> None:
        self.rows += table.num_rows
        if self.rows > _SHEET_ROWS or table.num_columns > _SHEET_COLUMNS:
            raise InputError(
                f"{self.name}: a sheet holds at most {_SHEET_ROWS:,} rows and "
                f"{_SHEET_COLUMNS:,} columns; write .csv or .parquet"
            )
        if self.header:
            self.sheet.append([self._cell(name) for name in table.column_names])
            self.header = False
        for row in zip(*(column.to_pylist() for column in table.columns), strict=True):
            self.sheet.append([self._cell(value) for value in row])

    def _cell(self, value: Any) -> Any:
        from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE, KNOWN_TYPES, WriteOnlyCell

        if isinstance(value, float):
            if not math.isfinite(value):
                return None
            cell = WriteOnlyCell(self.sheet, repr(value))  # openpyxl would round to 16 digits
            cell.data_type = "n"
            return cell
        too_long = isinstance(value, int) and abs(value) >= 10**15  # a sheet keeps 15 digits
        plain = isinstance(value, KNOWN_TYPES) and not getattr(value, "tzinfo", None)
        if plain and not too_long and not isinstance(value, str | bytes):
            return value
        text = str(value)
        if len(text) > _CELL_LENGTH or ILLEGAL_CHARACTERS_RE.search(text):
            raise InputError(f"{self.name}: a sheet cannot hold {text[:40]!r}; write .csv")
        # XML reads a carriage return as a line feed, so the format has an escape of its own.
        text = re.sub(r"_(?=x[0-9A-Fa-f]{4}_)", "_x005F_", text).replace("\r", "_x000D_")
        cell = WriteOnlyCell(self.sheet, text)
        cell.data_type = "s"  # never a formula
        return cell

    def close(self) -> None:
        self.book.save(self.file)
