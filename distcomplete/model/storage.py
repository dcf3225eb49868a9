"""A model on disk. docs/storage.md describes the format."""

from __future__ import annotations

import json
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from distcomplete.core.errors import StoreError
from distcomplete.core.ids import Vocabulary
from distcomplete.core.locations import Location, redact
from distcomplete.linalg.inference import Posterior, Prior, packing
from distcomplete.model.factorization import Factorization, Side, Units
from distcomplete.model.pattern import SMALL, Seen, SeenBlock
from distcomplete.runtime.engine import Engine
from distcomplete.store.archive import Archive, Receipt, Writer

KIND = "model"
VERSION = 1


def write(
    model: Factorization, facts: dict[str, Any], location: Location, engine: Engine
) -> Archive:
    """`facts` is JSON about the fit. Tasks copy the blocks of `seen`."""
    arrays = {"bounds": model.seen.bounds, "calibration": model.calibration}
    if model.posterior is not None:
        arrays["variances"] = model.posterior.variances
        if model.posterior.moments is not None:
            arrays["moments"] = model.posterior.moments[:, : len(model.posterior.layout.rows)]
    arrays["history"] = np.frombuffer(json.dumps(facts["history"]).encode(), np.uint8)
    attributes = {
        "facts": {key: value for key, value in facts.items() if key != "history"},
        "units": model.units._asdict(),
        "transposed": model.transposed,
        "noise": model.noise,
    }
    with Writer.begin(location, KIND, VERSION) as writer:
        numbered = engine.spread(enumerate(model.seen.loaders))
        receipts = engine.collect(_put_seen, numbered, writer=writer)
        receipts.append(writer.put("rows", _side_arrays(model.rows)))
        receipts.append(writer.put("columns", _side_arrays(model.columns)))
        receipts.append(writer.put("fit", _present(arrays)))
        return writer.commit(receipts, attributes)


def read(archive: Archive) -> tuple[Factorization, dict[str, Any]]:
    attributes, arrays = archive.attributes, archive.get("fit")
    rows, columns = _side(archive.get("rows")), _side(archive.get("columns"))
    short = rows if attributes["transposed"] else columns
    posterior = None
    if "variances" in arrays:
        posterior = Posterior(short.means, arrays["variances"], _moments(arrays, short))
    seen = stored_seen(archive, arrays["bounds"], len(short.means))
    model = Factorization(
        rows,
        columns,
        attributes["transposed"],
        Units(**attributes["units"]),
        seen.in_memory() if rows.vocabulary.counts.sum() <= SMALL else seen,
        attributes["noise"],
        posterior,
        arrays.get("calibration"),
    )
    return model, {**attributes["facts"], "history": json.loads(arrays["history"].tobytes())}


def stored_seen(archive: Archive, bounds: np.ndarray, width: int) -> Seen:
    names = [_seen_name(number) for number in range(len(bounds) - 1)]
    place = redact(archive.location)
    return Seen(bounds, [partial(_load_seen, archive.loader(n), width, place) for n in names])


def _seen_name(number: int) -> str:
    return f"seen-{number:05}"


def _put_seen(numbered: tuple[int, Callable[[], SeenBlock]], writer: Writer) -> Receipt:
    number, load = numbered
    return writer.put(_seen_name(number), _present(load()._asdict()))


def _load_seen(read: Callable[[], dict[str, Any]], width: int, place: str) -> SeenBlock:
    block = SeenBlock(**read())
    indptr, indices, _ = block
    ordered = indptr[0] == 0 and indptr[-1] == len(indices) and (np.diff(indptr) >= 0).all()
    if not (ordered and indices.min(initial=0) >= 0 and indices.max(initial=0) < width):
        raise StoreError(f"{place} is damaged: its record of the entries seen is not valid")
    return block


def _side_arrays(side: Side) -> dict[str, Any]:
    arrays = {"ids": side.vocabulary.ids, "counts": side.vocabulary.counts, "means": side.means}
    if side.prior is not None:
        arrays |= {"prior_mean": side.prior.mean, "prior_precision": side.prior.precision}
    return arrays


def _side(arrays: dict[str, Any]) -> Side:
    prior = None
    if "prior_mean" in arrays:
        prior = Prior(arrays["prior_mean"], arrays["prior_precision"])
    return Side(Vocabulary(arrays["ids"], arrays["counts"]), arrays["means"], prior)


def _moments(arrays: dict[str, Any], short: Side) -> np.ndarray | None:
    if "moments" not in arrays:
        return None
    layout = packing(short.means.shape[1])
    table = layout.table(len(short.means))
    table[:, : len(layout.rows)] = arrays["moments"]
    return table


def _present(arrays: dict[str, Any]) -> dict[str, Any]:
    return {name: array for name, array in arrays.items() if array is not None}
