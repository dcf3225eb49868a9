"""Calls to a storage service, which may be down for a while."""

from __future__ import annotations

import errno
import math
import os
import random
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

from distcomplete.core.errors import InputError, ServiceError, warn
from distcomplete.core.locations import Location, redact
from distcomplete.core.timeouts import storage_patience

Result = TypeVar("Result")
FIRST_PAUSE, LONGEST_PAUSE = 0.25, 8.0
# The service has answered, or was never asked. Either way it would be the same again.
_ANSWERS = (
    FileNotFoundError,
    FileExistsError,
    IsADirectoryError,
    NotADirectoryError,
    PermissionError,
    InputError,
    MemoryError,
)
_MISUSE = (ValueError, TypeError, NotImplementedError)
_given_up: dict[str, float] = {}  # when, by bucket or host


@contextmanager
def reaching(location: Location) -> Iterator[None]:
    """Each backend has errors of its own, which may quote signed URLs. Outages become one kind."""
    try:
        yield
    except (*_ANSWERS, ServiceError):
        raise
    except Exception as error:
        place, cause = redact(location), redact(str(error)) or type(error).__name__
        if isinstance(error, _MISUSE) or getattr(error, "errno", None) == errno.EINVAL:
            raise OSError(f"{place}: {cause}") from None
        raise ServiceError(f"{place}: cannot be reached: {cause}") from None


def retried(location: Location, call: Callable[..., Result], *given: Any, **named: Any) -> Result:
    """`call(...)`, again and again through an outage, so it must be safe to repeat.

    Just after giving up on a service each call gets one try, or tidying up would take minutes.
    """
    service = "/".join(os.fspath(location).split("/")[:3])
    started, pause = time.monotonic(), FIRST_PAUSE
    while True:
        try:
            with reaching(location):
                result = call(*given, **named)
        except ServiceError as error:
            seconds, now = storage_patience(), time.monotonic()
            if now - started >= seconds or started < _given_up.get(service, -math.inf) + seconds:
                _given_up[service] = now
                raise
            if pause == FIRST_PAUSE:
                warn(f"{error}; trying again for up to {seconds:g} s")
            # The jitter keeps the workers of a cluster from coming back all at once.
            time.sleep(min(pause * random.uniform(0.5, 1), started + seconds - now))
            pause = min(2 * pause, LONGEST_PAUSE)
        else:
            _given_up.pop(service, None)
            return result
