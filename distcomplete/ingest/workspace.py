"""The observations of a fit whose model goes to a known place, which has room for a store too."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from dask.base import is_dask_collection

from distcomplete.blocked.observations import Observations
from distcomplete.blocked.storage import KIND, VERSION
from distcomplete.core.errors import ClusterError, InputError, StoreError, warn
from distcomplete.core.locations import Location
from distcomplete.core.options import refuse_unknown
from distcomplete.ingest import pipeline
from distcomplete.ingest.readers.batch import Source
from distcomplete.ingest.readers.options import ReadOptions
from distcomplete.ingest.readers.source import open_source
from distcomplete.ingest.sources import READ_OPTIONS, is_store, read
from distcomplete.ingest.staging import require_shared
from distcomplete.runtime.monitor import monitor_of
from distcomplete.runtime.signals import catching_signals
from distcomplete.store.archive import Writer, kind_at, remove
from distcomplete.store.folder import folder_at

SUFFIX = ".scratch-store"


@contextmanager
def workspace(
    source: Any, model_location: Location, client: Any, progress: bool = False, **read_options: Any
) -> Iterator[Observations]:
    """A source that is large, or that workers can read, goes to a store beside the model.

    That store is removed at the end, so save the model inside the `with` block.
    """
    if isinstance(source, Observations) or is_store(source):
        yield read(source, **read_options)
        return
    refuse_unknown(read_options, READ_OPTIONS)
    options, scratch = ReadOptions(**read_options), folder_at(model_location).location + SUFFIX
    with catching_signals():  # SIGTERM too must lead through the clean-up.
        try:
            opened = open_source(source, options)
            elsewhere = is_dask_collection(source) or any(part.path for part in opened.parts)
            if _needs_store(opened, scratch, client, elsewhere):
                yield pipeline.ingest(
                    opened, scratch, duplicates=options.duplicates, client=client, progress=progress
                )
            else:
                yield pipeline.ingest(opened, duplicates=options.duplicates)
        finally:
            with suppress(OSError, InputError):
                if kind_at(scratch) == KIND:
                    remove(scratch, KIND, VERSION)


def _needs_store(source: Source, scratch: str, client: Any, elsewhere: bool) -> bool:
    large = sum(part.entries for part in source.parts) > pipeline.MEMORY_ENTRIES
    if large or client is None or not elsewhere:
        return large
    monitor_of(client).check()
    try:
        with Writer.begin(scratch, KIND, VERSION) as writer:
            require_shared(client, source, writer)
    except (ClusterError, StoreError) as error:
        cause = str(error).partition("; ")[0]
        warn(f"{cause}; the data is small, so it is read here and sent to the workers")
        return False
    return True
