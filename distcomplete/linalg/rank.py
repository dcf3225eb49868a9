"""Rank prediction: how many singular values to compute next, on every route.

One rule serves all. While the last ones computed fall below the threshold, take a few more than
were kept. If they do not, the sketch is crowded and may hide others, so take twice as many.
Widths are rounded up to whole cache lines, which the kernels process at no extra cost.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import DTypeLike

from distcomplete.kernels.simd import LINE, padded_width

OVERSAMPLING = 5  # as Halko, Martinsson and Tropp advise
CROWDED = 0.75  # the share of new components that, if the data support it, suggests yet more
BESIDE = 2  # an id's cache lines also hold its bias and its weight
CHEAP_ENTRIES = 2**19  # whose fit takes about as long as Python's start


def components_to_add(rank: int, crowded: bool, cap: int) -> int:
    """For the default route, which thresholds the residual of a model of this rank."""
    wanted = 2 * rank if crowded else rank + OVERSAMPLING
    return max(min(padded_width(wanted + BESIDE, np.float32) - BESIDE, cap) - rank, 0)


def first_components(entries: int, ids: int, cap: int) -> int:
    """Two cache lines of them if that is cheap, or the entries outnumber their unknowns."""
    one, two = (lines * LINE // 4 - BESIDE for lines in (1, 2))
    return min(two if entries <= CHEAP_ENTRIES or entries >= two * ids else one, cap)


def is_crowded(supported: int, added: int) -> bool:
    """If refinement found support for so many of the components that were added."""
    return supported > CROWDED * added


def sketch_width(rank: int, width: int, cap: int, dtype: DTypeLike, rule: str = "geometric") -> int:
    """For a solver that thresholds its whole iterate, and kept `rank` of `width` values.

    ProPPA's rule, "full", computes all values once the sketch is crowded.
    """
    grown = cap if rule == "full" else wider(width, cap)
    wanted = rank + 1 + OVERSAMPLING if rank < width else grown
    return padded_width(max(min(wanted, cap), 1), dtype)


def wider(crowded_width: int, cap: int) -> int:
    return min(2 * crowded_width, cap)
