"""Writing a table over its own file. Only the holes change, and all else is copied."""

from __future__ import annotations

import gzip
import io
import json
import posixpath
import re
import shutil
import tempfile
import zipfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from functools import partial
from itertools import islice
from typing import IO, NamedTuple, cast
from xml.etree import ElementTree
from xml.sax.saxutils import escape

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from distcomplete.core.errors import InputError, warn
from distcomplete.core.locations import Location, redact
from distcomplete.ingest.files.lakes import DeltaFile
from distcomplete.ingest.formats.tabular import Tabular
from distcomplete.ingest.overwrite import identity
from distcomplete.store.atomic import atomic_file
from distcomplete.store.outputs import TextWriter, output_format
from distcomplete.tables.source.columns import ColumnTable
from distcomplete.tables.source.table import Patch, Table

ELSEWHERE = "write the filled table to another file"
_QUOTED = r'"(?:[^"]++|"")*+"'
Element = tuple[str, str]  # of XML: its attributes and its content


class Change(NamedTuple):
    """Of a run of rows."""

    old: list[pa.Array]
    new: dict[int, pa.Array]  # the columns that have holes anywhere, filled
    filled: dict[int, np.ndarray]  # the rows of their fills

    @classmethod
    def of(cls, patch: Patch, table: Table, path: Location) -> Change:
        fills = {k: np.asarray(each.is_valid()) for k, each in patch.levels.items()}
        fills |= {
            table.numeric[k]: ~np.isnan(patch.numbers[:, k]) for k in np.flatnonzero(patch.holed)
        }
        new, rows = table.arrow(patch, path), {k: np.flatnonzero(each) for k, each in fills.items()}
        return cls(patch.stretch.columns, {k: new[k].chunk(0) for k in fills}, rows)


def writer(table: Table, path: Location, drawn: bool) -> Callable[[Iterable[Patch]], None]:
    """Raises now if the path is an input of which something would be lost."""
    own = [file for file in table.files if identity(file.path) == identity(path)]
    if drawn and "draw" in table.names:
        raise InputError(f"{table.name}: the draws are numbered in a column 'draw'; rename its own")
    if drawn and own:
        raise InputError(f"{redact(path)}: is the table itself; write its draws to another file")
    if not own:
        return partial(table.write, path)
    if len(table.files) > 1 or isinstance(own[0].path, DeltaFile):
        raise InputError(f"{redact(path)}: is only a part of the table; {ELSEWHERE}")
    file, kind = own[0], {".parquet": "parquet", ".xlsx": "sheet"}.get(output_format(path), "text")
    packed = file.member or file.packing not in (None, "gzip" if kind == "text" else None)
    older = kind == "sheet" and b"xl/workbook.xml" not in file.read()
    if (
        not isinstance(table, ColumnTable)
        or table.table.summary["format"] != kind
        or packed
        or older
    ):
        raise InputError(f"{redact(path)}: is not of the format that its name says; {ELSEWHERE}")
    return partial(_rewrite, table, path)


def _rewrite(table: ColumnTable, path: Location, patches: Iterable[Patch]) -> None:
    file, summary = table.files[0], table.table.summary
    above = sum(
        summary.get(key, 0) for key in ("title_rows", "header", "index_rows", "subheader_rows")
    )
    changes = (Change.of(patch, table, path) for patch in patches)
    with atomic_file(path) as new, tempfile.TemporaryFile() as old, ExitStack() as stack:
        with file.open() as stream:
            shutil.copyfileobj(stream, old)
        old.seek(0)
        if summary["format"] == "parquet":
            _parquet(old, new, table.table, changes)
        elif summary["format"] == "sheet":
            _workbook(old, new, table, above, changes)
        else:
            text = stack.enter_context(gzip.GzipFile("", "wb", 4, new, 0)) if file.packing else new
            _text(old, cast(IO[bytes], text), table.table, above, changes)


