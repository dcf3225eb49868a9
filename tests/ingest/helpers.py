import pickle
from functools import partial

import numpy as np
import pytest

from distcomplete.core.errors import InputError
from distcomplete.core.ids import as_ids
from distcomplete.ingest.batch import Batch, Part, Source
from distcomplete.ingest.layouts.detect import open_source
from distcomplete.ingest.options import ReadOptions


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


def batches(source, **options):
    """Each part is pickled first, as on its way to a worker."""
    parts = open_source(source, ReadOptions(**options)).parts
    return [batch for part in parts for batch in pickle.loads(pickle.dumps(part)).batches()]


def entries(source, **options):
    return [
        entry
        for b in batches(source, **options)
        for entry in zip(b.rows.to_pylist(), b.columns.to_pylist(), b.values.tolist(), strict=True)
    ]


def as_text(triples):
    return [(str(row), str(column), value) for row, column, value in triples]


def refusal(source, **options):
    with pytest.raises(InputError) as caught:
        batches(source, **options)
    return str(caught.value)


def saved(folder, content, name="data.csv"):
    path = folder / name
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path
