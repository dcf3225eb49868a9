"""What HTTP needs beyond fsspec: the true cause of a failure, and servers that send no ranges."""

from __future__ import annotations

import os
import re
import tempfile
import weakref
from functools import cached_property
from typing import Any

from distcomplete.core.locations import filesystem
from distcomplete.core.remote import retried


def is_http(url: str) -> bool:
    return url.startswith(("http://", "https://"))


def has_query(url: str) -> bool:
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


def sends_ranges(system: Any, path: str, size: int) -> bool:
    if size < 2:
        return False
    try:
        with system.open(path, "rb", block_size=1, cache_type="none", size=size) as stream:
            stream.seek(1)
            return len(stream.read(1)) == 1
    except ValueError:
        return False


class Download:
    """A local copy of a URL, made when it is first needed and removed with this object."""

    def __init__(self, url: str) -> None:
        self.url = url

    def __reduce__(self) -> tuple[Any, ...]:
        return Download, (self.url,)  # A worker makes its own copy.

    @cached_property
    def path(self) -> str:
        descriptor, path = tempfile.mkstemp(prefix="distcomplete-")
        os.close(descriptor)
        weakref.finalize(self, os.remove, path)
        system, inner = filesystem(self.url)
        retried(self.url, system.get_file, inner, path)
        return path
