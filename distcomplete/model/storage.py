"""A model on disk, and in a pickle: the same groups of arrays. docs/storage.md describes them."""

from __future__ import annotations

import json
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from distcomplete.core.errors import StoreError
from distcomplete.core.ids import Vocabulary
from distcomplete.core.locations import Location, redact
from distcomplete.linalg.inference import Prior, packing
from distcomplete.model.factorization import Factorization, Side, Units
from distcomplete.model.pattern import Seen, SeenBlock, Tile
from distcomplete.runtime.engine import Engine
from distcomplete.store.archive import Archive, Receipt, Writer
from distcomplete.store.arrays import flatten, unflatten

KIND = "model"
VERSION = 2
Facts = dict[str, Any]  # JSON about the fit
Group = Callable[[], dict[str, Any]]


def write(model: Factorization, facts: Facts, location: Location, engine: Engine) -> Archive:
    """Tasks copy the tiles of the pattern."""
    attributes, small, large = _contents(model, facts)
    with Writer.begin(location, KIND, VERSION) as writer:
        receipts = engine.collect(_put, engine.spread(large.items()), writer=writer)
        receipts += [writer.put(name, arrays) for name, arrays in small.items()]
        return writer.commit(receipts, attributes)


def pickled(model: Factorization, facts: Facts) -> dict[str, Any]:
    """Plain values and NumPy arrays, which depend on no store and on no class of this package."""
    attributes, small, large = _contents(model, facts)
    groups = small | {name: load() for name, load in large.items()}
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
    rows, columns = (side_of(archive.loader(name)()) for name in ("rows", "columns"))
    units, seen = Units(**attributes["units"]), stored_seen(archive)
    model = Factorization(rows, columns, units, seen, attributes["noise"], fit.get("calibration"))
    return model.settled(), {**attributes["facts"], "history": json.loads(fit["history"].tobytes())}


def _contents(model: Factorization, facts: Facts) -> tuple[Any, dict[str, Any], dict[str, Group]]:
    """The attributes, the groups that are at hand, and those that have to be loaded."""
    tiles = model.seen.tiles
    attributes = {
        "facts": {key: value for key, value in facts.items() if key != "history"},
        "units": model.units._asdict(),
        "noise": model.noise,
        "tiles": [
            {"spans": [[span.start, span.stop] for span in tile.spans], "major": tile.major}
            for tile in tiles
        ],
    }
    history = np.frombuffer(json.dumps(facts["history"]).encode(), np.uint8)
    small = {"rows": _side_arrays(model.rows), "columns": _side_arrays(model.columns)}
    small["fit"] = _present({"calibration": model.calibration, "history": history})
    large: dict[str, Group] = {
        f"seen-{number:05}": partial(_seen_arrays, tile) for number, tile in enumerate(tiles)
    }
    return attributes, small, large


def stored_seen(archive: Archive | Pickle) -> Seen:
    tiles = []
    for number, tile in enumerate(archive.attributes["tiles"]):
        spans, major = (range(*tile["spans"][0]), range(*tile["spans"][1])), tile["major"]
        group, shape = (
            archive.loader(f"seen-{number:05}"),
            (len(spans[major]), spans[1 - major].stop),
        )
        tiles.append(Tile(spans, major, partial(load_seen, group, *shape, archive.location)))
    return Seen(tiles)


def _put(named: tuple[str, Group], writer: Writer) -> Receipt:
    return writer.put(named[0], named[1]())


def _seen_arrays(tile: Tile) -> dict[str, Any]:
    return _present(tile.load()._asdict())


def load_seen(group: Group, height: int, width: int, place: str) -> SeenBlock:
    indptr, indices, _ = block = SeenBlock(**group())
    ends = len(indptr) == height + 1 and indptr[0] == 0 and indptr[-1] == len(indices)
    inside = indices.min(initial=0) >= 0 and indices.max(initial=0) < width
    if not (ends and inside and (np.diff(indptr) >= 0).all()):
        raise StoreError(f"{redact(place)} is damaged: its record of the entries seen is not valid")
    return block


def _side_arrays(side: Side) -> dict[str, Any]:
    arrays = {"ids": side.vocabulary.ids, "counts": side.vocabulary.counts, "means": side.means}
    if side.prior is not None:
        arrays |= {"prior_mean": side.prior.mean, "prior_precision": side.prior.precision}
    if side.moments is not None:
        arrays["moments"] = side.moments[:, : len(packing(side.means.shape[1]).rows)]
    return _present(arrays | {"variances": side.variances})


def side_of(arrays: dict[str, Any]) -> Side:
    means, prior, moments = arrays["means"], None, None
    if "prior_mean" in arrays:
        prior = Prior(arrays["prior_mean"], arrays["prior_precision"])
    if "moments" in arrays:
        moments = packing(means.shape[1]).table(len(means))
        moments[:, : arrays["moments"].shape[1]] = arrays["moments"]
    vocabulary = Vocabulary(arrays["ids"], arrays["counts"])
    return Side(vocabulary, means, prior, arrays.get("variances"), moments)


def _present(arrays: dict[str, Any]) -> dict[str, Any]:
    return {name: array for name, array in arrays.items() if array is not None}
