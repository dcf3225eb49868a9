"""Time, memory and disk of ingest, on generated ratings.

python -m benchmarks.ingest arrays       in memory, sorted and shuffled
python -m benchmarks.ingest csv          a shuffled CSV of 10M entries, against Arrow's parser
python -m benchmarks.ingest events       1.5M shuffled entries, without and with their times
python -m benchmarks.ingest sql          10M rows of PostgreSQL and SQLite, against the driver
python -m benchmarks.ingest scale [--workers N] [--text] [--entries N]
                                         two long sides, from Parquet parts to a store
"""

import argparse
import multiprocessing
import tempfile
import threading
import time
from contextlib import contextmanager, suppress
from importlib import import_module
from pathlib import Path

import numpy as np
import psutil
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import pyarrow.parquet as pq

from distcomplete import read
from distcomplete.datasets.generate import jester_like, skewed_ratings, write_long_ratings
from distcomplete.runtime.cluster import connect


def best_time(label, function, *arguments, repeats=5, **named):
    times = []
    for _ in range(repeats):
        wall, cpu = time.perf_counter(), time.process_time()
        function(*arguments, **named)
        times.append((time.perf_counter() - wall, time.process_time() - cpu))
    print("{}: {:.3f} s (CPU {:.3f} s)".format(label, *min(times)))
    return min(times)[0]


def shuffled(triplets):
    order = np.random.default_rng(0).permutation(len(triplets[0]))
    return tuple(array[order] for array in triplets)


def arrays(options, folder):
    write_long_ratings(folder, 1_000_000, 500_000, 19_000_000)
    best_time("19,000,000 entries, Parquet", read, folder / "train", repeats=3)
    long = tuple(column.to_numpy() for column in pq.read_table(folder / "train").columns)
    for triplets in jester_like(), skewed_ratings(70_000, 10_000, 10_000_000), long:
        best_time(f"{len(triplets[0]):,} entries, sorted", read, triplets, repeats=3)
        best_time(f"{len(triplets[0]):,} entries, shuffled", read, shuffled(triplets), repeats=3)


def csv(options, folder):
    triplets = shuffled(skewed_ratings(70_000, 10_000, options.entries or 10_000_000))
    path = folder / "ratings.csv"
    pyarrow.csv.write_csv(pa.table(triplets, names=["row", "column", "value"]), path)
    best_time("pyarrow.csv.read_csv", pyarrow.csv.read_csv, path, repeats=3)
    best_time("CSV to store", read, path, store=folder / "store", repeats=3)


def events(options, folder):
    for shape in (70_000, 10_000), (10_000, 70_000):  # Events of the shorter side are dealt anew.
        triplets = shuffled(skewed_ratings(*shape, options.entries or 1_500_000))
        times = np.random.default_rng(0).integers(15 * 10**8, 16 * 10**8, len(triplets[0]))
        table = pa.table([*triplets, times], names=["row", "column", "value", "time"])
        best_time(f"{shape}, {len(table):,} entries", read, table, time_column="none", repeats=3)
        best_time(f"{shape}, with times", read, table, repeats=3)


def sql(options, folder):
    from tests.services.daemons import PostgreSQL

    triplets = shuffled(skewed_ratings(70_000, 10_000, options.entries or 10_000_000))
    table, query = pa.table(triplets, names=["user_id", "item", "rating"]), "select * from ratings"

    def fetch(driver, uri):
        with driver.connect(uri) as connection, connection.cursor() as cursor:
            return cursor.execute(query).fetch_arrow_table()

    with PostgreSQL() as server:
        for kind, uri in ("postgresql", server.url()), ("sqlite", str(folder / "a.db")):
            driver = import_module(f"adbc_driver_{kind}.dbapi")
            with driver.connect(uri, autocommit=True) as connection, connection.cursor() as cursor:
                cursor.adbc_ingest("ratings", table)
                cursor.execute("vacuum ratings" if kind == "postgresql" else "select 1")
            own = best_time(f"{kind}, {len(table):,} rows, fetched", fetch, driver, uri, repeats=2)
            ours = best_time(f"{kind}, read", read, uri, query=query, repeats=2)
            print(f"{kind}: {ours / own:.2f} times the driver's time")


def write_parts(folder, entries, text):
    for path in write_long_ratings(folder, entries // 19, entries // 38, entries, scattered=True):
        if text:
            row, column, value = pq.read_table(path).columns
            row = pc.binary_join_element_wise("user", row.cast(pa.string()), "-")
            column = pc.binary_join_element_wise("item", column.cast(pa.string()), "-")
            pq.write_table(pa.table({"row": row, "column": column, "value": value}), path)


def size_of(folder):
    return sum(path.stat().st_size for path in folder.rglob("*") if path.is_file())


@contextmanager
def peaks(store):
    """The most bytes that the driver, any worker and the store's folder took."""
    peak, done, driver = (
        dict.fromkeys(("driver", "worker", "disk"), 0),
        threading.Event(),
        psutil.Process(),
    )
    workers = driver.children()

    def watch():
        while not done.wait(0.05):
            with suppress(OSError, psutil.Error):  # Files and processes come and go.
                worker = max((each.memory_info().rss for each in workers), default=0)
                now = {"driver": driver.memory_info().rss, "worker": worker, "disk": size_of(store)}
                peak.update({key: max(peak[key], now[key]) for key in peak})

    watcher = threading.Thread(target=watch)
    watcher.start()
    try:
        yield peak
    finally:
        done.set()
        watcher.join()


def scale(options, folder):
    # In a process of its own, so that the generator's memory does not count.
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        pool.apply(write_parts, (folder / "parts", options.entries or 76_000_000, options.text))
    with connect(options.workers) as client, peaks(folder / "store") as peak:
        start = time.perf_counter()
        found = read(folder / "parts/train", store=folder / "store", client=client)
        seconds = time.perf_counter() - start
    print(f"{found.entries:,} entries, {sum(found.shape):,} ids: {seconds:.1f} s")
    print(f"driver {peak['driver'] / 1e9:.3f} GB, a worker {peak['worker'] / 1e9:.3f} GB")
    stored = size_of(folder / "store") / found.entries
    print(f"bytes an entry: {peak['disk'] / found.entries:.1f} at the peak, {stored:.1f} stored")
    best_time(f"a block of {len(found.loaders[0]().values):,} entries loads", found.loaders[0])


if __name__ == "__main__":
    cases = {case.__name__: case for case in (arrays, csv, events, sql, scale)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("case", choices=cases)
    parser.add_argument("--entries", type=int)
    parser.add_argument("--workers", type=int)
    parser.add_argument("--text", action="store_true")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        cases[options.case](options, Path(scratch))
