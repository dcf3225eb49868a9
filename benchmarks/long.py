"""Matrices with two long sides. docs/benchmarks.md and docs/sizing.md have the results.

python -m benchmarks.long race      the default fit beside LIBMF
python -m benchmarks.long shapes    other shapes, skews and noise levels, beside LIBMF
python -m benchmarks.long growth    the command on two workers, at one and four times the size
python -m benchmarks.long short     the command on two workers, with one side short
python -m benchmarks.long speedup   two workers against one
python -m benchmarks.long billion   from Parquet to a saved model; it takes about 50 GB of disk

`--data FOLDER` gives `race` and `speedup` a train.parquet and a test.parquet of your own.
"""

import argparse
import json
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import distcomplete as dc
from benchmarks import contest
from benchmarks.processes import Processes, peak_memory
from distcomplete.datasets.generate import write_long_ratings
from distcomplete.runtime.cluster import connect

LONG = 1_000_000, 500_000, 20_000_000
LIBMF = [  # The first is the usual setting, and the second the best of seven.
    {"rank": 16, "penalty": 0.1, "iterations": 40},
    {"rank": 64, "penalty": 0.15, "iterations": 30},
]
SHAPES = {  # rows, columns, entries, the skew of each side, rank, noise
    "square, even": (100_000, 100_000, 2_000_000, (0.1, 0.1), 5, 0.7),
    "wide, very skewed": (40_000, 300_000, 2_000_000, (2.2, 1.5), 10, 0.7),
    "little noise": (100_000, 50_000, 2_000_000, (1.0, 1.6), 10, 0.1),
    "much noise": (100_000, 50_000, 2_000_000, (1.0, 1.6), 10, 2.0),
    "four entries a row": (500_000, 100_000, 2_000_000, (1.0, 1.6), 10, 0.7),
    "rank 40": (12_000, 8_000, 3_000_000, (0.5, 0.5), 40, 0.3),
}


def long_set(folder, data):
    if data:
        return data / "train.parquet", data / "test.parquet"
    write_long_ratings(folder / "long", *LONG)
    return folder / "long/train", folder / "long/test"


def arrays(path):
    frame = pd.read_parquet(path)
    return tuple(frame[name].to_numpy() for name in frame)


def show(split, contender, **settings):
    run = contest.run(split, contender, settings)
    figures = "RMSE {rmse:.4f} in {seconds:.2f} s, {memory:.2f} GB".format(**run)
    print(f"  {contender} {settings or ''}: {figures}", flush=True)
    return run


def race(folder, data):
    contest.save_split(split := folder / "split.npz", *map(arrays, long_set(folder, data)))
    best = min(show(split, "libmf", **settings)["rmse"] for settings in LIBMF)
    show(split, "distcomplete")
    next(k for k in range(7, 99) if show(split, "distcomplete", max_iter=k)["rmse"] <= best)


def generated(rows, columns, entries, skews, rank, noise):
    random = np.random.default_rng(0)
    sides = [
        random.lognormal(0, skew, size) for size, skew in zip((rows, columns), skews, strict=True)
    ]
    i, j = (random.choice(len(side), entries, p=side / side.sum()) for side in sides)
    i, j = np.divmod(np.unique(i * columns + j), columns)
    values = random.normal(0, 0.4, rows)[i] + random.normal(0, 0.4, columns)[j]
    for strength in np.geomspace(0.5, 0.1, rank):
        values += strength * random.standard_normal(rows)[i] * random.standard_normal(columns)[j]
    values += random.normal(0, noise, len(values))
    train = random.random(len(values)) < 0.95
    return [(i[side], j[side], values[side]) for side in (train, ~train)]


def shapes(folder, data):
    for name, shape in SHAPES.items():
        train, test = generated(*shape)
        model = dc.fit(train)
        scores, seconds = model.evaluate(test), model.summary["seconds"]
        print(
            f"{name}: RMSE {scores['rmse']:.4f} in {seconds:.1f} s, "
            f"rank {model.rank}, coverage {scores['coverage']:.1%}"
        )
        contest.save_split(split := folder / "split.npz", train, test)
        for penalty in (0.05, 0.15):
            show(split, "libmf", rank=16, penalty=penalty, iterations=30)


def command(folder, source, *flags):
    """The seconds, the peak GB of the driver and of all, and the summary of `distcomplete fit`."""
    with Processes(folder / "logs") as processes:
        started = time.perf_counter()
        process = processes.start("distcomplete", "fit", source, folder / "model", "--json", *flags)
        with peak_memory(process.pid) as peak:
            if process.wait():
                raise SystemExit(process.output())
        seconds, facts = (
            time.perf_counter() - started,
            json.loads(process.output().splitlines()[-1]),
        )
    print(
        f"{facts['rows']:,} × {facts['columns']:,}, {facts['entries']:,} entries: {seconds:.0f} s "
        f"({facts['seconds']:.0f} s fitting, {facts['iterations']} iterations, "
        f"rank {facts['rank']}); "
        f"driver {peak['one']:.2f} GB, largest worker {peak['child']:.2f}, all {peak['all']:.2f}",
        flush=True,
    )


def growth(folder, data):
    for times in (1, 4):
        write_long_ratings(folder / f"x{times}", *(times * size for size in LONG))
        command(folder, folder / f"x{times}/train", "--workers", 2)


def short(folder, data):
    write_long_ratings(folder / "short", 4_000_000, 1_000, 80_000_000)
    command(folder, folder / "short/train", "--workers", 2)


def speedup(folder, data):
    """The median of five fits, after a short one that loads the kernels."""
    train, test = long_set(folder, data)
    store, pairs, seconds = dc.read(train, store=folder / "store"), arrays(test)[:2], []
    expected = dc.fit(store).predict(*pairs)
    for workers in (1, 2):
        with connect(workers) as client:
            dc.fit(generated(1000, 1000, 50_000, (1, 1), 3, 0.5)[0], client=client)
            times = []
            for _ in range(5):
                times.append((model := dc.fit(store, client=client)).summary["seconds"])
            difference = np.abs(model.predict(*pairs) - expected).max()
        seconds.append(np.median(times))
        print(f"{workers} worker(s): {seconds[-1]:.1f} s; from threads by {difference:.1g}")
    print(f"speed-up: {seconds[0] / seconds[1]:.2f}")


def billion(folder, data):
    """`--data` may name a folder that `write_long_ratings` has filled."""
    if not data:
        write_long_ratings(data := folder / "billion", 10_000_000, 1_000_000, 1_000_000_000)
    command(folder, data / "train", "--workers", 2, "--memory-limit", "5GB")
    print(dc.load(folder / "model").evaluate(data / "test"))


if __name__ == "__main__":
    cases = {case.__name__: case for case in (race, shapes, growth, short, speedup, billion)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("case", choices=cases)
    parser.add_argument("--data", type=Path)
    parser.add_argument("--work", type=Path, help="a folder to keep the files in")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        (work := options.work or Path(scratch)).mkdir(exist_ok=True)
        cases[options.case](work.resolve(), options.data and options.data.resolve())
