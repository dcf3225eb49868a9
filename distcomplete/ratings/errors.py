"""The errors of predictions on observed entries: one pass, one task for each batch of them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from distcomplete.blocked.observations import Observations
from distcomplete.blocked.paged import Paged
from distcomplete.core.errors import InputError
from distcomplete.core.ids import UNKNOWN
from distcomplete.ratings import intervals
from distcomplete.ratings.predictor import Predictor
from distcomplete.runtime.blas import single_threaded_blas
from distcomplete.runtime.engine import Engine
from distcomplete.training.batches import Batch, batches_of, indices_in
from distcomplete.training.ids import SIDE_NAMES
from distcomplete.training.tables import distinct
from distcomplete.training.training_set import TrainingSet

BANDS = np.r_[0, 2 ** np.arange(32)]  # the least training entries of a row in each band


class _Tally(NamedTuple):
    bands: np.ndarray  # by band of row activity: entries, Σ error², Σ |error|, in units of scale
    unknown: np.ndarray  # entries whose row is unknown, whose column is, and either
    levels: np.ndarray  # by level: entries covered, Σ width


class Errors(NamedTuple):
    overall: dict[str, Any]  # entries, cold, rmse, mae and nmae
    by_activity: list[dict[str, Any]]  # least and most (a row's training entries), and the errors
    by_level: list[dict[str, Any]]  # level, coverage and width; empty without intervals


def errors(
    model: Predictor,
    observations: Observations,
    holdout: float | None,
    levels: Sequence[float],
    engine: Engine,
) -> Errors:
    levels = [] if model.noise is None else levels
    batches, lean = batches_of(model.training, observations, holdout), model.for_tasks(bool(levels))
    shared = {"model": lean, "indices": indices_in(lean.training, observations), "levels": levels}
    with single_threaded_blas():
        tally = engine.sum(_tally, engine.spread(batches), **shared)
    if not (entries := int(tally.bands[:, 0].sum())):
        raise InputError(f"a holdout of {holdout} leaves no entries to score")
    _check_known(model.training, observations, tally.unknown[:2] == entries)

    units = model.units
    scores = _errors(tally.bands.sum(axis=0), units.scale) | {"cold": int(tally.unknown[2])}
    scores["nmae"] = scores["mae"] / (units.maximum - units.minimum or 1.0)
    bands = [
        {"least": int(least), "most": int(max(2 * least - 1, 0)), **_errors(sums, units.scale)}
        for least, sums in zip(BANDS, tally.bands, strict=True)
        if sums[0]
    ]
    by_level = [
        {"level": level, "coverage": covered / entries, "width": width / entries}
        for level, (covered, width) in zip(levels, tally.levels.tolist(), strict=True)
    ]
    return Errors(scores, bands, by_level)


def _tally(
    batch: Batch, model: Predictor, indices: tuple[Paged, Paged], levels: Sequence[float]
) -> _Tally:
    own_rows, own_columns, values, _ = batch.load()
    rows, columns = indices[0].take(own_rows), indices[1].take(own_columns)
    centres = model.predict(rows, columns)
    errors = np.abs(model.units.clipped(centres) - values) / model.units.scale
    touched, places = distinct(rows)
    bands = (BANDS.searchsorted(model.training.rows.counts_at(touched), "right") - 1)[places]
    unknown = rows == UNKNOWN, columns == UNKNOWN, model.training.is_cold(rows, columns)
    by_level = np.zeros((len(levels), 2))
    if levels:
        deviations = intervals.deviations(model, rows, columns)
        for sums, level in zip(by_level, levels, strict=True):
            lower, upper = intervals.bounds(model, centres, deviations, level)
            covered = (lower <= values) & (values <= upper)
            sums[:] = np.count_nonzero(covered), (upper - lower).sum()
    return _Tally(
        np.column_stack([np.bincount(bands, w, len(BANDS)) for w in (None, errors**2, errors)]),
        np.array([np.count_nonzero(mask) for mask in unknown]),
        by_level,
    )


def _errors(sums: np.ndarray, scale: float) -> dict[str, Any]:
    entries, squares, sizes = sums.tolist()
    rmse, mae = scale * math.sqrt(squares / entries), scale * sizes / entries
    return {"entries": int(entries), "rmse": rmse, "mae": mae}


def _check_known(known: TrainingSet, observations: Observations, all_unknown: np.ndarray) -> None:
    asked = observations.rows.paged_ids, observations.columns.paged_ids
    for name, side, ids, unknown in zip(SIDE_NAMES, known.sides, asked, all_unknown, strict=True):
        if unknown:
            pages = (page() for page in ids.pages)
            strangers = (
                i[int(k)] for i in pages for k in np.flatnonzero(side.locate(i) == UNKNOWN)
            )
            side.warn_all_unknown(name, next(strangers))
