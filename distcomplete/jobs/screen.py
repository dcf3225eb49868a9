"""What speaks against taking a new file in, before any fit. Each rule gives a sentence, or None.

The limits are wide where a file has few rows or columns, since one person may fill it.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from distcomplete.jobs.profile import Agreement, Profile, span_of

LEAST_ENTRIES = 30  # of a file, for any rule but that of the range
LEAST_BEYOND, SHARE_BEYOND = 5, 0.02
SHIFT, STRETCH = 0.5, 1.35  # allowed of a large file: in standard deviations, and as a factor
SIGNIFICANT = 4.0  # standard errors
LEAST_POWER = 6.0  # A test that a good file would pass by fewer standard errors is not made.
LEAST_SLOPE = 0.35
LEAST_CONTESTS = 300
LEAST_ROWS = 5  # in effect, for contests: fewer people may simply be alike
LEAST_NEW_IDS = 20
KNOWN_LEFT = 0.1  # of the usual share of entries with a known id
RECENT_FILES = 3


class Traits(NamedTuple):
    """What is remembered of a file that was taken in, so that the limits follow a slow drift."""

    entries: int
    mean: float
    spread: float
    known_rows: float
    known_columns: float


class Screen(NamedTuple):
    summary: dict[str, Any]  # the latest model's
    spread: float | None  # the standard deviation of its values
    skilled: bool  # whether it was better than the simplest rival on held-out entries
    recent: Sequence[Traits]
    summed: bool = False  # Its values are sums of lines, which a file's values are not.

    def objection(self, profile: Profile) -> tuple[str, str] | None:
        """The first rule that the file breaks: its name, and the sentence."""
        rules = {
            "swapped": self._swapped,
            "ids": self._strangers,
            "range": self._range,
            "scale": self._scale,
            "reversed": self._reversed,
            "noise": self._noise,
        }
        if self.summed:
            del rules["range"], rules["scale"]
        for name, rule in rules.items():
            if (profile.entries >= LEAST_ENTRIES or name == "range") and (reason := rule(profile)):
                return name, reason
        return None

    def traits(self, profile: Profile) -> Traits:
        mean, square = profile.moments / profile.entries
        span, spread = span_of(self.summary), math.sqrt(max(square - mean**2, 0))
        known = (profile.known / profile.entries).tolist()
        return Traits(
            profile.entries, float(self.summary["minimum"] + span * mean), span * spread, *known
        )

    def _usual(self) -> Traits | None:
        if not self.recent:
            return None
        weights = [each.entries for each in self.recent]
        return Traits(sum(weights), *np.average(self.recent, axis=0, weights=weights)[1:])

    def _swapped(self, profile: Profile) -> str | None:
        """Numbers may be ids on both sides, so where those cannot tell, the values must."""
        (staying, crossing), views = profile.sides, (profile.plain, profile.swapped)
        given, swapped = (_best(sums).clustered_z for sums in views)
        by_ids = crossing >= LEAST_NEW_IDS + 3 * staying and given < max(SIGNIFICANT, swapped)
        if by_ids or swapped > max(SIGNIFICANT, 2 * given):
            return "its rows and columns seem to be swapped: the model knows it the other way round"
        return None

    def _strangers(self, profile: Profile) -> str | None:
        """Many new rows are normal. New columns are if they were before, or if they come whole."""
        usual, summary = self._usual(), self.summary
        expected = (usual.known_rows, usual.known_columns) if usual else (0.0, 1.0)
        for k, side in enumerate(("rows", "columns")):
            share, new = profile.known[k] / profile.entries, profile.new_ids[k]
            if expected[k] < 0.5 or share >= KNOWN_LEFT * expected[k] or new < LEAST_NEW_IDS:
                continue
            if (profile.entries - profile.known[k]) / new < 0.7 * summary["entries"] / summary[
                side
            ]:
                return (
                    f"only {share:.0%} of its entries are in {side} that the model knows; "
                    "the form of the ids may have changed"
                )
        return None

    def _range(self, profile: Profile) -> str | None:
        if profile.beyond < max(LEAST_BEYOND, SHARE_BEYOND * profile.entries):
            return None
        return (
            f"{profile.beyond / profile.entries:.0%} of its values are well outside the range so "
            f"far, {self.summary['minimum']:.4g} to {self.summary['maximum']:.4g}"
        )

    def _scale(self, profile: Profile) -> str | None:
        """It must resemble either all of the data so far, or the last few files."""
        if not self.spread:
            return None
        own, mean, usual = self.traits(profile), self.summary["mean"], self._usual()
        voices = profile.entries**2 / profile.crowding.max()  # Kish's effective number of ids
        reach = max(self.summary["maximum"] - mean, mean - self.summary["minimum"]) / self.spread
        # The square of the reach bounds the kurtosis, and so the sampling error of a spread.
        stretch = math.log(STRETCH) + 0.6 / math.sqrt(voices) + reach / math.sqrt(own.entries)
        shift = (SHIFT + 1.3 / math.sqrt(voices)) * self.spread
        for centre, spread in [(mean, self.spread), *([usual[1:3]] if usual else [])]:
            ratio = max(own.spread, 0.05 * self.spread) / max(spread, 0.05 * self.spread)
            if abs(own.mean - centre) <= shift and abs(math.log(ratio)) <= stretch:
                return None
        return (
            f"its values have a mean of {own.mean:.3g} and a standard deviation of "
            f"{round(own.spread / self.spread, 6) * self.spread:.3g}, against {mean:.3g} and "
            f"{self.spread:.3g} so far"
        )

    def _reversed(self, profile: Profile) -> str | None:
        found = _best(profile.plain)
        if self.skilled and found.z < -SIGNIFICANT and found.slope < -LEAST_SLOPE:
            return "its values seem to be reversed: they are low where the model expects them high"
        return None

    def _noise(self, profile: Profile) -> str | None:
        if not self.skilled:
            return None
        contests, wins = profile.contests[0]
        if profile.entries**2 / profile.crowding[0] < LEAST_ROWS:
            contests = 0
        # A share of wins over a few decoys has a standard deviation of about a third.
        won = any(w - n / 2 > SIGNIFICANT * math.sqrt(n) / 3 for n, w in profile.contests)
        if contests >= LEAST_CONTESTS and not won:
            return (
                f"its pairs look like noise: the model prefers them to pairs made at random "
                f"{wins / contests:.0%} of the time"
            )
        views = _best(profile.plain), _best(profile.folded)
        telling = any(view.power >= LEAST_POWER for view in views)
        if telling and all(view.z < SIGNIFICANT and view.slope < LEAST_SLOPE for view in views):
            correlation = views[1].z / math.sqrt(max(views[1].freedom, 1))
            return (
                "its values look like noise: their correlation with the model's predictions is "
                f"{correlation:.2f}"
            )
        return None


def _best(sums: np.ndarray) -> Agreement:
    """Within rows, if they are long enough to tell."""
    overall, within = Agreement(*sums[0]), Agreement(*sums[1])
    return within if within.power >= min(2 * SIGNIFICANT, overall.power) else overall
