"""Steps that follow the share p = N/(mn) of the entries that are seen.

P keeps about that share of a low-rank change. So the step of 1, which is safe for any change, is
some 1/p times too short (Cai, Candès and Shen). Where the entries lie unevenly, or a
change falls on a few rows, P keeps more. That shows as curvature, and the step gives way to it.
"""

from __future__ import annotations

from typing import NamedTuple

MARGIN = 0.6  # of the longest step that the curvature allows
REGROWTH = 1.02


class LongStep(NamedTuple):
    reach: float  # the step times p
    limit: float  # the most that the method bears of the step times the curvature

    def first(self, density: float) -> float:
        return max(self.reach / density, 1.0)

    def regrown(self, step: float, density: float) -> float:
        return min(step * REGROWTH, self.first(density))

    def borne(self, step: float, curvature: float) -> float:
        """The step itself, or a shorter one if it overshoots."""
        return max(MARGIN * self.limit / curvature, 1.0) if step * curvature > self.limit else step
