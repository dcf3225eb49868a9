"""The measurements behind the cost model of docs/sizing.md. `scale.py costs` runs them."""

import time
import warnings
from collections import Counter, defaultdict
from contextlib import contextmanager
from itertools import pairwise
from unittest import mock

import dask.config
import numpy as np
import psutil
from tornado.iostream import IOStream

import distcomplete as dc
from benchmarks.scale_processes import Processes
from distcomplete.runtime.cluster import connect

RANK_32 = {"tol": 0, "refine": False, "penalty": 1.0, "max_rank": 32}  # runs until max_iter


@contextmanager
def cluster_of(count, folder, *flags, **environment):
    with (
        Processes(folder / "logs", **environment) as processes,
        dask.config.set({"distcomplete.timeouts.first-worker": 60}),
    ):
        processes.scheduler()
        workers = [processes.worker(*flags) for _ in range(count)]
        with connect(cluster=processes.scheduler_file) as client:
            client.wait_for_workers(count)
            yield client, workers


def stage_seconds(history):
    """The median time of an iteration at the highest rank of each stage."""
    times = defaultdict(list)
    for before, record in pairwise(history):
        times[record["stage"], record["rank"]].append(record["seconds"] - before["seconds"])
    return {f"{stage} sweep": np.median(times[stage, rank]) for stage, rank in sorted(times)}


@contextmanager
def counting_traffic():
    """The bytes through this process's Dask sockets."""
    total = Counter()

    def counted(name, method):
        def call(stream, buffer):
            size = method(stream, buffer)
            total[name] += size or 0
            return size

        return call

    with (
        mock.patch.object(IOStream, "write_to_fd", counted("sent", IOStream.write_to_fd)),
        mock.patch.object(IOStream, "read_from_fd", counted("received", IOStream.read_from_fd)),
    ):
        yield total


def per_iteration(store, client, **options):
    """The figures of each iteration after the first, by stage and rank."""
    marks, figures = [], defaultdict(list)
    with counting_traffic() as total:

        def mark(record):
            now = [record["seconds"], time.process_time(), total["sent"], total["received"]]
            marks.append(((record["stage"], record["rank"]), np.array(now)))

        dc.fit(store, client=client, callbacks=[mark], checkpoint_every=1e9, **options)
    for (_, before), (key, after) in pairwise(marks):
        figures[key].append(after - before)
    return figures


def describe(figures):
    seconds, processor, sent, received = np.median(figures, axis=0)
    return (
        f"{seconds * 1e3:.0f} ms, the driver's CPU {processor * 1e3:.0f} ms, "
        f"sent {sent / 1e6:.2f} MB, received {received / 1e6:.2f} MB"
    )


def in_blocks(data, entries, blocks):
    with mock.patch("distcomplete.ingest.partition.block_count", return_value=blocks):
        return dc.read(data.parts(entries), store=data.folder / "blocks")


def by_stage(store, client):
    for (stage, rank), figures in per_iteration(store, client).items():
        print(f"{store.entries:,} entries, {stage} at rank {rank}: {describe(figures)}")


def memory_and_checkpoint(store, client, place):
    held = []

    def measure(record):
        held.append(sum(client.run(lambda dask_worker: dask_worker.state.nbytes).values()))

    plain = dc.fit(store, client=client, max_iter=6, callbacks=[measure], **RANK_32)
    saving = dc.fit(
        store, client=client, max_iter=6, checkpoint=place, checkpoint_every=0, **RANK_32
    )
    sweeps = [np.median(np.diff([r["seconds"] for r in m.history])) for m in (plain, saving)]
    size = sum(path.stat().st_size for path in place.rglob("*") if path.is_file())
    print(f"workers hold {max(held) / 1e6:.0f} MB at the end of a sweep at rank {plain.rank}")
    print(f"a checkpoint: {size / 1e6:.0f} MB, {sweeps[1] - sweeps[0]:.2f} s with reading it back")


def by_blocks(data, client):
    for blocks in (2, 4, 8, 16, 32, 64):
        store = in_blocks(data, 1_000_000, blocks)
        figures = per_iteration(store, client, max_iter=12, **RANK_32)
        sweep = describe(figures[max(figures)])
        print(f"1M entries, n = {min(store.shape)}, {blocks} blocks: {sweep}")


def over_time(data, client):
    sizes = []

    def size(dask_scheduler):
        return len(dask_scheduler.tasks), psutil.Process().memory_info().rss / 1e6

    def measure(record):
        sizes.append(client.run_on_scheduler(size))

    dc.fit(in_blocks(data, 400_000, 4), client=client, max_iter=500, callbacks=[measure], **RANK_32)
    for start in range(0, 500, 100):
        tasks, memory = np.max(sizes[start : start + 100], axis=0)
        print(
            f"scheduler, iterations {start + 1}-{start + 100}: {tasks:.0f} tasks, {memory:.0f} MB"
        )


def costs(data):
    warnings.filterwarnings("ignore", "the fit did not converge")
    store = data.store(min(data.entries, 10_000_000))
    with cluster_of(2, data.folder) as (client, _):
        over_time(data, client)
        by_blocks(data, client)
        by_stage(store, client)
        memory_and_checkpoint(store, client, data.folder / "checkpoint")
