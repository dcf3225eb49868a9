"""Lists from implicit feedback: their quality, and their cost beside the `implicit` package's.

python -m benchmarks.ranking quality    NDCG on four sets of pairs, and from ratings
python -m benchmarks.ranking speed      Gowalla, beside the package (the extra `peers`)
python -m benchmarks.ranking requests   one list at a time, beside the package
python -m benchmarks.ranking long FILES the long set, or any other Parquet ratings, as pairs
python -m benchmarks.ranking growth     a list's cost, and the driver's peak, as the data grow
"""

import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.sparse import csr_matrix

import distcomplete as dc
from benchmarks.splits import data_folder, load_split
from distcomplete.datasets.generate import skewed_ratings

PAIRS = {"Last.fm": "lastfm.csv.gz", "CiteULike": "citeulike.csv.gz"}
TOP = 20
# In processes of their own, so that no earlier work is in their time or their peak.
FIRST = """
import sys, time
from distcomplete import load
started = time.perf_counter()
model = load(sys.argv[1])
loaded = time.perf_counter()
model.recommend(5)
print(f"load {loaded - started:.2f} s, then the first list {time.perf_counter() - loaded:.2f} s")
"""
ON_WORKERS = """
import sys, time
from distcomplete.cli import main
started = time.perf_counter()
main(sys.argv[1:])
peak = next(line for line in open("/proc/self/status") if "VmHWM" in line).split()[1]
print(f"{sys.argv[1]}: {time.perf_counter() - started:.0f} s, peak {int(peak) / 1e6:.2f} GB")
"""


def split_pairs(name):
    """(train, test), each a frame of user and item."""
    folder = data_folder()
    if name == "Gowalla":
        return [pd.read_csv(folder / f"gowalla_{part}.csv.gz") for part in ("train", "test")]
    if name in PAIRS:
        pairs = pd.read_csv(folder / PAIRS[name]).to_numpy()[:, :2]
    else:
        pairs = np.vstack([np.column_stack(part[:2]) for part in load_split("movielens")])
    pairs = pd.DataFrame(pairs[np.lexsort(pairs.T[::-1])], columns=["user", "item"])
    train = np.random.default_rng(0).random(len(pairs)) < 0.8
    return pairs[train], pairs[~train]


def ndcg(lines, test, top=TOP):
    """Of lines of row, rank and column, over the rows that have both a list and test pairs."""
    counts = test[test["user"].isin(lines["row"])].groupby("user").size()
    hits = lines.merge(test, left_on=["row", "column"], right_on=["user", "item"])
    gains = (1 / np.log2(hits["rank"] + 1)).groupby(hits["row"]).sum()
    ideal = np.cumsum(1 / np.log2(np.arange(top) + 2))[np.minimum(counts, top) - 1]
    return (gains.reindex(counts.index, fill_value=0) / ideal).mean()


def timed(function, *arguments, **keywords):
    started = time.perf_counter()
    return function(*arguments, **keywords), time.perf_counter() - started


def peak():
    return f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6:.2f} GB at the peak"


def quality(*seeds):
    for name in "MovieLens small", *PAIRS, "Gowalla":
        train, test = split_pairs(name)
        for seed in map(int, seeds or "0"):
            model = dc.fit(train, seed=seed)
            found, agreement = ndcg(model.recommend(top=TOP), test), model.vectors()[2:]
            print(
                f"{name}: NDCG@20 {found:.4f}; vectors agree {np.round(agreement, 2)}", flush=True
            )
    train, test = load_split("movielens")
    model = dc.fit(train)
    for by in "prediction", "relevance":
        scores = model.evaluate(test, top=10, by=by)
        print(
            f"ratings by {by}: NDCG@10 {scores['ndcg']:.4f} ({scores['popular_ndcg']:.4f} popular)"
        )


