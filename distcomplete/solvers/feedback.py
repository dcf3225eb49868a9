"""Whether the values are to be predicted, or only say what each row took."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from distcomplete.blocked.observations import Observations
from distcomplete.core.errors import InputError, warn
from distcomplete.lists.ranker import refuse_negative_counts
from distcomplete.solvers.options import FitOptions

LEAST_COUNTS = 100  # from fewer, nobody can tell a long tail


def is_implicit(observations: Observations, options: FitOptions) -> bool:
    """Unless it is said: equal values are, except to one who chose a way of fitting values."""
    if options.feedback != "auto" or options.solver != "svt":
        return options.feedback == "implicit"
    if observations.summary["detected"].get("pairs"):
        return True
    full = observations.entries == math.prod(observations.shape)  # so there is nothing to rank
    return (
        observations.minimum == observations.maximum and not full and not options.only_for_values()
    )


def with_feedback(observations: Observations, options: FitOptions, compared: bool) -> FitOptions:
    """The options, saying "implicit" if that is what the data are.

    `compared`: there is a reference, which only values can be compared with.
    """
    if compared and options.feedback == "implicit":
        raise InputError("a reference is for fitting values, not for implicit feedback")
    if compared:
        return options
    if not is_implicit(observations, options):
        if options.feedback == "auto" and options.solver == "svt":
            _hint_at_counts(observations)
        return options
    if options.feedback == "implicit" or observations.minimum < observations.maximum:
        refuse_negative_counts(observations)
    return replace(options, feedback="implicit")


def has_one_value(observations: Observations) -> bool:
    """As opposed to pairs of ids, which have none."""
    pairs = observations.summary["detected"].get("pairs")
    return not pairs and observations.minimum == observations.maximum


def _hint_at_counts(observations: Observations) -> None:
    """Whole numbers from 0 or 1 up, most of them far below the largest."""
    least, mean, most = observations.minimum, observations.mean, observations.maximum
    sparse = 2 * observations.entries < observations.shape[0] * observations.shape[1]
    long_tail = most > 10 and most - least > 10 * (mean - least)
    if not (sparse and long_tail and least >= 0 and observations.entries >= LEAST_COUNTS):
        return
    values = observations.loaders[0]().values
    if (values == np.rint(values)).all():
        warn(
            f"the values look like counts (whole numbers with a mean of {mean:.3g}, up to "
            f"{most:,.0f}), and are fitted as ratings. To recommend from plays or purchases, use "
            "--feedback implicit; --feedback explicit silences this"
        )
