"""Clicks with tastes in them, and a plain NDCG to judge lists by."""

from functools import cache

import numpy as np
import pandas as pd

import distcomplete as dc
from tests.model.helpers import blocks

GROUPS = 6


def clicked(height=240, width=150, seed=0):
    """Row i mostly takes the columns j with j % GROUPS == i % GROUPS, and low j more often."""
    rows, columns = np.indices((height, width))
    chance = np.where(rows % GROUPS == columns % GROUPS, 0.7, 0.02) * (1.1 - columns / width)
    return np.random.default_rng(seed).random((height, width)) < chance


def pairs(mask):
    rows, columns = np.nonzero(mask)
    return pd.DataFrame({"user": rows, "item": columns})


@cache
def split(height=240, width=150):
    mask = clicked(height, width)
    test = mask & (np.random.default_rng(1).random(mask.shape) < 0.2)
    train = mask & ~test
    train[0], train[:, 0] = train[0] | ~train.any(axis=0), train[:, 0] | ~train.any(axis=1)
    return train, test & ~train


@cache
def fitted(height=240, width=150):
    """Ids are positions, and there are three blocks."""
    with blocks(3):
        return dc.fit(pairs(split(height, width)[0]))


def as_lists(frame):
    return {row: own["column"].tolist() for row, own in frame.groupby("row")}


def all_scores(model):
    rows, columns = np.indices(model.shape)
    return model.score(rows.ravel(), columns.ravel()).reshape(model.shape)


def best_by(scores, barred, top):
    order = np.argsort(np.where(barred, np.inf, -scores), axis=1, kind="stable")
    lists = {row: [j for j in own[:top] if not barred[row, j]] for row, own in enumerate(order)}
    return {row: own for row, own in lists.items() if own}


def ndcg(lists, test, top):
    gains = []
    for row in np.flatnonzero(test.any(axis=1)):
        found = sum(test[row, j] / np.log2(k + 2) for k, j in enumerate(lists[row][:top]))
        gains.append(found / sum(1 / np.log2(k + 2) for k in range(min(test[row].sum(), top))))
    return np.mean(gains)
