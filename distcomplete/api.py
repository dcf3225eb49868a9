"""`fit` and `load`."""

from __future__ import annotations

import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import asdict, fields
from functools import cache, partial
from typing import TYPE_CHECKING, Any

from distcomplete.blocked.observations import Observations
from distcomplete.compat import models as any_format
from distcomplete.core.errors import StoreError, warn
from distcomplete.core.locations import Location
from distcomplete.core.options import refuse_unknown
from distcomplete.core.version import __version__
from distcomplete.ingest.sources import READ_OPTIONS, read
from distcomplete.iteration.driver import CALLBACK, CONVERGED, Callback
from distcomplete.iteration.progress import showing_progress
from distcomplete.model import storage
from distcomplete.model.model import Model
from distcomplete.runtime.blas import single_threaded_blas
from distcomplete.runtime.checkpointer import Checkpointer, Saving
from distcomplete.runtime.engine import Engine
from distcomplete.runtime.monitor import monitor_of
from distcomplete.runtime.signals import catching_signals
from distcomplete.runtime.visibility import require_visible
from distcomplete.solvers import assembly
from distcomplete.solvers.options import FitOptions
from distcomplete.solvers.registry import create_solver
from distcomplete.solvers.run import identify, run
from distcomplete.solvers.solver import Solver, WarmStart
from distcomplete.store.archive import read_consistently
from distcomplete.store.published import read_latest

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
    checkpoint: Location | None = None,
    checkpoint_every: float | None = None,
    **options: Any,
) -> Model:
    """Complete the matrix that `source` holds part of.

    The options are the flags of `distcomplete fit`. Each callback gets every record of the history,
    and stops the fit by returning True. With `checkpoint`, a long fit saves its state there about
    every `checkpoint_every` seconds, and the same call goes on from it.
    docs/reference.md has the rest.
    """
    started = time.perf_counter()
    refuse_unknown(options, FIT_OPTIONS | READ_OPTIONS)
    settings = FitOptions(solver=solver, **_among(options, FIT_OPTIONS))
    saving = Saving.checked(checkpoint, checkpoint_every, announce=progress)
    earlier = warm_start if isinstance(warm_start, Model | None) else load(warm_start)
    with ExitStack() as stack:
        signals = stack.enter_context(catching_signals())
        if client is not None:
            monitor_of(client).check()
        observations = read(source, client=client, **_among(options, READ_OPTIONS))
        stack.enter_context(_on_cluster(client, observations))
        stack.enter_context(single_threaded_blas())
        display = stack.enter_context(showing_progress(progress))
        engine = Engine(client)
        method = create_solver(observations, engine, settings, reference)
        warm = None if earlier is None else _warm_start(earlier, observations, method, settings)
        identity = cache(partial(identify, observations, engine, settings, warm))
        checkpointer = stack.enter_context(closing(Checkpointer(engine, saving, identity, signals)))
        outcome = run(method, settings, warm, [*display, *callbacks], checkpointer)
        solution = method.solution(outcome.state)
        factorization = assembly.assemble(observations, method.problem, solution, settings.clip)
    facts = {
        "solver": settings.solver,
        "stop_reason": outcome.stop_reason,
        "seconds": time.perf_counter() - started,
        "warm_started": warm is not None,
        **({"resumed_from": checkpointer.resumed_from} if checkpointer.resumed_from else {}),
        **solution.details,
        "options": asdict(settings),
        "version": __version__,
        "history": outcome.history,
    }
    if outcome.stop_reason not in (CONVERGED, CALLBACK):
        iterations = len(outcome.history)
        warn(f"the fit did not converge: {outcome.stop_reason} after {iterations} iterations")
    return Model(factorization, facts)


def load(path: Location) -> Model:
    """The model that `Model.save` or `distcomplete fit` wrote, or the latest that a job did."""
    return read_latest(path, _load)


def _load(path: Location) -> Model:
    return Model(*read_consistently(path, storage.KIND, any_format.read, storage.VERSION))


@contextmanager
def _on_cluster(client: Client | None, observations: Observations) -> Iterator[None]:
    """Every worker, also one that joins meanwhile, must have this release and see the store."""
    if client is None:
        yield
        return
    store = [observations.location] if observations.location else []
    advice = "keep the store on a file system or in object storage that all workers share"
    require_visible(client, store, advice)
    try:
        yield
    except StoreError:
        require_visible(client, store, advice)
        raise
    monitor_of(client).confirm()


def _warm_start(
    earlier: Model, observations: Observations, method: Solver, settings: FitOptions
) -> WarmStart | None:
    warm = assembly.warm_start(
        earlier._factorization, earlier._facts, observations, method.problem, settings.max_rank
    )
    if warm is None:
        warn("the warm start has nothing in common with the data, so the fit starts cold")
    return warm


def _among(options: dict[str, Any], names: frozenset[str]) -> dict[str, Any]:
    return {name: value for name, value in options.items() if name in names}
