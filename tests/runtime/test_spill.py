"""Blocks that wait on disk, and the messages when even that cannot work."""

import errno
import os
import pickle
from unittest import mock

import numpy as np
import pytest

import distcomplete as dc
from distcomplete.blocked import problem
from distcomplete.runtime import spill
from tests.runtime.cluster.helpers import assert_same, ratings


@pytest.fixture
def short_of_memory(monkeypatch):
    def begin():
        monkeypatch.setattr(spill, "LEAST_BYTES", 0)
        monkeypatch.setattr(spill, "MEMORY_SHARE", 0)

    return begin


def test_a_value_comes_back_travels_and_leaves_no_file(short_of_memory):
    short_of_memory()
    before, value = (
        set(os.listdir(spill.scratch_folder())),
        (np.arange(7), "a", np.eye(3).T, np.zeros(0)),
    )
    kept = pickle.loads(pickle.dumps(spill.kept(value)))
    assert isinstance(kept, spill.Spilled)
    np.testing.assert_equal(spill.loaded(kept), value)
    del kept
    assert set(os.listdir(spill.scratch_folder())) <= before


@pytest.mark.parametrize("long_ids", [1, problem.LONG_IDS])
def test_a_fit_from_disk_is_the_same(short_of_memory, monkeypatch, long_ids):
    monkeypatch.setattr(problem, "LONG_IDS", long_ids)
    expected = dc.fit(ratings())
    short_of_memory()
    assert_same(dc.fit(ratings()), expected, 1e-6)


def test_too_little_room_is_foreseen(short_of_memory, monkeypatch):
    short_of_memory()
    monkeypatch.setattr(problem, "LARGE_ENTRIES", 1)
    monkeypatch.setattr(problem, "LONG_IDS", 1)
    observations = dc.read(ratings())
    full = mock.patch.object(spill.shutil, "disk_usage", return_value=mock.Mock(free=1000))
    with full, pytest.raises(OSError, match="DASK_TEMPORARY_DIRECTORY") as caught:
        dc.fit(observations)
    assert caught.value.errno == errno.ENOSPC
    monkeypatch.setattr(spill, "memory_limit", lambda: 1000)
    with pytest.raises(OSError, match="GB of memory"):
        dc.fit(observations)
