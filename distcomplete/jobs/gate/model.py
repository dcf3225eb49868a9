"""Is the new model good enough to publish? Each rule gives a sentence, or None."""

from __future__ import annotations

import math
from typing import NamedTuple

from distcomplete.jobs.folder import Record

LEAST_EXCESS = 0.005  # over the baseline, which a model that adds nothing to it may well have
NEGLIGIBLE = 0.01  # of the spread of the values: an error of 0.0001 may double unremarked
COVERAGE_LEFT = 0.25  # of the last version's share of the columns that get recommended
CLEAR_LEAD = 1.2  # NDCG over that of the most-popular list, in a model that knows its rows


class Errors(NamedTuple):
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

    def worse_than(self, last: Errors, max_rise: float) -> str | None:
        # Two to three standard errors of the ratio of two RMSEs, for Laplace to normal errors.
        allowed = max(max_rise, 2 * math.sqrt(1 / self.scored + 1 / last.scored))
        if not _exceeds(self.rmse, last.rmse, allowed, self.mean_rmse * NEGLIGIBLE):
            return None
        return (
            f"The held-out RMSE rose from {last.rmse:.4g} in the last published version to "
            f"{self.rmse:.4g}; a rise of {allowed:.0%} is allowed."
        )


class Lists(NamedTuple):
    """Of a model of implicit feedback, on such pairs. The baseline is the most-popular list."""

    ranked_rows: int
    ndcg: float
    recall: float
    catalogue_coverage: float
    baseline_ndcg: float

    @property
    def has_skill(self) -> bool:
        return self.ndcg > CLEAR_LEAD * self.baseline_ndcg + self._noise(self.ndcg)

    def behind_baseline(self) -> str | None:
        if self.ndcg >= self.baseline_ndcg * (1 - LEAST_EXCESS) - self._noise(self.baseline_ndcg):
            return None
        return (
            f"The held-out NDCG, {self.ndcg:.4g}, is worse than the baseline of the most popular "
            f"columns, {self.baseline_ndcg:.4g}."
        )

    def worse_than(self, last: Lists, max_rise: float) -> str | None:
        for name, now, before in (
            ("NDCG", self.ndcg, last.ndcg),
            ("recall", self.recall, last.recall),
        ):
            allowed = max(max_rise * before, math.hypot(self._noise(before), last._noise(before)))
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

    def _noise(self, mean: float) -> float:
        """At least two standard errors of a mean over the rows, of figures from 0 to 1."""
        return 2 * math.sqrt(mean * (1 - mean) / self.ranked_rows)


Score = Errors | Lists


def score_of(facts: Record) -> Score | None:
    """From what `report.facts.gather` found."""
    scores, rivals = facts["scores"], facts["baselines"]
    if scores and facts["fit"].get("feedback") == "implicit":
        found = scores | {"baseline_ndcg": rivals["ndcg"]}
        return Lists(*map(found.get, Lists._fields)) if scores["ranked_rows"] else None
    return scores and Errors(scores["entries"], scores["rmse"], rivals["biases"], rivals["mean"])


def score_among(metrics: Record | None) -> Score | None:
    for kind in (Errors, Lists):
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


def _exceeds(error: float, reference: float, share: float, floor: float) -> bool:
    """True for NaN too."""
    return not error - reference <= max(share * reference, floor)
