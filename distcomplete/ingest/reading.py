"""`read`: any source to observations, in memory, in a store, or in one beside a model."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from datetime import timedelta
from typing import TYPE_CHECKING, Any, Never

from dask.base import is_dask_collection

from distcomplete.blocked.observations import Observations
from distcomplete.blocked.storage import KIND, VERSION
from distcomplete.core.errors import ClusterError, InputError, StoreError, warn
from distcomplete.core.locations import Location, absolute, redact
from distcomplete.core.options import among, chosen, names, refuse_unknown
from distcomplete.ingest import pipeline
from distcomplete.ingest.batch import Source
from distcomplete.ingest.layouts.detect import open_source
from distcomplete.ingest.options import ReadOptions
from distcomplete.ingest.pipeline import ingest
from distcomplete.ingest.staging import require_shared
from distcomplete.runtime.monitor import monitor_of
from distcomplete.runtime.signals import catching_signals
from distcomplete.store.archive import ArchiveWriter, kind_at, remove
from distcomplete.store.folder import folder_at
from distcomplete.store.sql.database import is_database

if TYPE_CHECKING:
    from distributed import Client


READ_OPTIONS = names(ReadOptions)
_SCRATCH_SUFFIX = ".scratch-store"


def read(
    source: Any,
    *,
    store: Location | None = None,
    client: Client | None = None,
    progress: bool = False,
    layout: str | None = None,
    row_column: str | int | None = None,
    column_column: str | int | None = None,
    value_column: str | int | None = None,
    weight_column: str | int | None = None,
    quantity_column: str | int | None = None,
    time_column: str | int | None = None,
    time_format: str | None = None,
    order_column: str | int | None = None,
    event_column: str | int | None = None,
    events: Mapping[str, float] | Sequence[str] | None = None,
    window: str | float | timedelta | None = None,
    ignore_column: Sequence[str | int] | str | int = (),
    missing: Sequence[str | float] | str | float = (),
    missing_in: Mapping[str, Any] | Sequence[str] | str = (),
    duplicates: str = "last",
    margins: str = "drop",
    bad_lines: str = "error",
    separator: str | None = None,
    header: str | bool | None = None,
    skip_rows: int | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    member: str | None = None,
    sheet: str | int | None = None,
    query: str | None = None,
    **unknown: Never,
) -> Observations:
    """Read the observed entries of a matrix. What is left as None is detected.

    Parameters
    ----------
    source : path, URL, frame, array or tuple
        A file, glob, folder of parts or store; a frame of (row, column, value); a SciPy sparse
        matrix; an array with NaN in its holes; or the arrays (rows, columns[, values[, weights]]).
        Pairs of ids without values are read as entries of 1.
    store : path or URL, optional
        Write the entries to a Zarr store there, in bounded memory.
    client : distributed.Client, optional
        The cluster that reads a large source. Without one, threads do.
    progress : bool
        Show the progress of a long read on standard error.
    layout : {"long", "wide", "blocks", "lists", "baskets"}, optional
        A line for each entry; a line for each row; a heading for each column, then its entries;
        a row id and then its column ids, in order; or the column ids of a numbered row.
    row_column, column_column, value_column : str or int, optional
        The columns of the row ids, column ids and values, by name or by number from 1. "none"
        numbers the rows of a wide table, or leaves out the values of a long one.
    weight_column : str or int, optional
        A column of positive weights. Without it no weights are read.
    quantity_column : str or int, optional
        The quantities bought, in which a return is negative. A pair is read if they sum above 0.
    time_column : str or int, optional
        The column of times, or "none". With times, each line is also kept as an event.
    time_format : str, optional
        The `strptime` format of the times, if they are not ISO 8601.
    order_column : str or int, optional
        A column that orders the events within each row, and says nothing between rows.
    event_column : str or int, optional
        The column that names each event's kind, such as "view" or "buy".
    events : dict, optional
        The weight of each kind, such as {"view": 1, "buy": 5}. Other kinds are left out.
    window : str, timedelta or number, optional
        Read only the events this long before the latest: "90d", say, or a bare number for times
        that are no dates.
    ignore_column : list
        Columns to leave out.
    missing : list
        Codes that mean "missing", such as 99, besides the usual spellings.
    missing_in : dict
        Codes that mean "missing" in one column alone, such as {"glucose": 0, "q1": [8, 9]}.
    duplicates : {"last", "first", "mean", "sum", "error"}
        Which value a repeated pair keeps. "sum" turns repeated pairs of ids into counts.
    margins : {"drop", "keep"}
        What to do with a row or column of totals at the edge of a table.
    bad_lines : {"error", "skip"}
        Stop at a line that cannot be read, or skip it and count it.
    separator, encoding, decimal : str, optional
        Of a text file: what stands between fields, such as "tab"; its encoding; its decimal mark.
    header : bool, optional
        Whether the first line names the columns.
    skip_rows : int, optional
        The number of title lines above the table.
    member : str, optional
        The file to read in a zip archive, by name or glob.
    sheet : str or int, optional
        The sheet to read in a workbook, by name or by number from 1.
    query : str, optional
        The SQL to run, where the source is "postgresql://user@host/name" or "sqlite:///file".

    Returns
    -------
    Observations
        The entries, ready for `fit`. Its `summary` says what was detected and left out.

    Examples
    --------
    >>> import distcomplete as dc
    >>> dc.read((["ann", "ann", "bo"], ["a", "b", "a"], [5, 3, 4])).shape
    (2, 2)
    """
    refuse_unknown(unknown, READ_OPTIONS)
    settings = ReadOptions(**among(locals(), ReadOptions))
    if not (isinstance(source, Observations) or is_store(source)):
        location = None if store is None else absolute(store)
        opened = open_source(source, settings)
        observations = ingest(
            opened, location, duplicates=settings.duplicates, client=client, progress=progress
        )
        _warn_of_unsummed(observations.summary)
        return observations
    if settings != ReadOptions():
        name = "the source" if isinstance(source, Observations) else redact(source)
        raise InputError(
            f"{name} has been read already, so {', '.join(chosen(settings))} cannot apply"
        )
    observations = source if isinstance(source, Observations) else Observations.open(source)
    if store is None:
        return observations
    observations.save(store)
    return Observations.open(store)


def _warn_of_unsummed(summary: dict[str, Any]) -> None:
    """SciPy adds up the repeated entries of a COO matrix, so its users may count on that."""
    sparse = summary["detected"].get("format") == "sparse"
    if sparse and summary["duplicates"] and summary["duplicate_rule"] == "last":
        warn(
            f"{summary['source']}: {summary['duplicates']:,} repeated entries; the last of each is "
            "kept, as in a file. To add them up as SciPy does, give duplicates='sum'"
        )


def is_store(source: Any) -> bool:
    located = isinstance(source, str | os.PathLike) and not is_database(source)
    return located and kind_at(source) is not None


@contextmanager
def workspace(
    source: Any,
    model_location: Location,
    client: Client | None,
    progress: bool = False,
    **read_options: Any,
) -> Iterator[Observations]:
    """A source that is large, or that workers can read, goes to a store beside the model.

    That store is removed at the end, so save the model inside the `with` block.
    """
    if isinstance(source, Observations) or is_store(source):
        yield read(source, **read_options)
        return
    refuse_unknown(read_options, READ_OPTIONS)
    options, scratch = (
        ReadOptions(**read_options),
        folder_at(model_location).location + _SCRATCH_SUFFIX,
    )
    with catching_signals():  # SIGTERM too must lead through the clean-up.
        try:
            opened = open_source(source, options)
            elsewhere = is_dask_collection(source) or any(part.path for part in opened.parts)
            place = scratch if _needs_store(opened, scratch, client, elsewhere) else None
            yield ingest(
                opened, place, duplicates=options.duplicates, client=client, progress=progress
            )
        finally:
            with suppress(OSError, InputError):
                if kind_at(scratch) == KIND:
                    remove(scratch, KIND, VERSION)


def _needs_store(source: Source, scratch: str, client: Client | None, elsewhere: bool) -> bool:
    large = sum(part.entries for part in source.parts) > pipeline.MEMORY_ENTRIES
    if large or client is None or not elsewhere:
        return large
    monitor_of(client).check()
    try:
        with ArchiveWriter.begin(scratch, KIND, VERSION) as writer:
            require_shared(client, source, writer)
    except (ClusterError, StoreError) as error:
        cause = str(error).partition("; ")[0]
        warn(f"{cause}; the data is small, so it is read here and sent to the workers")
        return False
    return True