def _text(
    old: IO[bytes], new: IO[bytes], table: Tabular, above: int, changes: Iterable[Change]
) -> None:
    """Each row is the next record that has its cells. The records between are copied."""
    separator, encoding = table.summary["separator"], table.summary["encoding"]
    width, mark = len(table.columns) - table.keys, re.escape(separator)
    field = rf"(?:^|(?<={mark}))((?: *{_QUOTED})?(?:(?!{mark})[^\r\n])*+)"
    source, target = (io.TextIOWrapper(f, encoding, "surrogateescape", "") for f in (old, new))
    records = _records(source, re.compile(rf"({_QUOTED}|[^ \t\r\n]+)" if mark == r"\ " else field))
    target.writelines(map("".join, islice(records, above)))
    writer = TextWriter(new, separator, header=False)
    for change in changes:
        columns = change.old[:width]
        texts = [writer.fields(change.new.get(k, c)).to_pylist() for k, c in enumerate(columns)]
        for row, cells in enumerate(zip(*(each.to_pylist() for each in columns), strict=True)):
            for pieces in records:
                if [*map(_bare, pieces[1 : 2 * width : 2])] == [*map(str.strip, cells)]:
                    break
                target.write("".join(pieces))
            else:
                raise InputError(f"{table.name}: its lines cannot be kept as they are; {ELSEWHERE}")
            for column in range(width) if writer.escape else change.new.keys() & range(width):
                if _bare(texts[column][row]) != cells[column].strip():
                    pieces[2 * column + 1] = texts[column][row]
            target.write("".join(pieces))
    target.writelines(map("".join, records))
    target.detach()


def _records(lines: Iterator[str], field: re.Pattern[str]) -> Iterator[list[str]]:
    """The fields of each record at the odd places, and all else at the even ones."""
    for record in lines:
        start, pieces = record[: record[0] == "\ufeff"], field.split(record.removeprefix("\ufeff"))
        while any(each.lstrip()[:1] == '"' and each.count('"') % 2 for each in pieces[1::2]):
            if not (line := next(lines, "")):
                break
            pieces = field.split("".join(pieces) + line)
        yield [start + pieces[0], *pieces[1:]]


def _bare(field: str) -> str:
    return re.sub(f"^{_QUOTED}", lambda m: m[0][1:-1].replace('""', '"'), field.strip()).strip()


def _parquet(old: IO[bytes], new: IO[bytes], table: Tabular, changes: Iterable[Change]) -> None:
    import pyarrow.parquet as pq

    source, writer = pq.ParquetFile(old), None
    codec = source.metadata.row_group(0).column(0).compression.replace("UNCOMPRESSED", "NONE")
    batches, waiting = source.iter_batches(), source.schema_arrow.empty_table()
    with ExitStack() as stack:
        for change in changes:
            while len(waiting) < len(change.old[0]):
                waiting = pa.concat_tables([waiting, pa.table(next(batches))])
            rows, waiting = waiting[: len(change.old[0])], waiting[len(change.old[0]) :]
            rows = with_columns(rows, {table.columns[k].name: c for k, c in change.new.items()})
            writer = writer or stack.enter_context(
                pq.ParquetWriter(new, rows.schema, compression=codec)
            )
            writer.write_table(rows)


def with_columns(table: pa.Table, columns: dict[str, pa.Array]) -> pa.Table:
    """Labels keep their type. Where numbers change theirs, so does the metadata that names it."""
    metadata = table.schema.metadata or {}
    for index, field in enumerate(table.schema):
        if (new := columns.get(field.name)) is None:
            continue
        if pa.types.is_dictionary(field.type) and not pa.types.is_floating(new.type):
            levels = table[index].combine_chunks().dictionary
            levels = pa.concat_arrays([levels, new.drop_null().cast(levels.type)]).unique()
            codes = pc.index_in(new.cast(levels.type), levels).cast(field.type.index_type)
            new = pa.DictionaryArray.from_arrays(codes, levels, ordered=field.type.ordered)
        elif pa.types.is_string(new.type) and not pa.types.is_null(field.type):
            new = new.cast(field.type)
        elif new.type != field.type:
            metadata.pop(b"org.apache.spark.sql.parquet.row.metadata", None)
            if pandas := json.loads(metadata.get(b"pandas", "{}")):
                for entry in pandas["columns"]:
                    if entry.get("field_name") == field.name:
                        entry |= dict.fromkeys(("pandas_type", "numpy_type"), "float64")
                metadata[b"pandas"] = json.dumps(pandas)
        table = table.set_column(index, field.with_type(new.type), new)
    return table.replace_schema_metadata(metadata)


