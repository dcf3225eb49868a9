"""Real `dask scheduler` and `dask worker` processes, which come and go."""

import os
import signal
from contextlib import contextmanager

import dask.config
import pytest
from distributed import Client, LocalCluster

import distcomplete as dc
from benchmarks.processes import Processes, kill, wait_until
from distcomplete.runtime import roster
from distcomplete.runtime.cluster import connect
from distcomplete.runtime.engine import Engine
from tests.runtime.cluster.helpers import (
    ENDLESS,
    ENDLESS_FLAGS,
    assert_same,
    at,
    fit,
    in_blocks,
    on_linux,
    ratings,
    saved_iterations,
)

pytestmark = on_linux
OLD_RELEASE = "import distcomplete; distcomplete.__version__ = '0.0.1'"
NO_PACKAGE = "import sys; sys.modules['distcomplete'] = None"


@pytest.fixture(scope="module")
def scheduler_file(tmp_path_factory):
    with Processes(tmp_path_factory.mktemp("scheduler")) as processes:
        processes.scheduler()
        yield processes.scheduler_file


@pytest.fixture
def own_client(scheduler_file, processes):
    """A user's client of a scheduler that has no workers yet."""
    processes.scheduler_file = scheduler_file
    with Client(scheduler_file=scheduler_file, set_as_default=False) as client:
        wait_until(lambda: not client.nthreads())
        yield client


def timeouts(**seconds):
    return dask.config.set({f"distcomplete.timeouts.{k}": v for k, v in seconds.items()})


@contextmanager
def cluster_error(message):
    with pytest.raises(dc.ClusterError, match=message) as caught:
        yield
    assert "\n" not in str(caught.value)


def test_two_long_sides_lose_nothing_with_a_worker_in_each_stage(processes, own_client, tmp_path):
    store = in_blocks(ratings(6000, 5000, 150_000), 4, tmp_path / "store")
    expected, workers = fit(store), [processes.worker() for _ in range(2)]
    stages = [record["stage"] for record in expected.history]

    def replace():
        kill(workers.pop(0))
        workers.append(processes.worker())

    own_client.wait_for_workers(2)
    moments = 1, stages.index("threshold") + 2, stages.index("refine") + 2, len(stages) - 1
    model = fit(store, client=own_client, callbacks=[at(moment, replace) for moment in moments])
    assert_same(model, expected, 1e-6)


def test_workers_are_killed_and_join(s3_path, processes, own_client, store):
    first, second = processes.worker(), processes.worker()
    own_client.wait_for_workers(2)
    shares = []

    def join():
        processes.worker()
        own_client.wait_for_workers(2)

    def count_shares():
        executed = own_client.run(lambda dask_worker: dask_worker.state.executed_count)
        shares.extend(executed.values())

    events = {5: lambda: kill(first), 8: join, 20: count_shares, 70: lambda: kill(second)}
    callbacks = [at(*event) for event in events.items()]  # The last comes after a checkpoint.
    options = {"max_iter": 75, **ENDLESS}
    model = fit(store, client=own_client, checkpoint=s3_path, callbacks=callbacks, **options)
    assert_same(model, fit(store, **options))
    assert saved_iterations(s3_path) == 75 and len(shares) == 2 and min(shares) > 10

    last = processes.started[-1]
    with timeouts(no_workers=0.5), cluster_error("has had no workers for 0.5 s"):
        fit(store, client=own_client, callbacks=[at(2, lambda: kill(last))])


def test_data_twice_the_memory_limit(processes, own_client, tmp_path):
    data = in_blocks(ratings(2000, 500, 400_000), 12, tmp_path / "store")
    limit = 12 * data.entries // 4  # two workers, and 12 bytes an entry
    # Python alone is beyond so small a limit, so only the data counts against it.
    rules = {f"DASK_DISTRIBUTED__WORKER__MEMORY__{r}": "False" for r in ("SPILL", "PAUSE")}
    for _ in range(2):
        processes.worker("--memory-limit", limit, **rules)
    own_client.wait_for_workers(2)
    use = []

    def spilled(worker):
        return sum(each.stat().st_size for each in os.scandir(worker.local_directory))

    def measure():
        places = own_client.run(
            lambda dask_worker: (dask_worker.data.fast.total_weight, spilled(dask_worker))
        )
        use.extend(places.values())

    model = fit(data, client=own_client, max_rank=8, callbacks=[at(3, measure)])
    assert len(use) == 2 and all(held <= limit < on_disk for held, on_disk in use)
    assert_same(model, fit(data, max_rank=8))


