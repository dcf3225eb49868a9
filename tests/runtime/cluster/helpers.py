"""Small stores with many blocks, and fits that last as long as a test needs."""

import sys
import warnings
from unittest import mock

import numpy as np
import pyarrow as pa
import pytest

import distcomplete as dc
from distcomplete.datasets.generate import skewed_ratings
from distcomplete.store.archive import Archive

ENDLESS = {"tol": 0, "refine": False, "penalty": 3.0, "max_rank": 8}
ENDLESS_FLAGS = ["--tol", "0", "--no-refine", "--penalty", "3", "--max-rank", "8"]
on_linux = pytest.mark.skipif(sys.platform != "linux", reason="needs /proc and process groups")


def ratings(rows=600, columns=80, entries=15_000, seed=0):
    return pa.table([*skewed_ratings(rows, columns, entries, seed)], ["row", "column", "value"])


def in_blocks(source, blocks, store=None):
    with mock.patch("distcomplete.ingest.partition.block_count", return_value=blocks):
        observations = dc.read(source, store=store)
    assert len(observations.loaders) == blocks
    return observations


def fit(*arguments, **options):
    """Without the warning that a limit was met."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the fit did not converge")
        return dc.fit(*arguments, **options)


def at(iteration, action):
    """A callback that acts once."""

    def callback(record):
        if record["iteration"] == iteration:
            action()

    return callback


def assert_same(model, expected, tolerance=1e-4):
    """The same predictions, by the same course."""
    rows, columns = np.indices((60, 30)).reshape(2, -1)
    found, wanted = model.predict(rows, columns), expected.predict(rows, columns)
    np.testing.assert_allclose(found, wanted, rtol=0, atol=tolerance)
    found, wanted = ([record["objective"] for record in m.history] for m in (model, expected))
    np.testing.assert_allclose(found, wanted, rtol=tolerance)


def saved_iterations(checkpoint):
    try:
        return len(Archive.open(checkpoint, "checkpoint").attributes["history"])
    except dc.StoreError:
        return 0
