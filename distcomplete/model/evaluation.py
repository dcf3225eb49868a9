"""Scoring a model on observed entries: one pass, one task for each batch of them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial
from numbers import Real
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pyarrow as pa

from distcomplete.blocked.observations import Observations
from distcomplete.blocked.paged import Paged
from distcomplete.core.errors import InputError, warn
from distcomplete.core.ids import UNKNOWN
from distcomplete.ingest.sources import read
from distcomplete.model import uncertainty
from distcomplete.model.batches import Batch, batches_of
from distcomplete.model.factorization import SIDE_NAMES, Factorization
from distcomplete.model.list_scores import by_prediction, list_scores, sampled_share
from distcomplete.model.lookup import warn_all_unknown
from distcomplete.model.ranking import RELEVANCE, check_top, chosen_order
from distcomplete.model.side import Side, distinct, mapped
from distcomplete.runtime.blas import single_threaded_blas
from distcomplete.runtime.engine import Engine

if TYPE_CHECKING:
    from distributed import Client

    from distcomplete.model.model import Model

DEFAULT_TOP = 20
REPORTED_LEVELS = (0.5, 0.8, 0.9, 0.95, 0.99)
BANDS = np.r_[0, 2 ** np.arange(32)]  # the least training entries of a row in each band


class _Tally(NamedTuple):
    bands: np.ndarray  # by band of row activity: entries, Σ error², Σ |error|, in units of scale
    unknown: np.ndarray  # entries whose row is unknown, whose column is, and either
    levels: np.ndarray  # by level: entries covered, Σ width


def evaluate(
    model: Model,
    source: Any,
    holdout: float | None,
    level: float | None,
    top: int | None,
    relevant: float | None,
    by: str | None,
    client: Client | None,
    read_options: dict[str, Any],
) -> dict[str, Any]:
    if top is None and (by is not None or model._factorization.implicit):
        top = DEFAULT_TOP
    _check(holdout, level, top, relevant)
    order = chosen_order(model._factorization, by)
    observations = read(source, client=client, **read_options)
    levels = [] if level is None else [float(level)]
    scores, _, intervals = _assess(model, observations, holdout, levels, client)
    if top is not None:
        scores |= _assess_lists(model, observations, holdout, int(top), relevant, order, client)
    return scores | (intervals[0] if intervals else {})


def diagnose(
    model: Model,
    source: Any,
    *,
    holdout: float | None = None,
    client: Client | None = None,
    **read_options: Any,
) -> dict[str, Any]:
    """What `Model.evaluate` returns by default, and two lists for the report.

    `by_activity` has least and most (a row's training entries), entries, rmse and mae.
    `by_level` has level, coverage and width, and is empty for a model without intervals.
    """
    _check(holdout, None, None, None)
    observations = read(source, client=client, **read_options)
    scores, bands, levels = _assess(model, observations, holdout, REPORTED_LEVELS, client)
    usual = levels[REPORTED_LEVELS.index(0.9)] if levels else {}
    return scores | usual | {"by_activity": bands, "by_level": levels}


def _check(
    holdout: float | None, level: float | None, top: int | None, relevant: float | None
) -> None:
    if holdout is not None and not (isinstance(holdout, Real) and 0 < holdout < 1):
        raise InputError(f"holdout is a share between 0 and 1, not {holdout!r}")
    if level is not None:
        uncertainty.check_level(level)
    if top is not None:
        check_top(top)
    if relevant is not None and top is None:
        raise InputError("relevant applies to top-N lists, so give top as well")
    if relevant is not None and not (isinstance(relevant, Real) and math.isfinite(relevant)):
        raise InputError(f"relevant must be a finite number, not {relevant!r}")


def _assess(
    model: Model,
    observations: Observations,
    holdout: float | None,
    levels: Sequence[float],
    client: Client | None,
) -> tuple[dict[str, Any], list[dict[str, Any]], list[dict[str, Any]]]:
    """The scores, the errors by row activity, and the coverage at each level."""
    factorization, engine = model._factorization, Engine(client)
    if holdout is not None:
        _check_unseen(model, holdout)
    levels = [] if factorization.noise is None else levels
    batches = batches_of(factorization, observations, holdout)
    indices = _indices(factorization, observations)
    shared = {"model": factorization.for_tasks(bool(levels)), "indices": indices, "levels": levels}
    with single_threaded_blas():
        tally = engine.sum(_tally, engine.spread(batches), **shared)
    if not (entries := int(tally.bands[:, 0].sum())):
        raise InputError(f"a holdout of {holdout} leaves no entries to score")
    _check_known(factorization, observations, tally.unknown[:2] == entries)

    units = factorization.units
    scores = _errors(tally.bands.sum(axis=0), units.scale) | {"cold": int(tally.unknown[2])}
    scores["nmae"] = scores["mae"] / (units.maximum - units.minimum or 1.0)
    bands = [
        {"least": int(least), "most": int(max(2 * least - 1, 0)), **_errors(sums, units.scale)}
        for least, sums in zip(BANDS, tally.bands, strict=True)
        if sums[0]
    ]
    intervals = [
        {"level": level, "coverage": covered / entries, "width": width / entries}
        for level, (covered, width) in zip(levels, tally.levels.tolist(), strict=True)
    ]
    return scores, bands, intervals


def _assess_lists(
    model: Model,
    observations: Observations,
    holdout: float | None,
    top: int,
    relevant: float | None,
    by: str,
    client: Client | None,
) -> dict[str, Any]:
    factorization, engine = model._factorization, Engine(client)
    if relevant is None and not factorization.implicit:
        relevant = factorization.units.mean
    # On implicit feedback every entry is a hit, but for a count of 0.
    any_count = math.ulp(0) if factorization.units.maximum > 0 else -math.inf
    least = any_count if relevant is None else (relevant := float(relevant))
    lister, share = by_prediction(factorization, engine), 1.0
    if by == RELEVANCE:
        lister = partial(model._relevance(engine).columns, engine=engine)
        share = sampled_share(factorization, len(observations.rows))
    batches = batches_of(factorization, observations, holdout)
    data = batches, observations.rows, _indices(factorization, observations)
    scores = list_scores(factorization, lister, data, top, least, share, engine)
    if not scores["ranked_rows"]:
        bar = "above 0" if relevant is None else f"at or above {relevant:g}"
        warn(f"no entry is {bar}, so no top-N list is scored")
    return {"relevant": relevant, **scores}


def _indices(model: Factorization, observations: Observations) -> tuple[Paged, Paged]:
    """The model's index of each row and each column of the data."""
    rows, columns = model.for_tasks(False).sides
    return (
        mapped(observations.rows.paged_ids, rows.locate),
        mapped(observations.columns.paged_ids, columns.locate),
    )


def _tally(
    batch: Batch, model: Factorization, indices: tuple[Paged, Paged], levels: Sequence[float]
) -> _Tally:
    own_rows, own_columns, values, _ = batch.load()
    rows, columns = indices[0].take(own_rows), indices[1].take(own_columns)
    centres = model.predict(rows, columns)
    errors = np.abs(model.units.clipped(centres) - values) / model.units.scale
    touched, places = distinct(rows)
    bands = (BANDS.searchsorted(model.rows.counts_at(touched), "right") - 1)[places]
    unknown = rows == UNKNOWN, columns == UNKNOWN, model.is_cold(rows, columns)
    by_level = np.zeros((len(levels), 2))
    if levels:
        deviations = uncertainty.deviations(model, rows, columns)
        for sums, level in zip(by_level, levels, strict=True):
            lower, upper = uncertainty.bounds(model, centres, deviations, level)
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


def _check_unseen(model: Model, holdout: float) -> None:
    left_out = model._facts["options"]["holdout"]
    if holdout > left_out:
        warn(
            f"the model was fitted with a holdout of {left_out:g}, so a holdout of {holdout:g} "
            "may include entries that it was fitted on"
        )


def _check_known(model: Factorization, observations: Observations, all_unknown: np.ndarray) -> None:
    asked = observations.rows.paged_ids, observations.columns.paged_ids
    for name, side, ids, unknown in zip(SIDE_NAMES, model.sides, asked, all_unknown, strict=True):
        if unknown:
            pages = (page() for page in ids.pages)
            strangers = (own[int(at)] for own in pages for at in _unknown_among(side, own))
            warn_all_unknown(name, side, next(strangers))


def _unknown_among(side: Side, ids: pa.Array) -> np.ndarray:
    return np.flatnonzero(side.locate(ids) == UNKNOWN)
