"""The figures that a report shows and a job's gate judges, as JSON."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from distcomplete.api import fit
from distcomplete.blocked.observations import Observations
from distcomplete.core.errors import unwarned
from distcomplete.model.evaluation import DEFAULT_TOP, diagnose, error_of_the_mean
from distcomplete.model.model import Model, parts_of
from distcomplete.model.splitting import RANDOM, moment
from distcomplete.report.samples import sampled_lists

if TYPE_CHECKING:
    from distributed import Client

LEAST_ROWS = 10  # The score of fewer rows is chance.
COVERING_ROWS = 2**14  # at most, whose lists are made only to see what they cover


def gather(
    model: Model, observations: Observations, *, holdout: float, client: Client | None = None
) -> dict[str, Any]:
    """`describe` and `assess` together, for a model that was fitted with this holdout."""
    return describe(model, observations) | assess(model, observations, holdout, client)


def describe(model: Model, observations: Observations, titles: object = None) -> dict[str, Any]:
    implicit = model.summary["feedback"] == "implicit"
    return {
        "data": observations.summary,
        "fit": model.summary,
        "history": model.history,
        "latest": latest(model.summary),
        "singular_values": model.singular_values.tolist(),
        "lists": sampled_lists(model, titles) if implicit else None,
        "period": _period(observations.summary.get("events")),
    }


def _period(events: dict[str, Any] | None) -> list[str] | None:
    if not (events and events["timed"]):
        return None
    return [moment(events[end], events["dated"]) for end in ("first", "last")]


def latest(summary: dict[str, Any], repeats: bool = False) -> dict[str, Any] | None:
    """Where there are times: how the fit's lists did on the latest events, before it saw them."""
    name = _validation(summary, repeats)
    if f"{name}_trending_ndcg" not in summary or summary["validation_rows"] < LEAST_ROWS:
        return None
    return {
        "after": summary["validation_after"],
        "ranked_rows": summary["validation_rows"],
        "ndcg": summary[f"{name}_ndcg"],
        "baseline_ndcg": summary[f"{name}_trending_ndcg"],
        "lead": summary["validation_ndcg"] / (summary["validation_popular_ndcg"] or 1e-9),
    }


def reach(model: Model, repeats: bool) -> dict[str, float]:
    """Beside `latest`: the recall there, and the share of the columns that the lists hold."""
    rows = parts_of(model).training.rows.vocabulary
    ids = rows.take(np.arange(0, len(rows), len(rows) // COVERING_ROWS + 1))
    with unwarned():
        listed = model.recommend(ids, top=DEFAULT_TOP, repeats=repeats)["column"].nunique()
    recall = model.summary[f"{_validation(model.summary, repeats)}_recall"]
    return {"recall": recall, "catalogue_coverage": listed / model.shape[1]}


def _validation(summary: dict[str, Any], repeats: bool) -> str:
    return "validation" + "_repeats" * (repeats and "validation_repeats_ndcg" in summary)


def assess(
    model: Model, observations: Observations, holdout: float, client: Client | None
) -> dict[str, Any]:
    """The scores on the held-out entries, and the RMSE there of two simple rivals.

    On implicit feedback the rival is the most-popular list.
    `scores` is None if no entry is held out.
    """
    split = model.summary["options"].get("split", RANDOM)
    if not holdout or (of_mean := error_of_the_mean(model, observations, client)) is None:
        return {"holdout": holdout, "scores": None, "baselines": None}
    if model.summary["feedback"] == "implicit":
        scores = model.evaluate(observations, holdout=holdout, client=client)
        if not scores["ranked_rows"]:
            return {"holdout": holdout, "scores": None, "baselines": None}
        popular = {
            name: scores[f"popular_{name}"] for name in scores if f"popular_{name}" in scores
        }
        return {"holdout": holdout, "scores": scores, "baselines": popular}
    plain: dict[str, Any] = {"feedback": "explicit", "max_rank": 0, "refine": False, "split": split}
    biases = fit(observations, holdout=holdout, client=client, **plain)
    rival = diagnose(biases, observations, holdout=holdout, client=client)
    return {
        "holdout": holdout,
        "scores": diagnose(model, observations, holdout=holdout, client=client),
        "baselines": {
            "mean": of_mean,
            "biases": rival["rmse"],
            "biases_by_activity": rival["by_activity"],
        },
    }


def by_prediction(
    model: Model, observations: Observations, **options: Any
) -> dict[str, Any] | None:
    """How lists of the highest predictions do on held-out entries, beside the most popular."""
    with unwarned():
        scores = model.evaluate(observations, level=None, **options)
    if scores["ranked_rows"] < LEAST_ROWS:
        return None
    own = {name: scores[name] for name in ("top", "ranked_rows", "ndcg")}
    return own | {"baseline_ndcg": scores["popular_ndcg"]}
