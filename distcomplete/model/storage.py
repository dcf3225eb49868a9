"""A model on disk, and in a pickle: the same groups of arrays. docs/storage.md describes them."""

from __future__ import annotations

import json
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from distcomplete.blocked.paged import page_name
from distcomplete.blocked.vocabulary import Page
from distcomplete.core.errors import StoreError
from distcomplete.core.locations import Location, redact
from distcomplete.linalg.inference import Prior
from distcomplete.lists import pages as list_pages
from distcomplete.lists.blend import Network
from distcomplete.lists.ranker import Ranker
from distcomplete.lists.scorer import Learnt, Scorer
from distcomplete.model.parts import Parts
from distcomplete.ratings.predictor import FeaturePrior, Predictor, SideFactors
from distcomplete.runtime.engine import Engine
from distcomplete.store.archive import Archive, ArchiveWriter, Receipt
from distcomplete.store.arrays import flatten, unflatten
from distcomplete.training import pages
from distcomplete.training.cold_start import ColdStart, ColdStarts
from distcomplete.training.history import Histories
from distcomplete.training.ids import KnownIds
from distcomplete.training.seen import Seen, SeenBlock, Tile
from distcomplete.training.tables import SideTables
from distcomplete.training.training_set import TrainingSet, Units

KIND = "model"
VERSION = 3
SIDES = "rows", "columns"
Facts = dict[str, Any]  # JSON about the fit
Arrays = dict[str, np.ndarray]
Group = Callable[[], Arrays]


def write(parts: Parts, facts: Facts, location: Location, engine: Engine) -> Archive:
    """Tasks copy the tiles of the pattern, and the pages of a side that is on storage."""
    attributes = _attributes(parts, facts)
    with ArchiveWriter.begin(location, KIND, VERSION) as writer:
        tiles = engine.spread(enumerate(parts.training.seen.tiles))
        receipts = engine.collect(_put_tile, tiles, writer=writer)
        for name, side in zip(SIDES, parts.sides(), strict=True):
            written = pages.put_side(writer, name, side, engine)
            attributes[name] = pages.contents((each.page for each in written), side.tables)
            receipts += [each.receipt for each in written]
        for name, whole in _for_lists(parts).items():
            attributes[name], loaders = list_pages.paged(whole)
            own = Engine() if whole.in_memory else engine
            numbered = own.spread(loaders), own.spread(range(len(loaders)))
            receipts += own.collect(list_pages.copy, *numbered, writer=writer)
        return writer.commit([*receipts, writer.put("fit", _fit_arrays(parts, facts))], attributes)


def pickled(parts: Parts, facts: Facts) -> dict[str, Any]:
    """Plain values and NumPy arrays, which depend on no store and on no class of this package."""
    attributes, groups = _attributes(parts, facts), {"fit": _fit_arrays(parts, facts)}
    groups |= {
        page_name("seen", n): _seen_arrays(tile) for n, tile in enumerate(parts.training.seen.tiles)
    }
    for name, side in zip(SIDES, parts.sides(), strict=True):
        span, tables = pages.between(side, 0, len(side.vocabulary))
        attributes[name] = pages.contents([Page.of(span.ids)], tables)
        groups[page_name(name, 0)] = span._asdict() | tables
    for name, whole in _for_lists(parts).items():
        attributes[name] = [0, int(whole.bounds[-1])]
        groups[page_name(name, 0)] = list_pages.arrays_of(whole.whole())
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


def read(archive: Archive | Pickle) -> tuple[Parts, Facts]:
    attributes, fit = archive.attributes, archive.loader("fit")()
    sides = [pages.read_side(archive, name, attributes[name]) for name in SIDES]
    histories = _stored_histories(archive, len(sides[1].vocabulary))
    training, predictor = assembled(attributes, fit, sides, stored_seen(archive), histories)
    scorer = None
    if bounds := attributes.get(list_pages.COLUMNS):
        ranker, blends = Ranker.of(_named(fit, "ranker")), _blends(fit)
        learnt = list_pages.read_columns(archive, bounds, ranker, blends)
        scorer = Scorer(training, ranker, learnt, cold_starts=cold_starts(fit, "scorer"))
        scorer = scorer.with_tables(training, [side.tables for side in sides])
    return Parts(predictor, scorer), facts_in(attributes, fit)


def assembled(
    attributes: dict[str, Any],
    fit: Arrays,
    sides: Sequence[SideTables],
    seen: Seen,
    histories: Histories | None = None,
) -> tuple[TrainingSet, Predictor | None]:
    (rows, columns), tables = map(KnownIds.of, sides), [side.tables for side in sides]
    entries, units = attributes["entries"], Units(**attributes["units"])
    training = TrainingSet(rows, columns, entries, units, seen, attributes["feedback"], histories)
    training, predictor = training.held(), None
    if stored := attributes["predictor"]:
        left, right = (
            SideFactors.of(own, prior_in(fit, f"{name}_"), _feature_prior(fit, name))
            for name, own in zip(SIDES, tables, strict=True)
        )
        fields = stored["rank"], stored["noise"], fit.get("calibration")
        predictor = Predictor(training, left, right, *fields, cold_starts(fit, "features"))
    return training, predictor


