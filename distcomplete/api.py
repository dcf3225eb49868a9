"""`fit` and `load`."""

from __future__ import annotations

import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import asdict, replace
from typing import TYPE_CHECKING, Any, Unpack

from distcomplete.blocked.observations import Observations
from distcomplete.compat import models as any_format
from distcomplete.compat.checkpoints import identify, route_taken, upgraded
from distcomplete.core.errors import StoreError, warn
from distcomplete.core.locations import Location
from distcomplete.core.options import among, names, refuse_unknown
from distcomplete.core.version import __version__
from distcomplete.ingest.holdout import divide
from distcomplete.ingest.options import ReadKeywords
from distcomplete.ingest.reading import READ_OPTIONS, read
from distcomplete.ingest.zeros import without_zeros
from distcomplete.iteration.driver import CALLBACK, CONVERGED, DIVERGED, Callback
from distcomplete.iteration.progress import showing_progress
from distcomplete.linalg.inference import NOISE_FLOOR
from distcomplete.model import storage
from distcomplete.model.fold_in import with_described
from distcomplete.model.model import Model, facts_of, parts_of
from distcomplete.model.parts import Parts
from distcomplete.model.splitting import RANDOM, moment
from distcomplete.ratings.predictor import Predictor
from distcomplete.runtime.blas import single_threaded_blas
from distcomplete.runtime.checkpointer import Saving
from distcomplete.runtime.engine import Engine
from distcomplete.runtime.monitor import monitor_of
from distcomplete.runtime.signals import catching_signals
from distcomplete.runtime.visibility import require_visible
from distcomplete.solvers.feedback import has_one_value, with_feedback
from distcomplete.solvers.fit import Checkpoints, Facts, Fitting, fit_predictor
from distcomplete.solvers.options import FitOptions
from distcomplete.store.archive import read_consistently
from distcomplete.store.published import read_latest
from distcomplete.training.events import histories_of
from distcomplete.training.history import Histories
from distcomplete.training.ids import SIDE_NAMES

if TYPE_CHECKING:
    from distributed import Client

    from distcomplete.features.table import FeatureTable

FIT_OPTIONS = names(FitOptions)
_CHECKPOINTS = Checkpoints(identify, route_taken, upgraded)


def fit(
    source: Any,
    solver: str = "svt",
    *,
    feedback: str = "auto",
    row_features: Any = None,
    column_features: Any = None,
    max_rank: int | None = None,
    tol: float | None = None,
    max_iter: int = 2000,
    max_seconds: float | None = None,
    seed: int = 0,
    holdout: float = 0.0,
    split: str = "random",
    lists: bool = False,
    refine: bool | None = None,
    biases: bool | None = None,
    balance: bool | None = None,
    clip: bool | None = None,
    penalty: float | None = None,
    loss: str = "auto",
    rank_rule: str = "geometric",
    decay: float = 1.0,
    alpha: float | None = None,
    step: float | None = None,
    reset: str | None = None,
    reset_intervals: Sequence[int] | None = None,
    quadratic: float = 0.0,
    client: Client | None = None,
    warm_start: Model | Location | None = None,
    callbacks: Sequence[Callback] = (),
    progress: bool = False,
    reference: Any = None,
    checkpoint: Location | None = None,
    checkpoint_every: float | None = None,
    **read_options: Unpack[ReadKeywords],
) -> Model:
    """Complete the matrix that `source` holds part of. No option is needed.

    Parameters
    ----------
    source : Observations, or anything that `read` takes
        The observed entries.
    solver : str
        "svt" is for noisy data, such as ratings. These fit every entry exactly: "proppa", "admm",
        "linearized-bregman", "accelerated-bregman", "bregman", "modified-bregman" and
        "accelerated-lagrangian".
    feedback : {"auto", "explicit", "implicit"}
        Explicit values, such as ratings, are to be predicted. Implicit ones, such as clicks or
        counts of plays, say what a row took, and the model ranks what it will take next. "auto"
        takes two columns of ids, or values that are all equal, as implicit.
    row_features, column_features : path or frame, optional
        A table whose first column holds ids. The others are numbers, categories, or lists such as
        "Crime|Drama". An id that has features needs no entries to be predicted and recommended.
    max_rank : int, optional
        The largest rank allowed. For "svt" it is 128 unless given, and 192 on implicit feedback.
    tol : float, optional
        The solver's relative tolerance.
    max_iter : int
        Stop after this many iterations, with a warning.
    max_seconds : float, optional
        Stop after this much time, with a warning.
    seed : int
        Of the random sketches. One seed gives one result, on threads and on any cluster.
    holdout : float
        Leave this share of the entries out, for `Model.evaluate` to score.
    split : {"random", "time", "last"}
        Hold out entries at random; the latest events, a tenth unless `holdout` says; or each row's
        last event.
    lists : bool
        For ratings: also fit what lists by relevance need. Otherwise the first such list does.
    refine : bool, optional
        End with variational Bayes, which is more accurate and gives intervals. By default "svt"
        does so where it helps. On implicit feedback: add weighted least squares to the blend.
    biases : bool, optional
        Fit a mean, and a bias for each row and column. By default only "svt" does.
    balance : bool, optional
        Weight the nuclear norm by entry counts. By default only "svt" does.
    clip : bool, optional
        Keep predictions in the training range. By default "svt" does on noisy data.
    penalty : float, optional
        λ, the weight of the nuclear norm, in the units of the values. By default from the data.
    loss : {"auto", "squared", "robust"}
        "robust" gives wild values little weight. "auto" chooses it only where there are such
        values, and warns.
    rank_rule : {"geometric", "full"}
        When an exact solver keeps every singular value that it computed: double their number, or
        compute all.
    decay : float
        For "proppa": γ in λ = penalty / iteration^γ.
    alpha, step : float, optional
        For linearized Bregman and its acceleration: the threshold α, in the units of the values,
        and the dual step, as a multiple of 1/α.
    reset : str, optional
        For "accelerated-bregman": when to drop the momentum, and how, as in "gradient-restart".
    reset_intervals : list of int, optional
        The iterations between resets, for a schedule rule.
    quadratic : float
        For the other Bregman solvers: μ, to minimise ‖X‖_* + (μ/2)‖X‖².
    client : distributed.Client, optional
        The cluster to run on. Without one, threads do the work.
    warm_start : Model or path, optional
        Start from this earlier model, matched by id.
    callbacks : list of functions
        Each gets every record of the history, and stops the fit by returning True.
    progress : bool
        Show progress on standard error.
    reference : array or (left, right), optional
        The true matrix, or its factors. Each record then has the relative `error`.
    checkpoint : path or URL, optional
        Save the fit's state there. The same call goes on from it.
    checkpoint_every : float, optional
        About this many seconds lie between checkpoints: 30 unless given.
    **read_options
        The keywords of `read`, such as `value_column` or `missing`.

    Returns
    -------
    Model
        It predicts, recommends and can be saved.

    Examples
    --------
    >>> import distcomplete as dc
    >>> model = dc.fit((["ann", "ann", "bo"], ["a", "b", "a"], [5, 3, 4]))
    >>> model.predict("bo", ["b"]).shape
    (1,)
    """
    started = time.perf_counter()
    refuse_unknown(read_options, FIT_OPTIONS | READ_OPTIONS)
    options = FitOptions(**among(locals(), FitOptions))
    saving = Saving.checked(checkpoint, checkpoint_every, announce=progress)
    earlier = warm_start if isinstance(warm_start, Model | None) else load(warm_start)
    with ExitStack() as stack:
        signals = stack.enter_context(catching_signals())
        if client is not None:
            stack.enter_context(monitor_of(client).holding())
            monitor_of(client).check()
        observations = read(source, client=client, progress=progress, **read_options)
        if feedback == "implicit":
            observations = without_zeros(observations, client)
        stack.enter_context(_on_cluster(client, observations))
        stack.enter_context(single_threaded_blas())
        watching = [*stack.enter_context(showing_progress(progress, options.limits)), *callbacks]
        options = with_feedback(observations, options, compared=reference is not None)
        features = _features(observations, row_features, column_features)
        fitted, engine = options, Engine(client)
        if options.split != RANDOM:
            observations = divide(observations, options.split, options.holdout, client).train
            fitted = replace(options, holdout=0.0, split=RANDOM)
        fitting = Fitting(
            observations, features, fitted, engine, watching, saving, signals, _CHECKPOINTS
        )
        parts, facts = _fitted(fitting, earlier, reference, guessed=feedback == "auto")
        for axis, table in enumerate(features):
            parts = with_described(parts, axis, table) if table else parts
    if observations.events and "validation_cut" in facts:
        facts["validation_after"] = moment(facts["validation_cut"], observations.events.dated)
    if facts["stop_reason"] not in (CONVERGED, CALLBACK):
        iterations = len(facts["history"])
        warn(f"the fit did not converge: {facts['stop_reason']} after {iterations} iterations")
    seconds = time.perf_counter() - started
    return Model(
        parts, facts | {"seconds": seconds, "options": asdict(options), "version": __version__}
    )


