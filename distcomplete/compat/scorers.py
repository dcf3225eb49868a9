"""The scorer of a model of clicks in format 2, which summed over all rows for each list.

Such a model holds its whole pattern. Its vectors stay as they are. The tables of neighbours and the
blend are made when they are first needed, which takes about as long as a fit. Where the
tables cut nothing, the base alone is the old score, and no blend need make up for them.
"""

from __future__ import annotations

import threading
from typing import Any

import numpy as np

from distcomplete.blocked.paged import Paged
from distcomplete.core.forks import fork_safe
from distcomplete.lists.ranker import Ranker
from distcomplete.lists.scorer import Learnt, Scorer
from distcomplete.runtime.blas import single_threaded_blas
from distcomplete.runtime.engine import Engine
from distcomplete.runtime.states import state_type
from distcomplete.training.cold_start import ColdStarts
from distcomplete.training.tables import Tables
from distcomplete.training.training_set import TrainingSet

_learning = fork_safe(threading.Lock())


class _OldState(dict):
    """In a checkpoint. Its blend was of other signals, and its vectors left other entries out."""


for _name in "Embedding", "Ranker", "Blend", "Spectrum", "LeastSquares":
    state_type(_name)(_OldState)


def is_of_old_scorer(state: Any) -> bool:
    """Such a fit goes on from its first stage, and ends as one that was never stopped."""
    stages = *getattr(state, "finished", ()), getattr(state, "current", None)
    return isinstance(stages[0], _OldState)


def scorer_of_format_2(
    training: TrainingSet, stored: dict[str, Any], tables: list[Tables], cold: ColdStarts
) -> Scorer:
    old, options = stored["ranker"], stored["facts"]["options"]
    numbers = old["penalty"], old["total"], tuple(old["means"]), old["typical"]
    ranker = Ranker(np.array(old["squares"]), np.array(old["gram"]), *numbers)
    rows, columns = (each.get("vectors") for each in tables)
    assert columns is not None
    learnt = _Relearnt(training, ranker, columns, options)
    return Scorer(training, ranker, learnt, (rows, training.columns.placed and columns), cold)


class _Relearnt(Learnt):
    def __init__(self, *old: Any) -> None:
        self._old = old

    def __getattr__(self, name: str) -> Any:
        with _learning:
            if "blends" not in vars(self):
                vars(self).update(vars(_relearnt(*self._old)))
        return object.__getattribute__(self, name)


def _relearnt(
    training: TrainingSet, ranker: Ranker, vectors: Paged, options: dict[str, Any]
) -> Learnt:
    from distcomplete.solvers.options import FitOptions
    from distcomplete.solvers.ranking import fit, interactions, log, neighbours, stages

    shaping = {name: options[name] for name in ("seed", "max_rank", "tol")}
    given = FitOptions(refine=bool(len(ranker.gram)), **shaping)
    with single_threaded_blas():
        ranking = stages.Ranking(log.Log.of(training, Engine()), given, None)
        learning = ranking.cuts and training.columns.size > neighbours.LINE
        blends = fit.solved(ranking.chain(ranking.learning)).blends if learning else ()
        parts = np.split(vectors.whole(), [len(ranker.squares), ranker.rank], axis=1)
        panels = (ranking.whole.sides[1].spread(part.copy()) for part in parts[:2])
        embedding = interactions.Embedding(ranker, next(panels), next(panels), blends, {})
        blocks = neighbours.columns_of(ranking.whole, embedding, given.seed)
        return fit.assembled(training, ranking.log, embedding, blocks, None).learnt
