"""What a `LowRankImputer` of 0.1.0 held, in the shape in which it was pickled."""

from __future__ import annotations

from collections import namedtuple
from typing import Any

Columns = namedtuple("Columns", "mean deviation minimum maximum floor ceiling")


class Imputation:
    columns: Columns

    def state(self) -> dict[str, Any]:
        """As format 2 has it."""
        return vars(self) | {"columns": self.columns._asdict()}
