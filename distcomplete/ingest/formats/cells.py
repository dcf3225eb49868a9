"""Columns of cells to numbers, ids and times. Each parser also marks the cells it cannot read."""

from __future__ import annotations

import re
from collections.abc import Iterable
from datetime import UTC, datetime
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from distcomplete.core.ids import as_ids, to_arrow, to_numpy, uuids_as_text
from distcomplete.ingest.ambiguity import AmbiguousInput
from distcomplete.ingest.batch import NO_TIME
from distcomplete.ingest.options import ReadOptions

_SPELLINGS = r"- -- – — ? . \n #n/a #na <na> na n/a n.a. nan -nan nat null (null) none nil missing"
MISSING = frozenset(["", *_SPELLINGS.split()])
_NUMBER = r"^[+-]?(([0-9]+\.?[0-9]*|\.[0-9]+)(e[+-]?[0-9]+)?|inf|infinity)$"
_GROUPED = r"^[+-]?[1-9][0-9]{0,2}(%s[0-9]{3})+(%s[0-9]*)?$"
_GROUP_MARKS = {".": "[, '’\xa0\u202f]", ",": "[. '’\xa0\u202f]"}
_ROUNDED_ID = r"^[0-9](\.[0-9]{1,16})?E\+[0-9]{2}$"
_PLAIN = {kind.id for kind in (pa.float64(), pa.int64(), pa.string())}
_NUMERIC = re.compile(r"[-+−]?[0-9.,]*[0-9]\.?([eE][+-]?[0-9]+)?|[+-]?(?i:inf|infinity)")
_CURRENCY, _GAP = "[$€£¥₹₩₽₪₺]", "[ \xa0\u202f]?"
_DIGITS = "[0-9.](?:[0-9.,'’ \xa0\u202f]*[0-9])?"
# An amount or a percentage, as a spreadsheet displays it. Its groups, joined, are the number.
AFFIXED = re.compile(
    f"([-+−]?){_CURRENCY}{_GAP}(-?{_DIGITS})|([-+−]?{_DIGITS}){_GAP}(?:%|{_CURRENCY})"
)
# A result beyond a limit of detection, which may have no number.
LIMIT = re.compile(
    rf"(?i)(?P<sign>[<>≤≥]|b(?=dl|l[dq]|ql))=?{_GAP}"
    rf"(?:(?P<number>[-−]?{_DIGITS}(?:e[-+]?[0-9]+)?)|[dlmqru][dlmoqru]{{1,3}})"
    r"(?: [^\d\s]\S{0,7})?"  # a unit, or a laboratory's mark
)


class Notation(NamedTuple):
    """How a table writes its numbers."""

    decimal: str = "."
    grouped: bool = False  # digits may be grouped in thousands
    codes: tuple[str, ...] = ()  # further spellings of "missing"

    @property
    def words(self) -> frozenset[str]:
        return MISSING | {code.strip().lower() for code in self.codes}

    @property
    def numeric_codes(self) -> list[float]:
        codes = (code.replace(",", ".").lower() for code in self.codes)
        return [float(code) for code in codes if re.match(_NUMBER, code)]


def is_numeric(cell: str) -> bool:
    return bool(_NUMERIC.fullmatch(cell) or AFFIXED.fullmatch(cell))


def detect_notation(name: str, cells: Iterable[str], options: ReadOptions, mark: str) -> Notation:
    """`mark` is the separator of the fields, if there is one."""
    if options.decimal:
        return Notation(options.decimal, True, options.missing)
    marked = [cell for cell in set(cells) if "," in cell or "." in cell]
    if found := _shown_by(marked):
        return Notation(*found, options.missing)
    doubtful = "[,.]" if mark == ";" else ","
    for cell in sorted(marked):
        if re.fullmatch(rf"-?[1-9][0-9]{{0,2}}{doubtful}[0-9]{{3}}", cell):
            raise AmbiguousInput.of(
                f"{name}: {cell!r} may have decimals or thousands",
                {"a decimal point": ["--decimal", "."], "a decimal comma": ["--decimal", ","]},
            )
    amounts = ["".join(m.groups("")) for m in map(AFFIXED.fullmatch, marked) if m]
    return Notation(*_shown_by(amounts) or (".", False), options.missing)


def _shown_by(cells: list[str]) -> tuple[str, bool] | None:
    """The decimal mark, if a cell leaves no doubt of it, and whether digits are grouped."""
    for decimal, other in (".,", ",."):
        fraction = re.compile(rf"[-+−]?[0-9{other} '’\xa0\u202f]*[{decimal}][0-9]+([eE][+-]?\d+)?")
        thousands = re.compile(rf"[-+−]?[1-9][0-9]{{0,2}}[{decimal}][0-9]{{3}}")
        proof = (cell for cell in cells if fraction.fullmatch(cell))
        if any(not thousands.fullmatch(cell) for cell in proof):
            return decimal, any(other in cell and fraction.fullmatch(cell) for cell in cells)
    return None


