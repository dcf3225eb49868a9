"""Time and memory of ingest, on generated ratings in random order.

python -m benchmarks.ingest arrays                  in memory, 0.9M and 10M entries
python -m benchmarks.ingest csv                     a CSV of 10M entries, against Arrow's parser
python -m benchmarks.ingest scale [--workers N]     100M entries from Parquet, out of core
"""

import argparse
import multiprocessing
import os
import tempfile
import time
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv

from benchmarks.scale_processes import peak_memory
from distcomplete.datasets.generate import jester_like, skewed_ratings, write_skewed_ratings
from distcomplete.ingest.pipeline import ingest
from distcomplete.ingest.readers.options import ReadOptions
from distcomplete.ingest.readers.source import open_source
from distcomplete.runtime.cluster import connect


def read(source, location=None, client=None):
    return ingest(open_source(source, ReadOptions()), location, client=client)


def best_time(label, function, *arguments, repeats=5):
    times = []
    for _ in range(repeats):
        wall, cpu = time.perf_counter(), time.process_time()
        function(*arguments)
        times.append((time.perf_counter() - wall, time.process_time() - cpu))
    print("{}: {:.3f} s (CPU {:.3f} s)".format(label, *min(times)))
    return min(times)[0]


def shuffled_table(triplets, entries):
    order = np.random.default_rng(0).permutation(len(triplets[0]))[:entries]
    return pa.table([array[order] for array in triplets], names=["row", "column", "value"])


def arrays(options, folder):
    entries = options.entries or 10_000_000
    best_time("900,000 entries", read, shuffled_table(jester_like(), 900_000))
    table = shuffled_table(skewed_ratings(70_000, 10_000, entries), entries)
    best_time(f"{entries:,} entries", read, table)


def csv(options, folder):
    entries, path = options.entries or 10_000_000, folder / "ratings.csv"
    pyarrow.csv.write_csv(shuffled_table(skewed_ratings(70_000, 10_000, entries), entries), path)
    arrow = best_time("pyarrow.csv.read_csv", pyarrow.csv.read_csv, path, repeats=3)
    ours = best_time("CSV to store", read, path, folder / "store", repeats=3)
    target = 3 * arrow + 1
    print(f"target {target:.2f} s: {'met' if ours <= target else 'missed'}")


def scale(options, folder):
    # In a process of its own, so that the generator's memory does not count.
    size = (folder / "parts", 480_000, 17_770, options.entries or 100_000_000)
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        pool.apply(write_skewed_ratings, size)
    with connect(options.workers) as client, peak_memory(os.getpid()) as peak:
        start = time.perf_counter()
        observations = read(folder / "parts", folder / "store", client)
        seconds = time.perf_counter() - start
    stored = sum(path.stat().st_size for path in (folder / "store").rglob("*") if path.is_file())
    print(
        f"{observations.entries:,} entries in {len(observations.loaders)} blocks: {seconds:.1f} s"
    )
    print(f"driver {peak['one']:.2f} GB, in all {peak['all']:.2f} GB")
    print(f"{stored / observations.entries:.2f} bytes an entry in the store")


if __name__ == "__main__":
    cases = {case.__name__: case for case in (arrays, csv, scale)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("case", choices=cases)
    parser.add_argument("--entries", type=int)
    parser.add_argument("--workers", type=int)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        cases[options.case](options, Path(scratch))
