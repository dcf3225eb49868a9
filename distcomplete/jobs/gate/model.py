"""Is the new model good enough to publish? Each rule gives a sentence, or None."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

from distcomplete.jobs.folder import Record

LEAST_EXCESS = 0.005  # over the baseline, which a model that adds nothing to it may well have
NEGLIGIBLE = 0.01  # of the spread of the values: an error of 0.0001 may double unremarked
COVERAGE_LEFT = 0.25  # of the last version's share of the columns that get recommended
CLEAR_LEAD = 1.2  # NDCG over that of the most-popular list, in a model that knows its rows


class RatingMarks(NamedTuple):
    """Of a model of ratings, on entries that no model of the chain has seen."""

    scored: int
    rmse: float
    baseline_rmse: float
    mean_rmse: float

    @property
    def has_skill(self) -> bool:
        return self.is_behind(self.mean_rmse, self.rmse)

    def is_behind(self, error: float, rival: float) -> bool:
        """Both are errors on these entries, so most of the sampling noise cancels."""
        allowed = max(LEAST_EXCESS, 1 / math.sqrt(self.scored))
        return _exceeds(error, rival, allowed, self.mean_rmse * NEGLIGIBLE / 10)

    def behind_baseline(self) -> str | None:
        if not self.is_behind(self.rmse, self.baseline_rmse):
            return None
        return (
            f"The held-out RMSE, {self.rmse:.4g}, is worse than the baseline of row and column "
            f"biases alone, {self.baseline_rmse:.4g}."
        )

    def worse_than(self, last: RatingMarks, max_rise: float) -> str | None:
        # Two to three standard errors of the ratio of two RMSEs, for Laplace to normal errors.
        allowed = max(max_rise, 2 * math.sqrt(1 / self.scored + 1 / last.scored))
        if not _exceeds(self.rmse, last.rmse, allowed, self.mean_rmse * NEGLIGIBLE):
            return None
        return (
            f"The held-out RMSE rose from {last.rmse:.4g} in the last published version to "
            f"{self.rmse:.4g}; a rise of {allowed:.0%} is allowed."
        )


class ListMarks(NamedTuple):
    """Of a model of implicit feedback, on such pairs. The baseline is the most-popular list."""

    ranked_rows: int
    ndcg: float
    recall: float
    catalogue_coverage: float
    baseline_ndcg: float

    @property
    def has_skill(self) -> bool:
        return self.ndcg > CLEAR_LEAD * self.baseline_ndcg + _noise(self.ndcg, self.ranked_rows)

    def behind_baseline(self) -> str | None:
        if not _is_behind(self.ranked_rows, self.ndcg, self.baseline_ndcg):
            return None
        return (
            f"The held-out NDCG, {self.ndcg:.4g}, is worse than the baseline of the most popular "
            f"columns, {self.baseline_ndcg:.4g}."
        )

    def worse_than(self, last: ListMarks, max_rise: float) -> str | None:
        for name, now, before in (
            ("NDCG", self.ndcg, last.ndcg),
            ("recall", self.recall, last.recall),
        ):
            noise = math.hypot(_noise(before, self.ranked_rows), _noise(before, last.ranked_rows))
            allowed = max(max_rise * before, noise)
            if not before - now <= allowed:
                return (
                    f"The held-out {name} fell from {before:.4g} in the last published version to "
                    f"{now:.4g}; a fall of {allowed:.2g} is allowed."
                )
        if self.catalogue_coverage >= COVERAGE_LEFT * last.catalogue_coverage:
            return None
        return (
            f"The lists hold {self.catalogue_coverage:.1%} of the columns, against "
            f"{last.catalogue_coverage:.1%} in the last published version."
        )


class Latest(NamedTuple):
    """Of lists, on the events after a cut. The baseline is the list of what was then trending."""

    after: str
    ranked_rows: int
    ndcg: float
    baseline_ndcg: float
    lead: float  # its NDCG over that of the most-popular list

    @property
    def has_skill(self) -> bool:
        """A model that knows its rows well may still be hardly ahead of the trend."""
        return self.lead > CLEAR_LEAD + 2 / math.sqrt(self.ranked_rows)

    def behind_baseline(self) -> None:
        """That is only a doubt: last night's lists would be further behind the trend."""

    def worse_than(self, last: Latest, max_rise: float) -> str | None:
        """Some weeks are harder to foresee than others, and then the trending list falls too."""
        due = last.ndcg * min(
            self.baseline_ndcg / last.baseline_ndcg if last.baseline_ndcg else 1, 1
        )
        noise = math.hypot(_noise(due, self.ranked_rows), _noise(due, last.ranked_rows))
        if due - self.ndcg <= max_rise * due + noise:
            return None
        return (
            f"The NDCG on the events after {self.after} fell from {last.ndcg:.4g} in the last "
            f"published version to {self.ndcg:.4g}, while that of the trending list went from "
            f"{last.baseline_ndcg:.4g} to {self.baseline_ndcg:.4g}."
        )


