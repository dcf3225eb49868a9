"""Time, memory and traffic on generated ratings shaped like Netflix's. docs/sizing.md has results.

python -m benchmarks.scale            all of the below; 100M entries take about 3 GB of disk
python -m benchmarks.scale size       the `fit` command on Parquet parts, at a tenth and in full
python -m benchmarks.scale spill      data twice the memory limit of two `dask worker` processes
python -m benchmarks.scale speedup    two workers against one, at 10M entries
python -m benchmarks.scale costs      what a sweep costs, and how it grows with blocks and time
"""

import argparse
import json
import tempfile
import time
from functools import cache
from pathlib import Path

import numpy as np

import distcomplete as dc
from benchmarks.scale_costs import cluster_of, costs, stage_seconds
from benchmarks.scale_processes import Processes, peak_memory
from distcomplete.datasets.generate import write_skewed_ratings
from distcomplete.runtime.cluster import connect

COLUMNS, ENTRIES_A_ROW = 17_770, 100_000_000 / 480_000
ENTRY_BYTES = 16  # on a worker: column, value, weight and fitted value


class Data:
    def __init__(self, folder, entries):
        self.folder, self.entries = folder, entries
        self.parts, self.store = cache(self._parts), cache(self._store)

    def _parts(self, entries):
        path = self.folder / f"parts-{entries}"
        write_skewed_ratings(path, round(entries / ENTRIES_A_ROW), COLUMNS, entries)
        return path

    def _store(self, entries):
        return dc.read(self.parts(entries), store=self.folder / f"store-{entries}")


def run_fit(data, entries, *flags):
    command = ["fit", data.parts(entries), data.folder / "model", "--json", "--quiet", *flags]
    with Processes(data.folder / "logs") as processes:
        started, process = time.perf_counter(), processes.start("distcomplete", *command)
        with peak_memory(process.pid) as peak:
            if process.wait():
                raise SystemExit(process.output())
        seconds, facts = (
            time.perf_counter() - started,
            json.loads(process.output().splitlines()[-1]),
        )
    return seconds, peak, facts


def size(data):
    run_fit(data, 500_000)  # compiles the kernels
    for flags in (["--workers", 2], []):
        figures = []
        for entries in (data.entries // 10, data.entries):
            seconds, peak, facts = run_fit(data, entries, *flags)
            figures.append(np.array([seconds, peak["all"]]))
            print(
                f"{'2 workers' if flags else 'threads'}, {entries:,} entries: {seconds:.0f} s "
                f"({facts['seconds']:.0f} s fitting, {facts['iterations']} iterations, rank "
                f"{facts['rank']}), {peak['all']:.2f} GB in all, driver {peak['one']:.2f} GB"
            )
        print("  growth: time × {:.1f}, memory × {:.1f}".format(*figures[1] / figures[0]))


def spill(data):
    store, limit = data.store(data.entries), data.entries * ENTRY_BYTES // 4
    expected = dc.fit(store)
    # A block, its tables and Python together exceed this limit, so a pause would be for ever.
    rules = {"DASK_DISTRIBUTED__WORKER__MEMORY__PAUSE": "False"}
    with cluster_of(2, data.folder, "--memory-limit", limit, **rules) as (client, workers):
        with peak_memory(*(worker.pid for worker in workers)) as peak:
            model = dc.fit(store, client=client)
        metrics = client.run(lambda dask_worker: dict(dask_worker.data.cumulative_metrics))
    written = sum(each.get(("disk-write", "bytes"), 0) for each in metrics.values())
    pairs = np.random.default_rng(0).integers(0, store.shape, (100_000, 2)).T
    difference = np.abs(model.predict(*pairs) - expected.predict(*pairs)).max()
    print(
        f"{4 * limit / 1e9:.2f} GB of data, 2 workers of {limit / 1e9:.2f} GB: "
        f"{model.history[-1]['seconds']:.0f} s (threads, in memory: "
        f"{expected.history[-1]['seconds']:.0f} s), {written / 1e9:.1f} GB spilled, "
        f"a worker's peak {peak['one']:.2f} GB, predictions differ by {difference:.1g}"
    )


def timed_fit(store, client):
    started = time.perf_counter()
    model = dc.fit(store, client=client)
    return {"fit": time.perf_counter() - started, **stage_seconds(model.history)}


def speedup(data):
    """Medians of five rounds, after one in which the workers import and load the kernels."""
    store = data.store(min(data.entries, 10_000_000))
    with connect(workers=1) as first, connect(workers=2) as second:
        rounds = [[timed_fit(store, client) for client in (first, second)] for _ in range(6)][1:]
    for name in rounds[0][0]:
        one, two = np.median([[times[name] for times in pair] for pair in rounds], axis=0)
        print(f"{name}: one worker {one:.3f} s, two {two:.3f} s, × {one / two:.2f}")


if __name__ == "__main__":
    cases = {case.__name__: case for case in (size, spill, speedup, costs)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("case", nargs="?", choices=cases)
    parser.add_argument("--entries", type=int, default=100_000_000)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        generated = Data(Path(scratch), options.entries)
        for chosen in [options.case] if options.case else cases:
            print(f"== {chosen}", flush=True)
            cases[chosen](generated)