def _workbook(
    old: IO[bytes], new: IO[bytes], table: ColumnTable, above: int, changes: Iterable[Change]
) -> None:
    """The sheet's XML is edited, since openpyxl would drop charts and the formulas' results."""
    from openpyxl.utils import get_column_letter
    from python_calamine import CalamineWorkbook

    sheet = CalamineWorkbook.from_filelike(old).get_sheet_by_name(table.table.summary["sheet"])
    top, left = sheet.start or (0, 0)
    edits, formulas = dict[int, dict[int, object]](), list[str]()
    counts = (not table.skips_blanks or "".join(map(str, row)).strip() for row in sheet.to_python())
    numbers = (number for number, does in enumerate(counts, top + 1) if does and number > above)
    for change in changes:
        rows = list(islice(numbers, len(change.old[0])))
        for column, filled in change.filled.items():
            for row, value in zip(filled, change.new[column].take(filled).to_pylist(), strict=True):
                edits.setdefault(rows[row], {})[left + column + 1] = value

    def edit_row(row: int, attributes: str, content: str) -> Element:
        content = _edited(content, f"{prefix}c", edits[row], partial(edit_cell, row))
        return f' r="{row}"' + _without("r|spans", attributes), content

    def edit_cell(row: int, column: int, attributes: str, content: str) -> Element:
        value, name = edits[row][column], f"{get_column_letter(column)}{row}"
        if re.search(rf"<{prefix}f\b", content):
            formulas.append(name)
            return attributes, content
        kind = "b" if isinstance(value, bool) else "inlineStr" if isinstance(value, str) else "n"
        form = "<{0}is><{0}t>{1}</{0}t></{0}is>" if kind == "inlineStr" else "<{0}v>{1}</{0}v>"
        text = escape(str(int(value) if isinstance(value, bool) else value))
        return f' r="{name}" t="{kind}"' + _without("r|t|vm", attributes), form.format(prefix, text)

    with zipfile.ZipFile(old) as source, zipfile.ZipFile(new, "w") as target:
        part = _part_of(source, sheet.name)
        for member in source.infolist():
            data = source.read(member)
            if member.filename == part:
                pieces = re.split(r"(?s)(<(\w+:|)sheetData>)(.*)(?=</\2sheetData>)", data.decode())
                head, opening, prefix, body, tail = pieces
                data = (
                    head + opening + _edited(body, f"{prefix}row", edits, edit_row) + tail
                ).encode()
            elif member.filename == "xl/workbook.xml" and b"fullCalcOnLoad" not in data:
                data = re.sub(rb"<(\w+:)?calcPr\b", rb'\g<0> fullCalcOnLoad="1"', data)
            target.writestr(member, data)
    if formulas:
        warn(f"{table.name}: {len(formulas):,} holes, such as {formulas[0]}, keep their formulas")


def _part_of(book: zipfile.ZipFile, name: str) -> str:
    sheets = ElementTree.fromstring(book.read("xl/workbook.xml")).iterfind(".//{*}sheet")
    sheet = next(each.attrib for each in sheets if each.get("name") == name)
    key = next(value for attribute, value in sheet.items() if attribute.endswith("}id"))
    links = ElementTree.fromstring(book.read("xl/_rels/workbook.xml.rels"))
    target = next(each.attrib["Target"] for each in links if each.get("Id") == key)
    return posixpath.normpath(posixpath.join("/xl", target))[1:]


def _edited(
    xml: str, tag: str, wanted: Iterable[int], edit: Callable[[int, str, str], Element]
) -> str:
    """Rows or cells, of which the wanted ones are edited, or added where the file has none."""
    from openpyxl.utils import column_index_from_string

    elements, number = {}, 0
    for attributes, content in re.findall(rf"(?s)<{tag}\b([^>]*?)(?:/>|>(.*?)</{tag}>)", xml):
        if place := re.search(r"""\sr=["']([A-Z]*)(\d+)""", attributes):
            number = column_index_from_string(place[1]) if place[1] else int(place[2])
        else:
            number += 1
        elements[number] = attributes, content
    elements |= {number: edit(number, *elements.get(number, ("", ""))) for number in wanted}
    return "".join(f"<{tag}{each[0]}>{each[1]}</{tag}>" for _, each in sorted(elements.items()))


def _without(names: str, attributes: str) -> str:
    return re.sub(rf"""\s(?:{names})=["'][^"']*["']""", "", attributes)
