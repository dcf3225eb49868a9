"""About how long a fit still has to go."""

from __future__ import annotations

import statistics
from collections import deque

from distcomplete.iteration.driver import Limits, Record

# A stage ends when it stops gaining, so its length is known only by experience. For each stage:
# the steps that it usually takes, and those of all that usually follow it, in steps of its own.
USUAL_STEPS = {
    "start": (1, 22),
    "path": (30, 10),
    "threshold": (6, 20),
    "refine": (6, 4),
    "features": (4, 1),
    "refine-all": (1, 0),
    "spectrum": (4, 8),
    "least squares": (3, 5),
    "blend": (1, 4),
    "final spectrum": (2, 2),
    "final least squares": (2, 0),
}
RECENT = 5  # steps, whose median time is taken for each one to come


class Estimate:
    """For other stages, which run to a tolerance, it is a bound: the time until a limit is met."""

    def __init__(self, limits: Limits) -> None:
        self.limits, self.steps_in_stage = limits, 0
        self.last: Record = {}
        self.durations: deque[float] = deque(maxlen=RECENT)

    def add(self, record: Record) -> None:
        if self.last:  # The first step also compiles, or follows a checkpoint.
            self.durations.append(record["seconds"] - self.last["seconds"])
        same_stage = record["stage"] == self.last.get("stage")
        self.steps_in_stage = self.steps_in_stage + 1 if same_stage else 1
        self.last = record

    @property
    def is_bound(self) -> bool:
        return self.last["stage"] not in USUAL_STEPS

    @property
    def steps_left(self) -> int:
        allowed = self.limits.max_iter - self.last["iteration"]
        if self.is_bound:
            return allowed
        own, following = USUAL_STEPS[self.last["stage"]]
        return min(max(own - self.steps_in_stage, min(own - 1, 1)) + following, allowed)

    @property
    def share_done(self) -> float:
        return self.last["iteration"] / (self.last["iteration"] + self.steps_left)

    def __str__(self) -> str:
        """Empty while there is nothing to go by, or nothing worth waiting for."""
        if not self.durations:
            return ""
        seconds = self.steps_left * statistics.median(self.durations)
        if self.limits.max_seconds is not None:
            seconds = min(seconds, self.limits.max_seconds - self.last["seconds"])
        if seconds < 1:
            return ""
        return f"{'at most' if self.is_bound else 'about'} {roughly(seconds)} left"


def roughly(seconds: float) -> str:
    if seconds < 90:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"