def facts_in(attributes: dict[str, Any], fit: Arrays) -> Facts:
    return {**attributes["facts"], "history": json.loads(fit["history"].tobytes())}


def moved_to(archive: Archive, parts: Parts) -> Parts:
    """The model, reading whatever it does not hold from the archive that it was written to."""
    sides = [
        side if known.in_memory else pages.read_side(archive, name, archive.attributes[name])
        for name, known, side in zip(SIDES, parts.training.sides, parts.sides(), strict=True)
    ]
    scorer, histories = parts.scorer, parts.training.histories
    if histories and not histories.in_memory:
        histories = _stored_histories(archive, parts.training.columns.size)
    if scorer and not scorer.learnt.in_memory:
        bounds, blends = archive.attributes[list_pages.COLUMNS], scorer.learnt.blends
        learnt = list_pages.read_columns(archive, bounds, scorer.ranker, blends)
        parts = replace(parts, scorer=replace(scorer, learnt=learnt))
    return parts.with_sides(sides, seen=stored_seen(archive), histories=histories)


def _for_lists(parts: Parts) -> dict[str, Learnt | Histories]:
    """What has pages of its own, by their name."""
    learnt, histories = parts.scorer and parts.scorer.learnt, parts.training.histories
    named = {list_pages.COLUMNS: learnt, list_pages.HISTORIES: histories}
    return {name: each for name, each in named.items() if each}


def _stored_histories(archive: Archive | Pickle, width: int) -> Histories | None:
    bounds = archive.attributes.get(list_pages.HISTORIES)
    return list_pages.read_histories(archive, bounds, width) if bounds else None


def _blends(fit: Arrays) -> list[Network]:
    return [Network(**own) for number in range(2) if (own := _named(fit, f"blend_{number}"))]


def _named(fit: Arrays, prefix: str) -> Arrays:
    own = (name for name in fit if name.startswith(f"{prefix}_"))
    return {name.removeprefix(f"{prefix}_"): fit[name] for name in own}


def _attributes(parts: Parts, facts: Facts) -> dict[str, Any]:
    training, predictor = parts.training, parts.predictor
    return {
        "facts": {key: value for key, value in facts.items() if key != "history"},
        "entries": training.entries,
        "feedback": training.feedback,
        "units": training.units._asdict(),
        "predictor": predictor and {"rank": int(predictor.rank), "noise": predictor.noise},
        "tiles": [
            {"spans": [[span.start, span.stop] for span in tile.spans], "major": tile.major}
            for tile in parts.training.seen.tiles
        ],
    }


def _fit_arrays(parts: Parts, facts: Facts) -> Arrays:
    predictor, scorer = parts.predictor, parts.scorer
    arrays = {
        "history": np.frombuffer(json.dumps(facts["history"]).encode(), np.uint8),
        "calibration": predictor and predictor.calibration,
    }
    for axis, name in enumerate(SIDES):
        named = [
            ("prior", predictor and predictor.sides[axis].prior),
            ("features", predictor and predictor.sides[axis].features),
            ("features", predictor and predictor.cold_starts[axis]),
            ("scorer", scorer and scorer.cold_starts[axis]),
        ]
        for part, own in named:
            arrays |= {
                f"{name}_{part}_{k}": each for k, each in (own._asdict() if own else {}).items()
            }
    if scorer:
        arrays |= {f"ranker_{name}": each for name, each in scorer.ranker.arrays().items()}
        for number, blend in enumerate(scorer.learnt.blends):
            arrays |= {f"blend_{number}_{name}": each for name, each in blend._asdict().items()}
    return _present(arrays)


def _feature_prior(fit: Arrays, side: str) -> FeaturePrior:
    return FeaturePrior(*(fit.get(f"{side}_features_{name}") for name in FeaturePrior._fields))


def cold_starts(fit: Arrays, part: str) -> ColdStarts:
    names = ([f"{side}_{part}_{name}" for name in ColdStart._fields] for side in SIDES)
    rows, columns = (
        ColdStart(*(fit[k] for k in own if k in fit)) if own[0] in fit else None for own in names
    )
    return rows, columns


def prior_in(arrays: Arrays, prefix: str) -> Prior | None:
    mean = arrays.get(f"{prefix}prior_mean")
    return None if mean is None else Prior(mean, arrays[f"{prefix}prior_precision"])


def stored_seen(archive: Archive | Pickle) -> Seen:
    tiles = []
    for number, tile in enumerate(archive.attributes["tiles"]):
        spans, major = (range(*tile["spans"][0]), range(*tile["spans"][1])), tile["major"]
        shape = len(spans[major]), spans[1 - major].stop
        group = archive.loader(page_name("seen", number))
        tiles.append(Tile(spans, major, partial(load_seen, group, *shape, archive.location)))
    return Seen(tiles)


def _put_tile(numbered: tuple[int, Tile], writer: ArchiveWriter) -> Receipt:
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
