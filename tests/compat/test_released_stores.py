"""Checkpoints and jobs know their data by its digest, so the same content must keep it."""

import pickle
import pickletools
import shutil
from pathlib import Path

import numpy as np
import pytest

import distcomplete as dc
from distcomplete.blocked import vocabulary
from distcomplete.ingest import staging

OLD = Path(__file__).parents[1] / "fixtures/format-1"


def test_the_same_entries_have_the_digest_and_blocks_of_format_1(tmp_path, monkeypatch):
    monkeypatch.setattr(staging, "HELD_ENTRIES", 50)
    monkeypatch.setattr(vocabulary, "PAGE_IDS", 7)
    old = dc.read(OLD / "store.zarr")
    for new in (
        dc.read(OLD / "ratings.csv"),
        dc.read(OLD / "ratings.csv", store=tmp_path / "read"),
        dc.read(OLD / "store.zarr", store=tmp_path / "copied"),
    ):
        assert new.digest == old.digest
        np.testing.assert_equal([f() for f in new.loaders], [f() for f in old.loaders])
        assert new.rows.ids.equals(old.rows.ids)
        assert new.columns.counts.tolist() == old.columns.counts.tolist()


def test_a_pickle_names_only_the_public_class_and_has_a_version():
    found = dc.read(OLD / "ratings.csv")
    data = pickle.dumps(found)
    words = {word for _, word, _ in pickletools.genops(data) if isinstance(word, str)}
    assert {word for word in words if word.startswith("distcomplete")} == {"distcomplete"}
    assert pickle.loads(data).digest == found.digest
    with pytest.raises(dc.StoreError, match="newer"):
        object.__new__(dc.Observations).__setstate__(found.__getstate__() | {"version": 99})


def test_a_pickle_of_a_store_notices_that_it_was_replaced(tmp_path):
    place = shutil.copytree(OLD / "store.zarr", tmp_path / "store")
    data = pickle.dumps(dc.read(place))
    assert pickle.loads(data).entries == dc.read(place).entries
    dc.read(np.eye(2) + 1, store=place)
    with pytest.raises(dc.StoreError, match="was replaced"):
        dc.fit(pickle.loads(data))


def test_a_pickle_outlives_its_store_and_carries_no_entries(tmp_path):
    matrix = np.random.default_rng(0).normal(size=(300, 200))
    found = dc.read(matrix, store=tmp_path / "store")
    data = pickle.dumps(found)
    assert len(data) < matrix.size
    (tmp_path / "store").rename(tmp_path / "away")
    back = pickle.loads(pickle.dumps(pickle.loads(data)))
    assert (back.shape, back.summary, back.digest) == (found.shape, found.summary, found.digest)
    assert back.column_ids.tolist() == list(range(200))
    with pytest.raises(dc.StoreError, match="does not exist"):
        dc.fit(back)
    (tmp_path / "away").rename(tmp_path / "store")
    assert np.concatenate([load().values for load in back.loaders]).tolist() == list(matrix.flat)
