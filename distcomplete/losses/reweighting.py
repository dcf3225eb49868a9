"""A problem whose entries have the weights that its loss gives their residuals."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from distcomplete.blocked.problem import Loss, Problem
from distcomplete.blocked.sampling import Entries
from distcomplete.linalg.calibration import count_errors, half_width
from distcomplete.linalg.inference import NOISE_FLOOR
from distcomplete.linalg.lowrank import Factors, residuals

LEVEL = 0.8  # the quantile of the residuals that gives their scale: wild ones cannot move it


def reweighted(problem: Problem, factors: Factors | None) -> Problem:
    """At these factors; without any, by the values alone. A squared loss changes nothing."""
    if problem.loss is None:
        return problem
    given, engine = problem.given or problem, problem.engine
    if factors is None:
        centre = (given.mean - given.offset) / given.scale
        errors = [engine.view(_less, side.blocks, centre=centre) for side in given.sides]
    else:
        errors = [residuals(given, factors, k) for k in range(2)]
    counts = engine.sum(count_errors, errors[0])
    spread = max(half_width(counts, LEVEL) / half_width(None, LEVEL), math.sqrt(NOISE_FLOOR))
    spread = max(spread, 1.0) if factors is None else spread
    blocks = (
        engine.map(_weighted, side.blocks, own, loss=given.loss, spread=spread)
        for side, own in zip(given.sides, errors, strict=True)
    )
    return replace(given.with_blocks(*blocks), given=given)


def _less(entries: Entries, centre: float) -> np.ndarray:
    return entries.values - centre


def _weighted(entries: Entries, errors: np.ndarray, loss: Loss, spread: float) -> Entries:
    weights = loss.weight(errors / spread) * entries.weighting(holding_out=False)
    return entries._replace(weights=weights.astype(np.float32))
