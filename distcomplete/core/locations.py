"""Paths and fsspec URLs."""

from __future__ import annotations

import os
import posixpath
import re
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from distcomplete.core.errors import InputError
from distcomplete.core.forks import at_fork
from distcomplete.core.timeouts import storage_patience

Location = str | os.PathLike[str]
# In Azure's URLs a name before the @ is the container, which is no secret.
_USER = r"(?<=://)(?<!abfs://)(?<!abfss://)(?<!wasb://)(?<!wasbs://)(?<!az://)[^\s@/]+@"
_SECRETS = re.compile(rf"(?<=://)[^\s@/]*:[^\s@]*@|{_USER}|(?<=\S)\?[^\s'\"]*=[^\s'\"]*")
_LOCAL = re.compile(r"(file|local)://(localhost(?=/))?")
_ALIASES = {"s3a": "s3", "gcs": "gs", "abfss": "abfs", "az": "abfs", "ssh": "sftp"}
LEAST_SILENCE, LONGEST_SILENCE = 5.0, 3600.0  # seconds for which one request may hear nothing
_INSTALL = {
    "s3": "S3 needs the `s3` extra",
    "http": "HTTP needs the package aiohttp",
    "https": "HTTP needs the package aiohttp",
}


def _forget_event_loop() -> None:
    """Older releases of fsspec leave a forked child with a loop that no thread runs."""
    with suppress(KeyError, AttributeError):
        sys.modules["fsspec.asyn"].reset_lock()


at_fork(after_in_child=_forget_event_loop)


def is_url(location: Location) -> bool:
    return "://" in os.fspath(location)


def absolute(location: Location) -> str:
    """A form that means the same on a worker with another working directory."""
    text = os.fspath(location)
    return text.rstrip("/") if is_url(text) else os.path.abspath(os.path.expanduser(text))


def local_form(location: Location) -> str:
    """Like `absolute`, with a file:// URL as the path that it names."""
    text = os.fspath(location)
    if scheme := _LOCAL.match(text):
        text = text[scheme.end() :]
        if not os.path.lexists(text) and os.path.lexists(unquote(text)):
            text = unquote(text)  # as `Path.as_uri` writes a space
    return absolute(text)


def resolved(location: Location) -> str:
    """One spelling for each place, to compare by: links are followed, and secrets left out."""
    if "\0" in os.fspath(location):
        raise InputError(f"{redact(location)!r} is not the name of a file")
    text = local_form(location)
    if not is_url(text):
        return os.path.realpath(text)
    scheme, _, path = redact(text).partition("://")
    return f"{_ALIASES.get(scheme, scheme)}://{posixpath.normpath(path).lstrip('/')}"


def mount_of(path: str) -> tuple[str, str]:
    """The kind of file system that holds a local path, and its options."""
    import psutil

    mounts = {Path(m.mountpoint): (m.fstype, m.opts) for m in psutil.disk_partitions(all=True)}
    place = Path(path).resolve()
    return next((mounts[each] for each in (place, *place.parents) if each in mounts), ("", ""))


def redact(text: Location) -> str:
    """The text without the user, password and query of any URL in it."""
    text = os.fspath(text)
    return _SECRETS.sub("", text) if is_url(text) else text


def filesystem(location: Location) -> tuple[Any, str]:
    """The fsspec file system of a location, and the path within it."""
    import fsspec

    if not is_url(location):
        return fsspec.filesystem("file"), absolute(location).replace(os.sep, "/")
    if re.match(r"s3a?://[^/]*[:@]", os.fspath(location)):
        raise InputError(
            f"{redact(location)}: give credentials through the environment or an AWS profile, "
            "not in the URL"
        )
    scheme = os.fspath(location).partition("://")[0]
    scheme = _ALIASES.get(scheme, scheme)
    try:
        # Listings are not cached: other processes write to the same stores.
        settings = {"use_listings_cache": False, **_time_limits(scheme)}
        system, path = fsspec.core.url_to_fs(absolute(location), **settings)
    except ImportError as error:
        advice = _INSTALL.get(scheme, error)
        raise InputError(f"{redact(location)}: {advice}") from None
    except ValueError as error:
        raise InputError(f"{redact(location)}: {redact(str(error))}") from None
    if scheme == "s3":
        system.retries = 2
    return system, path


def _time_limits(scheme: str) -> dict[str, Any]:
    """Two silent tries use up the storage timeout. What the user has told fsspec goes first."""
    from fsspec.config import conf

    seconds = min(max(storage_patience() / 2, LEAST_SILENCE), LONGEST_SILENCE)
    if scheme == "s3":  # Left alone, botocore and s3fs multiply their tries, for many minutes.
        name, limits = "config_kwargs", {"read_timeout": seconds, "retries": {"max_attempts": 0}}
    elif scheme in ("http", "https"):  # aiohttp's own limit would also end a long, sound download.
        from aiohttp import ClientTimeout

        name = "client_kwargs"
        limits = {"timeout": ClientTimeout(sock_connect=seconds, sock_read=seconds)}
    else:
        return {}
    return {name: limits | conf.get(scheme, {}).get(name, {})}
