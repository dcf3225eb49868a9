"""The user's features of one side: read, checked against the data's ids, and encoded."""

from __future__ import annotations

import hashlib
import json
import os
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from scipy.sparse import csr_array

from distcomplete.blocked.vocabulary import Vocabulary
from distcomplete.core.errors import InputError, warn
from distcomplete.core.ids import UNKNOWN, hash_ids
from distcomplete.core.locations import redact
from distcomplete.features.encoding import FeatureEncoding
from distcomplete.ingest.layouts.side_table import read_side_table


class FeatureTable(NamedTuple):
    """A line for each id that the user described, in the order of the ids."""

    ids: pa.Array
    matrix: csr_array
    encoding: FeatureEncoding
    indices: np.ndarray  # of the ids in a vocabulary, or UNKNOWN

    @classmethod
    def read(
        cls, source: Any, side: str, known: Vocabulary, encoding: FeatureEncoding | None = None
    ) -> FeatureTable:
        """`side` is "row" or "column". With a model's `encoding`, all the ids may be new."""
        place = f"{side} features"
        if isinstance(source, str | os.PathLike):
            place = redact(os.fspath(source))
        table = read_side_table(source, side=f"{side}s")
        table = table.sort_by(table.column_names[0])
        ids, table = table.column(0).combine_chunks(), table.remove_column(0)
        example = known.paged_ids.span(0, 1)[0].as_py()
        _refuse_repeats(ids, place, f"the data's {side} ids look like {example!r}")
        indices = known.indices(ids)
        if encoding is None:
            _check_matches(ids, indices, known, place, side)
            encoding = FeatureEncoding.learned(table, place)
        return cls(ids, encoding.encode(table, place), encoding, indices)

    def aligned(self, size: int) -> csr_array:
        """A line for each id of the vocabulary. That of an id without features is empty."""
        lines = np.flatnonzero(self.indices != UNKNOWN)
        chosen = np.ones(len(lines), np.float32), (self.indices[lines], lines)
        return csr_array(chosen, (size, len(self.ids))) @ self.matrix

    @property
    def digest(self) -> str:
        """Names the content, whatever the file and the order of its lines."""
        digest, matrix = hashlib.sha256(json.dumps(self.encoding.to_json()).encode()), self.matrix
        for array in hash_ids(self.ids), matrix.indptr, matrix.indices, matrix.data:
            digest.update(array.tobytes())
        return digest.hexdigest()


def _refuse_repeats(ids: pa.Array, place: str, others: str) -> None:
    repeated = ids[1:].filter(pc.equal(ids[1:], ids[:-1])).unique()
    if len(repeated):
        more = f", as are {len(repeated) - 1:,} others" * (len(repeated) > 1)
        raise InputError(
            f"{place}: id {repeated[0].as_py()!r} is listed more than once{more} ({others}); "
            "give one line for each id, with the ids first and several values joined as in a|b"
        )


def _check_matches(
    ids: pa.Array, indices: np.ndarray, known: Vocabulary, place: str, side: str
) -> None:
    described = np.zeros(len(known), bool)
    described[indices[indices != UNKNOWN]] = True
    if described.all():
        return
    example = known.take(np.argmin(described, keepdims=True))[0].as_py()
    if not described.any():
        raise InputError(
            f"{place}: none of its ids is a {side} id of the data: its first column holds ids "
            f"like {ids[0].as_py()!r}, and the data's look like {example!r}"
        )
    warn(
        f"{place}: describes {described.sum():,} of the data's {len(known):,} {side}s; "
        f"the others, such as {example!r}, are fitted without features"
    )
