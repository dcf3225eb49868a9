"""Ids, as users know them.

An id is an integer or a string. The integer 7 and the string "7" are the same id; "007" is another.
"""

from __future__ import annotations

import uuid
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import xxhash

from distcomplete.core.errors import InputError

UNKNOWN = -1
_PLAIN_INTEGER = r"^(0|-?[1-9][0-9]{0,17})$"
_ANY_INTEGER = r"^(0|-?[1-9][0-9]{0,19})$"


def to_arrow(values: np.ndarray | Sequence[str]) -> pa.Array:
    """Numbers (not copied), booleans or strings in Arrow. `pa.array` would import pandas."""
    if not isinstance(values, np.ndarray):
        encoded = [text.encode(errors="replace") for text in values]
        offsets = np.cumsum([0, *map(len, encoded)], dtype=np.int32)
        kind, buffers = pa.string(), [offsets, b"".join(encoded)]
    elif values.dtype == bool:
        kind, buffers = pa.bool_(), [np.packbits(values, bitorder="little")]
    else:
        values = np.ascontiguousarray(values, values.dtype.newbyteorder("="))
        kind, buffers = pa.from_numpy_dtype(values.dtype), [values]
    return pa.Array.from_buffers(kind, len(values), [None, *map(pa.py_buffer, buffers)])


def to_numpy(array: pa.Array, null: float = 0) -> np.ndarray:
    """Numbers (not copied) or booleans in NumPy. `Array.to_numpy` would import pandas."""
    if pa.types.is_boolean(array.type):
        return to_numpy(array.cast(pa.uint8()), null).view(bool)
    kind = "f" if pa.types.is_floating(array.type) else str(array.type)[0]
    dtype = np.dtype(f"{kind}{array.type.bit_width // 8}")
    if len(array) == 0:
        return np.empty(0, dtype)
    values = np.frombuffer(array.buffers()[1], dtype, len(array), array.offset * dtype.itemsize)
    if array.null_count:
        return np.where(to_numpy(array.is_valid()), values, dtype.type(null))
    return values


def as_ids(values: Any, place: str = "ids") -> pa.Array:
    """Any sequence of ids as an Arrow array of int64, uint64 (only beyond 2⁶³) or string."""
    ids = _as_arrow(values, place)
    if pa.types.is_dictionary(ids.type):
        ids = ids.dictionary_decode()
    if len(ids) == 0:
        return to_arrow(np.empty(0, np.int64))
    if ids.null_count:
        position = pc.index(ids.is_null(), True).as_py()
        raise InputError(f"{place}: the id at position {position} is missing")
    if pa.types.is_decimal(ids.type):
        ids = _undecimal(ids)
    if pa.types.is_floating(ids.type):
        return _whole_numbers(to_numpy(ids), place)
    if pa.types.is_uint64(ids.type) and pc.max(ids).as_py() >= 2**63:
        return ids
    if pa.types.is_integer(ids.type):
        return ids.cast(pa.int64())
    try:
        return uuids_as_text(ids).cast(pa.string())
    except pa.ArrowException:
        raise InputError(f"{place}: ids must be integers or text, not {ids.type}") from None


def _as_arrow(values: Any, place: str) -> pa.Array:
    if not isinstance(values, pa.Array | pa.ChunkedArray):
        if getattr(values, "ndim", 1) != 1:
            raise InputError(f"{place}: ids must be one-dimensional, not of shape {values.shape}")
        if type(values) is np.ndarray and values.dtype.kind in "iu":
            return to_arrow(values)
        try:
            values = pa.array(values, from_pandas=True)
        except (pa.ArrowException, OverflowError, TypeError):
            # Integers mixed with text, or too large for int64: their text names the same ids.
            values = pa.array([None if v is None or v != v else str(v) for v in values])
    return values.combine_chunks() if isinstance(values, pa.ChunkedArray) else values


def uuids_as_text(column: pa.Array) -> pa.Array:
    """UUIDs in their usual spelling. Any other column is returned as it is."""
    if getattr(column.type, "extension_name", None) != "arrow.uuid":
        return column
    distinct = column.storage.dictionary_encode()
    texts = [str(uuid.UUID(bytes=each)) for each in distinct.dictionary.to_pylist()]
    return to_arrow(texts).take(distinct.indices)


