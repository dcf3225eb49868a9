"""A stable counting sort."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numba import uint64

from distcomplete.kernels.jit import kernel

Array = np.ndarray


def sort_by_key_reference(
    keys: Array, count: int, fields: Sequence[Array]
) -> tuple[Array, list[Array]]:
    order = np.argsort(keys, kind="stable")
    return np.searchsorted(keys[order], np.arange(count + 1)), [field[order] for field in fields]


def sort_by_key(
    keys: Sequence[Array], count: int, parts: Sequence[Sequence[Any]]
) -> tuple[Array, list[Any]]:
    """Where each key in range(count) begins, and the parts' fields end to end in order of key.

    Each part has an array of keys, and fields that are as long or None.
    """
    keys, edges = (
        [each.astype(np.uint32, copy=False) for each in keys],
        np.zeros(count + 1, np.int64),
    )
    for each in keys:
        _count(each, edges[1:])
    np.cumsum(edges, out=edges)
    results = [None if field is None else np.empty(edges[-1], field.dtype) for field in parts[0]]
    for field, result in enumerate(results):
        if result is not None:
            cursors, bits = edges.copy(), f"u{result.itemsize}"  # One kernel serves each size.
            for each, part in zip(keys, parts, strict=True):
                _deal(
                    each,
                    cursors,
                    np.require(part[field], None, ["C", "W"]).view(bits),
                    result.view(bits),
                )
    return edges, results


@kernel
def _count(keys: Array, counts: Array) -> None:
    for at in range(uint64(len(keys))):
        counts[keys[at]] += 1


@kernel
def _deal(keys: Array, cursors: Array, items: Array, out: Array) -> None:
    for at in range(uint64(len(keys))):
        key = keys[at]
        out[uint64(cursors[key])] = items[at]
        cursors[key] += 1