def test_no_workers_and_unfit_workers(processes, own_client, store, capsys, monkeypatch):
    monkeypatch.setattr(roster, "FIRST_NOTICE", 0)
    with timeouts(first_worker=1):
        with cluster_error("has had no workers"), connect(cluster=processes.scheduler_file):
            pass
        with cluster_error("has had no workers"):
            fit(store, client=own_client)
    assert "waiting for a worker of tcp://" in capsys.readouterr().err
    bare = processes.worker("--preload", NO_PACKAGE)
    own_client.wait_for_workers(1)
    with cluster_error("the worker tcp://.* cannot import distcomplete; install"):
        fit(store, client=own_client)
    kill(bare)
    wait_until(lambda: not own_client.nthreads())
    processes.worker()
    own_client.wait_for_workers(1)

    def join():
        processes.worker("--preload", OLD_RELEASE)
        own_client.wait_for_workers(2)

    with cluster_error("has distcomplete 0.0.1; install"):
        fit(store, client=own_client, callbacks=[at(2, join)], max_iter=2)


def test_a_task_that_kills_workers_then_a_frozen_scheduler(processes):
    scheduler = processes.scheduler(DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES="0")
    processes.worker(), processes.worker()
    with timeouts(first_worker=60), connect(cluster=processes.scheduler_file) as client:
        client.wait_for_workers(2)
        engine = Engine(client)
        with cluster_error("when they died.* ran out of memory"):
            engine.sum(os._exit, engine.spread([1]))
        os.kill(scheduler.pid, signal.SIGSTOP)
        with timeouts(silence=0.5), cluster_error("has not answered"):
            engine.run(abs, [(1,)])
        kill(scheduler)


def test_the_same_command_resumes_after_the_driver_or_the_scheduler_is_killed(
    processes, store, tmp_path
):
    model, place = tmp_path / "model", tmp_path / "model.checkpoint"
    command = ["fit", store, model, "--cluster", processes.scheduler_file, *ENDLESS_FLAGS]
    command += ["--max-iter", 70, "--checkpoint-every", 0.1]
    processes.environment["DASK_DISTCOMPLETE__TIMEOUTS__FIRST_WORKER"] = "60"
    scheduler, worker = processes.scheduler(), processes.worker()
    driver = processes.start("distcomplete", *command)
    wait_until(lambda: saved_iterations(place))
    kill(driver)

    reached, driver = saved_iterations(place), processes.start("distcomplete", *command)
    wait_until(lambda: saved_iterations(place) > reached)
    kill(scheduler)
    assert driver.wait(20) == 1
    assert f"resuming after iteration {reached} " in driver.output()
    assert driver.output().endswith("was lost or closed\n") and "Traceback" not in driver.output()

    kill(worker)
    processes.scheduler(), processes.worker()
    reached, driver = saved_iterations(place), processes.start("distcomplete", *command)
    assert driver.wait(120) == 0, driver.output()
    assert f"resuming after iteration {reached} " in driver.output()
    assert_same(dc.load(model), fit(store, max_iter=70, **ENDLESS))


def test_a_blocked_worker_holds_up_nothing(processes, own_client, store, monkeypatch):
    monkeypatch.setattr(roster, "PROBE_SECONDS", 0.2)
    blocked = processes.worker()
    own_client.wait_for_workers(1)
    os.kill(blocked.pid, signal.SIGSTOP)
    with timeouts(silence=1), cluster_error("no worker of .* has answered for 1 s; restart tcp"):
        fit(store, client=own_client)
    processes.worker()
    own_client.wait_for_workers(2)
    options = {"max_iter": 3, **ENDLESS}
    assert_same(fit(store, client=own_client, **options), fit(store, **options))


def test_an_adaptive_cluster_is_asked_for_workers_and_may_retire_them(store):
    places = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp"}
    places["worker_dashboard_address"] = "127.0.0.1:0"
    with (
        LocalCluster(0, processes=False, threads_per_worker=1, **places) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        adaptive = cluster.adapt(minimum=0, maximum=2, interval="300ms", wait_count=2)

        def take_all_workers():
            cluster.sync(adaptive.scale_down, list(cluster.workers))

        options = {"max_iter": 8, **ENDLESS}
        model = fit(store, client=client, callbacks=[at(4, take_all_workers)], **options)
        assert_same(model, fit(store, **options))
        wait_until(lambda: not cluster.workers, seconds=20)  # Nothing is left that holds one.
