"""Downloading a public data set from its publisher, once."""

from __future__ import annotations

import hashlib
import os
import re
import secrets
import sys
import time
import zipfile
import zlib
from http.client import HTTPException
from pathlib import Path, PurePosixPath
from urllib.request import Request, urlopen

from distcomplete.core.errors import InputError
from distcomplete.core.locations import Location, absolute, redact
from distcomplete.core.version import __version__
from distcomplete.datasets.catalogue import Dataset, lookup
from distcomplete.store.folder import folder_at

_LARGEST_BYTES = 256 * 2**20
_LONGEST_SECONDS = 1800


class DownloadError(OSError):
    """No address gave the file; the message says what each did."""


def cache_folder() -> Path:
    """$DISTCOMPLETE_CACHE, or else the user's cache folder."""
    if chosen := os.environ.get("DISTCOMPLETE_CACHE"):
        return Path(chosen)
    usual = {"darwin": "~/Library/Caches", "win32": "~/AppData/Local"}.get(sys.platform, "~/.cache")
    return Path(os.environ.get("XDG_CACHE_HOME") or usual, "distcomplete")


def fetch(
    name: str, folder: Location | None = None, *, mirror: str | None = None, timeout: float = 20
) -> Path:
    """The path of the data set's file, downloaded unless a sound copy is there already.

    `mirror` is a base URL to use instead of the publisher's. `timeout` is the longest silence
    of a server, in seconds.
    """
    dataset = lookup(name)
    if mirror is not None and not re.match(r"(https?|file)://[^/@]*(/|$)", mirror):
        raise InputError(f"{redact(mirror)}: a mirror is an http, https or file URL with no login")
    target = Path(absolute(cache_folder() if folder is None else folder), dataset.file)
    if _is_sound(target, dataset):
        return target
    folder_at(target.parent).check_access()
    target.parent.mkdir(parents=True, exist_ok=True)
    failures = []
    for base in dataset.folders if mirror is None else [mirror]:
        url = f"{base.rstrip('/')}/{dataset.file}"
        try:
            _download(url, target, dataset, timeout)
            return target
        except (OSError, HTTPException, ValueError) as error:
            failures.append(f"{redact(url)} ({redact(str(getattr(error, 'reason', error)))})")
    raise DownloadError(
        f"could not download {name} from {' or '.join(failures)}. If this machine is offline, "
        f"get {dataset.file} elsewhere and put it in {target.parent}"
    )


def _download(url: str, target: Path, dataset: Dataset, timeout: float) -> None:
    partial = target.with_name(f"{target.name}.{secrets.token_hex(4)}.partial")
    request = Request(url, headers={"User-Agent": f"distcomplete/{__version__}"})
    deadline = time.monotonic() + _LONGEST_SECONDS
    try:
        with urlopen(request, timeout=timeout) as response, partial.open("wb") as file:
            while chunk := response.read1(2**20):
                file.write(chunk)
                if file.tell() > _LARGEST_BYTES or time.monotonic() > deadline:
                    raise DownloadError("the download does not end")
        if not _is_sound(partial, dataset):
            raise DownloadError("wrong checksum: cut short, or not the edition expected")
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)


def _is_sound(path: Path, dataset: Dataset) -> bool:
    try:
        content = path.read_bytes() if dataset.member is None else _member(path, dataset.member)
    except (OSError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error):
        return False
    return hashlib.sha256(content).hexdigest() == dataset.sha256


def _member(path: Path, name: str) -> bytes:
    with zipfile.ZipFile(path) as archive:
        found = [member for member in archive.namelist() if PurePosixPath(member).name == name]
        if len(found) != 1:
            raise FileNotFoundError(name)
        with archive.open(found[0]) as file:
            return file.read(_LARGEST_BYTES)
