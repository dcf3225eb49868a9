"""A table as a folder of Parquet parts, each written by the task that made its lines."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import contextmanager

import pyarrow as pa

from distcomplete.core.locations import Location
from distcomplete.store.folder import Folder
from distcomplete.store.whole_folder import check_replaceable, whole_folder

LAST, MARK = "_SUCCESS", "distcomplete parts, format 1"
_PART = re.compile(r"distcomplete-\d{12}\.parquet")


def names_parts(location: object) -> bool:
    return isinstance(location, str) and location.endswith("/")


@contextmanager
def folder_of_parts(location: Location) -> Iterator[Folder]:
    check_replaceable(location, LAST, MARK, lambda name: bool(_PART.fullmatch(name)))
    with whole_folder(location) as folder:
        yield folder
        for name in (each for each in folder.children() if not _PART.fullmatch(each)):
            folder.delete(name)  # what a killed worker had begun
        folder.write(LAST, [MARK.encode()])
        folder.sync([LAST])


def put_part(folder: Folder, start: int, table: pa.Table) -> int:
    """The number of its lines. A task that runs again replaces its part."""
    import pyarrow.parquet as pq

    pq.write_table(table, sink := pa.BufferOutputStream())
    folder.write(f"distcomplete-{start:012}.parquet", [sink.getvalue()])
    return len(table)
