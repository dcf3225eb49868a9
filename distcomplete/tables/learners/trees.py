"""A forest for each column, for steps, interactions, and relations among few of many columns.

Geurts, Ernst and Wehenkel, "Extremely randomized trees", 2006. The Gaussian's guess at the column
is one of the features.
"""

from __future__ import annotations

import numpy as np

from distcomplete.kernels.trees import Tree, descend, grow
from distcomplete.tables.learners.rows import Rows

FEWEST_TREES, MOST_TREES, WORK = 24, 80, 1_000_000  # the work is cells × trees
ALL_TREES = 2000  # the most, of all columns together
LEAF = 3  # the fewest rows in one
CELLS = 400_000  # that one forest learns from
DRAWS = 2 * 2003  # that a tree cycles through
LEAVES = 1500  # about the most in a tree


def fit(rows: Rows, random: np.random.Generator) -> list[list[Tree]]:
    width, forests = rows.features.shape[1], []
    tries = 4 + min(width, 60) // 5
    trees = np.clip(WORK // rows.cells.values.size, FEWEST_TREES, MOST_TREES)
    trees = min(trees, ALL_TREES // len(rows.encoding.levels))
    for _, examples, truth in rows.examples(CELLS // max(width, 20), random):
        features, targets = (np.ascontiguousarray(each.T) for each in (examples, truth))
        leaf = max(LEAF, len(examples) // LEAVES)
        forests.append(
            [grow(features, targets, random.random(DRAWS), tries, leaf) for _ in range(trees)]
        )
    return forests


def predict(forests: list[list[Tree]], rows: Rows) -> np.ndarray:
    result = np.zeros(rows.features.shape)
    for forest, (span, holed, asked) in zip(forests, rows.questions(), strict=True):
        sums = np.zeros((len(holed), span.stop - span.start))
        for tree in forest:
            descend(tree, asked, sums)
        result[holed, span] = sums / len(forest)
    return result