Score = RatingMarks | ListMarks | Latest


def score_of(facts: Record) -> Score | None:
    """From what `report.facts.gather` found."""
    scores, rivals = facts["scores"], facts["baselines"]
    if not scores and facts["latest"] and facts["fit"]["feedback"] == "implicit":
        return Latest(**facts["latest"])
    if scores and facts["fit"].get("feedback") == "implicit":
        found = scores | {"baseline_ndcg": rivals["ndcg"]}
        return ListMarks(*map(found.get, ListMarks._fields)) if scores["ranked_rows"] else None
    return scores and RatingMarks(
        scores["entries"], scores["rmse"], rivals["biases"], rivals["mean"]
    )


def score_among(metrics: Record | None) -> Score | None:
    for kind in (RatingMarks, Latest, ListMarks):
        if metrics and kind._fields[0] in metrics:
            return kind(*map(metrics.__getitem__, kind._fields))
    return None


def shrinkage(entries: int, last: int, max_shrink: float) -> str | None:
    if entries and entries >= (1 - max_shrink) * last:
        return None
    return (
        f"The input shrank by {1 - entries / last:.0%}, from {last:,} entries to {entries:,} "
        f"(max_shrink is {max_shrink:g})."
    )


def objections(score: Score, last: Score | None, max_rise: float) -> list[str]:
    worse = score.worse_than(last, max_rise) if type(last) is type(score) else None  # type: ignore[arg-type]
    return list(filter(None, [score.behind_baseline(), worse]))


def of_lists(scores: Record | None, rival: str) -> Record:
    """The metrics of the lists from a model of ratings, which is judged by its errors."""
    if not scores:
        return {}
    figures = {f"list_{name}": scores[name] for name in ("ndcg", "baseline_ndcg")}
    return figures | {"list_rows": scores["ranked_rows"], "list_baseline": rival}


def doubts(metrics: Record, by: str | None) -> Iterator[str]:
    """Where lists have clearly lost to the simple rival. It keeps nothing from being published."""
    score = score_among(metrics)
    if isinstance(score, Latest) and _is_behind(score.ranked_rows, score.ndcg, score.baseline_ndcg):
        yield f"on the events after {score.after}, the lists do worse than what was trending"
    by_prediction = isinstance(score, RatingMarks) and by != "relevance"
    advice = '; set by = "relevance" under [recommend]' * by_prediction
    findings = {"realised": "on what has arrived since, the last lists did"}
    # Those by prediction meet the most popular columns, and the job may have changed its order.
    if by_prediction == (metrics.get("list_baseline") == "popular"):
        findings["list"] = "on entries that the fit had not seen, the lists do"
    for kind, finding in findings.items():
        keys = [f"{kind}_{name}" for name in ("rows", "ndcg", "baseline_ndcg")]
        if keys[0] in metrics and _is_behind(*map(metrics.__getitem__, keys)):
            yield f"{finding} worse than the {metrics[f'{kind}_baseline']} columns{advice}"


def _is_behind(rows: int, ndcg: float, rival: float) -> bool:
    return not ndcg >= rival * (1 - LEAST_EXCESS) - _noise(rival, rows)


def _noise(mean: float, rows: int) -> float:
    """At least two standard errors of a mean over the rows, of figures from 0 to 1."""
    return 2 * math.sqrt(mean * (1 - mean) / rows)


def _exceeds(error: float, reference: float, share: float, floor: float) -> bool:
    """True for NaN too."""
    return not error - reference <= max(share * reference, floor)
