"""A cluster on this machine: a scheduler in the driver, and single-thread worker processes.

Dask's own local workers share the driver's process group, so Ctrl-C would end them before the last
checkpoint. These have sessions of their own, and end when the driver's pipe to them closes.
"""

from __future__ import annotations

import asyncio
import json
import os
import shutil
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import dask.config

from distcomplete.core.errors import ClusterError
from distcomplete.core.forks import at_fork
from distcomplete.runtime.spill import machine_memory

LOOPBACK = "127.0.0.1"
START_SECONDS = 120.0
RESTARTS = 8  # of each worker
_SETTINGS = {
    "distributed.scheduler.work-stealing": False,  # the engine places the blocks
    "distributed.worker.profile.enabled": False,
    # Dask would read what `runtime.spill` has put on disk, to write it again, in every sweep.
    "distributed.worker.memory.target": False,
    "distributed.worker.memory.spill": False,
    "distributed.worker.memory.pause": False,  # with one thread, a pause would be for ever
    "distributed.admin.system-monitor.gil.enabled": False,
}
_ONE_THREAD = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


@contextmanager
def local_cluster(count: int, memory_limit: int | None) -> Iterator[str]:
    """The scheduler's address, once all workers have joined it."""
    from distributed import Scheduler, Security, SpecCluster

    options = {
        "host": LOOPBACK,
        "port": 0,
        "protocol": "tls" if Security().require_encryption else "tcp",
        "dashboard": False,
        "dashboard_address": f"{LOOPBACK}:0",  # its HTTP server listens even with no dashboard
    }
    with dask.config.set(_SETTINGS):
        environment = _environment()
        cluster = SpecCluster(scheduler={"cls": Scheduler, "options": options})
    orders = [cluster.scheduler_address, memory_limit or machine_memory() // count]
    command = [sys.executable, "-P", "-m", __name__, json.dumps(orders)]
    workers: list[_Worker] = []
    # A forked child that kept the pipes open would keep the workers alive.
    at_fork(after_in_child=lambda: [worker.process.stdin.close() for worker in workers])
    try:
        workers.extend(_Worker(command, environment) for _ in range(count))
        _await_workers(cluster.scheduler, workers)
        hurry(lambda: cluster.scheduler.stream_comms.values())
        yield cluster.scheduler_address
    finally:
        for worker in workers:
            worker.dismiss()
        for worker in workers:
            worker.join(10)
        with suppress(Exception):
            cluster.close(timeout=5)


def hurry(streams: Callable[[], Iterable[Any]]) -> None:
    """Dask holds messages for up to 10 ms to batch them; a sweep has few, and waits on each."""
    with suppress(AttributeError):  # These are Dask's internals, and only speed depends on them.
        for stream in streams():
            stream.interval = 0.0005


def _environment() -> dict[str, str]:
    return {
        **os.environ,
        **dict.fromkeys(_ONE_THREAD, "1"),
        "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path)),
        "DASK_INTERNAL_INHERIT_CONFIG": dask.config.serialize(
            {"distributed": dask.config.get("distributed")}
            | {"temporary-directory": dask.config.get("temporary-directory")}
        ),
    }


def _await_workers(scheduler: Any, workers: list[_Worker]) -> None:
    deadline = time.monotonic() + START_SECONDS
    while len(getattr(scheduler, "running", scheduler.workers)) < len(workers):
        if failed := [worker for worker in workers if worker.deaths]:
            raise ClusterError(f"a local worker could not start: {failed[0].last_words}")
        if time.monotonic() > deadline:
            raise ClusterError(f"the local workers did not start within {START_SECONDS:g} s")
        time.sleep(0.01)


class _Worker(threading.Thread):
    """Keeps one worker process running."""

    def __init__(self, command: list[str], environment: dict[str, str]) -> None:
        super().__init__(daemon=True)
        self.command, self.environment = command, environment
        self.deaths, self.last_words, self.dismissed = 0, "it was killed", False
        self.lock = threading.Lock()
        self.process = self._launch()
        self.start()

    def _launch(self) -> Any:
        return subprocess.Popen(
            self.command,
            env=self.environment,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            start_new_session=True,
        )

    def run(self) -> None:
        while True:
            with self.process:
                for line in self.process.stdout:
                    self.last_words = line.decode(errors="replace").strip()
            with self.lock:
                self.deaths += 1
                if self.dismissed or self.deaths > RESTARTS:
                    return
                self.process = self._launch()

    def dismiss(self) -> None:
        with self.lock:
            self.dismissed = True
            self.process.stdin.close()


async def _serve(address: str, memory_limit: int) -> None:
    folders: list[str] = []
    threading.Thread(target=_end_with_driver, args=[folders], daemon=True).start()
    from distributed import Worker

    worker = Worker(
        address,
        host=LOOPBACK,
        nthreads=1,
        memory_limit=memory_limit,
        dashboard=False,
        dashboard_address=f"{LOOPBACK}:0",
    )
    folders.append(worker.local_directory)
    async with worker:
        hurry(lambda: [worker.batched_stream])
        await worker.finished()


def _end_with_driver(folders: list[str]) -> None:
    os.read(sys.stdin.fileno(), 1)
    for folder in folders:
        shutil.rmtree(folder, ignore_errors=True)
    os._exit(0)


if __name__ == "__main__":
    asyncio.run(_serve(*json.loads(sys.argv[1])))
