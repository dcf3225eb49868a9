"""The learners of a blend."""

from __future__ import annotations

from collections.abc import Callable
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from distcomplete.tables.learners import (
    autoregression,
    kernel,
    low_rank,
    mixture,
    neighbours,
    panel,
    series,
    trees,
)
from distcomplete.tables.learners.rows import Rows

State = TypeVar("State")


class Learner(NamedTuple, Generic[State]):
    """`predict` returns an array like `rows.features`, of which only the holes are read.

    NaN there means no opinion. A state holds nothing but arrays, numbers, built-in containers and
    a `Model`, so that a pickle of it names no private module.
    """

    predict: Callable[[State, Rows], np.ndarray]
    fit: Callable[..., State | None] = lambda rows, random: None


def _means(rows: Rows, random: np.random.Generator) -> np.ndarray:
    known = np.count_nonzero(~np.isnan(rows.features), axis=0)
    return np.nansum(rows.features, axis=0) / np.maximum(known, 1)


# Pickles and summaries hold these names. A weight for the mean shrinks the others.
LEARNERS: dict[str, Learner] = {
    "mean": Learner(lambda means, rows: np.broadcast_to(means, rows.features.shape), _means),
    "low-rank": Learner(low_rank.predict, low_rank.learn),
    "gaussian": Learner(lambda _, rows: rows.completed),
    "mixture": Learner(mixture.predict, mixture.fit),
    "kernel": Learner(kernel.predict, kernel.fit),
    "trees": Learner(trees.predict, trees.fit),
    "neighbours": Learner(neighbours.predict, neighbours.fit),
    "copies": Learner(neighbours.predict_copies, neighbours.fit),
    "interpolation": Learner(series.predict_interpolation),
    "autoregression": Learner(autoregression.predict, autoregression.fit),
    "panel series": Learner(panel.predict_series, autoregression.fit),
    "panel gaussian": Learner(panel.predict_gaussian),
    "trend": Learner(series.predict_trend, series.fit_trend),
}
