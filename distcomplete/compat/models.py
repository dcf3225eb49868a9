"""Models as 0.1.0 saved and pickled them.

Both forms held the posterior of the shorter side apart, and the pattern in blocks of the longer.
"""

from __future__ import annotations

import json
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from distcomplete.blocked.vocabulary import Vocabulary
from distcomplete.linalg.inference import Prior, packing
from distcomplete.model import pages, storage
from distcomplete.model.factorization import Factorization, Units
from distcomplete.model.pattern import Seen as Tiles
from distcomplete.model.pattern import SeenBlock
from distcomplete.store.archive import Archive

__all__ = ["Parameters", "Seen", "SeenBlock", "Side", "Units", "read"]


class Seen(NamedTuple):
    bounds: np.ndarray
    loaders: list[Callable[[], SeenBlock]]
    owner: object = None


class Side(NamedTuple):
    vocabulary: Vocabulary
    means: np.ndarray
    prior: Prior | None = None


class Parameters(Factorization):
    def __setstate__(self, old: dict[str, Any]) -> None:
        sides, long = (old["rows"], old["columns"]), int(old["transposed"])
        groups = [{"ids": known.ids, "counts": known.counts, "means": m} for known, m, _ in sides]
        if old["posterior"]:
            means, variances, moments = old["posterior"]
            if moments is not None:
                moments = moments[:, : len(packing(means.shape[1]).rows)].copy()
            groups[1 - long] |= {"variances": variances, "moments": moments}
        bounds, loaders, _ = old["seen"]
        seen = Tiles.in_strips(long, bounds, len(sides[1 - long].means), loaders)
        parts = _sides_and_sizes(groups, [side.prior for side in sides])
        super().__init__(*parts, old["units"], seen, old["noise"], old["calibration"])


def read(archive: Archive) -> tuple[Factorization, dict[str, Any]]:
    """A model of any format."""
    if archive.version > 1:
        return storage.read(archive)
    attributes, fit = archive.attributes, archive.get("fit")
    groups, long = [archive.get("rows"), archive.get("columns")], int(attributes["transposed"])
    groups[1 - long] |= {name: fit[name] for name in ("variances", "moments") if name in fit}
    parts = _sides_and_sizes(groups, [storage.prior_in(group, "") for group in groups])
    bounds, width = fit["bounds"], len(groups[1 - long]["means"])
    loaders = [
        partial(storage.load_seen, archive.loader(f"seen-{n:05}"), height, width, archive.location)
        for n, height in enumerate(np.diff(bounds))
    ]
    seen, units = Tiles.in_strips(long, bounds, width, loaders), Units(**attributes["units"])
    model = Factorization(*parts, units, seen, attributes["noise"], fit.get("calibration"))
    return model.settled(), {**attributes["facts"], "history": json.loads(fit["history"].tobytes())}


def _sides_and_sizes(
    groups: list[dict[str, Any]], priors: list[Prior | None]
) -> tuple[Any, Any, int, int]:
    rows, columns = map(pages.held_side, groups, priors)
    return rows, columns, groups[0]["means"].shape[1] - 1, int(groups[0]["counts"].sum())
