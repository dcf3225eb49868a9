"""Real `dask scheduler` and `dask worker` processes, for benchmarks and for tests."""

import os
import subprocess
import sys
import threading
import time
from contextlib import contextmanager
from pathlib import Path

import psutil

LOOPBACK = "127.0.0.1"


class Processes:
    """Starts processes with their output in a folder, and kills them all at the end."""

    def __init__(self, folder, **environment):
        self.folder, self.started = Path(folder), []
        self.folder.mkdir(exist_ok=True)
        self.scheduler_file = self.folder / "scheduler.json"
        self.environment = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1", **environment}

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        for process in self.started:
            kill(process)

    def start(self, module, *arguments, prefix=(), **environment):
        log = self.folder / f"{len(self.started)}.log"
        with open(log, "w") as output:
            process = subprocess.Popen(
                [*prefix, sys.executable, "-m", module, *map(str, arguments)],
                env=os.environ | self.environment | environment,
                cwd=self.folder,
                stdout=output,
                stderr=output,
                start_new_session=True,
            )
        process.output = log.read_text
        self.started.append(process)
        return process

    def scheduler(self, *arguments, host=LOOPBACK, **settings):
        self.scheduler_file.unlink(missing_ok=True)
        process = self._dask("scheduler", host, "--port", 0, *arguments, **settings)
        wait_until(lambda: self.scheduler_file.exists() or process.poll() is not None)
        assert process.poll() is None, process.output()
        return process

    def worker(self, *arguments, host=LOOPBACK, nanny=False, **settings):
        own = ["--nthreads", 1, "--local-directory", self.folder, *["--no-nanny"] * (not nanny)]
        return self._dask("worker", host, *own, *arguments, **settings)

    def _dask(self, role, host, *arguments, **settings):
        places = ["--host", host, "--no-dashboard", "--dashboard-address", f"{host}:0"]
        file = ["--scheduler-file", self.scheduler_file]
        return self.start("dask", role, *places, *file, *arguments, **settings)


def kill(process):
    if process.poll() is None:
        os.killpg(process.pid, 9)
    process.wait()


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        if time.monotonic() > deadline:
            raise TimeoutError(f"not so after {seconds} s")
        time.sleep(0.02)


@contextmanager
def peak_memory(*pids):
    """The highest resident GB of any one of these processes, of any child, and of all together."""
    peak, done = {"one": 0.0, "child": 0.0, "all": 0.0}, threading.Event()

    def sample():
        roots = [psutil.Process(pid) for pid in pids]
        while not done.wait(0.05):
            try:
                own = [root.memory_info().rss for root in roots]
                others = [c.memory_info().rss for root in roots for c in root.children(True)]
            except psutil.NoSuchProcess:
                continue
            peak["one"] = max(peak["one"], max(own) / 1e9)
            peak["child"] = max(peak["child"], max(others, default=0) / 1e9)
            peak["all"] = max(peak["all"], sum(own + others) / 1e9)

    sampler = threading.Thread(target=sample)
    sampler.start()
    try:
        yield peak
    finally:
        done.set()
        sampler.join()
