"""Sums over the entries of a new file, set against the latest model."""

from __future__ import annotations

import math
import operator
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from distcomplete.core.ids import UNKNOWN, to_numpy
from distcomplete.ingest.batch import Batch
from distcomplete.jobs.arrivals import where
from distcomplete.jobs.gate.promotion import promoted
from distcomplete.model.model import Model, parts_of

SIGNIFICANT = 4.0  # standard errors
LEAST_NEW_IDS = 20
EVIDENT = 10.0  # standard errors of agreement, beyond which no row need be folded in
LEAST_CONTESTS = 300
LEAST_ROWS = 5  # in effect, for contests: fewer people may simply be alike
DECOYS = 4  # for each pair of implicit feedback


class Agreement(NamedTuple):
    """Centred sums of squares and products, of predictions p and values y."""

    freedom: float
    pp: float
    py: float
    yy: float
    by_column: float  # Σ over the columns of their own py, squared

    @classmethod
    def best(cls, sums: np.ndarray) -> Agreement:
        """Within rows, if they are long enough to tell."""
        overall, within = cls(*sums[0]), cls(*sums[1])
        return within if within.power >= min(2 * SIGNIFICANT, overall.power) else overall

    @property
    def slope(self) -> float:
        """1 if the model is right on average, 0 for noise, and −1 for reversed values."""
        return self.py / self.pp if self.pp else 0.0

    @property
    def power(self) -> float:
        """By how many standard errors a slope of 1 would stand out from noise."""
        return math.sqrt(self.pp * self.freedom / self.yy) if self.yy else 0.0

    @property
    def z(self) -> float:
        """By how many it does: the permutation test of a correlation (Pitman, 1937)."""
        return self.slope * self.power

    @property
    def clustered_z(self) -> float:
        """With each column as one witness (Liang and Zeger, 1986): a few may agree by chance."""
        return self.py / math.sqrt(self.by_column) if self.by_column else 0.0


class Profile(NamedTuple):
    """Every field is a sum, or an array of sums, so the profiles of parts add up."""

    entries: int
    promoted: int  # more entries, which count in `sides` alone
    moments: np.ndarray  # Σ x and Σ x², for x in the model's range as 0 to 1
    beyond: int  # values well outside that range
    known: np.ndarray  # entries whose row the model knows, and whose column
    sides: np.ndarray  # ids that the model knows only on this side, and only on the other
    crowding: np.ndarray  # Σ entries², over the rows and over the columns
    new_ids: np.ndarray  # of each side: the most that one part has
    plain: np.ndarray  # an Agreement over all entries, and one within rows
    folded: np.ndarray  # the same, where half of a new row predicts its other half
    swapped: np.ndarray  # as `plain`, with the two ids exchanged
    contests: np.ndarray  # implicit: pairs set against decoys, and their wins; all, then the new

    @property
    def lead(self) -> float | None:
        contests, wins = self.contests[0]
        if contests < LEAST_CONTESTS or self.entries**2 / self.crowding[0] < LEAST_ROWS:
            return None
        return float(wins / contests - 0.5)

    def plus(self, other: Profile) -> Profile:
        sums = Profile(*map(operator.add, self, other))
        return sums._replace(new_ids=np.maximum(self.new_ids, other.new_ids))


class Traits(NamedTuple):
    """What is remembered of a file that was taken in, so that the limits follow a slow drift."""

    entries: int
    mean: float
    spread: float
    known_rows: float
    known_columns: float
    lead: float | None = None  # its share of the contests beyond a half, if they could tell


class Precedent(NamedTuple):
    """What a new file is compared with."""

    summary: dict[str, Any]  # the latest model's
    spread: float | None  # the standard deviation of its values
    skilled: bool  # whether it was better than the simplest rival on held-out entries
    recent: Sequence[Traits]
    summed: bool = False  # Its values are sums of lines, which a file's values are not.

    @property
    def usual(self) -> Traits | None:
        if not self.recent:
            return None
        weights = [each.entries for each in self.recent]
        means = np.average([each[1:5] for each in self.recent], axis=0, weights=weights)
        leads = [each.lead for each in self.recent if each.lead is not None]
        return Traits(sum(weights), *means)._replace(lead=max(leads, default=None))

    def traits(self, profile: Profile) -> Traits:
        mean, square = profile.moments / profile.entries
        low, span = self.summary["minimum"], _span(self.summary)
        known, spread = profile.known / profile.entries, math.sqrt(max(square - mean**2, 0))
        traits = Traits(profile.entries, float(low + span * mean), span * spread, *known.tolist())
        return traits._replace(lead=profile.lead)


