"""Scoring a model on observed entries: the errors of its values, and its lists."""

from __future__ import annotations

import math
from numbers import Real
from typing import TYPE_CHECKING, Any

from distcomplete.blocked.block import BlockLoader
from distcomplete.blocked.observations import Observations
from distcomplete.blocked.splits import split_loaders
from distcomplete.core.errors import InputError, warn
from distcomplete.core.options import whole
from distcomplete.ingest.reading import read
from distcomplete.lists.metrics import Targets, list_scores, rivals_of
from distcomplete.model.parts import RELEVANCE
from distcomplete.model.splitting import FLATTERS, RANDOM, HeldOut
from distcomplete.ratings.errors import errors
from distcomplete.ratings.intervals import check_level
from distcomplete.runtime.engine import Engine

if TYPE_CHECKING:
    from distributed import Client

    from distcomplete.model.model import Model

DEFAULT_TOP = 20
REPORTED_LEVELS = (0.5, 0.8, 0.9, 0.95, 0.99)


def evaluate(
    model: Model,
    observations: Observations,
    held: HeldOut,
    level: float | None,
    top: int | None,
    relevant: float | None,
    by: str | None,
    repeats: bool,
    client: Client | None,
) -> dict[str, Any]:
    parts, engine = model._parts, Engine(client)
    if top is None and (by is not None or repeats or parts.order(None) == RELEVANCE):
        top = DEFAULT_TOP
    _check(level, top, relevant)
    order, (test, holdout, named) = parts.order(by), held.of(observations, client)
    levels = [] if level is None else [float(level)]
    scores, _, intervals = errors(parts.values, test, holdout, levels, engine)
    if top is not None:
        training, lister = parts.training, model._lister(order, engine)
        if relevant is None and training.feedback == "explicit":
            relevant = training.units.mean
        # On implicit feedback every entry is a hit, but for a count of 0.
        any_count = math.ulp(0) if training.units.maximum > 0 else -math.inf
        least = any_count if relevant is None else (relevant := float(relevant))
        targets = Targets(test, holdout, least, repeats, held.split != RANDOM)
        rivals = rivals_of(training, model._parts.scorer if order == RELEVANCE else None, engine)
        scores |= {"relevant": relevant}
        scores |= list_scores(lister, rivals, training, targets, int(top), engine)
        if scores["ndcg"] is None:
            bar = "above 0" if relevant is None else f"at or above {relevant:g}"
            warn(f"no entry is {bar}, so no top-N list is scored")
        elif holdout and order == RELEVANCE and observations.events and observations.events.timed:
            warn(FLATTERS)
    return scores | (intervals[0] if intervals else {}) | named


def diagnose(
    model: Model,
    source: Any,
    *,
    holdout: float | None = None,
    client: Client | None = None,
    **read_options: Any,
) -> dict[str, Any]:
    """What `Model.evaluate` says of the values, and the two lists of `Errors` for the report."""
    held, values = HeldOut.checked(holdout, None, model._facts["options"]), model._parts.values
    test, share, named = held.of(read(source, client=client, **read_options), client)
    scores, bands, levels = errors(values, test, share, REPORTED_LEVELS, Engine(client))
    usual = levels[REPORTED_LEVELS.index(0.9)] if levels else {}
    return scores | usual | named | {"by_activity": bands, "by_level": levels}


def error_of_the_mean(
    model: Model, observations: Observations, client: Client | None
) -> float | None:
    """Its RMSE on the entries that the fit held out of these, if there are any."""
    options, engine = model._facts["options"], Engine(client)
    held = HeldOut.checked(options["holdout"], None, options)
    test, share, _ = held.of(observations, client)
    loaders = test.loaders if share is None else split_loaders(test, share, held_out=True)
    mean = model._parts.training.units.mean
    unit = observations.maximum - observations.minimum or 1.0
    entries, squares = engine.sum(_spread_about, engine.spread(loaders), centre=mean, unit=unit)
    return math.sqrt(squares / entries) * unit if entries else None


def _spread_about(load: BlockLoader, centre: float, unit: float) -> tuple[int, float]:
    deviations = (load().values - centre) / unit
    return len(deviations), float(deviations @ deviations)


def _check(level: float | None, top: int | None, relevant: float | None) -> None:
    if level is not None:
        check_level(level)
    if top is not None:
        whole(1).checked("top", top)
    if relevant is not None and top is None:
        raise InputError("relevant applies to top-N lists, so give top as well")
    if relevant is not None and not (isinstance(relevant, Real) and math.isfinite(relevant)):
        raise InputError(f"relevant must be a finite number, not {relevant!r}")
