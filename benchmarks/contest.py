"""One contender's fit of one data set, in a process of its own."""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil

from benchmarks import contenders

SAMPLE = 20_000
PATIENCE = {"libmf": 150}  # seconds; its threads now and then deadlock


def save_split(path, train, test):
    np.savez(path, *train, *test)


def run(split, contender, settings, retries=3):
    """RMSE, the fit's seconds, peak memory in GB, and seconds from process start to a first fit."""
    threads = {
        name: str(contenders.THREADS) for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS")
    }
    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder, "result.json")
        task = json.dumps([str(split), contender, settings, str(out), time.time()])
        command = [sys.executable, "-m", "benchmarks.contest", task]
        output = {"capture_output": True, "text": True, "timeout": PATIENCE.get(contender)}
        try:
            ended = subprocess.run(command, env=os.environ | threads, **output)
        except subprocess.TimeoutExpired:
            if not retries:
                raise
            return run(split, contender, settings, retries - 1)
        if not out.exists():
            raise RuntimeError(f"{contender} failed:\n{ended.stderr[-2000:]}")
        return json.loads(out.read_text())


def _measure(split, contender, settings, launched):
    loading = time.time()
    arrays = list(np.load(split).values())
    train, test = tuple(arrays[:3]), tuple(arrays[3:])
    shape = [int(max(train[k].max(), test[k].max())) + 1 for k in range(2)]
    launched += time.time() - loading
    prepare = getattr(contenders, contender)

    sample = [np.unique(ids[:SAMPLE], return_inverse=True)[1] for ids in train[:2]]
    small = [int(ids.max()) + 1 for ids in sample]
    with prepare((*sample, train[2][:SAMPLE]), small, **settings) as fit:
        fit()
        cold_start = time.time() - launched
    with prepare(train, shape, **settings) as fit:
        if settings.get("workers"):
            fit()  # These are new processes, which have yet to load the kernels.
        started = time.perf_counter()
        predict = fit()
        seconds, memory = time.perf_counter() - started, _peak_gigabytes()
        predictions = np.clip(predict(*test[:2]), train[2].min(), train[2].max())
    rmse = float(np.sqrt(np.mean((predictions - test[2]) ** 2)))
    return {"rmse": rmse, "seconds": seconds, "memory": memory, "cold_start": cold_start}


def _peak_gigabytes():
    """The peaks of this process and of its children, added up. Linux only."""
    processes = [psutil.Process(), *psutil.Process().children(recursive=True)]
    statuses = (Path(f"/proc/{process.pid}/status").read_text() for process in processes)
    peaks = (status.partition("VmHWM:")[2].split()[:1] for status in statuses)
    return sum(int(peak[0]) for peak in peaks if peak) * 1024 / 1e9


if __name__ == "__main__":
    split, contender, settings, out, launched = json.loads(sys.argv[1])
    Path(out).write_text(json.dumps(_measure(split, contender, settings, launched)))
