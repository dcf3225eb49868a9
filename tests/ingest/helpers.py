from functools import partial

import numpy as np

from distcomplete.core.ids import as_ids
from distcomplete.ingest.readers.batch import Batch, Part, Source


def source_of(rows, columns, values, weights=None, times=None, parts=1, **declared):
    """A source of `parts` parts, each of two batches."""
    batches = []
    for cut in np.array_split(np.arange(len(values)), 2 * parts):
        ids = [
            as_ids([side[i] for i in cut] if isinstance(side, list) else side[cut])
            for side in (rows, columns)
        ]
        extras = [None if extra is None else np.asarray(extra)[cut] for extra in (weights, times)]
        batches.append(Batch(*ids, np.asarray(values, float)[cut], *extras))
    pairs = [batches[start : start + 2] for start in range(0, len(batches), 2)]
    shares = [Part(partial(iter, pair), len(values) // parts + 1) for pair in pairs]
    return Source("ratings", shares, {"layout": "long"}, **declared)


def entries_of(observations):
    """{(row id, column id): value}, or (value, weight) where there are weights."""
    long, short = observations.long.ids.to_pylist(), observations.short.ids.to_pylist()
    found = {}
    for load in observations.loaders:
        block = load()
        for row in range(block.height):
            span = range(block.indptr[row], block.indptr[row + 1])
            assert (np.diff(block.indices[span]) > 0).all()
            for at in span:
                pair = (long[block.start + row], short[block.indices[at]])
                value = block.values[at]
                found[pair[::-1] if observations.transposed else pair] = (
                    value if block.weights is None else (value, block.weights[at])
                )
    return found
