import os
from functools import partial

import pytest
from distributed import Client, LocalCluster

from distcomplete.core.errors import ClusterError, InputError
from distcomplete.datasets.generate import skewed_ratings
from distcomplete.ingest import staging
from distcomplete.ingest.batch import Part
from distcomplete.ingest.pipeline import ingest
from tests.ingest.helpers import source_of


@pytest.fixture(scope="module")
def client(s3_endpoint):
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(
            n_workers=2, threads_per_worker=1, worker_dashboard_address="127.0.0.1:0", **loopback
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture(scope="module")
def source():
    return source_of(*skewed_ratings(3000, 400, 60_000), parts=2)


def test_workers_ingest_to_s3_what_threads_do(client, source, s3_path):
    found = ingest(source, s3_path, client=client)
    assert found.digest == ingest(source).digest
    assert sum(len(client.submit(load).result().values) for load in found.loaders) == 60_000


def test_what_workers_cannot_see_is_refused(client, source, tmp_path):
    with pytest.raises(ClusterError, match="cannot see memory://store"):
        ingest(source, "memory://store", client=client)
    unseen = source._replace(parts=[source.parts[0]._replace(path=str(tmp_path / "absent.csv"))])
    with pytest.raises(ClusterError, match=r"cannot see .*absent\.csv"):
        ingest(unseen, tmp_path / "store", client=client)
    assert not os.listdir(tmp_path)


def test_bad_input_on_a_worker_stays_an_input_error(client, source, tmp_path):
    def batches():
        raise InputError("ratings.csv, line 3")

    with pytest.raises(InputError, match="line 3"):
        ingest(source._replace(parts=[*source.parts, Part(batches, 1)]), tmp_path, client=client)


def test_a_lost_worker_changes_nothing(client, source, tmp_path):
    def die_once(batches, marker):
        yield from batches()
        if not marker.exists():
            marker.touch()
            os._exit(1)

    fatal = Part(partial(die_once, source.parts[-1].batches, tmp_path / "died"), 1)
    found = ingest(
        source._replace(parts=[*source.parts[:-1], fatal]), tmp_path / "s", client=client
    )
    assert (tmp_path / "died").exists() and found.digest == ingest(source).digest


def test_workers_with_too_little_memory_are_refused_before_they_read(
    client, source, tmp_path, monkeypatch
):
    monkeypatch.setattr(staging, "WORKER_BYTES", 10**15)
    large = source._replace(parts=[source.parts[0]._replace(entries=10**7)])
    with pytest.raises(ClusterError, match="raise its memory limit"):
        ingest(large, tmp_path / "store", client=client)
    assert not os.listdir(tmp_path)
