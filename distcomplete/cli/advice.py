"""The end of a fit, for a person: how good the model is, and what to type next."""

from __future__ import annotations

import math
import shlex
from typing import TYPE_CHECKING, Any

from distcomplete.blocked.observations import Observations
from distcomplete.cli.display import lines
from distcomplete.core.locations import redact
from distcomplete.model.evaluation import error_of_the_mean
from distcomplete.model.model import Model, parts_of

if TYPE_CHECKING:
    from distributed import Client

COMMON_REPEATS = 0.1  # the share of the next pairs from which they are worth a mention
_UNJUDGED = "not measured; --holdout 0.2 scores the model on entries that it has not seen"


def quality(model: Model, observations: Observations, client: Client | None) -> str:
    """Beside a baseline that costs no further fit: the mean, or the popular or trending columns."""
    summary = model.summary
    held_out = bool(summary["options"]["holdout"])
    parts = [_of_lists(summary, held_out), _of_repeats(summary)]
    if summary["feedback"] == "explicit" and held_out:
        parts.insert(0, _of_the_mean(error_of_the_mean(model, observations, client)))
    elif summary["feedback"] == "explicit":
        parts.insert(0, _of_validation(model))
    return "\n".join(filter(None, parts))


def _of_lists(summary: dict[str, Any], held_out: bool) -> str:
    implicit, timed = summary["feedback"] == "implicit", "validation_trending_ndcg" in summary
    if implicit and held_out and not timed:
        return ""  # Those scores come with the baseline's.
    if "validation_popular_ndcg" not in summary or (summary["warm_started"] and implicit > timed):
        return lines(("quality", _UNJUDGED if implicit and not held_out else None))
    judged = "validation entries"
    if timed:
        judged = (
            f"what {summary['validation_rows']:,} rows took after {summary['validation_after']}"
        )
    elif summary["validation_split"] == "last":
        judged = "each row's last event"
    rival, name = ("trending", "what was trending") if timed else ("popular", "the most popular")
    return lines(
        ("quality" if implicit else "lists", f"NDCG {summary['validation_ndcg']:.4f} on {judged}"),
        ("baseline", f"NDCG {summary[f'validation_{rival}_ndcg']:.4f} from {name}"),
    )


def _of_repeats(summary: dict[str, Any]) -> str:
    if (share := summary.get("repeat_share", 0)) < COMMON_REPEATS:
        return ""
    text = (
        f"{share:.0%} of what rows take next they have had before; recommend --repeats lists that"
    )
    return lines(("again", f"{text} too, with NDCG {summary['validation_repeats_ndcg']:.4f}"))


def _of_the_mean(error: float | None) -> str:
    return lines(("baseline", f"RMSE {error:.4g} from the mean alone" if error else None))


def _of_validation(model: Model) -> str:
    summary = model.summary
    # Under the robust loss the scale leaves out the wild values, which the errors include.
    comparable = summary["options"]["solver"] == "svt" and summary["loss"] == "squared"
    units = parts_of(model).training.units
    comparable &= units.offset == units.mean and units.minimum < units.maximum
    errors = [record["validation_rmse"] for record in model.history if "validation_rmse" in record]
    if summary["warm_started"] or not errors:  # A warm start has seen the validation entries.
        return lines(("quality", _UNJUDGED))
    own = lines(("quality", f"RMSE {min(errors):.4g} on validation entries"))
    return f"{own}\n{_of_the_mean(units.scale)}" if comparable else own


def seen_before(model: Model, entries: int) -> str | None:
    """For a score on as many entries as the model's own source had."""
    share, fitted = model.summary["options"]["holdout"], model.summary["entries"]
    if abs(entries * (1 - share) - fitted) > 4 * math.sqrt(entries * share * (1 - share)):
        return None
    remedy = f"add --holdout {share:g}" if share else "fit with --holdout 0.2"
    return f"if the model was fitted on these entries, the scores mislead; {remedy}"


def flattered(scores: dict[str, Any], data: dict[str, Any]) -> str:
    """Of errors on a random hold-out. Lists have a warning of their own."""
    if "split" in scores or "ndcg" in scores or not (data.get("events") or {}).get("timed"):
        return ""
    text = "a random hold-out of data with times flatters; fit --split time scores the future"
    return lines(("caution", text))


def next_steps(model: Model, path: str) -> str:
    summary, path = model.summary, shlex.quote(redact(path))
    recommend = f"distcomplete recommend {path} --top 10 --out top.csv"
    recommend += " --repeats" * (summary.get("repeat_share", 0) >= COMMON_REPEATS)
    if summary["feedback"] == "implicit":
        steps = [recommend, f"distcomplete similar {path} --top 10 --out similar.csv"]
    else:
        predict = f"distcomplete predict {path} PAIRS.csv --out predictions.csv"
        steps = [f"{recommend} --by relevance", predict + " --interval 0.9" * summary["intervals"]]
    if summary["options"]["holdout"]:  # Its lists could hold what was held out.
        held = "--holdout" + " and --split" * (
            summary["options"].get("split", "random") != "random"
        )
        steps.insert(0, f"once you are content, fit again without {held}; then")
    return lines(("next", steps[0]), *(("", step) for step in steps[1:]))
