"""A query stands where a file would. Its digest is of its rows, in whatever order they come."""

from __future__ import annotations

import numpy as np
import xxhash

from distcomplete.core.errors import EmptyInput
from distcomplete.core.locations import redact
from distcomplete.ingest.batch import Source
from distcomplete.ingest.layouts.detect import open_source
from distcomplete.ingest.options import ReadOptions
from distcomplete.jobs.digests import InputFile, fingerprint, line_hashes
from distcomplete.store.sql.query import SqlQuery

_NUMBERS = "values", "weights", "times", "order", "kinds"


def fetched(url: str, options: ReadOptions) -> InputFile:
    """The source's query runs once, so that what is parsed is what has this digest."""
    try:
        source = open_source(url, options)
    except EmptyInput:
        source = Source(redact(url), [], {})
    batches = (batch for part in source.parts for batch in part.batches())
    total = sum(int(line_hashes(batch, _NUMBERS).sum(dtype=np.uint64)) for batch in batches)
    return InputFile(url, f"rows:{fingerprint(total % 2**64)}", source=source)


def examined(url: str, query: SqlQuery) -> InputFile:
    """Of a side input, which whoever needs it reads again."""
    total, names = 0, []
    for batch in query.batches():
        rows, names = (
            zip(*(each.to_pylist() for each in batch.columns), strict=True),
            batch.schema.names,
        )
        total += sum(xxhash.xxh3_64_intdigest(repr(row).encode()) for row in rows)
    return InputFile(url, f"rows:{fingerprint(total, names)}")
