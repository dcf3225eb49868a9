"""How the default fit divides over more cores, and more workers, than this machine has.

python -m benchmarks.cores simulated [SET ...]   its speed-up on 16 cores, from task times on one
python -m benchmarks.cores workers [COUNT ...]   the scheduler's work for a half-sweep
"""

import signal
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import NamedTuple

import dask
import numpy as np
import psutil
from dask.callbacks import Callback
from distributed import Client
from threadpoolctl import threadpool_limits

import distcomplete as dc
from benchmarks.processes import Processes
from benchmarks.splits import FILES, data_folder, load_split
from distcomplete.blocked.problem import load_problem
from distcomplete.linalg.panels import gaussian
from distcomplete.runtime.engine import Engine

CORES = 16


class Timing(NamedTuple):
    cpu: float  # seconds on one core
    simulated: float  # seconds on many
    serial: float  # of those, outside any task
    graphs: int
    tasks: int

    def __str__(self):
        return (
            f"{self.cpu / self.simulated:.1f} times as fast as {self.cpu:.2f} s on one core; "
            f"{self.serial:.2f} s serial, {self.graphs} graphs, {self.tasks} tasks"
        )


class _Recorder(Callback):
    """Keeps each graph as a list of (key, what it needs, CPU seconds), in the order of running."""

    def __init__(self):
        super().__init__()
        self.graphs = []

    def _start(self, graph):
        self.graphs.append([])

    def _pretask(self, key, graph, state):
        self.started = time.process_time()

    def _posttask(self, key, result, graph, state, worker):
        self.graphs[-1].append((key, graph[key].dependencies, time.process_time() - self.started))


def makespan(tasks, cores):
    """Each task in turn takes the core that is free first. Memory is taken to keep up."""
    free, ends = np.zeros(cores), {}
    for key, needs, seconds in tasks:
        core = free.argmin()
        ends[key] = free[core] = max([free[core], *(ends[each] for each in needs)]) + seconds
    return free.max()


def simulate(call, cores=CORES):
    one_thread = dask.config.set(num_workers=cores, pool=ThreadPoolExecutor(1))
    with one_thread, threadpool_limits(1), _Recorder() as recorder:
        started = time.process_time()
        call()
        cpu = time.process_time() - started
    graphs = recorder.graphs
    serial = cpu - sum(seconds for tasks in graphs for *_, seconds in tasks)
    simulated = serial + sum(makespan(tasks, cores) for tasks in graphs)
    return Timing(cpu, simulated, serial, len(graphs), sum(map(len, graphs)))


def generated(rows, columns, entries, skews=(1.0, 1.6), whole_columns=0):
    """Of rank 10. Every row has the first `whole_columns`."""
    random = np.random.default_rng(0)
    sides = (random.lognormal(0, *each) for each in zip(skews, (rows, columns), strict=True))
    i, j = (np.searchsorted(own.cumsum() / own.sum(), random.random(entries)) for own in sides)
    whole = np.add.outer(np.arange(rows) * columns, np.arange(whole_columns))
    i, j = np.divmod(np.union1d(i * columns + j, whole), columns)
    values = random.normal(0, 0.4, rows)[i] + random.normal(0, 0.4, columns)[j]
    for strength in 0.45 * 0.8 ** np.arange(10):
        values += strength * random.standard_normal(rows)[i] * random.standard_normal(columns)[j]
    return i, j, values + random.normal(0, 0.7, len(values))


SETS = {
    "jester": lambda: data_folder() / FILES["jester"],
    "half of jester": lambda: load_split("jester")[0],
    "long": lambda: generated(300_000, 400_000, 10_000_000),
    "gowalla": lambda: data_folder() / "gowalla_train.csv.gz",
    "one long column": lambda: generated(500_000, 20_000, 1_500_000, whole_columns=1),
    "four columns": lambda: generated(500_000, 4, 0, whole_columns=4),
}


def simulated(*names):
    """The median of three fits, after one that loads the kernels."""
    for name in names or SETS:
        fit = partial(dc.fit, dc.read(SETS[name]()))
        fit()
        timings = sorted((simulate(fit) for _ in range(3)), key=lambda t: t.cpu / t.simulated)
        print(f"{name}: {timings[1]}", flush=True)


def workers(*counts, sweeps=10):
    """On real processes. The half-sweep is a small product, so that any machine can hold them."""
    observations = dc.read(generated(100_000, 100_000, 2_000_000))
    for count in map(int, counts or (4, 32)):
        with tempfile.TemporaryDirectory() as folder, Processes(folder) as processes:
            scheduler = psutil.Process(processes.scheduler().pid)
            for _ in range(count):
                processes.worker("--memory-limit", "2GB")
            with Client(scheduler_file=str(processes.scheduler_file)) as client:
                client.wait_for_workers(count)
                problem = load_problem(observations, Engine(client), dtype=np.float32)
                panels = gaussian(problem.columns, 16, 0)
                sweep = partial(problem.rows.half_sweep, _product, panels)
                same = sweep()[1] == _on_threads(observations)
                before = _scheduler_work(scheduler, client)
                for _ in range(sweeps):
                    sweep()
                tasks, seconds = (_scheduler_work(scheduler, client) - before) / sweeps
        figures = f"{tasks:.0f} tasks and {1000 * seconds:.0f} ms of the scheduler"
        print(f"{count} workers: {figures} a half-sweep; equal to threads: {same}", flush=True)


def _product(entries, table):
    product = entries.pattern.times(entries.values, table)
    return product, float(product.sum())


def _on_threads(observations):
    problem = load_problem(observations, Engine(), dtype=np.float32)
    return problem.rows.half_sweep(_product, gaussian(problem.columns, 16, 0))[1]


def _scheduler_work(process, client):
    tasks = client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.n_tasks)
    return np.array([tasks, sum(process.cpu_times()[:2])])


if __name__ == "__main__":
    import benchmarks.cores as importable  # Workers cannot import from __main__.

    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that the workers end too
    getattr(importable, sys.argv[1])(*sys.argv[2:])
