"""Restarted Halpern iteration, which speeds up ADMM and the primal-dual method and tunes the step.

For a firmly nonexpansive T, the n-th point after an anchor v₀ is (n(2Tv − v) + v₀)/(n + 1).
"""

from __future__ import annotations

import math
from typing import NamedTuple

from distcomplete.recovery.arrays import Array, norm

LARGEST_CHANGE = 10.0  # of the step, at one restart
STEP_RANGE = 1e8  # about the first step


class Anchor(NamedTuple):
    """The primal and dual point of the last restart, and ‖Tv − v‖ as it went since."""

    primal: Array
    dual: Array
    age: int = 0
    first: float = math.inf
    last: float = math.inf

    def is_spent(self, distance: float, k: int) -> bool:
        """After enough progress, after some progress and then none, or after long enough."""
        return self.age > 0 and (
            distance <= 0.2 * self.first
            or self.last < distance <= 0.8 * self.first
            or self.age >= 0.2 * k + 3
        )

    def aged(self, distance: float) -> Anchor:
        first = self.first if self.age else distance
        return self._replace(age=self.age + 1, first=first, last=distance)

    def pull(self, origin: Array, point: Array, image: Array) -> Array:
        """The next point, given T(point) = image. `origin` is the anchor in the same variable."""
        return (self.age * (2 * image - point) + origin) / (self.age + 1)

    def balanced(self, step: float, first_step: float, primal: Array, dual: Array) -> float:
        """A step nearer to the ratio of the primal to the dual distance travelled."""
        moved, dual_moved = norm(primal - self.primal), step * norm(dual - self.dual)
        if max(moved, dual_moved) <= 1e-13 * norm(primal):
            return step
        change = math.sqrt(moved / dual_moved) if dual_moved else math.inf
        step *= min(max(change, 1 / LARGEST_CHANGE), LARGEST_CHANGE)
        return min(max(step, first_step / STEP_RANGE), first_step * STEP_RANGE)
