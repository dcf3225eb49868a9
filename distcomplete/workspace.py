"""The observations of a fit whose model goes to a known place."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from distcomplete.locations import Location
from distcomplete.observations import Observations
from distcomplete.reading import read


@contextmanager
def workspace(
    source: Any, model_location: Location, client: Any, **read_options: Any
) -> Iterator[Observations]:
    yield read(source, client=client, **read_options)
