"""From the events that were read to the histories that a model keeps."""

from __future__ import annotations

from functools import partial

import numpy as np

from distcomplete.blocked.events import EventBlock, EventLoader
from distcomplete.blocked.observations import Observations
from distcomplete.blocked.splits import split_events
from distcomplete.training.history import Histories, History, strengths
from distcomplete.training.training_set import TrainingSet


def histories_of(
    observations: Observations, training: TrainingSet, typical: float = 0.0, holdout: float = 0.0
) -> Histories | None:
    """None without events. A rating says only that it was given.

    Of several kinds, only the heaviest keeps a column out of lists: a purchase, and not a view.
    """
    if (events := observations.events) is None:
        return None
    weights, implicit = np.array(list(events.kinds.values())), training.feedback == "implicit"
    make = partial(
        _history,
        ordered=events.ordered,
        barring=(weights == weights.max(initial=0)) | (not implicit),
        units=(typical, training.units.mean_weight) if implicit else None,
        adding=observations.summary["duplicate_rule"] == "sum",
    )
    loaders = split_events(observations, holdout, held_out=False)
    return Histories(events.bounds, [partial(make, load) for load in loaders])


def _history(
    load: EventLoader,
    ordered: bool,
    barring: np.ndarray,
    units: tuple[float, float] | None,
    adding: bool,
) -> History:
    block = load()
    history = History.of(block.indptr, block.columns)
    if units:
        values = _running_sums(block) if adding else block.values
        weights = None if block.weights is None else block.weights / units[1]
        history = history._replace(strengths=strengths(values, units[0], weights))
    return history._replace(
        bars=history.bars if block.kinds is None else barring[block.kinds],
        steps=block.steps.copy() if ordered else None,
        times=None if block.times is None else block.times.copy(),
    )


def _running_sums(block: EventBlock) -> np.ndarray:
    """Of each pair's values, so that an event knows of no later one."""
    keys = block.rows << 32 | block.columns
    order, sums = np.argsort(keys, kind="stable"), np.empty(len(keys))
    values, firsts = block.values[order], keys[order].searchsorted(keys[order])
    running = np.cumsum(values)
    sums[order] = running - (running - values)[firsts]
    return sums
