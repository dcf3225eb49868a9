"""Observations, and the loaders of their stored blocks, as 0.1.0 pickled them."""

from distcomplete.blocked.observations import Observations
from distcomplete.blocked.storage import load_block as _load

__all__ = ["Observations", "_load"]
