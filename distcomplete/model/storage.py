"""A model on disk, and in a pickle: the same groups of arrays. docs/storage.md describes them."""

from __future__ import annotations

import json
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from distcomplete.blocked.paged import page_name
from distcomplete.blocked.vocabulary import Page
from distcomplete.core.errors import StoreError
from distcomplete.core.locations import Location, redact
from distcomplete.linalg.inference import Prior
from distcomplete.model import pages
from distcomplete.model.factorization import Factorization, Units
from distcomplete.model.features import SideFeatures
from distcomplete.model.pattern import Seen, SeenBlock, Tile
from distcomplete.model.ranker import Ranker
from distcomplete.model.side import Side
from distcomplete.runtime.engine import Engine
from distcomplete.store.archive import Archive, Receipt, Writer
from distcomplete.store.arrays import flatten, unflatten

KIND = "model"
VERSION = 2
SIDES = "rows", "columns"
Facts = dict[str, Any]  # JSON about the fit
Group = Callable[[], dict[str, Any]]


def write(model: Factorization, facts: Facts, location: Location, engine: Engine) -> Archive:
    """Tasks copy the tiles of the pattern, and the pages of a side that is on storage."""
    attributes = _attributes(model, facts)
    with Writer.begin(location, KIND, VERSION) as writer:
        tiles = engine.spread(enumerate(model.seen.tiles))
        receipts = engine.collect(_put_tile, tiles, writer=writer)
        for name, side in zip(SIDES, model.sides, strict=True):
            written = pages.put_side(writer, name, side, engine)
            attributes[name] = pages.contents((each.page for each in written), side.tables)
            receipts += [each.receipt for each in written]
        return writer.commit([*receipts, writer.put("fit", _fit_arrays(model, facts))], attributes)


def pickled(model: Factorization, facts: Facts) -> dict[str, Any]:
    """Plain values and NumPy arrays, which depend on no store and on no class of this package."""
    attributes, groups = _attributes(model, facts), {"fit": _fit_arrays(model, facts)}
    groups |= {page_name("seen", n): _seen_arrays(tile) for n, tile in enumerate(model.seen.tiles)}
    for name, side in zip(SIDES, model.sides, strict=True):
        span, tables = pages.between(side, 0, side.size)
        attributes[name] = pages.contents([Page.of(span.ids)], tables)
        groups[page_name(name, 0)] = span._asdict() | tables
    flat = {name: flatten(arrays) for name, arrays in groups.items()}
    return {"version": VERSION, "attributes": attributes, "groups": flat}


class Pickle(NamedTuple):
    """What `pickled` returned, to be read as an archive is."""

    version: int
    attributes: dict[str, Any]
    groups: dict[str, dict[str, np.ndarray]]
    location: str = "the pickle"

    @classmethod
    def checked(cls, state: dict[str, Any]) -> Pickle:
        if state["version"] > VERSION:
            raise StoreError(
                f"the pickled model's format version, {state['version']}, is newer than this "
                f"release knows ({VERSION}); upgrade distcomplete"
            )
        return cls(**state)

    def loader(self, name: str) -> Group:
        return partial(unflatten, self.groups[name])


def read(archive: Archive | Pickle) -> tuple[Factorization, Facts]:
    attributes, fit = archive.attributes, archive.loader("fit")()
    rows, columns = (
        pages.read_side(archive, name, attributes[name], prior_in(fit, f"{name}_"))
        for name in SIDES
    )
    model = Factorization(
        rows,
        columns,
        attributes["rank"],
        attributes["entries"],
        Units(**attributes["units"]),
        _stored_seen(archive),
        attributes["noise"],
        fit.get("calibration"),
        Ranker.from_json(attributes["ranker"]) if attributes.get("ranker") else None,
        (SideFeatures.among(fit, "rows_features_"), SideFeatures.among(fit, "columns_features_")),
    )
    return model.settled(), {**attributes["facts"], "history": json.loads(fit["history"].tobytes())}


def moved_to(archive: Archive, model: Factorization) -> Factorization:
    """The model, reading whatever it does not hold from the archive that it was written to."""

    def moved(name: str, side: Side) -> Side:
        listed = archive.attributes[name]
        return side if side.in_memory else pages.read_side(archive, name, listed, side.prior)

    rows, columns = map(moved, SIDES, model.sides)
    return replace(model, rows=rows, columns=columns, seen=_stored_seen(archive)).settled()


def _attributes(model: Factorization, facts: Facts) -> dict[str, Any]:
    return {
        "facts": {key: value for key, value in facts.items() if key != "history"},
        "rank": int(model.rank),
        "entries": model.entries,
        "units": model.units._asdict(),
        "noise": model.noise,
        "ranker": model.ranker and model.ranker.to_json(),
        "tiles": [
            {"spans": [[span.start, span.stop] for span in tile.spans], "major": tile.major}
            for tile in model.seen.tiles
        ],
    }


def _fit_arrays(model: Factorization, facts: Facts) -> dict[str, Any]:
    history = np.frombuffer(json.dumps(facts["history"]).encode(), np.uint8)
    arrays = _present({"calibration": model.calibration, "history": history})
    for name, side, features in zip(SIDES, model.sides, model.features, strict=True):
        arrays |= features.named(f"{name}_features_")
        if side.prior is not None:
            arrays[f"{name}_prior_mean"], arrays[f"{name}_prior_precision"] = side.prior
    return arrays


def prior_in(arrays: dict[str, Any], prefix: str) -> Prior | None:
    mean = arrays.get(f"{prefix}prior_mean")
    return None if mean is None else Prior(mean, arrays[f"{prefix}prior_precision"])


def _stored_seen(archive: Archive | Pickle) -> Seen:
    tiles = []
    for number, tile in enumerate(archive.attributes["tiles"]):
        spans, major = (range(*tile["spans"][0]), range(*tile["spans"][1])), tile["major"]
        shape = len(spans[major]), spans[1 - major].stop
        group = archive.loader(page_name("seen", number))
        tiles.append(Tile(spans, major, partial(load_seen, group, *shape, archive.location)))
    return Seen(tiles)


def _put_tile(numbered: tuple[int, Tile], writer: Writer) -> Receipt:
    number, tile = numbered
    return writer.put(page_name("seen", number), _seen_arrays(tile))


def _seen_arrays(tile: Tile) -> dict[str, Any]:
    return _present(tile.load()._asdict())


def load_seen(group: Group, height: int, width: int, place: str) -> SeenBlock:
    indptr, indices, _ = block = SeenBlock(**group())
    ends = len(indptr) == height + 1 and indptr[0] == 0 and indptr[-1] == len(indices)
    inside = indices.min(initial=0) >= 0 and indices.max(initial=0) < width
    if not (ends and inside and (np.diff(indptr) >= 0).all()):
        raise StoreError(f"{redact(place)} is damaged: its record of the entries seen is not valid")
    return block


def _present(arrays: dict[str, Any]) -> dict[str, Any]:
    return {name: array for name, array in arrays.items() if array is not None}
