"""An input file, told from others and from its earlier self by a digest."""

from __future__ import annotations

import hashlib
import json
import os
import time
from collections.abc import Iterable
from contextlib import suppress
from io import BufferedIOBase
from typing import NamedTuple

import numpy as np
import xxhash

from distcomplete.core.errors import InputError
from distcomplete.core.ids import hash_ids, mix
from distcomplete.core.locations import filesystem, is_url, redact
from distcomplete.core.options import chosen
from distcomplete.core.remote import retried
from distcomplete.core.version import __version__
from distcomplete.ingest.batch import Batch, Source
from distcomplete.ingest.files.folders import unreadable
from distcomplete.ingest.files.lakes import context
from distcomplete.jobs.folder import Record
from distcomplete.jobs.spec import Job

_SECOND = 10**9


class InputFile(NamedTuple):
    path: str
    digest: str
    stamp: list[int] | None = None  # while it stays the same, so does the content
    is_store: bool = False
    stands_in: bool = False  # The digest is of what it held before, which is kept in parsed form.
    source: Source | None = None  # the rows of a query, which has run
    parsed_by: str = __version__  # A release parses anew what it can, as it may read more of it.

    @property
    def name(self) -> str:
        return redact(self.path)

    @property
    def record(self) -> Record:
        """For the manifest."""
        earlier = {"parsed_by": self.parsed_by} if self.parsed_by != __version__ else {}
        return {"path": self.name, "digest": self.digest, **earlier}

    @property
    def is_being_written(self) -> bool:
        return not self.digest


def files_in(manifest: Record | None) -> dict[str, InputFile]:
    """The input of a version, by name."""
    release = manifest["written_by"] if manifest else ""
    return {
        file["path"]: InputFile(
            file["path"], file["digest"], parsed_by=file.get("parsed_by", release)
        )
        for file in (manifest["input"] if manifest else ())
    }


def fingerprint(*values: object) -> str:
    return xxhash.xxh3_128_hexdigest(json.dumps(values, sort_keys=True).encode())


def line_hashes(batch: Batch, fields: Iterable[str]) -> np.ndarray:
    """Of the two ids of each line, and of those of these numbers that the batch has."""
    hashes = mix(hash_ids(batch.rows) ^ mix(~hash_ids(batch.columns)))
    for name in fields:
        if (numbers := getattr(batch, name)) is not None:
            hashes = mix(hashes ^ numbers.astype(np.float64).view(np.uint64))
    return hashes


def parsed_name(file: InputFile, job: Job) -> str:
    return fingerprint(file.digest, chosen(job.reading), file.parsed_by)


def examine(path: str, known: Record | None = None) -> InputFile:
    """In a lake's table the same bytes mean other entries in another partition."""
    file = _examine_bytes(path, known and known | {"digest": known["digest"].partition(" ")[0]})
    setting = context(path)
    return file._replace(digest=f"{file.digest} {fingerprint(setting)}") if setting else file


def _examine_bytes(path: str, known: Record | None) -> InputFile:
    """A local file is read only if its stamp is new. An object store gives a digest of its own."""
    try:
        if is_url(path):
            return InputFile(path, retried(path, _remote_digest, path, known))
        if not os.path.isfile(path):
            raise InputError(f"{path}: is not a file, so a job cannot tell when it has changed")
        stamp = _stamp(path)
        if stamp and known and known["stamp"] == stamp:
            return InputFile(path, known["digest"], stamp)
        return InputFile(path, _digest(open(path, "rb")), stamp)
    except (FileNotFoundError, PermissionError) as error:
        raise unreadable(redact(path), error) from None


def _remote_digest(url: str, known: Record | None) -> str:
    """An ETag names a version of one URL: two different files may have the same."""
    system, inner = filesystem(url)
    info = system.info(inner)
    if not (tag := str(info.get("ETag") or info.get("etag") or "").strip('"')):
        return _digest(system.open(inner, "rb"))
    if known and known["digest"].partition("@")[0] == f"etag:{tag}":
        return known["digest"]
    return f"etag:{tag}@{fingerprint(redact(url))}"


def is_as_it_was(path: str, known: Record | None) -> bool:
    with suppress(OSError):
        return bool(known and known["stamp"] and known["stamp"] == _stamp(path))
    return False


def _stamp(path: str) -> list[int] | None:
    """None so soon after a change that the next could fall in the same tick of the clock."""
    status = os.stat(path)
    tick = _SECOND // 50 if status.st_ctime_ns % _SECOND else 2 * _SECOND
    if time.time_ns() - status.st_ctime_ns < tick:
        return None
    # Unlike the time of modification, `cp -p` and `rsync -t` cannot put ctime back.
    return [status.st_size, status.st_mtime_ns, status.st_ctime_ns, status.st_ino]


def _digest(stream: BufferedIOBase) -> str:
    with stream:
        return f"xxh3:{hashlib.file_digest(stream, xxhash.xxh3_128).hexdigest()}"


def require_unchanged(file: InputFile) -> None:
    """What was parsed is filed under the digest, so the two must be of the same content."""
    with suppress(InputError):
        if examine(file.path, file._asdict()).digest == file.digest:
            return
    raise OSError(f"{file.name}: changed while it was being read; the next run reads it again")
