"""`read`: any source to observations."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING, Any

from distcomplete.blocked.observations import Observations
from distcomplete.core.errors import InputError
from distcomplete.core.locations import Location, absolute, redact
from distcomplete.core.options import names, refuse_unknown
from distcomplete.ingest.pipeline import ingest
from distcomplete.ingest.readers.options import ReadOptions
from distcomplete.ingest.readers.source import open_source
from distcomplete.store.archive import kind_at

if TYPE_CHECKING:
    from distributed import Client

READ_OPTIONS = names(ReadOptions)


def read(
    source: Any, *, store: Location | None = None, client: Client | None = None, **options: Any
) -> Observations:
    """The observed entries of a file, glob, folder, store, frame or array.

    With `store`, they are written there, in bounded memory. The options override what is detected;
    docs/input.md lists them.
    """
    refuse_unknown(options, READ_OPTIONS)
    settings = ReadOptions(**options)
    if not (isinstance(source, Observations) or is_store(source)):
        location = None if store is None else absolute(store)
        opened = open_source(source, settings)
        return ingest(opened, location, duplicates=settings.duplicates, client=client)
    if settings != ReadOptions():
        name = "the source" if isinstance(source, Observations) else redact(source)
        raise InputError(f"{name} has been read already, so {', '.join(options)} cannot apply")
    observations = source if isinstance(source, Observations) else Observations.open(source)
    if store is None:
        return observations
    observations.save(store)
    return Observations.open(store)


def is_store(source: Any) -> bool:
    return isinstance(source, str | os.PathLike) and kind_at(source) is not None