def profile_of(entries: Batch, model: Model) -> Profile:
    summary, lines = model.summary, len(entries.values)
    implicit, (codes, known) = summary.get("feedback") == "implicit", _identified(entries, model)
    crossed = _known(model, entries.columns, entries.rows)[::-1]
    sides = [sum(_distinct(codes, only)) for only in (known & ~crossed, crossed & ~known)]
    if implicit and (news := promoted(entries, model, codes)).any():
        codes, known = _identified(entries := where(entries, ~news), model)
    rows, columns, values = entries[:3]
    low, span = summary["minimum"], _span(summary)
    # A few wild values are the robust loss's to deal with, and must not own the sums.
    scaled = np.clip((values - low) / span, -1, 2)
    plain = folded = swapped = np.zeros((2, len(Agreement._fields)))
    contests = np.zeros((2, 2))
    if implicit:
        contests = _contests(entries, model, codes[0], known)
    else:
        predicted = model.predict(rows, columns) / span
        plain = folded = _agreements(predicted, scaled, codes, known[1])
        swapped = _agreements(model.predict(columns, rows) / span, scaled, codes[::-1], crossed[0])
        if Agreement(*plain[1]).z < EVIDENT and (new := known[1] & ~known[0]).any():
            half = _halves(codes[0], new)
            for own, folded_in in _folded_in(entries, model, half):
                predicted[own] = folded_in.predict(*where(entries, own)[:2]) / span
            folded = _agreements(predicted, scaled, [3 * codes[0] + half, codes[1]], known[1])
    return Profile(
        len(values),
        lines - len(values),
        np.array([scaled.sum(), scaled @ scaled]),
        int(np.count_nonzero(np.abs(scaled - (summary["maximum"] - low) / span / 2) > 0.625)),
        known.sum(axis=1),
        np.array(sides),
        np.array([np.square(np.bincount(side), dtype=float).sum() for side in codes]),
        np.array(_distinct(codes, ~known)),
        plain,
        folded,
        swapped,
        contests,
    )


def _span(summary: dict[str, Any]) -> float:
    return summary["maximum"] - summary["minimum"] or abs(summary["mean"]) or 1.0


def _identified(entries: Batch, model: Model) -> tuple[list[np.ndarray], np.ndarray]:
    """For both sides: a number for each entry's id, and whether the model knows that id."""
    codes = [to_numpy(ids.dictionary_encode().indices) for ids in (entries.rows, entries.columns)]
    return codes, _known(model, entries.rows, entries.columns)


def _known(model: Model, rows: pa.Array, columns: pa.Array) -> np.ndarray:
    return np.array(parts_of(model).training.locate(rows, columns, quiet=True)) != UNKNOWN


def _distinct(codes: list[np.ndarray], masks: np.ndarray) -> list[int]:
    pairs = zip(codes, masks, strict=True)
    return [int(np.count_nonzero(np.bincount(side[mask]))) for side, mask in pairs]


def _agreements(
    predicted: np.ndarray, values: np.ndarray, codes: list[np.ndarray], in_known_column: np.ndarray
) -> np.ndarray:
    """Over all entries, and within rows, where the level of an unknown row does not matter."""
    (rows, columns), sums = codes, []
    for kept, groups in ((slice(None), 0 * rows), (in_known_column, rows[in_known_column])):
        sizes = np.bincount(groups)
        p, y = (
            x[kept] - (np.bincount(groups, x[kept]) / np.maximum(sizes, 1))[groups]
            for x in (predicted, values)
        )
        by_column = np.square(np.bincount(columns[kept], p * y)).sum()
        sums.append([len(y) - np.count_nonzero(sizes), p @ p, p @ y, y @ y, by_column])
    return np.array(sums)


def _halves(rows: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """1 and 2 by turns through the chosen entries of each row, and 0 elsewhere."""
    half, places = np.zeros(len(rows), np.int64), np.flatnonzero(chosen)
    half[places[np.argsort(rows[places], kind="stable")]] = 1 + np.arange(len(places)) % 2
    return half


def _folded_in(
    entries: Batch, model: Model, half: np.ndarray
) -> Iterator[tuple[np.ndarray, Model]]:
    """Each half, with a model that has been given the other."""
    for own, other in ((half == 1, half == 2), (half == 2, half == 1)):
        if own.any() and other.any():
            yield (
                own,
                model.fold_in(pa.table([*where(entries, other)[:3]], ["row", "column", "value"])),
            )


def _contests(entries: Batch, model: Model, rows: np.ndarray, known: np.ndarray) -> np.ndarray:
    """How often two pairs of different rows outscore the same with their columns exchanged.

    Both have the same columns, so popularity cancels, and pairs made at random win half the time.
    The second line leaves out contests with a pair that the model was fitted on: it scores those so
    high that, in dense data, they would beat sound new pairs.
    """
    half, random = _halves(rows, known[1] & ~known[0]), np.random.default_rng(0)
    sums = np.zeros((2, 2))
    for own, scorer in [(known[0] & known[1], model), *_folded_in(entries, model, half)]:
        if not own.any():
            continue
        asked = where(entries, own)
        scores = scorer.score(asked.rows, asked.columns)
        others = [random.permutation(len(scores)) for _ in range(DECOYS)]
        for other, new in zip(others, _all_new(scorer, asked, others), strict=True):
            lead = scores - scorer.score(asked.rows, asked.columns.take(other))
            lead += scores[other] - scorer.score(asked.rows.take(other), asked.columns)
            apart = rows[own][other] != rows[own]
            for line, kept in zip(sums, (apart, apart & new), strict=True):
                line += kept.sum() / DECOYS, (np.sign(lead[kept]) + 1).sum() / 2 / DECOYS
    return sums


def _all_new(model: Model, entries: Batch, others: list[np.ndarray]) -> list[np.ndarray]:
    """For each order of rivals, the contests in which the model has seen none of the four pairs."""
    fitted = parts_of(model).training
    rows, columns = fitted.locate(entries.rows, entries.columns, quiet=True)
    own, *decoys = fitted.seen.holds(
        np.array([rows, *(side for other in others for side in (rows, rows[other]))]),
        np.array([columns, *(side for other in others for side in (columns[other], columns))]),
    )
    crossed = zip(others, decoys[::2], decoys[1::2], strict=True)
    return [~(own | own[other] | first | second) for other, first, second in crossed]
