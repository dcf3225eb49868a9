"""The format of the estimators' pickles.

A pickle names an estimator by its public name, as each sets `__module__` to "distcomplete". Its
state has a version, and holds only built-in containers, arrays and `Model`, which has its own.
"""

from __future__ import annotations

from typing import Any, ClassVar

from distcomplete.compat.tables import migrated
from distcomplete.core.errors import StoreError

VERSION = 3
_KEY = "_distcomplete_format"


class Versioned:
    """Comes before `BaseEstimator` among the bases."""

    # The attributes that are private classes. Each has `state()` and `restored(state)`.
    _parts: ClassVar[dict[str, Any]] = {}

    def __getstate__(self) -> dict[str, Any]:
        state: Any = super().__getstate__()
        parts = {name: state[name].state() for name in self._parts.keys() & state.keys()}
        return {**state, **parts, _KEY: VERSION}

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = dict(state)
        if (version := state.pop(_KEY, 1)) > VERSION:
            raise StoreError(
                f"this {type(self).__name__} was pickled in format {version}, and this release "
                f"reads up to {VERSION}; upgrade distcomplete"
            )
        state = migrated(state, version)
        for name in self._parts.keys() & state.keys():
            state[name] = self._parts[name].restored(state[name])
        super().__setstate__(state)  # type: ignore[misc]
