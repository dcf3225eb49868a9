"""The rivals that lists are judged beside: what is popular, and what is trending."""

from __future__ import annotations

import numpy as np

from distcomplete.lists.query import Lists, Pairs, Query, Rules
from distcomplete.lists.scan import Scan


class ByCounts:
    """The largest count first. With repeats, a row's own commonest columns come before those."""

    task_rows = 2**14

    def __init__(self, counts: np.ndarray, known: np.ndarray) -> None:
        own = np.flatnonzero(known)
        self.counts, self.order = counts, own[np.argsort(-counts[own], kind="stable")]

    def best(self, query: Query, top: int) -> Lists:
        """Of the rules it knows only that of repeats."""
        history, repeats, height = query.history, query.rules.repeats, len(query.rows)
        first = np.sort(self.order[: top + np.diff(history.indptr).max(initial=1)])
        scan = Scan.of(self.counts[first, None].astype(np.float64), np.ones(len(first)), first)
        others = Query(query.rows, history._replace(bars=history.bars | repeats), Rules())
        lists = scan.best(np.ones((height, 1)), others, top)
        if not repeats:
            return lists
        keys, counts = np.unique(Pairs(*history[:2]).keys, return_counts=True)
        own = Pairs.of(keys, height)
        scores = counts * (scan.largest[0] + 1) + self.counts[own.columns]
        return lists.plus(Lists.of(own, scores, top))
