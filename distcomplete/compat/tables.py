"""The imputers of earlier releases, in the shape in which they were pickled."""

from __future__ import annotations

from collections import namedtuple
from typing import Any

import numpy as np

from distcomplete.tables.hidden.kinds import KINDS

Columns = namedtuple("Columns", "mean deviation minimum maximum floor ceiling")


class Imputation:
    """What a `LowRankImputer` of 0.1.0 held."""

    columns: Columns


def migrated(state: dict[str, Any], version: int) -> dict[str, Any]:
    """An estimator's state, in today's format."""
    if version < 2 and (old := state.get("_imputation")):
        state = state | {"_imputation": vars(old) | {"columns": old.columns._asdict()}}
    if version < 3 and "categories" in state:
        state = {"category": (), "_coded": []} | state
    if version < 3 and (old := state.get("_filler")):
        scores = old["scores"] | {"interpolated": np.full(len(old["scores"]["errors"]), np.nan)}
        if blend := old["blend"]:  # One set of weights served every kind of hole.
            encoding = blend["encoding"] | {
                "roots": np.zeros(len(blend["encoding"]["levels"]), bool)
            }
            ratios = np.ones(len(blend["lifts"]))
            blend = blend | {
                "encoding": encoding,
                "weights": [blend["weights"]] * KINDS,
                "ratios": ratios,
            }
        state = state | {"_filler": old | {"scores": scores, "blend": blend, "misses": None}}
    return state
