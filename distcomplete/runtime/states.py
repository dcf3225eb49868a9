"""The types that a solver's state is made of. A checkpoint names them, and never holds code."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np

from distcomplete.runtime.engine import Blocked

Kind = TypeVar("Kind", bound=type)

STATE_TYPES: dict[str, type] = {}
_STORED_NAMES: dict[type, str] = {}


def state_type(stored_name: str) -> Callable[[Kind], Kind]:
    """Let checkpoints hold this NamedTuple, under a name that stays when the class is renamed.

    Its fields may be None, numbers, strings, arrays, Blocked values, tuples, lists, dictionaries
    and other such types. Their names are part of the format too: a new field needs a default.
    """

    def register(kind: Kind) -> Kind:
        if STATE_TYPES.setdefault(stored_name, kind).__module__ != kind.__module__:
            raise TypeError(f"two state types are stored as {stored_name}")
        _STORED_NAMES[kind] = stored_name
        return kind

    return register


class Pieces:
    """A state taken apart: a JSON `outline` that refers to `arrays()` and to `blocked` values."""

    def __init__(self, state: Any) -> None:
        self._arrays: dict[str, list[np.ndarray]] = {}
        self.blocked: list[Blocked] = []
        self._seen: dict[int, Any] = {}  # what appears twice is stored once
        self.outline = self._outline(state)

    def arrays(self) -> dict[str, np.ndarray]:
        """All arrays of one type end to end, since each stored array costs files and syncs."""
        return {name: np.concatenate(each, axis=None) for name, each in self._arrays.items()}

    def _outline(self, value: Any) -> Any:
        # A NumPy scalar keeps its type, which decides the precision of what it multiplies.
        if isinstance(value, np.generic) and value.dtype.kind in "biuf":
            return {"scalar": self._outline(value.item()), "dtype": value.dtype.name}
        if isinstance(value, float):
            return {"float": value.hex()}
        if value is None or isinstance(value, int | str):
            return value
        if isinstance(value, np.ndarray | Blocked):
            if id(value) not in self._seen:
                self._seen[id(value)] = self._set_aside(value)
            return self._seen[id(value)]
        if type(value) is tuple:
            return [self._outline(item) for item in value]
        if type(value) is list:
            return {"list": self._outline(tuple(value))}
        if type(value) is dict:
            return {"dict": self._outline(tuple(value.items()))}
        if type(value) not in _STORED_NAMES:
            raise TypeError(f"a checkpoint cannot hold a {type(value).__name__}; see state_type")
        fields = {name: self._outline(field) for name, field in _given(value).items()}
        return {"type": _STORED_NAMES[type(value)], "fields": fields}

    def _set_aside(self, value: np.ndarray | Blocked) -> dict[str, Any]:
        if isinstance(value, Blocked):
            self.blocked.append(value)
            return {"blocked": len(self.blocked) - 1}
        if value.dtype.kind not in "biufc":
            raise TypeError(f"a checkpoint cannot hold an array of {value.dtype}")
        # The order in memory decides how BLAS rounds, so it is kept too.
        by_column = value.ndim == 2 and abs(value.strides[0]) < abs(value.strides[1])
        stored, name = value.T if by_column else value, value.dtype.name
        alike = self._arrays.setdefault(name, [])
        start = sum(array.size for array in alike)
        alike.append(stored)
        return {"array": name, "start": start, "shape": stored.shape, "transposed": by_column}


def _given(value: Any) -> dict[str, Any]:
    """Without the fields that are None by default, so that a new one changes no digest."""
    optional = {name for name, default in value._field_defaults.items() if default is None}
    return {
        k: field for k, field in value._asdict().items() if not (field is None and k in optional)
    }


def put_together(
    outline: Any,
    arrays: Mapping[str, np.ndarray],
    blocked: Sequence[Blocked] = (),
    types: Mapping[str, type] = STATE_TYPES,
) -> Any:
    """The state that `Pieces` took apart."""

    def built(node: Any) -> Any:
        match node:
            case list():
                return tuple(map(built, node))
            case {"scalar": number, "dtype": dtype}:
                return np.dtype(dtype).type(built(number))
            case {"float": text}:
                return float.fromhex(text)
            case {"array": name, "start": start, "shape": shape, "transposed": transposed}:
                array = arrays[name][start : start + math.prod(shape)].reshape(shape).copy()
                return array.T if transposed else array
            case {"list": items}:
                return list(built(items))
            case {"dict": items}:
                return dict(built(items))
            case {"blocked": number}:
                return blocked[number]
            case {"type": name, "fields": fields}:
                return types[name](**{key: built(field) for key, field in fields.items()})
        return node

    return built(outline)


def types_in(outline: Any) -> dict[str, type]:
    """The types that an outline names. A new worker imports them as it unpickles this."""
    found = {}
    if isinstance(outline, dict) and "type" in outline:
        found[outline["type"]] = STATE_TYPES[outline["type"]]
        outline = list(outline["fields"].values())
    for item in outline if isinstance(outline, list) else ():
        found |= types_in(item)
    return found
