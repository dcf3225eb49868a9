"""What a model holds: a predictor of values, a scorer of relevance, or both."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from distcomplete.core.errors import InputError
from distcomplete.lists.scorer import Scorer
from distcomplete.ratings.predictor import Predictor
from distcomplete.training.ids import COLUMNS, ROWS, KnownIds
from distcomplete.training.tables import SideTables
from distcomplete.training.training_set import TrainingSet

RELEVANCE, PREDICTION = "relevance", "prediction"  # the orders of a list


@dataclass(frozen=True)
class Parts:
    """Clicks give a scorer, and equal values both. Ratings give a predictor; a scorer on demand."""

    predictor: Predictor | None
    scorer: Scorer | None

    @property
    def fitted(self) -> Predictor | Scorer:
        """The part that the fit was about. Both have one training set."""
        part = self.scorer or self.predictor
        part = part if part and part.training.feedback == "implicit" else self.predictor
        assert part is not None
        return part

    @property
    def training(self) -> TrainingSet:
        return self.fitted.training

    @cached_property
    def values(self) -> Predictor:
        """Without a predictor, the mean is all that can be said of a value."""
        return self.predictor or Predictor.constant(self.training)

    @cached_property
    def for_lists(self) -> Predictor | float:
        """What gives the lines of a list their predictions, and is small to send."""
        training = self.training
        return (
            training.units.mean if training.feedback == "implicit" else self.values.for_tasks(False)
        )

    def predictor_for(self, purpose: str) -> Predictor:
        if self.predictor is None:
            raise InputError(
                f"a model of implicit feedback ranks columns, and has no {purpose}; "
                "to predict the values, fit it with --feedback explicit"
            )
        return self.predictor

    def order(self, by: str | None) -> str:
        if by not in (None, RELEVANCE, PREDICTION):
            raise InputError(f"by is '{RELEVANCE}' or '{PREDICTION}', not {by!r}")
        if by == PREDICTION:
            self.predictor_for("ratings to predict")
        return by or (RELEVANCE if self.training.feedback == "implicit" else PREDICTION)

    def sides(self) -> list[SideTables]:
        """All that is held for each row, and for each column."""
        sides = []
        for axis in ROWS, COLUMNS:
            vocabulary, placed = self.training.sides[axis]
            tables = {} if placed is None else {"placed": placed}
            for part in self.predictor, self.scorer:
                tables |= part.tables(axis) if part else {}
            sides.append(SideTables(vocabulary, tables))
        return sides

    def with_scorer(self, scorer: Scorer) -> Parts:
        """For ratings. The scorer's training set has gained the histories."""
        return Parts(self.predictor and replace(self.predictor, training=scorer.training), scorer)

    def with_sides(self, sides: Sequence[SideTables], **changes: Any) -> Parts:
        """The changes are to the training set."""
        (rows, columns), tables = map(KnownIds.of, sides), [side.tables for side in sides]
        training = self.training._replace(rows=rows, columns=columns, **changes).held()
        return Parts(
            self.predictor and self.predictor.with_tables(training, tables),
            self.scorer and self.scorer.with_tables(training, tables),
        )
