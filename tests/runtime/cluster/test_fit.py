"""Fits on two worker processes."""

import os
from pathlib import Path

import dask.config
import pyarrow.parquet as pq
import pytest

import distcomplete as dc
from distcomplete.ingest import pipeline
from distcomplete.ingest.reading import workspace
from distcomplete.runtime import checkpointer
from tests.helpers import low_rank, observe
from tests.runtime.cluster.helpers import ENDLESS, assert_same, fit, in_blocks, on_linux, ratings

pytestmark = pytest.mark.filterwarnings("error::distcomplete.DistcompleteWarning")


@pytest.fixture
def private(tmp_path, client, monkeypatch):
    """A path that means another folder on the workers, which have another working directory."""
    monkeypatch.chdir(tmp_path)
    return Path("/proc/self/cwd")


@pytest.fixture
def file(tmp_path):
    pq.write_table(ratings(), tmp_path / "ratings.parquet")
    return tmp_path / "ratings.parquet"


@pytest.mark.parametrize("blocks", [1, 12])
def test_threads_and_workers_agree(client, tmp_path, blocks):
    data = in_blocks(ratings(), blocks, tmp_path / "store")
    assert_same(fit(data, client=client, holdout=0.2), fit(data, holdout=0.2))


@pytest.mark.parametrize("solver", ["proppa", "accelerated-bregman", "accelerated-lagrangian"])
def test_a_fit_begun_on_workers_ends_on_threads(client, tmp_path, solver):
    data, place = in_blocks(observe(low_rank(60, 30, 2), 0.7), 2), tmp_path / "checkpoint"
    fit(data, solver, client=client, checkpoint=place, checkpoint_every=0, max_iter=2)
    records = []
    model = fit(data, solver, checkpoint=place, max_iter=10, callbacks=[records.append])
    assert len(records) == 8
    assert_same(model, fit(data, solver, max_iter=10))


def test_the_scheduler_stays_flat_over_500_iterations(client, tmp_path):
    sizes = []

    def measure(record):
        if record["iteration"] % 4 == 0:
            sizes.append(client.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks)))

    data = in_blocks(ratings(), 2)
    with dask.config.set({"temporary-directory": str(tmp_path)}):
        model = fit(data, client=client, max_iter=500, callbacks=[measure], **ENDLESS)
    assert len(model.history) == 500
    assert max(sizes[-30:]) <= 1.1 * max(sizes[:30]) < 200
    assert not list(tmp_path.glob("*/distcomplete-*"))
    assert_same(model, fit(data, max_iter=500, **ENDLESS))


def test_large_shared_arguments_cut_the_lineage_sooner(client, store, tmp_path, monkeypatch):
    monkeypatch.setattr(checkpointer, "LINEAGE_BYTES", 10_000)
    fit(store, client=client, checkpoint=tmp_path / "checkpoint", max_iter=4, **ENDLESS)
    assert (tmp_path / "checkpoint").exists()


@on_linux
@pytest.mark.parametrize("given", [True, False])
def test_a_checkpoint_that_workers_cannot_see_warns_once(client, store, private, given):
    place = private / "checkpoint" if given else None
    with (
        dask.config.set({"temporary-directory": str(private)}),
        pytest.warns(dc.DistcompleteWarning, match="a worker cannot see it") as caught,
    ):
        model = fit(store, client=client, checkpoint=place, checkpoint_every=0, max_iter=3)
    assert len(caught) == 1 and not os.path.exists("checkpoint")
    assert_same(model, fit(store, max_iter=3))


@on_linux
def test_a_store_that_workers_cannot_see(client, private):
    dc.read(ratings(), store=private / "unshared")
    with pytest.raises(dc.ClusterError, match=r"worker tcp.* cannot see .*unshared"):
        fit(private / "unshared", client=client)


def test_workers_ingest_beside_the_model(client, file, tmp_path):
    dc.read(ratings(seed=1), store=tmp_path / "model.scratch-store")  # as a killed run leaves it
    with workspace(file, tmp_path / "model", client) as observations:
        assert observations.location == str(tmp_path / "model.scratch-store")
        assert observations.digest == dc.read(file).digest
    assert os.listdir(tmp_path) == [file.name]


def test_on_threads_only_a_large_source_gets_a_store(file, tmp_path, monkeypatch):
    with workspace(file, tmp_path / "model", None) as observations:
        assert observations.location is None
    monkeypatch.setattr(pipeline, "MEMORY_ENTRIES", 1000)
    with pytest.raises(KeyError), workspace(file, tmp_path / "model", None) as observations:
        assert observations.location == str(tmp_path / "model.scratch-store")
        raise KeyError
    assert os.listdir(tmp_path) == [file.name]


def test_a_folder_in_the_way_of_the_scratch_store_is_kept(client, file, tmp_path):
    (tmp_path / "model.scratch-store" / "mine").mkdir(parents=True)
    with (
        pytest.warns(dc.DistcompleteWarning, match="read here"),
        workspace(file, tmp_path / "model", client),
    ):
        pass
    assert os.listdir(tmp_path / "model.scratch-store") == ["mine"]


@on_linux
@pytest.mark.parametrize("unseen", ["source", "model"])
def test_only_small_data_may_pass_the_driver(client, file, private, monkeypatch, unseen):
    source = private / file.name if unseen == "source" else file
    model = (private if unseen == "model" else file.parent) / "model"
    with (
        pytest.warns(dc.DistcompleteWarning, match="cannot see.*read here"),
        workspace(source, model, client) as observations,
    ):
        assert observations.location is None and observations.entries == 15_000
    monkeypatch.setattr(pipeline, "MEMORY_ENTRIES", 1000)
    with pytest.raises(dc.ClusterError, match="cannot see"), workspace(source, model, client):
        pass
    assert os.listdir(file.parent) == [file.name]
