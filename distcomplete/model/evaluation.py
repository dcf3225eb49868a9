"""Scoring a model on observed entries: the errors of its values, and its lists."""

from __future__ import annotations

import math
from numbers import Real
from typing import TYPE_CHECKING, Any

from distcomplete.blocked.observations import Observations
from distcomplete.core.errors import InputError, warn
from distcomplete.core.options import whole
from distcomplete.ingest.reading import read
from distcomplete.model.parts import RELEVANCE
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
    source: Any,
    holdout: float | None,
    level: float | None,
    top: int | None,
    relevant: float | None,
    by: str | None,
    client: Client | None,
    read_options: dict[str, Any],
) -> dict[str, Any]:
    parts, engine = model._parts, Engine(client)
    if top is None and (by is not None or parts.order(None) == RELEVANCE):
        top = DEFAULT_TOP
    _check(model, holdout, level, top, relevant)
    order = parts.order(by)
    observations = read(source, client=client, **read_options)
    levels = [] if level is None else [float(level)]
    scores, _, intervals = errors(parts.values, observations, holdout, levels, engine)
    if top is not None:
        scores |= _of_lists(model, observations, holdout, int(top), relevant, order, engine)
    return scores | (intervals[0] if intervals else {})


def diagnose(
    model: Model,
    source: Any,
    *,
    holdout: float | None = None,
    client: Client | None = None,
    **read_options: Any,
) -> dict[str, Any]:
    """What `Model.evaluate` says of the values, and the two lists of `Errors` for the report."""
    _check(model, holdout, None, None, None)
    observations, values = read(source, client=client, **read_options), model._parts.values
    scores, bands, levels = errors(values, observations, holdout, REPORTED_LEVELS, Engine(client))
    usual = levels[REPORTED_LEVELS.index(0.9)] if levels else {}
    return scores | usual | {"by_activity": bands, "by_level": levels}


def _check(
    model: Model,
    holdout: float | None,
    level: float | None,
    top: int | None,
    relevant: float | None,
) -> None:
    if holdout is not None and not (isinstance(holdout, Real) and 0 < holdout < 1):
        raise InputError(f"holdout is a share between 0 and 1, not {holdout!r}")
    if level is not None:
        check_level(level)
    if top is not None:
        whole(1).checked("top", top)
    if relevant is not None and top is None:
        raise InputError("relevant applies to top-N lists, so give top as well")
    if relevant is not None and not (isinstance(relevant, Real) and math.isfinite(relevant)):
        raise InputError(f"relevant must be a finite number, not {relevant!r}")
    if holdout is not None and holdout > (left_out := model._facts["options"]["holdout"]):
        warn(
            f"the model was fitted with a holdout of {left_out:g}, so a holdout of {holdout:g} "
            "may include entries that it was fitted on"
        )


def _of_lists(
    model: Model,
    observations: Observations,
    holdout: float | None,
    top: int,
    relevant: float | None,
    by: str,
    engine: Engine,
) -> dict[str, Any]:
    from distcomplete.lists.metrics import list_scores

    training = model._parts.training
    if relevant is None and training.feedback == "explicit":
        relevant = training.units.mean
    # On implicit feedback every entry is a hit, but for a count of 0.
    any_count = math.ulp(0) if training.units.maximum > 0 else -math.inf
    least = any_count if relevant is None else (relevant := float(relevant))
    scores = list_scores(model._lister(by, engine), observations, holdout, top, least, engine)
    if not scores["ranked_rows"]:
        bar = "above 0" if relevant is None else f"at or above {relevant:g}"
        warn(f"no entry is {bar}, so no top-N list is scored")
    return {"relevant": relevant, **scores}