def _undecimal(decimals: pa.Array) -> pa.Array:
    """Databases export their integers as decimals, BigQuery with nine zeros behind the point."""
    for kind in (pa.int64(), pa.uint64()):
        with suppress(pa.ArrowInvalid):
            return decimals.cast(kind)
    return to_arrow([str(int(d) if d == int(d) else d) for d in decimals.to_pylist()])


def _whole_numbers(numbers: np.ndarray, place: str) -> pa.Array:
    """Floats stand for ids only while they are whole and too small to have been rounded."""
    exact = (numbers == np.trunc(numbers)) & (
        np.abs(numbers) <= 2 ** (np.finfo(numbers.dtype).nmant + 1)
    )
    if not exact.all():
        position = int(np.argmin(exact))
        raise InputError(
            f"{place}: the id {numbers[position]} at position {position} is not an exact integer; "
            "give ids as integers or text"
        )
    return to_arrow(numbers.astype(np.int64))


def same_type(arrays: Sequence[pa.Array]) -> list[pa.Array]:
    """The arrays in one type: their own if they agree, else text."""
    types = {array.type for array in arrays if len(array)} or {pa.int64()}
    common = types.pop() if len(types) == 1 else pa.string()
    return [array.cast(common) for array in arrays]


def in_type(ids: pa.Array, kind: pa.DataType) -> tuple[np.ndarray, pa.Array]:
    """Which ids that type can name, and those ids in it."""
    if ids.type == kind or not pa.types.is_integer(kind):
        return np.ones(len(ids), bool), ids.cast(kind)
    text, limits = ids.cast(pa.string()), np.iinfo(str(kind))
    usable = to_numpy(pc.match_substring_regex(text, _ANY_INTEGER)).copy()
    for position in np.flatnonzero(usable & (to_numpy(pc.binary_length(text)) > 18)):
        usable[position] = limits.min <= int(text[position].as_py()) <= limits.max
    if limits.min == 0:
        usable &= ~to_numpy(pc.starts_with(text, "-"))
    return usable, text.filter(to_arrow(usable)).cast(kind)


def positions_in(known: pa.Array, ids: pa.Array) -> np.ndarray:
    """Where each id stands among distinct known ones, or UNKNOWN."""
    if ids.type != known.type:
        usable, converted = in_type(ids, known.type)
        found = np.full(len(ids), UNKNOWN, np.int32)
        found[usable] = positions_in(known, converted)
        return found
    if 8 * len(ids) >= len(known):
        return to_numpy(pc.index_in(ids, value_set=known), UNKNOWN)
    # Probing a small table with the known ids costs less than making a table of them.
    asked = ids.dictionary_encode()
    matches = to_numpy(pc.index_in(known, value_set=asked.dictionary), UNKNOWN)
    hits = np.flatnonzero(matches != UNKNOWN)
    found = np.full(len(asked.dictionary), UNKNOWN, np.int32)
    found[matches[hits]] = hits
    return found[to_numpy(asked.indices)]


def mix(bits: np.ndarray) -> np.ndarray:
    """SplitMix64's finaliser. Hold-out splits rest on it, so it must never change."""
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


def hash_ids(ids: pa.Array) -> np.ndarray:
    """A uint64 for each id that depends on nothing else, not even on the id's type."""
    if pa.types.is_int64(ids.type):
        numbers = to_numpy(ids)
        if ((numbers > -(10**18)) & (numbers < 10**18)).all():
            return mix(numbers.view(np.uint64))
    text = ids.cast(pa.string())
    plain = to_numpy(pc.match_substring_regex(text, _PLAIN_INTEGER))
    bits = np.empty(len(ids), np.uint64)
    bits[plain] = to_numpy(text.filter(to_arrow(plain)).cast(pa.int64())).view(np.uint64)
    others = text.filter(to_arrow(~plain)).to_pylist()
    bits[~plain] = [xxhash.xxh3_64_intdigest(other.encode()) for other in others]
    return mix(bits)
