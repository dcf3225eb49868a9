import pickle

import pytest

from distcomplete.core.errors import InputError
from distcomplete.ingest.readers.options import ReadOptions
from distcomplete.ingest.readers.source import open_source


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
