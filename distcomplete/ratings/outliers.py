"""The entries that a model finds most surprising, for those who want to clean their data."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from distcomplete.blocked.observations import Observations
from distcomplete.blocked.vocabulary import Vocabulary
from distcomplete.core.ids import to_arrow
from distcomplete.ratings.intervals import deviations
from distcomplete.ratings.predictor import Predictor
from distcomplete.runtime.engine import Engine
from distcomplete.training.batches import TileBatch, batches_of


class _Worst(NamedTuple):
    """Row, column, value, prediction and surprise of the most surprising entries so far."""

    lines: np.ndarray
    top: int

    def plus(self, other: _Worst) -> _Worst:
        return _worst(np.vstack([self.lines, other.lines]), self.top)


def outliers(model: Predictor, observations: Observations, top: int, engine: Engine) -> pa.Table:
    batches = engine.spread(batches_of(model.training, observations))
    ids = observations.rows, observations.columns
    worst = engine.sum(_among, batches, model=model, ids=ids, top=top)
    rows, columns, *numbers = np.ascontiguousarray(worst.lines.T)
    named = ids[0].take(rows.astype(np.int64)), ids[1].take(columns.astype(np.int64))
    names = ["row", "column", "value", "prediction", "surprise"]
    return pa.Table.from_arrays([*named, *map(to_arrow, numbers)], names)


def _among(batch: TileBatch, model: Predictor, ids: tuple[Vocabulary, ...], top: int) -> _Worst:
    *own, values, _ = batch.load()
    places = []
    for side, vocabulary, indices in zip(model.training.sides, ids, own, strict=True):
        distinct, back = np.unique(indices, return_inverse=True)
        places.append(side.locate(vocabulary.take(distinct))[back])
    predictions = model.units.clipped(model.predict(*places))
    spread = model.units.scale if model.noise is None else deviations(model, *places)
    lines = np.column_stack([*own, values, predictions, (values - predictions) / spread])
    return _worst(lines, top)


def _worst(lines: np.ndarray, top: int) -> _Worst:
    return _Worst(lines[np.argsort(-np.abs(lines[:, -1]), kind="stable")[:top]], top)
