"""Paths and fsspec URLs."""

from __future__ import annotations

import os
import re
from typing import Any

from distcomplete.core.errors import InputError

Location = str | os.PathLike[str]
_SECRETS = re.compile(r"(?<=://)[^\s@/]*:[^\s@]*@|(?<=://)[^\s@/]+@|(?<=\S)\?[^\s'\"]*=[^\s'\"]*")


def is_url(location: Location) -> bool:
    return "://" in os.fspath(location)


def absolute(location: Location) -> str:
    """A form that means the same on a worker with another working directory."""
    text = os.fspath(location)
    return text.rstrip("/") if is_url(text) else os.path.abspath(os.path.expanduser(text))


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
        raise InputError(f"{redact(location)}: {error} (S3 needs the `s3` extra)") from None
    except ValueError as error:
        raise InputError(f"{redact(location)}: {redact(str(error))}") from None