def is_text(column: pa.Array) -> bool:
    return pa.types.is_string(column.type)


def plain(column: pa.Array | pa.ChunkedArray) -> pa.Array:
    """One array without a dictionary, with any kind of text as `string`."""
    if isinstance(column, pa.ChunkedArray):
        if column.num_chunks == 0:
            return pa.nulls(0, column.type)
        column = column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()
    if column.type.id in _PLAIN:
        return column
    if pa.types.is_dictionary(column.type):
        column = plain(column.dictionary).take(column.indices)
    if pa.types.is_null(column.type) or re.search(r"^\w*(string|binary)", str(column.type)):
        return as_text(column)
    return column


def as_text(column: pa.Array) -> pa.Array:
    try:
        return uuids_as_text(column).cast(pa.string())
    except pa.ArrowException:
        cells = [cell.hex() if isinstance(cell, bytes) else cell for cell in column.to_pylist()]
        return to_arrow(["" if cell is None else str(cell) for cell in cells])


def is_empty(column: pa.Array) -> np.ndarray:
    if is_text(column):
        return to_numpy(pc.binary_length(column)) == 0
    return to_numpy(column.is_null(nan_is_null=True))


def _matches(text: pa.Array, pattern: str) -> np.ndarray:
    return to_numpy(pc.match_substring_regex(text, pattern))


def is_among(text: pa.Array, words: Iterable[str]) -> np.ndarray:
    return to_numpy(pc.is_in(pc.utf8_lower(text), to_arrow(list(words)))) | is_empty(text)


def without_codes(column: pa.Array, notation: Notation) -> pa.Array:
    """With nulls for whatever means "missing"."""
    values, bad = parse_numbers(column, notation)
    return pc.if_else(to_arrow(np.isnan(values) & ~bad), pa.nulls(1, column.type)[0], column)


def parse_numbers(column: pa.Array, notation: Notation) -> tuple[np.ndarray, np.ndarray]:
    """Floats with NaN for what is missing, and a mask of the cells that are no numbers."""
    kind, bad = column.type, np.zeros(len(column), bool)
    if pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_boolean(kind):
        values = to_numpy(column.cast(pa.float64(), safe=False), np.nan)
    else:
        distinct = as_text(column).dictionary_encode(null_encoding="encode")
        which = to_numpy(distinct.indices)
        values, bad = (each[which] for each in _text_numbers(distinct.dictionary, notation))
    if notation.codes:
        stored = np.float32 if pa.types.is_float32(kind) else np.float64
        values = np.where(np.isin(values, np.array(notation.numeric_codes, stored)), np.nan, values)
    return values, bad


def _text_numbers(text: pa.Array, notation: Notation) -> tuple[np.ndarray, np.ndarray]:
    text = pc.replace_substring(pc.utf8_lower(pc.utf8_trim_whitespace(text)), "−", "-")
    missing, written = is_among(text, notation.words), text
    marks = _GROUP_MARKS[notation.decimal]
    if not notation.grouped:
        marks = "[" + marks[2:]  # spaces and apostrophes cannot be decimal marks
    grouped = _matches(text, _GROUPED % (marks, f"[{notation.decimal}]"))
    if grouped.any():
        text = pc.if_else(to_arrow(grouped), pc.replace_substring_regex(text, marks, ""), text)
    if notation.decimal == ",":
        text = pc.replace_substring(pc.replace_substring(text, ".", "!"), ",", ".")
    valid = _matches(text, _NUMBER) & ~missing
    values = np.full(len(text), np.nan)
    values[valid] = to_numpy(text.filter(to_arrow(valid)).cast(pa.float64()))
    bad = ~valid & ~missing
    if bad.any():
        values[bad] = _amounts(written.filter(to_arrow(bad)), notation)
    return values, bad & np.isnan(values)


def _amounts(text: pa.Array, notation: Notation) -> np.ndarray:
    """The numbers in cells such as $1,270.30 and 12%, and NaN for any other text."""
    values, pattern = np.full(len(text), np.nan), f"^(?:{AFFIXED.pattern})$"
    affixed = _matches(text, pattern)
    if not affixed.any():
        return values
    if notation.decimal == "." and not notation.grouped:  # 1.270 € may be more than a thousand
        affixed &= ~_matches(text, f"^-?[1-9][0-9]{{0,2}}[.,][0-9]{{3}}{_GAP}{_CURRENCY}$")
    bare = pc.replace_substring_regex(text.filter(to_arrow(affixed)), pattern, r"\1\2\3")
    values[affixed] = _text_numbers(bare, notation._replace(grouped=True))[0]
    return values


