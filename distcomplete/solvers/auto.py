"""The stages of the default solver, `svt`. All but the last keep the validation entries out."""

from __future__ import annotations

import numpy as np

from distcomplete.blocked.problem import Problem
from distcomplete.kernels.simd import padded_width
from distcomplete.linalg.inference import NOISE_FLOOR
from distcomplete.linalg.sketch import OVERSAMPLING
from distcomplete.solvers.chain import Stages
from distcomplete.solvers.options import FitOptions
from distcomplete.solvers.solver import Solution, WarmStart
from distcomplete.solvers.svt.optimum import ConvexOptimum
from distcomplete.solvers.svt.origin import Origin
from distcomplete.solvers.svt.path import ThresholdPath
from distcomplete.solvers.svt.setting import Setting
from distcomplete.solvers.svt.spectral import Spectral
from distcomplete.solvers.svt.trials import WORTHWHILE
from distcomplete.solvers.variational.solver import Variational

KEPT = 0.75  # of the components added: if refinement keeps more, it may want yet more
QUIETER = 2.0  # noise that has fallen by this factor may have hidden further components


def stages(problem: Problem, options: FitOptions, warm: WarmStart | None) -> Stages:
    setting = Setting(problem, options, warm)
    spectral = problem.two_sided and setting.refining and options.penalty is None
    return _from_the_spectrum(setting) if spectral else _along_a_path(setting)


def _from_the_spectrum(setting: Setting) -> Stages:
    """Threshold the residual, and refine. Again, while there may be more to find."""
    problem, biases = setting.problem, setting.biases
    best = yield Origin(setting)
    if setting.warm or not setting.last_cap:
        best = yield Variational(problem, best, biases)
    crowded = False
    while width := _room(best.factors.rank, crowded, setting.last_cap):
        found = yield Spectral(setting, best, width)
        if (
            best.details["refined"]
            and not crowded
            and found.details["path"][-1]["rank"] == best.factors.rank
        ):
            break
        before, refined = best, (yield Variational(problem, found, biases))
        best = before if before.details["refined"] and _is_worse(refined, before) else refined
        crowded = refined.factors.rank > before.factors.rank + KEPT * width
        paid = before.error is None or (refined.error or 0.0) < WORTHWHILE * before.error
        if not (paid and (crowded or NOISE_FLOOR < refined.noise < before.noise / QUIETER)):
            break
    yield Variational(problem, best, biases, on_all_entries=True)


def _room(rank: int, crowded: bool, cap: int) -> int:
    """Rank prediction: how many components to add. With the bias they fill whole cache lines."""
    wanted = 2 * rank if crowded else rank + OVERSAMPLING
    return max(min(padded_width(wanted + 1, np.float32) - 1, cap) - rank, 0)


def _along_a_path(setting: Setting) -> Stages:
    """Solve the convex problem for one λ after another, and refine the best solution."""
    problem, options, convex = setting.problem, setting.options, None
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
