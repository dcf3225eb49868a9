"""From a table of numbers, categories, lists and holes to a sparse matrix of features."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from scipy.sparse import csr_array, hstack

from distcomplete.core.errors import InputError, warn
from distcomplete.core.ids import UNKNOWN, to_arrow, to_numpy
from distcomplete.features.regression import Group

MOST_INDICATORS = 100_000
FEW_NUMBERS = 16  # columns of numbers, up to which each is also cut into ranges
RANGES, CODES = 8, 32  # a column with up to CODES values has a range for each
FAR = 30.0  # spreads from the centre, beyond which all values count alike
SEPARATORS = "|;,"
YEAR = r"\((?P<year>(?:1[5-9]|20)[0-9]{2})[^()]{0,7}\)\s*$"  # also (2006–2007) and (1999/II)
DATE = r"^(?P<year>[0-9]{4})-(?P<month>[01][0-9])-(?P<day>[0-3][0-9])"


class Number(NamedTuple):
    """One feature: linear in the bulk of the values, logarithmic in their tails, 0 for a hole."""

    column: str
    kind: str  # "number", "year" or "date"
    centre: float
    spread: float

    @property
    def labels(self) -> list[str]:
        return [f"{self.column}, higher" if self.kind == "number" else f"{self.column}, later"]

    def encode(self, cells: pa.Array) -> csr_array:
        standard = np.nan_to_num((_numbers(cells, self.kind) - self.centre) / self.spread)
        return csr_array(3 * np.arcsinh(standard.clip(-FAR, FAR)[:, None] / 3), dtype=np.float32)


class Ranges(NamedTuple):
    """An indicator of a hole, and one for each range of a number, whose effect may be a curve."""

    column: str
    kind: str
    starts: list[float]

    @property
    def labels(self) -> list[str]:
        return [f"{self.column} missing", *(f"{self.column} from {x:g}" for x in self.starts)]

    def encode(self, cells: pa.Array) -> csr_array:
        values = _numbers(cells, self.kind)
        places = np.maximum(np.searchsorted(self.starts, values, "right"), 1) * ~np.isnan(values)
        owners = np.flatnonzero(places <= len(self.starts))
        return _indicators(owners, places[owners], (len(cells), len(self.starts) + 1))


class Levels(NamedTuple):
    """An indicator for each category, or each item of a list. A cell's have length 1 together."""

    column: str
    kind: str  # "category" or "list"
    separator: str
    levels: list[str]
    length: float  # of the average list

    @property
    def labels(self) -> list[str]:
        return [f"{self.column} = {level}" for level in self.levels]

    def encode(self, cells: pa.Array) -> csr_array:
        owners, items = items_of(cells, self.separator)
        places = to_numpy(pc.index_in(items, value_set=to_arrow(self.levels)), UNKNOWN)
        known = places != UNKNOWN
        matrix = _indicators(owners[known], places[known], (len(cells), len(self.levels)))
        lengths = np.diff(matrix.indptr)
        matrix.data = lengths.repeat(lengths).astype(np.float32) ** -0.5
        return matrix


Part = Number | Ranges | Levels
_PARTS: dict[str, Any] = {each.__name__: each for each in (Number, Ranges, Levels)}


class FeatureEncoding(NamedTuple):
    """The first feature is 1 for every id in the table. The parts' follow, numbers first."""

    parts: list[Part]

    @classmethod
    def learned(cls, table: pa.Table, place: str) -> FeatureEncoding:
        """`table` is without its ids."""
        cells = {name: table[name].combine_chunks() for name in table.column_names}
        kinds = {name: _kind(column) for name, column in cells.items()}
        values = {name: _numbers(cells[name], kind) for name, kind in kinds.items() if kind}
        few = len(values) <= FEW_NUMBERS
        parts: list[Any] = [_number(name, kinds[name], own) for name, own in values.items()]
        parts += [_ranges(name, kinds[name], own, few) for name, own in values.items()]
        parts += _levels({name: cells[name] for name in cells if name not in values}, place)
        parts = [part for part in parts if part is not None]
        if not parts:
            raise InputError(
                f"{place}: no column after the ids can be a feature; "
                "one must hold numbers that vary, or categories that recur"
            )
        used = {part.column for part in parts}
        for name in (name for name in cells if kinds[name] == "year" and name in used):
            warn(f"{place}: column {name!r} holds titles, so only the year in brackets is used")
        if unused := [repr(name) for name in cells if name not in used]:
            listed = ", ".join(unused[:5]) + ", …" * (len(unused) > 5)
            warn(f"{place}: left out {listed}, whose values are all the same or never recur")
        return cls(parts)

    @classmethod
    def from_json(cls, stored: list[list[Any]]) -> FeatureEncoding:
        return cls([_PARTS[name](*fields) for name, *fields in stored])

    def to_json(self) -> list[list[Any]]:
        return [[type(part).__name__, *part] for part in self.parts]

    @property
    def groups(self) -> list[Group]:
        """All numbers are one."""
        others = [
            Group(len(part.labels), getattr(part, "length", 1.0))
            for part in self.parts
            if not isinstance(part, Number)
        ]
        numbers = len(self.parts) - len(others)
        return [Group(1), *[Group(numbers)] * (numbers > 0), *others]

    def encode(self, table: pa.Table, place: str) -> csr_array:
        """A category that was not learned counts as a hole."""
        matrices = [csr_array(np.ones((len(table), 1), np.float32))]
        for part in self.parts:
            if part.column not in table.column_names:
                wanted = ", ".join(dict.fromkeys(repr(each.column) for each in self.parts))
                raise InputError(
                    f"{place}: has no column {part.column!r}; the model was fitted with {wanted}"
                )
            cells = table[part.column].combine_chunks()
            if part.kind == "number" and not _is_numeric(cells):
                raise InputError(f"{place}: column {part.column!r} holds text, not numbers")
            matrices.append(part.encode(cells))
        return hstack(matrices, "csr")


