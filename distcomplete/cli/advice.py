"""The end of a fit, for a person: how good the model is, and what to type next."""

from __future__ import annotations

import math
import shlex
from typing import Any

from distcomplete.cli.display import lines
from distcomplete.core.locations import redact
from distcomplete.model.model import Model, parts_of

_UNJUDGED = "not measured; --holdout 0.2 scores the model on entries that it has not seen"


def quality(model: Model, held_out: dict[str, Any] | None) -> str:
    """Beside a baseline that costs no further fit: the mean, or the most popular columns."""
    summary = model.summary
    if summary["feedback"] == "implicit":
        if held_out is not None:
            return ""  # Those scores come with the baseline's.
        if summary["warm_started"] or "validation_popular_ndcg" not in summary:
            return lines(("quality", _UNJUDGED))
        return lines(
            ("quality", f"NDCG {summary['validation_ndcg']:.4f} on validation entries"),
            ("baseline", f"NDCG {summary['validation_popular_ndcg']:.4f} from the most popular"),
        )
    # Under the robust loss the scale leaves out the wild values, which the errors include.
    comparable = summary["options"]["solver"] == "svt" and summary["loss"] == "squared"
    units = parts_of(model).training.units
    comparable &= units.offset == units.mean and units.minimum < units.maximum
    baseline = ("baseline", f"RMSE {units.scale:.4g} from the mean alone" if comparable else None)
    if held_out is not None:
        return lines(baseline)
    errors = [record["validation_rmse"] for record in model.history if "validation_rmse" in record]
    if summary["warm_started"] or not errors:  # A warm start has seen the validation entries.
        return lines(("quality", _UNJUDGED))
    return lines(("quality", f"RMSE {min(errors):.4g} on validation entries"), baseline)


def seen_before(model: Model, entries: int) -> str | None:
    """For a score on as many entries as the model's own source had."""
    share, fitted = model.summary["options"]["holdout"], model.summary["entries"]
    if abs(entries * (1 - share) - fitted) > 4 * math.sqrt(entries * share * (1 - share)):
        return None
    remedy = f"add --holdout {share:g}" if share else "fit with --holdout 0.2"
    return f"if the model was fitted on these entries, the scores mislead; {remedy}"


def next_steps(model: Model, path: str) -> str:
    summary, path = model.summary, shlex.quote(redact(path))
    recommend = f"distcomplete recommend {path} --top 10 --out top.csv"
    if summary["feedback"] == "implicit":
        steps = [recommend, f"distcomplete similar {path} --top 10 --out similar.csv"]
    else:
        predict = f"distcomplete predict {path} PAIRS.csv --out predictions.csv"
        steps = [f"{recommend} --by relevance", predict + " --interval 0.9" * summary["intervals"]]
    if summary["options"]["holdout"]:  # Its lists could hold what was held out.
        steps.insert(0, "once you are content, fit again without --holdout; then")
    return lines(("next", steps[0]), *(("", step) for step in steps[1:]))
