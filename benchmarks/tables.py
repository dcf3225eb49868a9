"""`fill` against scikit-learn's imputers, and on a large table.

    python -m benchmarks.tables real FOLDER   # five CSV files in FOLDER/tables, and the mice table
    python -m benchmarks.tables other         # scikit-learn's own tables, and generated ones
    python -m benchmarks.tables large ROWS... # Parquet to Parquet, by the command

A fifth of the cells is hidden. An error is the RMSE of the hidden numbers, in units of their
column's standard deviation; after it comes the share of wrong categories.
"""

from __future__ import annotations

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn import datasets
from sklearn.ensemble import ExtraTreesRegressor
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer, KNNImputer

import distcomplete as dc

Tables = Iterator[tuple[str, pd.DataFrame]]


class OutOfTime(Exception):
    pass


class Forest(ExtraTreesRegressor):
    """Gives up at a deadline, since on the wider tables it runs for many minutes."""

    deadline = np.inf

    def fit(self, X: np.ndarray, y: np.ndarray) -> Forest:
        if time.perf_counter() > Forest.deadline:
            raise OutOfTime
        return super().fit(X, y)


def real_tables(folder: Path) -> Tables:
    for name in ("red_wine", "ionosphere", "mice", "metro", "abalone", "credit"):
        if name == "mice":
            yield name, pd.read_csv(folder / "Data_Cortex_Nuclear.csv").iloc[:, 1:78]
        else:
            yield name, pd.read_csv(folder / "tables" / f"{name}.csv")


def other_tables() -> Tables:
    for name in ("iris", "wine", "diabetes", "breast_cancer", "digits"):
        frame = getattr(datasets, f"load_{name}")(as_frame=True).frame
        if name != "diabetes":
            frame["target"] = "class " + frame["target"].astype(str)
        yield name, frame.loc[:, frame.nunique() > 1]
    random = np.random.default_rng(1)
    yield "friedman", pd.DataFrame(np.column_stack(datasets.make_friedman1(600, random_state=0)))
    yield "noise", pd.DataFrame(random.normal(size=(150, 8)))
    yield "skewed", pd.DataFrame(np.exp(0.6 * factors(random, 200, 10, 3)))
    yield "outliers", pd.DataFrame(factors(random, 400, 12, 3) / random.gamma(3, 1 / 3, (400, 1)))
    cause = random.integers(4, size=(500, 1))
    answers = np.where(random.random((500, 8)) < 0.7, cause, random.integers(4, size=(500, 8)))
    survey = pd.DataFrame(np.array(list("abcd"))[answers])
    yield "survey", survey.assign(age=cause[:, 0] % 2 * 10 + random.normal(40, 5, 500))
    walks = pd.DataFrame(factors(random, 365, 6, 2).cumsum(axis=0) + random.normal(size=(365, 6)))
    yield "walks", walks.assign(time=pd.date_range("2020-01-01", periods=365))


def factors(random: np.random.Generator, rows: int, columns: int, rank: int) -> np.ndarray:
    signal = random.normal(size=(rows, rank)) @ random.normal(size=(rank, columns))
    return signal / np.sqrt(rank) + random.normal(0, 0.3, (rows, columns))


def by_peer(imputer: KNNImputer | IterativeImputer, holed: pd.DataFrame) -> pd.DataFrame:
    """On standardised numbers, and indicators of the categories."""
    numbers = holed.select_dtypes("number")
    texts = holed.drop(columns=[*numbers, "time"], errors="ignore")
    mean, deviation = numbers.mean(), numbers.std().replace(0, 1)
    parts = [pd.get_dummies(texts[name], dtype=float).mask(texts[name].isna()) for name in texts]
    whole = imputer.fit_transform(np.column_stack([(numbers - mean) / deviation, *parts]))
    first, *others = np.split(whole, np.cumsum([each.shape[1] for each in (numbers, *parts)]), 1)
    filled = pd.DataFrame(first, columns=numbers.columns) * deviation + mean
    for name, part, scores in zip(texts, parts, others, strict=False):
        filled[name] = part.columns[scores.argmax(axis=1)]
    return filled


