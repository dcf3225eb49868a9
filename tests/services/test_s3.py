"""The nightly job on a real S3 server."""

import threading
import time
import uuid
from concurrent.futures import ThreadPoolExecutor

import dask.config
import numpy as np
import pytest

import distcomplete as dc
from distcomplete.core import remote
from distcomplete.jobs.journal import Journal
from distcomplete.jobs.lock import Busy
from distcomplete.jobs.run import run
from distcomplete.jobs.spec import load_job
from distcomplete.store import generations
from tests.jobs.helpers import PARTS, Site, as_csv, shuffled
from tests.services.daemons import BUCKET, SeaweedFS

s3fs = pytest.importorskip("s3fs")
STAGES = ["ingest", "fit", "evaluate", "refit", "recommend", "publish"]


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    server = SeaweedFS(tmp_path_factory.mktemp("seaweedfs"))
    try:
        server.start()
        yield server
    finally:
        server.stop()


class Bucket(Site):
    """A job with everything on the server, and keys that are limited to its prefix."""

    def __init__(self, folder, server):
        super().__init__(folder)
        self.client, self.prefix = server.client(), f"team/{uuid.uuid4().hex}"
        url = f"s3://{BUCKET}/{self.prefix}"
        self.output = f"{url}/published"
        self.set(
            input={"source": f"{url}/ratings/*.csv"},
            output={"path": self.output, "keep": 1, "metrics": f"{url}/job.prom"},
            recommend={"out": f"{url}/top.csv", "top": 2},
        )

    def add(self, *numbers, change=lambda entries: entries):
        for number in numbers:
            key, text = f"{self.prefix}/ratings/{number}.csv", as_csv(change(PARTS[number]))
            self.client.put_object(Bucket=BUCKET, Key=key, Body=text.encode())

    def nights(self):
        """How many the latest model has, after all of it has been read."""
        model = dc.load(self.output)
        assert np.isfinite(model.recommend(top=1).prediction).all()
        return round(model.summary["entries"] / len(PARTS[0]))


@pytest.fixture
def job(server, tmp_path, monkeypatch):
    for name in ("AWS_ENDPOINT_URL", "AWS_ENDPOINT_URL_S3"):
        monkeypatch.setenv(name, server.endpoint)
    monkeypatch.setenv("AWS_ACCESS_KEY_ID", "team")
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "dummy")
    monkeypatch.setenv("AWS_MAX_ATTEMPTS", "1")  # The retries under test are ours.
    monkeypatch.setattr(remote, "_given_up", {})
    s3fs.S3FileSystem.clear_instance_cache()
    yield Bucket(tmp_path, server)
    s3fs.S3FileSystem.clear_instance_cache()


def test_the_keys_are_limited(job):
    with pytest.raises(PermissionError):
        s3fs.S3FileSystem().ls(BUCKET)
    job.add(0)
    job.set(output={"path": f"s3://{BUCKET}/others/published"})
    code, _, errors = job.run()
    assert code == 2 and "others/published" in errors


def test_five_nights_with_a_bad_file_and_two_runs_at_once(job):
    for night in range(3):
        job.add(night)
        assert job.run().status == "published" and job.nights() == night + 1
    job.add(3, change=shuffled)
    assert job.run().status == "rejected" and job.nights() == 3
    job.add(4)

    def attempt():
        try:
            return run(load_job(job.file), quiet=True)["status"]
        except Busy:
            return "busy"

    seen = set()
    with ThreadPoolExecutor(2) as pool:
        runs = [pool.submit(attempt) for _ in range(2)]
        while not all(each.done() for each in runs):
            seen.add(job.nights())
            time.sleep(0.2)
    assert sorted(each.result() for each in runs) == ["busy", "published"]
    assert seen | {job.nights()} == {3, 4} and job.run().status == "unchanged"


def stop_in(stage, server, patch, then=lambda: None):
    log = Journal.log

    def logging(journal, event, **fields):
        if (event, fields.get("stage")) == ("stage", stage):
            server.stop()
            then()
        log(journal, event, **fields)

    patch.setattr(Journal, "log", logging)


def test_the_server_stops_in_each_stage(job, server, monkeypatch):
    # Each run stands for a process of its own, whose lock is free once it has ended.
    monkeypatch.setattr(generations, "writer_has_ended", lambda name: name.startswith("claim"))
    job.add(0, 1)
    assert job.run().status == "published"
    job.add(2)
    for stage in STAGES:
        with (
            monkeypatch.context() as patch,
            dask.config.set({"distcomplete.timeouts.storage": 0.3}),
        ):
            stop_in(stage, server, patch)
            code, _, errors = job.run()
            assert server.process.poll() is not None, errors
        assert code == 1 and "cannot be reached" in errors.splitlines()[-1], errors
        server.start()
        assert job.nights() == 2
    outcome = job.run()
    assert (outcome.status, outcome.result["version"]) == ("published", "000002")
    assert outcome.result["resumed"] == STAGES[:4] and outcome.result["wrote"]


def test_a_run_outlasts_a_short_outage(job, server, monkeypatch):
    job.add(0)
    restart = threading.Timer(0.5, server.start)
    stop_in("publish", server, monkeypatch, restart.start)
    with dask.config.set({"distcomplete.timeouts.storage": 100}):
        outcome = job.run()
    restart.join()
    assert outcome.status == "published" and "trying again" in outcome.errors
    assert job.nights() == 1
