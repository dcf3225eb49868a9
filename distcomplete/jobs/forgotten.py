"""The rows that a job must not hold, known by salted digests of their ids alone."""

from __future__ import annotations

import ast
import hashlib
import re
import secrets
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from distcomplete.core.ids import to_arrow, to_numpy
from distcomplete.ingest.batch import Batch, Part, Source

_SENTENCES = ("reasons", "reason", "warnings", "message")  # the keys of a record that hold them
# Messages quote an id or a line of data. An integer stands bare, after one of a few words.
_NAMED = re.compile(
    r"""(?<!\w)('(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*")|\b(row|id|as|is|like) (-?\d+)(?!\w|[.,]\d)"""
)


class Forgotten(NamedTuple):
    salt: str = ""
    digests: frozenset[str] = frozenset()
    pending: bool = False  # The folder may still hold some of them.

    def digest(self, row: object) -> str:
        text = f"{self.salt}{row}".encode(errors="replace")
        return hashlib.blake2b(text, digest_size=16).hexdigest()

    def among(self, ids: pa.Array) -> np.ndarray:
        encoded = ids.dictionary_encode()
        found = [self.digest(each) in self.digests for each in encoded.dictionary.to_pylist()]
        return np.array(found, bool)[to_numpy(encoded.indices)]

    def from_table(self, table: pa.Table) -> pa.Table:
        """Without their lines. The first column has the row ids."""
        return table.filter(to_arrow(~self.among(table.column(0).combine_chunks())))

    def from_arrays(self, arrays: dict[str, Any], key: str) -> dict[str, Any]:
        """Likewise, where the row ids are under `key`."""
        kept = ~self.among(arrays[key])
        return {
            name: each[kept] if isinstance(each, np.ndarray) else each.filter(to_arrow(kept))
            for name, each in arrays.items()
        }

    def from_source(self, source: Source) -> Source:
        if not self.digests:
            return source
        parts = [part._replace(batches=partial(self._batches, part)) for part in source.parts]
        ids = source.row_ids and source.row_ids.filter(to_arrow(~self.among(source.row_ids)))
        return source._replace(parts=parts, row_ids=ids)

    def _batches(self, part: Part) -> Iterator[Batch]:
        return (each._replace(**self.from_arrays(each.arrays(), "rows")) for each in part.batches())

    def from_record(self, value: Any, key: str = "") -> Any:
        """JSON without their samples and examples, and with … where a sentence named them."""
        if isinstance(value, dict):
            if key == "examples" and self._any(value["rows"]):
                return {name: [] for name in value}
            return {name: self.from_record(each, name) for name, each in value.items()}
        if isinstance(value, list):
            return [self.from_record(each, key) for each in value if not self._is_theirs(each)]
        return self.from_sentence(value) if key in _SENTENCES and isinstance(value, str) else value

    def from_sentence(self, text: str) -> str:
        return _NAMED.sub(self._blanked, text)

    def _blanked(self, match: re.Match[str]) -> str:
        quoted, word, number = match.groups()
        if number:
            return f"{word} …" if self._any([number]) else match[0]
        with suppress(ValueError, SyntaxError):
            quoted = ast.literal_eval(quoted)
        return "…" if self._any([quoted, *re.split(r"[\s,;:|\"']+", quoted)]) else match[0]

    def _is_theirs(self, sample: object) -> bool:
        return isinstance(sample, dict) and "row" in sample and self._any([sample["row"]])

    def _any(self, ids: Iterable[object]) -> bool:
        return not self.digests.isdisjoint(map(self.digest, ids))

    def with_rows(self, rows: Sequence[str]) -> Forgotten:
        salted = self._replace(salt=self.salt or secrets.token_hex(16))
        return Forgotten(salted.salt, self.digests | set(map(salted.digest, rows)), pending=True)
