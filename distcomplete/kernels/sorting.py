"""A stable counting sort."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numba import uint64

from distcomplete.kernels.jit import kernel

Array = np.ndarray


def order_by_key_reference(keys: Array, count: int) -> tuple[Array, Array]:
    order = np.argsort(keys, kind="stable")
    return np.searchsorted(keys[order], np.arange(count + 1)), order


def order_by_key(keys: Array, count: int) -> tuple[Array, Array]:
    """Where each key in range(count) begins once they are sorted, and the order that sorts them."""
    edges, order = np.zeros(count + 2, np.int64), np.empty(len(keys), np.int64)
    _order(np.require(keys, np.uint32, ["C", "W"]), edges, order)
    return edges[:-1], order


def sort_by_key(
    keys: Sequence[Array], count: int, parts: Sequence[Sequence[Any]]
) -> tuple[Array, list[Any]]:
    """Likewise, with the parts' fields end to end in that order. A field may be None."""
    edges, order = order_by_key(np.concatenate(keys), count)
    fields = zip(*parts, strict=True)
    return edges, [None if each[0] is None else np.concatenate(each)[order] for each in fields]


@kernel
def _order(keys: Array, edges: Array, order: Array) -> None:
    """Key k is counted two places on, so that its cursor, one place on, ends at its own end."""
    for at in range(uint64(len(keys))):
        edges[keys[at] + uint64(2)] += 1
    for key in range(1, len(edges)):
        edges[key] += edges[key - 1]
    for at in range(uint64(len(keys))):
        cursor = keys[at] + uint64(1)
        order[uint64(edges[cursor])] = at
        edges[cursor] += 1