def load(path: Location) -> Model:
    """Open a saved model.

    Parameters
    ----------
    path : path or URL
        Where `Model.save` or `distcomplete fit` wrote it. A job's output folder gives its latest.

    Returns
    -------
    Model
    """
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


def _features(observations: Observations, *sources: Any) -> list[FeatureTable | None]:
    if all(source is None for source in sources):
        return [None, None]
    from distcomplete.features.table import FeatureTable

    sides = zip(sources, SIDE_NAMES, (observations.rows, observations.columns), strict=True)
    return [None if each[0] is None else FeatureTable.read(*each) for each in sides]


def _fitted(
    fitting: Fitting, earlier: Model | None, reference: object, guessed: bool
) -> tuple[Parts, Facts]:
    """Values that are only `guessed` to be implicit, since all are equal, are also predicted."""
    old, old_facts = (parts_of(earlier), facts_of(earlier)) if earlier else (Parts(None, None), {})
    implicit = fitting.options.feedback == "implicit"
    if earlier and implicit != (old.training.feedback == "implicit"):
        warn(f"the warm start is of {old.training.feedback} feedback, so the fit starts cold")
        old = Parts(None, None)
    if not implicit:
        warm = (old.predictor, old_facts) if old.predictor else None
        predictor, facts = fit_predictor(fitting, warm, reference)
        training, holdout = predictor.training, fitting.options.holdout
        if histories := histories_of(fitting.observations, training, holdout=holdout):
            held = training.small and not fitting.engine.client
            histories = Histories.of([histories.whole()]) if held else histories
            predictor = replace(predictor, training=training._replace(histories=histories))
        if not fitting.options.lists or facts["stop_reason"] == DIVERGED:
            return Parts(predictor, None), facts
        from distcomplete.solvers.ranking.fit import scorer_of_ratings

        given = fitting.options.seed, fitting.engine, fitting.observations.location
        scorer, details = scorer_of_ratings(predictor.training, *given)
        return Parts(predictor, None).with_scorer(scorer), facts | details
    from distcomplete.solvers.ranking.fit import fit_scorer  # It brings SciPy.

    scorer, facts = fit_scorer(fitting, (old.scorer, old_facts) if old.scorer else None)
    constant = guessed and has_one_value(fitting.observations)
    return Parts(
        Predictor.constant(scorer.training, NOISE_FLOOR) if constant else None, scorer
    ), facts
