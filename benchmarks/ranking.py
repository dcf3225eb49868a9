"""Lists from implicit feedback: their quality, and their cost beside the `implicit` package's.

python -m benchmarks.ranking quality    NDCG on four sets of pairs, and from ratings
python -m benchmarks.ranking speed      Gowalla, beside the package (the extra `peers`)
python -m benchmarks.ranking long FILES the long set, or any other Parquet ratings, as pairs
"""

import os
import resource
import sys
import time

import numpy as np
import pandas as pd
from scipy.sparse import csr_matrix

import distcomplete as dc
from benchmarks.splits import data_folder, load_split
from distcomplete.model.model import parts_of

PAIRS = {"Last.fm": "lastfm.csv.gz", "CiteULike": "citeulike.csv.gz"}
TOP = 20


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
    print(f"one visitor: {timed(model.recommend, clicks=[1, 2, 3])[1] * 1000:.0f} ms")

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


def long(source):
    model, fitting = timed(dc.fit, source, value_column="none")
    print(f"{model}: read and fitted in {fitting:.0f} s, {peak()}", flush=True)
    print({record["stage"]: round(record["seconds"]) for record in model.history})
    print(f"the first list: {timed(model.recommend, model.row_ids[0])[1]:.1f} s")
    _, seconds = timed(model.recommend, model.row_ids[:2000], top=TOP)
    print(f"2,000 rows' lists: {seconds:.1f} s, {peak()}")
    by_count = model.column_ids[np.argsort(parts_of(model).training.columns.vocabulary.counts)]
    for name, clicks in ("rarest", by_count[:20]), ("most popular", by_count[-20:]):
        _, seconds = timed(model.recommend, clicks=dict.fromkeys(range(200), clicks), top=TOP)
        print(f"200 visitors with the 20 {name} columns: {seconds:.2f} s")


if __name__ == "__main__":
    {"quality": quality, "speed": speed, "long": long}[sys.argv[1]](*sys.argv[2:])
