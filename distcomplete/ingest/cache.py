"""Parsed batches kept in an archive, so that a scheduled job parses each file only once."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import TYPE_CHECKING, Any

import pyarrow as pa

from distcomplete.core.ids import same_type
from distcomplete.core.locations import Location
from distcomplete.ingest.batch import LEFT_OUT, Batch, Part, Source
from distcomplete.ingest.parse import warn_of_first
from distcomplete.ingest.staging import require_shared
from distcomplete.runtime.engine import Engine
from distcomplete.store.archive import Archive, ArchiveWriter, Receipt, read_consistently

if TYPE_CHECKING:
    from distributed import Client


KIND = "parsed"
VERSION = 2  # which added the order and the kinds of events


def save_parsed(source: Source, location: Location, *, client: Client | None = None) -> None:
    """Keep everything that ingest would take from the source, in input order."""
    with ArchiveWriter.begin(location, KIND, VERSION) as writer:
        require_shared(client, source, writer)
        run = Engine(client).run
        parts = run(_save_part, [(writer, *one) for one in enumerate(source.parts)])
        each_part = zip(source.parts, parts, strict=True)
        warn_of_first(run, [(part, what) for part, (_, doubts) in each_part for what in doubts])
        saved = [batch for batches, _ in parts for batch in batches]
        sides = {"row_ids": source.row_ids, "column_ids": source.column_ids}
        declared = {name: ids for name, ids in sides.items() if ids is not None}
        receipts = [writer.put("declared", declared), *(receipt for receipt, _ in saved)]
        batches = [{"group": receipt.name, **counts} for receipt, counts in saved]
        writer.commit(
            receipts, {"name": source.name, "summary": source.summary, "batches": batches}
        )


def _save_part(
    writer: ArchiveWriter, number: int, part: Part
) -> tuple[list[tuple[Receipt, dict[str, int]]], set[str]]:
    """The receipt and the counts of each batch, and the subjects of their doubts."""
    saved, doubts = [], set[str]()
    for position, batch in enumerate(part.batches()):
        counts = {"entries": len(batch.values), **{key: getattr(batch, key) for key in LEFT_OUT}}
        saved.append((writer.put(f"batch-{number}-{position}", batch.arrays()), counts))
        doubts.update(batch.doubts)
    return saved, doubts


def parsed_source(locations: Iterable[Location]) -> Source:
    """The sources that `save_parsed` kept there, one after another, as one source."""
    sources = [read_consistently(place, KIND, _source, VERSION) for place in locations]
    if not sources:
        return Source("an empty list of files", [], {})
    others = f" and {len(sources) - 1:,} more" if len(sources) > 1 else ""
    return Source(
        sources[0].name + others,
        [part for source in sources for part in source.parts],
        {**sources[0].summary, "files": len(sources)},
        _joined([source.row_ids for source in sources]),
        _joined([source.column_ids for source in sources]),
    )


def _source(archive: Archive) -> Source:
    attributes = archive.attributes
    parts = [
        Part(partial(_batches, archive.loader(one["group"]), one), one["entries"], archive.location)
        for one in attributes["batches"]
    ]
    return Source(attributes["name"], parts, attributes["summary"], **archive.get("declared"))


def _batches(load: Callable[[], dict[str, Any]], counts: dict[str, Any]) -> Iterator[Batch]:
    yield Batch(**load(), **{key: counts.get(key, 0) for key in LEFT_OUT})


def _joined(declared: list[pa.Array | None]) -> pa.Array | None:
    given = [ids for ids in declared if ids is not None]
    return pa.concat_arrays(same_type(given)).unique() if given else None
