"""A block: the entries of a run of rows, in compressed sparse row form.

Blocks always split the longer side of the matrix. From here down, "rows" means that side.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np


class Block(NamedTuple):
    start: int  # the index of its first row
    indptr: np.ndarray  # int64, from 0; one more than it has rows
    indices: np.ndarray  # int32 column indices, strictly increasing within a row
    values: np.ndarray  # float64, finite
    weights: np.ndarray | None = None  # float64, finite, positive

    @property
    def height(self) -> int:
        return len(self.indptr) - 1


# Called inside a task. It is small to pickle unless the block is held in memory.
BlockLoader = Callable[[], Block]


def held(block: Block) -> BlockLoader:
    """The loader of a block in memory."""
    return partial(Block, *block)
