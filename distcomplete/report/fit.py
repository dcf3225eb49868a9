"""The report of one `fit` command."""

from __future__ import annotations

import warnings
from typing import TYPE_CHECKING, Any

from distcomplete.api import fit
from distcomplete.blocked.observations import Observations
from distcomplete.core.errors import DistcompleteWarning
from distcomplete.core.locations import Location
from distcomplete.model.model import Model
from distcomplete.report.facts import assess, describe
from distcomplete.report.page import write_report

if TYPE_CHECKING:
    from distributed import Client

TWIN_HOLDOUT = 0.1
LEAST_ENTRIES = 100  # with fewer, a hold-out says nothing


def write_fit_report(
    path: Location,
    model: Model,
    observations: Observations,
    *,
    client: Client | None = None,
    **features: Any,
) -> None:
    """A model that has seen every entry cannot be scored, so a twin with a hold-out stands in."""
    facts = describe(model, observations, features.get("column_features"))
    options, reasons = model.summary["options"], []
    scored_itself = facts["latest"] and model.summary["feedback"] == "implicit"
    if options["holdout"] and not scored_itself:
        facts |= assess(model, observations, options["holdout"], client)
    elif observations.entries >= LEAST_ENTRIES and not scored_itself:
        with warnings.catch_warnings():  # The first fit has given them.
            warnings.simplefilter("ignore", DistcompleteWarning)
            twin = fit(
                observations, client=client, **features, **options | {"holdout": TWIN_HOLDOUT}
            )
        facts |= assess(twin, observations, TWIN_HOLDOUT, client)
        reasons.append(
            f"The model was fitted on every entry. The figures here are those of a second fit with "
            f"the same options and {TWIN_HOLDOUT:.0%} of the entries held out."
        )
    verdict, ok = _verdict(model, facts)
    title = f"Fit of {observations.summary['source']}"
    write_report(path, facts, title=title, verdict=verdict, ok=ok, reasons=reasons, runs=[])


def _verdict(model: Model, facts: dict[str, Any]) -> tuple[str, bool]:
    if not model.converged:
        return f"The fit did not converge: it was stopped by {model.stop_reason}", False
    if not facts.get("scores") and (latest := facts["latest"]):
        text = "After {after} its lists have an NDCG of {ndcg:.3g}, against {baseline_ndcg:.3g}"
        return f"{text.format(**latest)} for trending", latest["ndcg"] > latest["baseline_ndcg"]
    if not facts.get("scores"):
        return "The fit converged; there are too few entries to score it", True
    if model.summary["feedback"] == "implicit":
        ours, popular = facts["scores"]["ndcg"], facts["baselines"]["ndcg"]
        if ours > popular:
            return (
                f"Its lists have an NDCG of {ours:.3g}, against {popular:.3g} for the most popular",
                True,
            )
        return "Its lists are no better than the list of the most popular columns", False
    error, baseline = facts["scores"]["rmse"], facts["baselines"]["biases"]
    if error < baseline:
        return f"Converged, with an error {1 - error / baseline:.1%} below biases alone", True
    return "Converged, but no better than row and column biases alone", False
