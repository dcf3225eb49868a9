"""The data sets of the benchmarks, each split in one fixed way."""

import os
from pathlib import Path

import numpy as np

import distcomplete as dc
from distcomplete.datasets.generate import skewed_ratings

FILES = {
    "jester": "jester_dataset_1_1.zip",
    "movielens": "ml-latest-small.zip",
    "mice": "Data_Cortex_Nuclear.csv",
}
GENERATED = {"skewed": (70_000, 10_000, 10_000_000), "square": (6_000, 4_000, 1_000_000)}


def data_folder():
    if "DISTCOMPLETE_DATA" not in os.environ:
        raise SystemExit("set DISTCOMPLETE_DATA to the folder that data/README.md describes")
    return Path(os.environ["DISTCOMPLETE_DATA"])


def load_split(name, folder=None):
    """(train, test), each (rows, columns, values), with ids numbered from 0 in their order."""
    if name in GENERATED:
        rows, columns, values = skewed_ratings(*GENERATED[name])
    elif name == "mice":
        rows, columns, values = _standardised((folder or data_folder()) / FILES[name])
    else:
        rows, columns, values = _entries(dc.read((folder or data_folder()) / FILES[name]))
    order = np.lexsort((columns, rows))
    train = np.random.default_rng(0).random(len(values)) < (0.5 if name == "jester" else 0.9)
    return tuple(
        tuple(each[order[side]] for each in (rows, columns, values)) for side in (train, ~train)
    )


def _entries(observations):
    blocks = [load() for load in observations.loaders]
    long = np.repeat(np.arange(len(observations.long)), observations.long.counts)
    short = np.concatenate([block.indices for block in blocks]).astype(np.int64)
    values = np.concatenate([block.values for block in blocks])
    return (short, long, values) if observations.transposed else (long, short, values)


def _standardised(path):
    import pandas as pd

    table = pd.read_csv(path).select_dtypes("number").to_numpy()
    table = (table - np.nanmean(table, axis=0)) / np.nanstd(table, axis=0)
    rows, columns = np.nonzero(~np.isnan(table))
    return rows, columns, table[rows, columns]
