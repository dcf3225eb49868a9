"""`fit` and `load`."""

from __future__ import annotations

import time
from collections.abc import Sequence
from dataclasses import asdict, fields
from functools import cache
from typing import TYPE_CHECKING, Any

from threadpoolctl import ThreadpoolController

from distcomplete.engine.graphs import Engine
from distcomplete.errors import warn
from distcomplete.iteration.driver import CALLBACK, CONVERGED, Callback
from distcomplete.locations import Location
from distcomplete.model import assembly, storage
from distcomplete.model.model import Model
from distcomplete.observations import Observations
from distcomplete.progress import showing_progress
from distcomplete.reading import READ_OPTIONS, read, refuse_unknown
from distcomplete.solvers.options import FitOptions
from distcomplete.solvers.registry import create_solver
from distcomplete.solvers.run import run
from distcomplete.solvers.solver import Solver, WarmStart
from distcomplete.store.archive import read_consistently
from distcomplete.version import __version__

if TYPE_CHECKING:
    from distributed import Client

FIT_OPTIONS = frozenset(option.name for option in fields(FitOptions))


def fit(
    source: Any,
    solver: str = "svt",
    *,
    client: Client | None = None,
    warm_start: Model | Location | None = None,
    callbacks: Sequence[Callback] = (),
    progress: bool = False,
    reference: Any = None,
    **options: Any,
) -> Model:
    """Complete the matrix that `source` holds part of.

    The options are the flags of `distcomplete fit`. Each callback gets every record of the history,
    and stops the fit by returning True. docs/reference.md has the rest.
    """
    started = time.perf_counter()
    refuse_unknown(options, FIT_OPTIONS | READ_OPTIONS)
    settings = FitOptions(solver=solver, **_among(options, FIT_OPTIONS))
    earlier = warm_start if isinstance(warm_start, Model | None) else load(warm_start)
    observations = read(source, client=client, **_among(options, READ_OPTIONS))
    # Dask's threads take the cores; BLAS threads would multiply with them.
    with _thread_pools().limit(limits=1), showing_progress(progress) as display:
        method = create_solver(observations, Engine(client), settings, reference)
        warm = earlier and _warm_start(earlier, observations, method, settings)
        outcome = run(method, settings, warm, [*display, *callbacks])
        solution = method.solution(outcome.state)
        parameters = assembly.assemble(observations, method.problem, solution, settings.clip)
    facts = {
        "solver": settings.solver,
        "stop_reason": outcome.stop_reason,
        "seconds": time.perf_counter() - started,
        **solution.details,
        "options": asdict(settings),
        "version": __version__,
        "history": outcome.history,
    }
    if outcome.stop_reason not in (CONVERGED, CALLBACK):
        warn(
            f"the fit did not converge: {outcome.stop_reason} after {len(outcome.history)} iterations"
        )
    return Model(parameters, facts)


def load(path: Location) -> Model:
    """The model that `Model.save` or `distcomplete fit` wrote."""
    return Model(*read_consistently(path, storage.KIND, storage.read, storage.VERSION))


def _warm_start(
    earlier: Model, observations: Observations, method: Solver, settings: FitOptions
) -> WarmStart | None:
    warm = assembly.warm_start(
        earlier._parameters, earlier._facts, observations, method.problem, settings.max_rank
    )
    if warm is None:
        warn("the warm start has nothing in common with the data, so the fit starts cold")
    return warm


def _among(options: dict[str, Any], names: frozenset[str]) -> dict[str, Any]:
    return {name: value for name, value in options.items() if name in names}


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()
