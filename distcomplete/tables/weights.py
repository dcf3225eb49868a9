"""The weights of a blend, from the learners' errors on hidden cells.

Breiman, "Stacked regressions", 1996: least squares, with weights that are not negative and sum to
one. Each kind of hole has its own. A column has few hidden cells, so its weights are shrunk to
those of its family: the columns like it.
"""

from __future__ import annotations

import numpy as np
from scipy.optimize import nnls

from distcomplete.tables.hidden.kinds import stand_ins

# For each set of learners that have an opinion, as bits: a weight for each learner and column.
Weights = dict[int, np.ndarray]
SHRINKAGE = 800  # the other columns count as this many hidden cells
FEWEST = 12  # hidden cells, for a set of learners to get weights of its own
FEWEST_OF_A_KIND = 300  # the same, for a kind
SLIGHT = 0.02  # a learner with a smaller share of all the weight is not worth its time
DECISIVE = 0.25  # unless some column or kind leans on it this much


def solve(
    errors: np.ndarray, columns: np.ndarray, kinds: np.ndarray, families: np.ndarray
) -> list[Weights]:
    """For each kind. `errors` has a line for each learner, with NaN for no opinion.

    The first learner always has one. `columns` and `kinds` say where each error is from.
    """

    def each_kind(errors: np.ndarray) -> list[Weights]:
        always = int(np.bitwise_and.reduce(_patterns(np.isnan(errors))))
        cells = {kind: leaders[kinds] == kind for kind in set(leaders)}
        found = {
            k: _solve(errors[:, own], columns[own], families, always) for k, own in cells.items()
        }
        return [found[kind] for kind in leaders]

    leaders = stand_ins(kinds, FEWEST_OF_A_KIND)
    found = spread(each_kind(errors), np.isnan(errors), columns, kinds)
    peaks = np.zeros(len(errors))
    for labels in columns, leaders[kinds]:
        sums = np.array([np.bincount(labels, each) for each in found])
        peaks = np.maximum(peaks, (sums / np.maximum(sums.sum(axis=0), 1)).max(axis=1))
    rare = np.isnan(errors).mean(axis=1) > 0.5
    slight = (found.mean(axis=1) < np.where(rare, SLIGHT / 10, SLIGHT)) & (peaks < DECISIVE)
    slight[0] = False
    return each_kind(np.where(slight[:, None], np.nan, errors))


def spread(
    weights: list[Weights], silent: np.ndarray, columns: np.ndarray, kinds: np.ndarray
) -> np.ndarray:
    """Each cell takes the weights of the largest set of learners that all speak about it."""
    patterns, result = _patterns(silent), np.zeros(silent.shape)
    for kind in np.unique(kinds):
        for pattern in sorted(weights[kind], key=lambda bits: (bits.bit_count(), bits)):
            cells = (kinds == kind) & (patterns & pattern == pattern)
            result[:, cells] = weights[kind][pattern][:, columns[cells]]
    return result


def _solve(errors: np.ndarray, columns: np.ndarray, families: np.ndarray, always: int) -> Weights:
    patterns, weights = _patterns(np.isnan(errors)), {}
    found, counts = np.unique(patterns, return_counts=True)
    # The first learner, and those that always speak, are there for cells of any other pattern.
    for pattern in {1, always, *found[counts >= FEWEST].tolist()}:
        speaking = np.flatnonzero(pattern >> np.arange(len(errors)) & 1)
        cells = patterns == pattern
        cells = cells if cells.sum() >= FEWEST else patterns & pattern == pattern
        weights[pattern] = np.zeros((len(errors), len(families)))
        weights[pattern][speaking] = _by_column(
            errors[speaking][:, cells], columns[cells], families
        )
    return weights


def _by_column(errors: np.ndarray, columns: np.ndarray, families: np.ndarray) -> np.ndarray:
    counts, order = (
        np.bincount(columns, minlength=len(families)),
        np.argsort(columns, kind="stable"),
    )
    grams = np.array(
        [part @ part.T for part in np.split(errors[:, order], counts.cumsum()[:-1], 1)]
    )
    weights = np.empty((len(errors), len(families)))
    for family in np.unique(families):
        alike = families == family if counts[families == family].any() else counts > 0
        pooled = grams[alike].sum(axis=0) / counts[alike].sum()
        for column in np.flatnonzero(families == family):
            # Scaled to the column's best learner, so that an exact one outweighs the shrinkage.
            best = np.diag(grams[column]).min() / (np.diag(pooled).min() + 1e-30)
            size = (best + 1) / (counts[column] + 1)
            weights[:, column] = _on_simplex(grams[column] + SHRINKAGE * size * pooled)
    return weights


def _on_simplex(gram: np.ndarray) -> np.ndarray:
    """The least wᵀ G w. Minimising wᵀ G w + (Σw − 1)² gives a multiple of it."""
    sizes = np.sqrt(np.diag(gram)) + 1e-12
    values, vectors = np.linalg.eigh(gram / np.outer(sizes, sizes))
    root = np.sqrt(np.maximum(values, 1e-9))[:, None] * vectors.T
    scaled = nnls(np.vstack([root, sizes.min() / sizes]), np.eye(len(gram) + 1)[-1])[0] / sizes
    return scaled / scaled.sum()


def _patterns(silent: np.ndarray) -> np.ndarray:
    return (1 << np.arange(len(silent))) @ ~silent
