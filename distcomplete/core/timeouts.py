"""How long to wait for other machines. Dask's configuration holds these."""

from __future__ import annotations

from collections.abc import Callable
from contextvars import ContextVar
from typing import TypeVar

from distcomplete.core.errors import InputError

Result = TypeVar("Result")
STORAGE_SECONDS = 30.0
_drivers: ContextVar[float | None] = ContextVar("the driver's storage timeout", default=None)


def patience(name: str, default: float) -> float:
    """The seconds that Dask's configuration gives as distcomplete.timeouts.NAME."""
    import dask.config
    from dask.utils import parse_timedelta

    value = dask.config.get(f"distcomplete.timeouts.{name}", default)
    try:
        return float(parse_timedelta(value))
    except (ValueError, KeyError, TypeError, IndexError):
        raise InputError(f"distcomplete.timeouts.{name} must be a time, not {value!r}") from None


def storage_patience() -> float:
    """For how long an outage of storage is waited out. In a task, the driver's setting counts."""
    return patience("storage", STORAGE_SECONDS) if (sent := _drivers.get()) is None else sent


def with_storage_patience(seconds: float, task: Callable[..., Result], *given: object) -> Result:
    token = _drivers.set(seconds)
    try:
        return task(*given)
    finally:
        _drivers.reset(token)
