"""What every reader yields: a source is a list of parts, and a part is a stream of batches."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

BATCH_ENTRIES = 1_000_000  # readers aim at batches of about this size
NO_TIME = -(2**62)  # a time or an order that is missing: it comes before any other
LEFT_OUT = ("skipped", "missing", "guests")  # the counts of a batch


class Batch(NamedTuple):
    """Entries in input order. Ids are as `as_ids` returns them; their type may differ by batch."""

    rows: pa.Array
    columns: pa.Array
    values: np.ndarray  # float64, finite
    weights: np.ndarray | None = None  # float64, finite, positive
    times: np.ndarray | None = None  # int64 or float64: numbers as written, dates as Unix seconds
    order: np.ndarray | None = None  # likewise, but it holds only within a row
    kinds: np.ndarray | None = None  # uint8 positions among the sorted names in summary["events"]
    skipped: int = 0  # bad lines left out
    missing: int = 0  # lines of a long table left out because their value is "missing"
    guests: int = 0  # lines of a log left out because they have no row id
    # By their subject, what words a warning. That counts lines, and so is done only once.
    doubts: Mapping[str, Callable[[], str]] = {}

    def arrays(self) -> dict[str, Any]:
        """Those that it has, by name."""
        return {k: v for k, v in self._asdict().items() if isinstance(v, np.ndarray | pa.Array)}


class Part(NamedTuple):
    """A share of a source that one task reads. It can be sent to a worker."""

    batches: Callable[[], Iterator[Batch]]
    entries: int  # a rough estimate, to choose between memory and disk
    path: str | None = None  # the absolute path or URL that `batches` opens, if any

    def doubt(self, subject: str) -> str:
        """Reads the part again, up to its first doubt of that kind."""
        return next(batch.doubts[subject] for batch in self.batches() if subject in batch.doubts)()


class Source(NamedTuple):
    name: str  # for messages; free of credentials
    parts: list[Part]  # in input order
    summary: dict[str, Any]  # JSON: the layout, the columns used, and what else was detected
    row_ids: pa.Array | None = None  # ids that the source declares, with or without entries
    column_ids: pa.Array | None = None
