"""The stages of the default solver, `svt`. All but the last keep the validation entries out."""

from __future__ import annotations

from collections.abc import Generator

import numpy as np

from distcomplete.features.designs import Designs
from distcomplete.kernels.simd import padded_width
from distcomplete.linalg.inference import NOISE_FLOOR
from distcomplete.linalg.sketch import OVERSAMPLING
from distcomplete.solvers.chain import Spent, Stages
from distcomplete.solvers.options import FitOptions
from distcomplete.solvers.solver import Solution, Solver, WarmStart
from distcomplete.solvers.svt.optimum import ConvexOptimum
from distcomplete.solvers.svt.origin import Origin
from distcomplete.solvers.svt.path import ThresholdPath
from distcomplete.solvers.svt.setting import Setting
from distcomplete.solvers.svt.spectral import Spectral
from distcomplete.solvers.svt.trials import WORTHWHILE
from distcomplete.solvers.variational.features import WithFeatures
from distcomplete.solvers.variational.solver import Variational

KEPT = 0.75  # of the components added: if the data support more, it may want yet more
QUIETER = 2.0  # noise that has fallen by this factor may have hidden further components
NEARLY_EXACT = 0.01  # of the variance: below it, the path's own errors may hide weak components


def stages(designs: Designs, options: FitOptions, warm: WarmStart | None) -> Stages:
    problem = designs.problem
    setting = Setting(problem, options, warm)
    spectral = problem.two_sided and setting.refining and options.penalty is None
    return (_from_the_spectrum if spectral else _along_a_path)(setting, designs)


def _from_the_spectrum(setting: Setting, designs: Designs) -> Stages:
    best = yield Origin(setting)
    if setting.warm or not setting.last_cap:
        best = yield from _instead(best, Variational(setting.problem, best, setting.biases))
    best = yield from _add_components(setting, best)
    featured = WithFeatures(designs, best, setting.biases, keep=setting.had_features)
    best = yield from _instead(best, featured)
    yield WithFeatures(designs, best, setting.biases, on_all_entries=True)


def _instead(old: Solution, solver: Solver) -> Generator[Solver | Spent, Solution, Solution]:
    new = yield solver
    if new is not old:
        yield Spent(old)
    return new


def _add_components(
    setting: Setting, best: Solution
) -> Generator[Solver | Spent, Solution, Solution]:
    """Threshold the residual, and refine. Again, while there may be more to find."""
    crowded = False
    while width := _room(best.factors.rank, crowded, setting.last_cap):
        before, found = best, (yield Spectral(setting, best, width))
        was_refined, rank = before.details["refined"], before.factors.rank
        if was_refined and not crowded and found.details["path"][-1]["rank"] == rank:
            yield Spent(found)
            break
        refined = yield from _instead(found, Variational(setting.problem, found, setting.biases))
        if was_refined and (refined.error or 0.0) > (before.error or 0.0):
            yield Spent(refined)
            break
        yield Spent(before)
        best, crowded = refined, refined.supported > rank + KEPT * width
        paid = before.error is None or (refined.error or 0.0) < WORTHWHILE * before.error
        if not (paid and (crowded or NOISE_FLOOR < refined.noise < before.noise / QUIETER)):
            break
    return best


def _room(rank: int, crowded: bool, cap: int) -> int:
    """Rank prediction: how many components to add. With the bias they fill whole cache lines."""
    wanted = 2 * rank if crowded else rank + OVERSAMPLING
    return max(min(padded_width(wanted + 1, np.float32) - 1, cap) - rank, 0)


def _along_a_path(setting: Setting, designs: Designs) -> Stages:
    """Solve the convex problem for one λ after another, and refine the best solution."""
    problem, options, convex = setting.problem, setting.options, None
    if problem.validating or setting.refining:
        convex = yield ThresholdPath(setting)
    if convex and setting.refining:
        refined = yield Variational(problem, convex, setting.biases)
        if problem.validating and NOISE_FLOOR < refined.noise < NEARLY_EXACT:
            refined = yield from _add_components(setting, refined)
        refined = yield WithFeatures(designs, refined, setting.biases, keep=setting.had_features)
        # A warm start has seen the validation entries, which flatters the convex fit.
        if options.refine or setting.was_refined or not _is_worse(refined, convex):
            yield WithFeatures(designs, refined, setting.biases, on_all_entries=True)
            return
    yield ConvexOptimum(setting, convex)


def _is_worse(refined: Solution, convex: Solution) -> bool:
    return (refined.error or 0.0) > max(convex.error or 0.0, NOISE_FLOOR)
