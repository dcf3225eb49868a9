"""The stages of the default solver, `svt`. All but the last keep the validation entries out."""

from __future__ import annotations

import numpy as np

from distcomplete.blocked.observations import Observations
from distcomplete.blocked.problem import Problem, load_problem
from distcomplete.linalg.inference import NOISE_FLOOR
from distcomplete.runtime.engine import Engine
from distcomplete.solvers import validation
from distcomplete.solvers.chain import Stages
from distcomplete.solvers.options import FitOptions
from distcomplete.solvers.solver import Solution, WarmStart
from distcomplete.solvers.svt.optimum import ConvexOptimum
from distcomplete.solvers.svt.path import ThresholdPath
from distcomplete.solvers.svt.setting import Setting
from distcomplete.solvers.variational.solver import Variational


def pose(observations: Observations, engine: Engine, options: FitOptions) -> Problem:
    choosing = options.refine is not False or options.penalty is None
    return load_problem(
        observations,
        engine,
        holdout=options.holdout,
        dtype=np.float32,
        centred=options.biases is not False,
        validation_share=validation.share if choosing else lambda entries: 0.0,
    )


def stages(problem: Problem, options: FitOptions, warm: WarmStart | None) -> Stages:
    setting, convex = Setting(problem, options, warm), None
    if problem.validating or setting.refining:
        convex = yield ThresholdPath(setting)
    if convex and setting.refining:
        refined = yield Variational(problem, convex, setting.biases)
        # A warm start has seen the validation entries, which flatters the convex fit.
        if options.refine or setting.was_refined or not _is_worse(refined, convex):
            yield Variational(problem, refined, setting.biases, on_all_entries=True)
            return
    yield ConvexOptimum(setting, convex)


def _is_worse(refined: Solution, convex: Solution) -> bool:
    return (refined.error or 0.0) > max(convex.error or 0.0, NOISE_FLOOR)