def speed():
    train, test = split_pairs("Gowalla")
    dc.fit(train[:5000]).recommend()  # compiles the kernels
    model, fitting = timed(dc.fit, train)
    lines, listing = timed(model.recommend, top=TOP)
    found = ndcg(lines, test)
    print(f"distcomplete: {found:.4f}, fit {fitting:.1f} s, lists {listing:.1f} s, {peak()}")

    from implicit.als import AlternatingLeastSquares
    from threadpoolctl import threadpool_limits

    matrix = csr_matrix((np.ones(len(train), np.float32), train.to_numpy().T))
    rows = np.arange(matrix.shape[0])
    with threadpool_limits(1, "blas"):  # as it asks
        peer = AlternatingLeastSquares(256, 100, 50, random_state=0, num_threads=os.cpu_count())
        _, fitting = timed(peer.fit, matrix, show_progress=False)
        (columns, _), listing = timed(peer.recommend, rows, matrix, N=TOP)
    ranks = np.tile(np.arange(TOP) + 1, len(rows))
    lines = pd.DataFrame({"row": rows.repeat(TOP), "rank": ranks, "column": columns.ravel()})
    print(f"implicit: {ndcg(lines, test):.4f}, fit {fitting:.1f} s, lists {listing:.1f} s")


def requests():
    """On the 4,000 most popular of Gowalla's columns, and on all. The two take turns."""
    from implicit.als import AlternatingLeastSquares
    from threadpoolctl import threadpool_limits

    whole = split_pairs("Gowalla")[0]
    places = whole["item"].map(whole["item"].value_counts().rank(method="first", ascending=False))
    for train in whole[places <= 4000], whole:
        train = train.apply(lambda ids: ids.factorize(sort=True)[0])
        model, deny = dc.fit(train), [1, 2, 3, 5, 8]
        matrix = csr_matrix((np.ones(len(train), np.float32), train.to_numpy().T))
        with threadpool_limits(1, "blas"):
            peer = AlternatingLeastSquares(128, iterations=1, random_state=0)
            peer.fit(matrix, show_progress=False)
        calls = {
            "a row": lambda k: model.recommend(k, deny=deny),  # noqa: B023
            "implicit's": lambda k: peer.recommend(k, matrix[k], filter_items=deny),  # noqa: B023
            "a visitor": lambda k: model.recommend(clicks=[k, k + 7, k + 9], deny=deny),  # noqa: B023
            "similar": lambda k: model.similar(k, deny=deny),  # noqa: B023
            "implicit's similar": lambda k: peer.similar_items(k, filter_items=deny),  # noqa: B023
        }
        times = {name: [] for name in calls}
        for turn in np.random.default_rng(0).integers(3990, size=(21, 100)).tolist():
            for name, call in calls.items():
                times[name] += [1e6 * timed(call, k)[1] for k in turn]
        print(model)
        for name, own in times.items():
            print(
                "{}: {:.0f} µs, 99% within {:.0f}".format(name, *np.percentile(own[100:], [50, 99]))
            )
    with tempfile.TemporaryDirectory() as folder:
        model.save(Path(folder, "model.zarr"))
        subprocess.run([sys.executable, "-c", FIRST, Path(folder, "model.zarr")], check=True)


def command(*arguments):
    subprocess.run([sys.executable, "-c", ON_WORKERS, *map(str, arguments)], check=True)


def long(source):
    with tempfile.TemporaryDirectory() as folder:
        model = Path(folder, "model.zarr")
        command("fit", source, model, "--value-column", "none", "--quiet")
        command("recommend", model, "--out", Path(folder, "top.parquet"))


def growth():
    for scale in 1, 10:
        model = dc.fit(_generated(scale))
        model.recommend(range(1000))
        started = time.process_time()
        model.recommend(model.row_ids[::scale])
        seconds = time.process_time() - started
        print(f"{model}: {1e6 * seconds * scale / model.shape[0]:.0f} µs a list")
    for scale in 3, 12:
        with tempfile.TemporaryDirectory() as folder:
            source, model, out = (
                Path(folder, name) for name in ("in.parquet", "model", "top.parquet")
            )
            _generated(scale).to_parquet(source)
            command("fit", source, model, "--workers", 2, "--quiet")
            command("recommend", model, "--out", out, "--workers", 2)


def _generated(scale):
    rows, columns, _ = skewed_ratings(10_000 * scale, 5000 * scale, 200_000 * scale)
    return pd.DataFrame({"user": rows, "item": columns})


if __name__ == "__main__":
    parts = quality, speed, requests, long, growth
    {part.__name__: part for part in parts}[sys.argv[1]](*sys.argv[2:])
