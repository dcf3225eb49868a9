"""Stores and pickles of observations, as earlier releases wrote them."""

from typing import Any

import numpy as np

from distcomplete.blocked.observations import Observations, reopened
from distcomplete.blocked.storage import load_block as _load
from distcomplete.blocked.vocabulary import Vocabulary
from distcomplete.store.archive import Archive

__all__ = ["Observations", "_load"]  # the names in the pickles of 0.1.0


def unpaged_index(archive: Archive) -> tuple[list[Vocabulary], np.ndarray]:
    """Version 1 keeps both sides and the bounds of the blocks in one group."""
    index = archive.get("index")
    sides = [Vocabulary(index[f"{s}_ids"], index[f"{s}_counts"]) for s in ("row", "column")]
    return sides, index["bounds"]


def restore(observations: Observations, state: dict[str, Any]) -> None:
    if "version" not in state:  # Version 1 holds the attributes themselves.
        vars(observations).update(state)
    elif "location" in state:  # Version 2 holds only the place of a store,
        vars(observations).update(vars(reopened(state["location"], state["digest"])))
    else:  # or else what version 3 holds.
        observations.__setstate__(state | {"version": 3})
