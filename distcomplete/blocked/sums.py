"""The range of some values, as a reply that adds up over blocks."""

from __future__ import annotations

from typing import NamedTuple


class Extremes(NamedTuple):
    minimum: float
    maximum: float

    def plus(self, other: Extremes) -> Extremes:
        return Extremes(min(self.minimum, other.minimum), max(self.maximum, other.maximum))
