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
from distcomplete.linalg.calibration import LEVELS, nearest_level
from distcomplete.ratings import intervals
from distcomplete.ratings.predictor import Predictor
from distcomplete.runtime.blas import single_threaded_blas
from distcomplete.runtime.engine import Engine
from distcomplete.training.batches import TileBatch, batches_of, indices_in
from distcomplete.training.ids import SIDE_NAMES
from distcomplete.training.tables import distinct
from distcomplete.training.training_set import TrainingSet

BANDS = np.r_[0, 2 ** np.arange(32)]  # the least training entries of a row in each band


class _Tally(NamedTuple):
    bands: np.ndarray  # by band of row activity: entries, Σ error², Σ |error|, in units of scale
    unknown: np.ndarray  # entries whose row is unknown, whose column is, and either
    widths: np.ndarray  # their sum at each level
    by_band: np.ndarray  # the entries covered, at each level
    by_prediction: np.ndarray  # likewise by `nearest_level`, after a line with all entries


class Errors(NamedTuple):
    overall: dict[str, Any]  # entries, cold, rmse, mae and nmae
    by_activity: list[dict[str, Any]]  # least and most (a row's training entries), errors, coverage
    by_level: list[dict[str, Any]]  # level, width and coverages; empty without intervals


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
    usual = int(np.argmin(np.abs(np.subtract(levels, 0.9)))) if levels else None
    bands = [
        {"least": int(least), "most": int(max(2 * least - 1, 0)), **_errors(sums, units.scale)}
        | ({} if usual is None else {"coverage": float(covered[usual] / sums[0])})
        for least, sums, covered in zip(BANDS, tally.bands, tally.by_band.T, strict=True)
        if sums[0]
    ]
    counts, *hits = tally.by_prediction
    by_level = [
        {"level": level, **_coverages(counts, own), "width": width / entries}
        for level, width, own in zip(levels, tally.widths.tolist(), hits, strict=True)
    ]
    return Errors(scores, bands, by_level)


def _coverages(counts: np.ndarray, covered: np.ndarray) -> dict[str, float]:
    """Of all entries, and of a tenth or more with the lowest predictions, and with the highest."""
    up_to, tenth = counts.cumsum(), counts.sum() / 10
    groups = {
        "coverage": slice(None),
        "coverage_low": up_to - counts < tenth,
        "coverage_high": up_to > 9 * tenth,
    }
    return {name: float(covered[own].sum() / counts[own].sum()) for name, own in groups.items()}


def _tally(
    batch: TileBatch, model: Predictor, indices: tuple[Paged, Paged], levels: Sequence[float]
) -> _Tally:
    own_rows, own_columns, values, _ = batch.load()
    rows, columns = indices[0].take(own_rows), indices[1].take(own_columns)
    centres = model.predict(rows, columns)
    errors = np.abs(model.units.clipped(centres) - values) / model.units.scale
    touched, places = distinct(rows)
    bands = (BANDS.searchsorted(model.training.rows.counts_at(touched), "right") - 1)[places]
    unknown = rows == UNKNOWN, columns == UNKNOWN, model.training.is_cold(rows, columns)
    covered, widths = np.zeros((len(levels), len(values)), bool), np.zeros(len(levels))
    deviations = intervals.deviations(model, rows, columns) if levels else centres
    for k, level in enumerate(levels):
        lower, upper = intervals.bounds(model, centres, deviations, level)
        covered[k], widths[k] = (lower <= values) & (values <= upper), (upper - lower).sum()
    nearest = nearest_level((centres - model.units.offset) / model.units.scale)
    return _Tally(
        np.column_stack([np.bincount(bands, w, len(BANDS)) for w in (None, errors**2, errors)]),
        np.array([np.count_nonzero(mask) for mask in unknown]),
        widths,
        np.reshape([np.bincount(bands, own, len(BANDS)) for own in covered], (-1, len(BANDS))),
        np.array([np.bincount(nearest, own, len(LEVELS)) for own in (None, *covered)]),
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
