"""The types that a solver's state is made of. A checkpoint names them, and never holds code."""

from __future__ import annotations

from typing import TypeVar

Kind = TypeVar("Kind", bound=type)

STATE_TYPES: dict[str, type] = {}


def state_type(kind: Kind) -> Kind:
    """Let checkpoints hold this NamedTuple.

    Its fields may be None, numbers, strings, arrays, Blocked values, tuples and other such types.
    Its name and fields are part of the checkpoint format: a new field needs a default.
    """
    if STATE_TYPES.setdefault(kind.__name__, kind).__module__ != kind.__module__:
        raise TypeError(f"two state types are named {kind.__name__}")
    return kind
