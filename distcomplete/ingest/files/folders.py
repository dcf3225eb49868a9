"""From a path, URL, glob or folder to the files that it stands for."""

from __future__ import annotations

import glob
import os
import posixpath
import re
from collections.abc import Sequence
from typing import Any

from distcomplete.core.errors import InputError
from distcomplete.core.locations import Location, filesystem, is_url, local_form, redact
from distcomplete.core.remote import retried
from distcomplete.ingest.files.lakes import DeltaFile, live_files
from distcomplete.store.generations import kind_of

NOT_DATA = re.compile(
    r"(^|/)([._]|~\$|(readme|licen[sc]e)[^/]*$|manifest(\.json)?$|thumbs\.db$|desktop\.ini$)"
    r"|\.(crc|md|md5|sha256|pdf|html?|docx?|log|tmp|partial|py|sh|pl|toml|ya?ml|png|jpe?g)$",
    re.IGNORECASE,
)
RATINGS = re.compile(r"rating|^u\.data$", re.IGNORECASE)
_SIDE_TABLES = re.compile(r"(movies|users|items|books|links|tags|genome-\w+)\.", re.IGNORECASE)


def unreadable(name: str, error: BaseException) -> InputError:
    cause = getattr(error, "strerror", None) or str(error).partition("\n")[0] or "it is damaged"
    return InputError(f"{name}: cannot be read: {redact(cause)[:200]}")


def list_files(source: Location | Sequence[Location]) -> list[str]:
    """The absolute paths or URLs that a path, glob, folder or list stands for, in reading order."""
    if isinstance(source, DeltaFile):
        return [source]
    if not isinstance(source, str | os.PathLike):
        return [path for each in source for path in list_files(each)]
    name = redact(source)
    if not name or "\0" in name:
        raise InputError(f"{name!r} is not the name of a file")
    place = local_form(source)
    try:
        paths = _remote_files(place) if is_url(place) else _local_files(place)
    except FileNotFoundError:
        raise InputError(f"{name}: there is no such file or folder") from None
    except (PermissionError, NotADirectoryError) as error:
        raise unreadable(name, error) from None
    except OSError as error:
        if is_url(place):
            raise
        raise unreadable(name, error) from None
    if paths != [place]:  # A file that is named by itself is read as it is.
        paths = live_files(place, paths)
    if not paths:
        raise InputError(f"{name}: there are no data files there")
    return paths


def _local_files(path: str) -> list[str]:
    if os.path.isdir(path):
        found = glob.glob("**", root_dir=path, recursive=True)
        names = [name.replace(os.sep, "/") for name in found if os.path.isfile(f"{path}/{name}")]
        return [os.path.join(path, name) for name in data_files(names)]
    if os.path.exists(path) or not glob.has_magic(path):
        os.stat(path)
        return [path]
    matches = _matches(glob.glob(path, recursive=True), path)
    return list(dict.fromkeys(file for match in matches for file in _local_files(match)))


def _remote_files(url: str) -> list[str]:
    system, path = filesystem(url)
    try:
        matches = {path: retried(url, describe, system, path)}
    except (FileNotFoundError, PermissionError):  # Keys limited to a prefix get the second.
        if not glob.has_magic(path) or _has_query(url):
            raise
        matches = retried(url, system.glob, path, detail=True)
        matches = {match: matches[match] for match in _matches(list(matches), path)}
    paths = []
    for match, info in matches.items():
        if info["type"] == "directory":
            folder = match.rstrip("/")
            found = retried(url, system.find, folder)
            names = [name[len(folder) + 1 :] for name in found if name[-1] != "/"]
            paths += [f"{folder}/{name}" for name in data_files(names)]
        else:
            paths.append(match)
    return [
        url if each == path else _as_url(url, system, path, each) for each in dict.fromkeys(paths)
    ]


def _as_url(url: str, system: Any, path: str, found: str) -> str:
    """fsspec lists paths without the user, host and port, which FTP, SFTP and HDFS need again."""
    first, chain, rest = url.partition("::")
    server, tail = re.findall(r"(?s)\A([^/]*//[^/]*)(.*)", first)[0]
    head = path.removesuffix(tail)
    if chain or not path.endswith(tail) or not found.startswith(head):
        return system.unstrip_protocol(found) + chain + rest
    return f"{server}/{found[len(head) :].lstrip('/')}"


def _matches(paths: list[str], pattern: str) -> list[str]:
    """A glob's matches, without markers such as _SUCCESS unless the pattern asks for the like."""
    if not NOT_DATA.search(os.path.basename(pattern)):
        paths = [path for path in paths if not NOT_DATA.search(os.path.basename(path))]
    return sorted(paths, key=natural_order)


def natural_order(name: str) -> tuple[list[Any], str]:
    """Puts part-2 before part-10."""
    pieces = re.split(r"([0-9]{1,30})", name)
    return [int(piece) if index % 2 else piece for index, piece in enumerate(pieces)], name


def data_files(names: list[str]) -> list[str]:
    """Without markers, notes, side tables, and a store or model that was saved among the data."""
    generations = (posixpath.dirname(name) for name in names if name.endswith("/zarr.json"))
    stores = {posixpath.dirname(path) for path in generations if kind_of(posixpath.basename(path))}
    inside = tuple(f"{store}/" for store in stores)
    names = [name for name in names if name and not NOT_DATA.search(name)]
    names = [name for name in names if not name.startswith(inside)]
    if any(RATINGS.search(os.path.basename(name)) for name in names):
        names = [name for name in names if not _SIDE_TABLES.match(os.path.basename(name))]
    return sorted(names, key=natural_order)


def is_http(url: str) -> bool:
    return url.startswith(("http://", "https://"))


def _has_query(url: str) -> bool:
    """Whether a `?` begins a query, as in a signed URL, and is no part of a glob."""
    return is_http(url) and bool(re.search(r"\?.*=", url))


def describe(system: Any, path: str) -> dict[str, Any]:
    """`system.info(path)`. Over HTTP, fsspec reports any failure as a missing file."""
    try:
        return system.info(path)
    except FileNotFoundError as error:
        cause = error.__cause__
        status = getattr(cause, "status", None)
        if not is_http(path) or cause is None or status in (404, 410):
            raise
        if status is not None and status < 500 and status not in (408, 429):
            raise PermissionError(f"the server answers {status}") from None
        raise ConnectionError(f"the server answers {status}" if status else str(cause)) from None
