"""All that decides a run's course. A checkpoint serves only a run that shares it."""

from __future__ import annotations

import json
from collections.abc import Sequence
from typing import TYPE_CHECKING

from distcomplete.blocked.observations import Observations
from distcomplete.core.options import chosen
from distcomplete.iteration.driver import Record
from distcomplete.runtime import checkpoint
from distcomplete.runtime.engine import Engine
from distcomplete.solvers.options import FitOptions
from distcomplete.solvers.solver import WarmStart

if TYPE_CHECKING:
    from distcomplete.features.table import FeatureTable

LIMITS = ("max_iter", "max_seconds")


def identity(
    observations: Observations,
    engine: Engine,
    options: FitOptions,
    warm: WarmStart | None,
    features: Sequence[FeatureTable | None],
) -> Record:
    data = [observations.digest]
    if any(features):  # Under a name that a fit without them also compares.
        data += [each.digest if each else "-" for each in features]
    if observations.events and options.feedback == "implicit":
        data.append(observations.events.digest)
    start = warm and (warm.factors, json.dumps(warm.details, sort_keys=True, default=str))
    return {
        "data": " ".join(data),
        "options": shaping(options),
        "warm start": start and checkpoint.digest(engine, start),
    }


def shaping(options: FitOptions) -> str:
    """Defaults are left out, so that options can be added."""
    given = {name: value for name, value in chosen(options).items() if name not in LIMITS}
    return json.dumps(given, sort_keys=True)