def _is_numeric(cells: pa.Array) -> bool:
    return pa.types.is_floating(cells.type) or cells.null_count == len(cells)


def _kind(cells: pa.Array) -> str:
    """Of number that the cells hold, or "" for categories."""
    if _is_numeric(cells):
        return "number"
    for kind, pattern in ("year", YEAR), ("date", DATE):
        if pc.mean(pc.match_substring_regex(cells, pattern)).as_py() > 0.5:
            return kind
    return ""


def _numbers(cells: pa.Array, kind: str) -> np.ndarray:
    """NaN for a hole. A date is in years."""
    if kind == "number":
        values = to_numpy(cells.cast(pa.float64()), np.nan)
        return np.where(np.isfinite(values), values, np.nan)
    fields = pc.extract_regex(cells.cast(pa.string()), YEAR if kind == "year" else DATE).flatten()
    year, *rest = (to_numpy(field.cast(pa.float64()), np.nan) for field in fields)
    return year + (rest[0] - 1) / 12 + (rest[1] - 1) / 365 if rest else year


def _number(column: str, kind: str, values: np.ndarray) -> Number | None:
    known = values[~np.isnan(values)]
    if not len(known) or known.min() == known.max():
        return None
    low, centre, high = np.quantile(known, [0.16, 0.5, 0.84]).tolist()  # ±1σ, whatever the tails
    return Number(column, kind, centre, (high - low) / 2 or float(known.std()))


def _ranges(column: str, kind: str, values: np.ndarray, cut: bool) -> Ranges | None:
    known = values[~np.isnan(values)]
    starts = np.unique(known) if cut else known[:0]
    if len(starts) > CODES:
        starts = np.unique(np.quantile(known, np.arange(RANGES) / RANGES, method="lower"))
    if len(starts) > 2:
        return Ranges(column, kind, starts.tolist())
    return Ranges(column, kind, []) if 0 < len(known) < len(values) else None


def _levels(columns: dict[str, pa.Array], place: str) -> list[Levels]:
    """Those that tell some ids from others, and that recur; the most frequent, if too many."""
    found, lengths = [], {}
    for name, cells in columns.items():
        separator = separator_of(cells)
        owners, items = items_of(cells, separator)
        levels, counts = pc.value_counts(items).flatten()
        lengths[name] = len(owners) / max(len(np.unique(owners)), 1)
        recurring = (to_numpy(counts) > 1) & (to_numpy(counts) != len(cells))
        order = to_numpy(pc.sort_indices(levels))
        order = to_arrow(order[recurring[order]])
        found.append((name, separator, levels.take(order), to_numpy(counts.take(order))))
    counts = np.concatenate([np.zeros(0), *(each[-1] for each in found)])
    kept = np.zeros(len(counts), bool)
    kept[np.argsort(-counts, kind="stable")[:MOST_INDICATORS]] = True
    if not kept.all():
        warn(f"{place}: of {len(kept):,} categories, the {kept.sum():,} most frequent are used")
    shares = np.split(kept, np.cumsum([len(each[-1]) for each in found], dtype=int))
    return [
        Levels(
            name,
            "list" if mark else "category",
            mark,
            levels.filter(to_arrow(own)).to_pylist(),
            lengths[name],
        )
        for (name, mark, levels, _), own in zip(found, shares, strict=False)
        if own.any()
    ]


def separator_of(cells: pa.Array) -> str:
    """A bar always makes a list. Another mark does if the items recur more than the cells do."""
    for mark in SEPARATORS:
        if pc.any(pc.match_substring(cells, mark)).as_py() and (
            mark == "|" or len(items_of(cells, mark)[1].unique()) < len(cells.drop_null().unique())
        ):
            return mark
    return ""


def items_of(cells: pa.Array, separator: str) -> tuple[np.ndarray, pa.Array]:
    """The line of each item, and its text."""
    owners, items = np.arange(len(cells)), cells.cast(pa.string())
    if separator:
        lists = pc.split_pattern(items, separator)
        owners, items = to_numpy(pc.list_parent_indices(lists)), pc.list_flatten(lists)
    items = pc.utf8_trim_whitespace(items)
    filled = to_numpy(pc.binary_length(items)) > 0
    return owners[filled], items.filter(to_arrow(filled))


def _indicators(owners: np.ndarray, places: np.ndarray, shape: tuple[int, int]) -> csr_array:
    return csr_array((np.ones(len(owners), np.float32), (owners, places)), shape)