def whole_numbers(text: pa.Array) -> pa.Array:
    """The ids as integers if that loses nothing, else as they are: 007 is not 7."""
    if len(text) == 0 or text.null_count or not is_text(text):
        return text
    offsets = np.frombuffer(text.buffers()[1], np.int32, len(text) + 1, text.offset * 4)
    try:
        text[:16].cast(pa.int64())  # a failing cast of the whole column is slow
        numbers = text.cast(pa.int64())
    except pa.ArrowInvalid:
        return text
    first = np.frombuffer(text.buffers()[2], np.uint8).take(offsets[:-1])
    suspects = text.take(to_arrow(np.flatnonzero(first <= ord("0"))))
    return numbers if suspects.cast(pa.int64()).cast(pa.string()).equals(suspects) else text


def parse_ids(column: pa.Array, style: str) -> tuple[pa.Array, np.ndarray]:
    """Ids, still to go through `finish_ids`, and a mask of the cells that are none.

    The style is "exact" for typed sources, else what the sample holds: "integer", "float" (whole
    numbers written as 7.0) or "text".
    """
    if style == "float" and is_text(column):
        numbers = _text_numbers(pc.replace_substring_regex(column, ",00?$", ""), Notation())[0]
        column = to_arrow(np.where(_matches(column, _ROUNDED_ID), np.nan, numbers))
    if pa.types.is_floating(column.type):
        numbers = to_numpy(column, np.nan)
        largest = 2 ** (np.finfo(numbers.dtype).nmant + 1)
        return column, ~((numbers == np.trunc(numbers)) & (np.abs(numbers) <= largest))
    if style != "exact":
        column = whole_numbers(column)
    bad = is_empty(column)
    if style != "exact" and is_text(column):
        if ord("+") in np.frombuffer(column.buffers()[2] or b"", np.uint8):  # spares the search
            bad |= _matches(column, _ROUNDED_ID)
        if style == "integer":
            bad |= is_among(column, MISSING) | _matches(column, r"^-?[0-9]+[.,][0-9]+$")
    return column, bad


def finish_ids(column: pa.Array, style: str, place: str) -> pa.Array:
    return as_ids(column if style == "exact" else whole_numbers(column), place)


def id_problem(cell: object) -> str:
    if cell is None or str(cell).lower() in MISSING:
        return "is missing"
    if re.match(_ROUNDED_ID, str(cell)):
        return f"{cell!r} has been rounded by a spreadsheet"
    if isinstance(cell, str):
        return f"{cell[:60]!r} is not written as an integer, as the first ones are"
    return f"{cell!r} is not an exact integer; give ids as integers or text"


def parse_times(column: pa.Array, pattern: str | None) -> tuple[np.ndarray, np.ndarray]:
    """Numbers as they are and dates as Unix seconds. A missing time is older than any other."""
    bad = np.zeros(len(column), bool)
    if is_text(column) and pattern is None:
        column = whole_numbers(column)
    if pa.types.is_integer(column.type) and pattern and "%Y" in pattern:  # as in 20240131
        column = as_text(column)
    if pa.types.is_integer(column.type):
        return to_numpy(column.cast(pa.int64(), safe=False), NO_TIME), bad
    if pa.types.is_timestamp(column.type) or pa.types.is_date(column.type):
        times = _seconds(column)
    elif pa.types.is_floating(column.type):
        times = to_numpy(column.cast(pa.float64()), np.nan)
    else:
        times, bad = _text_times(as_text(column), pattern)
    return np.where(np.isfinite(times), times, NO_TIME), bad


def _seconds(dates: pa.Array) -> np.ndarray:
    ticks = dates.cast(pa.timestamp("us", getattr(dates.type, "tz", None)), safe=False)
    return to_numpy(ticks.cast(pa.int64()).cast(pa.float64(), safe=False), np.nan) / 1e6


def _text_times(text: pa.Array, pattern: str | None) -> tuple[np.ndarray, np.ndarray]:
    if pattern is not None:
        times = _seconds(pc.strptime(text, pattern, "s", error_is_null=True))
        return times, np.isnan(times) & ~is_among(text, MISSING)
    for kind in (pa.timestamp("us"), pa.timestamp("us", "UTC")):
        try:
            text[:16].cast(kind)
            return _seconds(text.cast(kind)), np.zeros(len(text), bool)
        except pa.ArrowInvalid:
            continue
    distinct = text.dictionary_encode(null_encoding="encode")
    times, bad = _text_numbers(distinct.dictionary, Notation())
    for index in np.flatnonzero(bad):
        times[index] = _iso_seconds(distinct.dictionary[index].as_py())
    indices = to_numpy(distinct.indices)
    return times[indices], (bad & np.isnan(times))[indices]


def _iso_seconds(text: str) -> float:
    try:
        moment = datetime.fromisoformat(text.removesuffix(" UTC"))
    except ValueError:
        return np.nan
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
