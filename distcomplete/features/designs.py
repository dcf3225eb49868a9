"""The features of both sides of a problem, in panels. They are made when first needed."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

from distcomplete.blocked.problem import Problem
from distcomplete.features.pattern import PatternFeatures, pattern_features
from distcomplete.features.regression import Design, Group, Matrices

if TYPE_CHECKING:
    from distcomplete.features.table import FeatureTable


class Designs:
    """`tables` are the user's, in the order of the problem's sides. No checkpoint holds these."""

    def __init__(
        self, problem: Problem, tables: Sequence[FeatureTable | None] = (None, None), seed: int = 0
    ) -> None:
        self.problem, self.tables, self.seed = problem, tables, seed

    @cached_property
    def pattern(self) -> list[PatternFeatures]:
        return pattern_features(self.problem, self.seed)

    @cached_property
    def _given(self) -> list[Any]:
        pairs = zip(self.problem.sides, self.tables, strict=True)
        return [table and side.spread(table.aligned(len(side))) for side, table in pairs]

    def of(self, k: int, pattern: bool) -> Design | None:
        """Of side k: the pattern's features if asked for, and then the user's."""
        parts, groups = [], []
        if pattern:
            parts.append(self.pattern[k].features)
            groups += [Group(1), Group(self.pattern[k].width)]
        if table := self.tables[k]:
            parts.append(self._given[k])
            groups += table.encoding.groups
        if not parts:
            return None
        return Design(self.problem.sides[k].view(_together, *parts), groups)


def _together(*matrices: Any) -> Matrices:
    return matrices
