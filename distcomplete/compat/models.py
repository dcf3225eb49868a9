"""Models as 0.1.0 saved and pickled them.

Both forms held the posterior of the shorter side apart, and the pattern in blocks of the longer.
"""

from __future__ import annotations

import json
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from distcomplete.model import storage
from distcomplete.model.factorization import Factorization, Side, Units
from distcomplete.model.pattern import Seen as Tiles
from distcomplete.model.pattern import SeenBlock
from distcomplete.store.archive import Archive

__all__ = ["Parameters", "Seen", "SeenBlock", "Side", "Units", "read"]


class Seen(NamedTuple):
    bounds: np.ndarray
    loaders: list[Callable[[], SeenBlock]]
    owner: object = None


class Parameters(Factorization):
    def __setstate__(self, old: dict[str, Any]) -> None:
        sides, long = [old["rows"], old["columns"]], int(old["transposed"])
        if posterior := old["posterior"]:
            _, variances, moments = posterior
            sides[1 - long] = sides[1 - long]._replace(variances=variances, moments=moments)
        bounds, loaders, _ = old["seen"]
        seen = Tiles.in_strips(long, bounds, sides[1 - long].size, loaders)
        super().__init__(sides[0], sides[1], old["units"], seen, old["noise"], old["calibration"])


def read(archive: Archive) -> tuple[Factorization, dict[str, Any]]:
    """A model of any format."""
    if archive.version > 1:
        return storage.read(archive)
    attributes, fit = archive.attributes, archive.get("fit")
    groups, long = [archive.get("rows"), archive.get("columns")], int(attributes["transposed"])
    groups[1 - long] |= {name: fit[name] for name in ("variances", "moments") if name in fit}
    rows, columns = sides = [storage.side_of(group) for group in groups]
    bounds, width = fit["bounds"], sides[1 - long].size
    loaders = [
        partial(storage.load_seen, archive.loader(f"seen-{n:05}"), height, width, archive.location)
        for n, height in enumerate(np.diff(bounds))
    ]
    seen, units = Tiles.in_strips(long, bounds, width, loaders), Units(**attributes["units"])
    model = Factorization(rows, columns, units, seen, attributes["noise"], fit.get("calibration"))
    return model.settled(), {**attributes["facts"], "history": json.loads(fit["history"].tobytes())}
