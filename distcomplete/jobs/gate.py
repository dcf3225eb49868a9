"""What speaks against publishing a model. Each rule gives a sentence, or None."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

LEAST_SCORED = 50  # new entries below this number are only judged along with all the others
LEAST_EXCESS = 0.005  # over the baseline, which a model that adds nothing to it may well have
NEGLIGIBLE = 0.01  # of the spread of the values: an error of 0.0001 may double unremarked
SKILL_LEFT = 0.1  # of the last version's lead over the mean


class Score(NamedTuple):
    """Errors on entries that no model of the chain has seen."""

    scored: int
    rmse: float
    baseline_rmse: float
    mean_rmse: float

    @classmethod
    def of(cls, facts: dict[str, Any]) -> Score | None:
        scores, rivals = facts["scores"], facts["baselines"]
        return scores and cls(scores["entries"], scores["rmse"], rivals["biases"], rivals["mean"])

    @classmethod
    def among(cls, metrics: dict[str, Any] | None) -> Score | None:
        return (
            cls(*map(metrics.__getitem__, cls._fields)) if metrics and "rmse" in metrics else None
        )


def shrinkage(entries: int, last: int, max_shrink: float) -> str | None:
    if entries and entries >= (1 - max_shrink) * last:
        return None
    return (
        f"The input shrank by {1 - entries / last:.0%}, from {last:,} entries to {entries:,} "
        f"(max_shrink is {max_shrink:g})."
    )


def objections(
    score: Score | None, fresh: Score | None, last: Score | None, max_rise: float
) -> list[str]:
    """`fresh` is the score in the files that the last version did not have."""
    if score is None:
        return []
    found = [_behind_baseline(score)]
    if last is not None:
        found.append(_rise(score, last, max_rise) or _no_signal(fresh, last, max_rise))
    return list(filter(None, found))


def is_behind(error: float, rival: float, score: Score) -> bool:
    """Both are errors on the entries of this score, so most of the sampling noise cancels."""
    allowed = max(LEAST_EXCESS, 1 / math.sqrt(score.scored))
    return _exceeds(error, rival, allowed, score.mean_rmse * NEGLIGIBLE / 10)


def _behind_baseline(score: Score) -> str | None:
    if not is_behind(score.rmse, score.baseline_rmse, score):
        return None
    return (
        f"The held-out RMSE, {score.rmse:.4g}, is worse than the baseline of row and column "
        f"biases alone, {score.baseline_rmse:.4g}."
    )


def _rise(score: Score, last: Score, max_rise: float) -> str | None:
    allowed = max(max_rise, _noise(score, last))
    if not _exceeds(score.rmse, last.rmse, allowed, score.mean_rmse * NEGLIGIBLE):
        return None
    return (
        f"The held-out RMSE rose from {last.rmse:.4g} in the last published version to "
        f"{score.rmse:.4g}; a rise of {allowed:.0%} is allowed."
    )


def _no_signal(fresh: Score | None, last: Score, max_rise: float) -> str | None:
    """One night's scrambled file hardly moves the error over all nights."""
    if fresh is None or fresh.scored < LEAST_SCORED or not (fresh.mean_rmse and last.mean_rmse):
        return None
    now, before = fresh.rmse / fresh.mean_rmse, last.rmse / last.mean_rmse
    lost = 1 - now < SKILL_LEFT * (1 - before)
    if not (lost and _exceeds(now, before, max(max_rise, _noise(fresh, last)), 0)):
        return None
    return (
        f"The new values look like noise: on them the held-out RMSE is {now:.0%} of that of "
        f"the mean alone, against {before:.0%} in the last published version."
    )


def _noise(one: Score, other: Score) -> float:
    """Two to three standard errors of the ratio of two RMSEs, for Laplace to normal errors."""
    return 2 * math.sqrt(1 / one.scored + 1 / other.scored)


def _exceeds(error: float, reference: float, share: float, floor: float) -> bool:
    """True for NaN too."""
    return not error - reference <= max(share * reference, floor)