CONTENDERS: dict[str, Callable[[pd.DataFrame], pd.DataFrame]] = {
    "fill": partial(dc.fill, categories=True),
    "low-rank": partial(dc.fill, method="low-rank"),
    "knn": partial(by_peer, KNNImputer()),
    "iterative": partial(by_peer, IterativeImputer(random_state=0)),
    "forest": partial(
        by_peer, IterativeImputer(Forest(50, n_jobs=-1, random_state=0), max_iter=4, random_state=0)
    ),
}


def errors(filled: pd.DataFrame, whole: pd.DataFrame, hidden: pd.DataFrame) -> str:
    numbers = whole.select_dtypes("number").columns
    misses = ((filled[numbers] - whole[numbers]) / whole[numbers].std(ddof=0)).to_numpy()
    found = [np.sqrt(np.mean(misses[hidden[numbers]] ** 2))]
    texts = [name for name in whole if name not in numbers and name != "time"]
    if texts and filled[texts].notna().all(axis=None):
        found.append((filled[texts] != whole[texts]).to_numpy()[hidden[texts]].mean())
    return ", ".join(f"{each:.3f}" for each in found)


def race(tables: Tables, contenders: list[str], patience: float) -> None:
    dc.fill(pd.DataFrame(factors(np.random.default_rng(0), 60, 4, 2)).mask(np.eye(60, 4) > 0))
    print("| |", " | ".join(contenders), "|\n|---" + "|---" * len(contenders) + "|")
    for name, whole in tables:
        hidden = whole.notna() & (np.random.default_rng(0).random(whole.shape) < 0.2)
        hidden.loc[:, whole.columns == "time"] = False
        results = []
        for contender in contenders:
            start = time.perf_counter()
            Forest.deadline = start + patience
            try:
                found = errors(CONTENDERS[contender](whole.mask(hidden)), whole, hidden)
            except OutOfTime:
                found = "stopped"
            results.append(f"{found} ({time.perf_counter() - start:.1f} s)")
        print(f"| {name} |", " | ".join(results), "|", flush=True)


def large(rows: int) -> None:
    """50 columns that depend on 8 factors, half of them through a curve."""
    random = np.random.default_rng(0)
    whole = factors(random, rows, 50, 8)
    whole[:, ::2] = np.abs(whole[:, ::2])
    hidden = random.random(whole.shape) < 0.2
    with tempfile.TemporaryDirectory() as folder:
        given, out = Path(folder, "in.parquet"), Path(folder, "out.parquet")
        pd.DataFrame(np.where(hidden, np.nan, whole)).add_prefix("x").to_parquet(given)
        # A child starts out with its parent's peak of memory, so a small process stands between.
        command = ["-m", "distcomplete", "fill", given, "--out", out, "--json", "--quiet"]
        start = time.perf_counter()
        ended = subprocess.run(
            [sys.executable, "-c", _PEAK, sys.executable, *command], capture_output=True, check=True
        )
        seconds, (summary, peak) = time.perf_counter() - start, ended.stdout.splitlines()
        misses = (pd.read_parquet(out).to_numpy() - whole) / whole.std(axis=0)
    learners = {name: round(share, 2) for name, share in json.loads(summary)["learners"].items()}
    print(
        f"{rows:,} rows on {os.cpu_count()} cores: {seconds:.0f} s, {int(peak) / 2**20:.2f} GB, "
        f"error {np.sqrt(np.mean(misses[hidden] ** 2)):.3f}, {learners}",
        flush=True,
    )


_PEAK = """import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kind", choices=["real", "other", "large"])
    parser.add_argument("arguments", nargs="*")
    parser.add_argument("--contenders", nargs="+", choices=CONTENDERS, default=list(CONTENDERS))
    parser.add_argument("--patience", type=float, default=np.inf, help="the forest's, in seconds")
    given = parser.parse_args()
    warnings.filterwarnings("ignore", module="sklearn")
    if given.kind == "large":
        for rows in given.arguments:
            large(int(rows))
    else:
        tables = real_tables(Path(*given.arguments)) if given.kind == "real" else other_tables()
        race(tables, given.contenders, given.patience)


if __name__ == "__main__":
    main()
