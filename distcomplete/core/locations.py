"""Paths and fsspec URLs."""

from __future__ import annotations

import os
import posixpath
import re
from typing import Any
from urllib.parse import unquote

from distcomplete.core.errors import InputError

Location = str | os.PathLike[str]
# In Azure's URLs a name before the @ is the container, which is no secret.
_USER = r"(?<=://)(?<!abfs://)(?<!abfss://)(?<!wasb://)(?<!wasbs://)(?<!az://)[^\s@/]+@"
_SECRETS = re.compile(rf"(?<=://)[^\s@/]*:[^\s@]*@|{_USER}|(?<=\S)\?[^\s'\"]*=[^\s'\"]*")
_LOCAL = re.compile(r"(file|local)://(localhost(?=/))?")
_ALIASES = {"s3a": "s3", "gcs": "gs", "abfss": "abfs", "az": "abfs", "ssh": "sftp"}
_INSTALL = {
    "s3": "S3 needs the `s3` extra",
    "http": "HTTP needs the package aiohttp",
    "https": "HTTP needs the package aiohttp",
}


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
    try:
        # Listings are not cached: other processes write to the same stores.
        return fsspec.core.url_to_fs(absolute(location), use_listings_cache=False)
    except ImportError as error:
        scheme = os.fspath(location).partition("://")[0]
        advice = _INSTALL.get(_ALIASES.get(scheme, scheme), error)
        raise InputError(f"{redact(location)}: {advice}") from None
    except ValueError as error:
        raise InputError(f"{redact(location)}: {redact(str(error))}") from None
