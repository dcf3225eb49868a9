"""Models as earlier releases saved and pickled them.

Format 1 held the posterior of the shorter side apart, and the pattern in blocks of the longer.
Format 2 held a model of clicks as a predictor of rank 0, with a `ranker` beside it.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from distcomplete.blocked.vocabulary import Vocabulary
from distcomplete.compat.scorers import scorer_of_format_2
from distcomplete.linalg.inference import NOISE_FLOOR, Prior, packing
from distcomplete.model import storage
from distcomplete.model.parts import Parts
from distcomplete.store.archive import Archive
from distcomplete.training import pages
from distcomplete.training.seen import Seen as Tiles
from distcomplete.training.seen import SeenBlock
from distcomplete.training.tables import SideTables
from distcomplete.training.training_set import Units

__all__ = ["Parameters", "Seen", "SeenBlock", "Side", "Units", "read"]


class Seen(NamedTuple):
    bounds: np.ndarray
    loaders: list[Callable[[], SeenBlock]]
    owner: object = None


class Side(NamedTuple):
    vocabulary: Vocabulary
    means: np.ndarray
    prior: Prior | None = None


class Parameters(Parts):
    def __setstate__(self, old: dict[str, Any]) -> None:
        sides, long = (old["rows"], old["columns"]), int(old["transposed"])
        groups = [{"ids": known.ids, "counts": known.counts, "means": m} for known, m, _ in sides]
        for group, side in zip(groups, sides, strict=True):
            group |= {
                f"prior_{k}": v for k, v in (side.prior._asdict() if side.prior else {}).items()
            }
        fit = {"calibration": old["calibration"]}
        if old["posterior"]:
            means, fit["variances"], moments = old["posterior"][:3]
            if moments is not None:
                fit["moments"] = moments[:, : len(packing(means.shape[1]).rows)].copy()
        bounds, loaders, _ = old["seen"]
        seen = Tiles.in_strips(long, bounds, len(sides[1 - long].means), loaders)
        parts = _of_format_1(old | {"units": old["units"]._asdict()}, fit, groups, seen)
        super().__init__(parts.predictor, None)


def read(archive: Archive | storage.Pickle) -> tuple[Parts, storage.Facts]:
    """A model of any format."""
    if archive.version == storage.VERSION:
        return storage.read(archive)
    attributes, fit = archive.attributes, archive.loader("fit")()
    if archive.version == 2:
        sides = [pages.read_side(archive, name, attributes[name]) for name in storage.SIDES]
        parts = _of_format_2(attributes, fit, sides, storage.stored_seen(archive))
        return parts, storage.facts_in(attributes, fit)
    groups, long = [archive.loader(name)() for name in storage.SIDES], int(attributes["transposed"])
    bounds, width = fit["bounds"], len(groups[1 - long]["means"])
    loaders = [
        partial(storage.load_seen, archive.loader(f"seen-{n:05}"), height, width, archive.location)
        for n, height in enumerate(np.diff(bounds))
    ]
    parts = _of_format_1(attributes, fit, groups, Tiles.in_strips(long, bounds, width, loaders))
    return parts, storage.facts_in(attributes, fit)


def _of_format_1(
    attributes: dict[str, Any], fit: storage.Arrays, groups: list[dict[str, Any]], seen: Tiles
) -> Parts:
    groups[1 - attributes["transposed"]] |= {
        k: fit[k] for k in ("variances", "moments") if k in fit
    }
    for name, group in zip(storage.SIDES, groups, strict=True):
        fit |= {
            f"{name}_{k}": group.pop(k) for k in ("prior_mean", "prior_precision") if k in group
        }
    sizes = {"rank": groups[0]["means"].shape[1] - 1, "entries": int(groups[0]["counts"].sum())}
    sides = [SideTables.held(group["ids"], group) for group in groups]
    return _of_format_2(attributes | sizes, fit, sides, seen)


def _of_format_2(
    attributes: dict[str, Any], fit: storage.Arrays, sides: list[SideTables], seen: Tiles
) -> Parts:
    ranker, units = attributes.get("ranker"), attributes["units"]
    predictor: dict[str, Any] | None = {name: attributes[name] for name in ("rank", "noise")}
    if ranker:  # Equal values were stored as pairs of ids were, so both keep their constant.
        equal = units["minimum"] == units["maximum"]
        predictor = {"rank": 0, "noise": NOISE_FLOOR} if equal else None
        fit = {name.replace("_features_", "_scorer_"): array for name, array in fit.items()}
    feedback = "implicit" if ranker else "explicit"
    parts = {"predictor": predictor, "feedback": feedback}
    training, values = storage.assembled(attributes | parts, fit, sides, seen)
    if not ranker:
        return Parts(values, None)
    tables, cold = [side.tables for side in sides], storage.cold_starts(fit, "scorer")
    return Parts(values, scorer_of_format_2(training, attributes, tables, cold))
