"""Blocks that wait on disk, and the messages when even that cannot work."""

import errno
import os
import pickle
from functools import partial
from unittest import mock

import numpy as np
import pytest

import distcomplete as dc
from distcomplete.blocked import problem
from distcomplete.runtime import spill
from distcomplete.runtime.cluster import connect
from distcomplete.runtime.engine import Engine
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


def test_a_value_does_not_go_to_the_folder_of_a_closed_worker(short_of_memory):
    from distributed import Client

    places = dict.fromkeys(["dashboard_address", "worker_dashboard_address"], "127.0.0.1:0")
    with Client(processes=False, n_workers=1, host="127.0.0.1", protocol="tcp", **places) as client:
        spill.enlist(worker := client.cluster.workers[0])
    short_of_memory()
    kept = pickle.loads(pickle.dumps(spill.kept(np.arange(7))))
    assert not os.path.exists(worker.local_directory) and os.path.exists(kept._path)


@pytest.mark.parametrize("compress", [True, False])
def test_indices_and_masks_take_little_of_the_disk_and_come_back_exactly(compress):
    random, size = np.random.default_rng(0), 100_000
    value = (
        np.sort(random.integers(10**6, size=size, dtype=np.uint32)),
        random.random(size) < 0.001,
        random.standard_normal((size // 4, 4), np.float32).T,
    )
    spilled = spill.Spilled(value, compress)
    assert (os.path.getsize(spilled._path) / size < 6.5) == compress
    np.testing.assert_equal(found := spilled.load(), value)
    assert all(each.flags.writeable for each in found)  # The kernels are compiled for such.


@pytest.mark.parametrize("refine", [None, False])
def test_a_fit_from_disk_is_the_same(short_of_memory, refine):
    expected = dc.fit(ratings(), refine=refine)
    short_of_memory()
    assert_same(dc.fit(ratings(), refine=refine), expected, 1e-6)


@pytest.mark.parametrize(("share", "on_disk"), [(0.2, 0), (0.4, 1), (0.6, 2)])
def test_large_values_go_first_and_tiny_ones_never(monkeypatch, share, on_disk):
    monkeypatch.setattr(spill, "_memory_used", lambda: share * spill.memory_limit())
    found = [spill.kept(np.zeros(size, np.uint8)) for size in (10**7, 10**5, 10**3)]
    assert [isinstance(each, spill.Spilled) for each in found] == [k < on_disk for k in range(3)]


def test_local_workers_write_a_block_once():
    def on_disk(dask_worker):
        ours = sum(each.is_file() for each in os.scandir(dask_worker.local_directory))
        return ours, len(getattr(dask_worker.data, "disk", ()))

    with connect(1, memory_limit="2MB") as client:
        engine = Engine(client)
        large = engine.create([partial(np.ones, 10**5)] * 4)
        tiny = engine.create([partial(np.ones, 5000)] * 60)  # Together they pass the limit.
        assert engine.sum(np.sum, large) + engine.sum(np.sum, tiny) == 7 * 10**5
        assert list(client.run(on_disk).values()) == [(4, 0)]


def test_too_little_room_is_foreseen(short_of_memory, monkeypatch):
    short_of_memory()
    monkeypatch.setattr(problem, "LARGE_ENTRIES", 1)
    observations = dc.read(ratings())
    full = mock.patch.object(spill.shutil, "disk_usage", return_value=mock.Mock(free=1000))
    with full, pytest.raises(OSError, match="DASK_TEMPORARY_DIRECTORY") as caught:
        dc.fit(observations)
    assert caught.value.errno == errno.ENOSPC
    monkeypatch.setattr(spill, "machine_memory", lambda: 1000)
    with pytest.raises(OSError, match="GB of memory"):
        dc.fit(observations)


def test_a_spilled_value_that_moves_waits_on_its_new_workers_disk():
    with connect(2, memory_limit="2MB") as client:
        first, second = sorted(client.nthreads())
        made = client.submit(lambda: spill.kept(np.ones(10**5)), workers=[first])
        path = client.submit(lambda value: value._path, made, workers=[second]).result()
        folders = client.run(lambda dask_worker: dask_worker.local_directory)
        assert os.path.dirname(path) == folders[second]


@pytest.mark.parametrize(
    ("groups", "file"),
    [
        ("0::/system.slice/job.service", "system.slice/job.service/memory.max"),
        ("0::/slurm/job_7/step_batch/task_0", "slurm/job_7/memory.high"),
        ("5:cpu:/a\n4:memory:/slurm/job_7", "memory/slurm/job_7/memory.limit_in_bytes"),
        ("0::/", "memory.max"),
    ],
)
def test_the_limit_of_any_group_that_holds_the_process_counts(tmp_path, groups, file):
    others = {"memory.high": "max", "other.slice/memory.max": "5"}
    files = {f"sys/fs/cgroup/{name}": text for name, text in (others | {file: "1000"}).items()}
    for name, text in (files | {"proc/self/cgroup": groups}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    assert list(spill._group_limits(tmp_path)) == [1000]


def test_slurms_limit_of_resident_memory_counts(monkeypatch):
    monkeypatch.setattr(pytest.importorskip("resource"), "getrlimit", lambda _: (10**8, -1))
    assert spill.machine_memory.__wrapped__() == 10**8


def test_spilling_into_memory_warns(tmp_path, monkeypatch, recwarn):
    mounts = [
        mock.Mock(mountpoint=str(tmp_path), fstype="tmpfs"),
        mock.Mock(mountpoint=str(tmp_path / "disk"), fstype="ext4"),
    ]
    monkeypatch.setattr("psutil.disk_partitions", lambda all: mounts)
    for name, warnings in [("disk", 0), ("memory", 1), ("memory", 1)]:
        (tmp_path / name).mkdir(exist_ok=True)
        monkeypatch.setattr(spill, "_workspace", partial(str, tmp_path / name))
        spill.Spilled(np.ones(3), False)
        assert sum("itself in memory" in str(each.message) for each in recwarn) == warnings
