"""The one check, made before any work, that a command's outputs harm none of its inputs."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable
from contextlib import suppress
from itertools import permutations

from distcomplete.core.errors import InputError
from distcomplete.core.locations import Location, is_url, redact, resolved
from distcomplete.ingest.files.folders import list_files
from distcomplete.store.atomic import check_writable_file, refuse_inside_archive
from distcomplete.store.manifest import METADATA
from distcomplete.store.sql.database import Database, is_database
from distcomplete.store.sql.destination import Destination
from distcomplete.store.sql.query import SqlQuery

Locations = Iterable[Location | None]


def check_outputs(
    *, inputs: Locations, files: Locations = (), archives: Locations = (), query: str | None = None
) -> None:
    """Raises InputError unless every output can be written and leaves the others whole.

    `inputs` are the files, globs and folders that are read as data. `files` are the files that
    will be written, and `archives` the stores, models and checkpoints. None is passed over.
    The files of a store or a model are never written, so those that are read need not be named.
    Among `files` may be tables of a database. `query` is for the first of the inputs.
    """
    inputs, files, archives = _given(inputs), _given(files), _given(archives)
    found = [SqlQuery.of(source, None if n else query) for n, source in enumerate(inputs)]
    queries = [each for each in found if each]
    inputs = _given(q.database.file if q else path for q, path in zip(found, inputs, strict=True))
    for path in (*files, *archives):
        if isinstance(path, Destination):
            path.check(queries)
        elif is_database(path):
            raise InputError(
                f"{Database.at(path).name}: a database takes lists and predictions, with --table"
            )
    files = [path for path in files if not isinstance(path, Destination)]
    outputs = [(redact(path), resolved(path)) for path in (*files, *archives)]
    for (k, (name, inner)), (j, (other, outer)) in permutations(enumerate(outputs), 2):
        # An archive leaves other files in its folder alone.
        beside = k < len(files) <= j and inner != f"{outer}/{METADATA}"
        if inner == outer or (inner.startswith(f"{outer}/") and not beside):
            relation = "is" if inner == outer else "lies inside"
            raise InputError(f"{name}: {relation} another output, {other}; choose another place")
    for path in archives:
        refuse_inside_archive(path)
    read = {identity(path) for path in _files_of(inputs)} if files else set()
    for path in files:
        if identity(path) in read:
            raise InputError(f"{redact(path)}: is also an input; not overwriting it")
        check_writable_file(path)


def _given(locations: Locations) -> list[Location]:
    return [location for location in locations if location is not None]


def _files_of(inputs: Locations) -> list[str]:
    found = []
    for source in _given(inputs):
        with suppress(InputError):  # The reader will say what is wrong with it.
            found += list_files(source)
        if archive := re.match(r"(?is).+?\.zip(?=/)", os.fspath(source)):
            found.append(archive[0])
    return found


def identity(location: Location) -> object:
    """An inode also sees through hard links, bind mounts and file systems that ignore case."""
    path = resolved(location)
    if not is_url(path):
        with suppress(OSError, ValueError):
            status = os.stat(path)
            return (status.st_dev, status.st_ino) if status.st_ino else path
    return path
