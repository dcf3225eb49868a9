"""The entries on which the default solver judges its own choices."""

from __future__ import annotations

import math

import numpy as np

from distcomplete.blocked.problem import Problem
from distcomplete.blocked.sampling import Entries
from distcomplete.iteration.driver import Record
from distcomplete.linalg.calibration import count_errors
from distcomplete.linalg.lowrank import Factors, from_residuals


def share(entries: int) -> float:
    """A tenth of a small set, less of a large one, and none if too few would be left to judge."""
    return 0.0 if entries < 200 else min(0.1, max(5000 / entries, 0.03), 500_000 / entries)


def scored(problem: Problem, squares: float, otherwise: float) -> tuple[float, Record]:
    """The mean of the validation entries' squared errors, if there are any, and its record."""
    if not problem.validating:
        return otherwise, {}
    error = squares / problem.held_weight
    return error, {"validation_rmse": math.sqrt(error) * problem.scale}


def calibrate(problem: Problem, factors: Factors, error: float) -> np.ndarray:
    """The errors on the validation entries, counted in units of their root mean square."""
    return from_residuals(_count, problem, factors, 0, unit=math.sqrt(error) or 1.0)[1]


def _count(entries: Entries, errors: np.ndarray, unit: float) -> tuple[None, np.ndarray]:
    return None, count_errors(errors[entries.validation] / unit)
