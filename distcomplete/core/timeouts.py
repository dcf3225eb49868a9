"""How long to wait for other machines. Dask's configuration holds these, so workers share them."""

from __future__ import annotations

from distcomplete.core.errors import InputError


def patience(name: str, default: float) -> float:
    """The seconds that Dask's configuration gives as distcomplete.timeouts.NAME."""
    import dask.config
    from dask.utils import parse_timedelta

    value = dask.config.get(f"distcomplete.timeouts.{name}", default)
    try:
        return float(parse_timedelta(value))
    except (ValueError, KeyError, TypeError, IndexError):
        raise InputError(f"distcomplete.timeouts.{name} must be a time, not {value!r}") from None
