"""From the ids that a user asks about to a model's indices."""

from __future__ import annotations

from typing import Any

import numpy as np
import pyarrow as pa

from distcomplete.core.errors import InputError, warn
from distcomplete.core.ids import UNKNOWN, as_ids
from distcomplete.model.factorization import SIDE_NAMES, Factorization
from distcomplete.model.side import Side


def ids_of(given: Any, place: str) -> pa.Array:
    """One id, or any sequence of them."""
    return as_ids(np.atleast_1d(given).tolist() if _is_single(given) else given, place)


def axis_of(side: str) -> int:
    if side not in ("rows", "columns"):
        raise InputError(f"a side is 'rows' or 'columns', not {side!r}")
    return int(side == "columns")


def locate_pairs(
    model: Factorization, rows: Any, columns: Any, *, quiet: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """One id alone pairs with each on the other side."""
    found = []
    for name, side, given in zip(SIDE_NAMES, model.sides, (rows, columns), strict=True):
        ids = ids_of(given, f"{name}s")
        found.append(side.locate(ids))
        if len(ids) and not quiet and (found[-1] == UNKNOWN).all():
            warn_all_unknown(name, side, ids[0])
    if _is_single(rows):
        return found[0].repeat(len(found[1])), found[1]
    if _is_single(columns):
        return found[0], found[1].repeat(len(found[0]))
    if len(found[0]) != len(found[1]):
        raise InputError(f"{len(found[0])} row ids do not pair with {len(found[1])} column ids")
    return found[0], found[1]


def warn_all_unknown(name: str, side: Side, example: pa.Scalar) -> None:
    warn(
        f"every {name} id asked for is unknown to the model: the first is {example.as_py()!r}, "
        f"and the model's look like {side.vocabulary.paged_ids.span(0, 1)[0].as_py()!r}"
    )


def _is_single(given: Any) -> bool:
    return isinstance(given, str | bytes) or not getattr(given, "ndim", hasattr(given, "__len__"))
