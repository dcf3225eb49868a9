"""A side so short that a solver may keep its factors on the driver, and sweep the rows alone."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from distcomplete.blocked.side import Panels

Held = Panels | np.ndarray  # an array over a side, as its Holder keeps it


class Holder(Protocol):
    """What Side and ShortSide share."""

    @property
    def view(self) -> Callable[..., Any]: ...

    @property
    def sum(self) -> Callable[..., Any]: ...

    @property
    def sweep(self) -> Callable[..., Any]: ...

    @property
    def map(self) -> Callable[..., Any]: ...

    def __len__(self) -> int: ...

    def create(self, function: Callable[[int, int], Any]) -> Any: ...


class ShortSide:
    """It has no blocks: the rows' blocks reply with sums for it."""

    def __init__(self, length: int) -> None:
        self.length = length

    def __len__(self) -> int:
        return self.length

    def create(self, function: Callable[[int, int], Any]) -> Any:
        return function(0, len(self))

    def map(self, function: Callable[..., Any], *arrays: np.ndarray, **shared: Any) -> Any:
        return function(*arrays, **shared)

    view = sum = sweep = map
