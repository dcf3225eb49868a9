"""The stages of the default solver, `svt`. All but the last keep the validation entries out."""

from __future__ import annotations

from collections.abc import Generator

from distcomplete.features.designs import Designs
from distcomplete.linalg.inference import NOISE_FLOOR
from distcomplete.linalg.rank import components_to_add, first_components, is_crowded
from distcomplete.solvers.chain import Spent, Stages
from distcomplete.solvers.options import FitOptions
from distcomplete.solvers.solver import Solution, Solver, WarmStart
from distcomplete.solvers.svt.convex import ConvexProblem
from distcomplete.solvers.svt.optimum import ConvexOptimum
from distcomplete.solvers.svt.origin import Origin
from distcomplete.solvers.svt.path import ThresholdPath
from distcomplete.solvers.svt.spectral import Spectral
from distcomplete.solvers.svt.trials import WORTHWHILE
from distcomplete.solvers.variational.features import WithFeatures
from distcomplete.solvers.variational.solver import DEAR_ENTRIES, Variational

# Noise that has fallen by this factor may have hidden further components. Where sweeps are dear,
# it must fall by the second, since the spares have then mostly found what there is.
QUIETER = 2.0, 4.0
NEARLY_EXACT = 0.01  # of the variance: below it, the path's own errors may hide weak components


def stages(designs: Designs, options: FitOptions, warm: WarmStart | None) -> Stages:
    problem = designs.problem
    posed = ConvexProblem(problem, options, warm)
    spectral = not problem.one_pass and posed.refining and options.penalty is None
    return (_from_the_spectrum if spectral else _along_a_path)(posed, designs)


def _from_the_spectrum(posed: ConvexProblem, designs: Designs) -> Stages:
    best = yield Origin(posed)
    if posed.warm or not posed.last_cap:
        best = yield from _instead(best, Variational(posed.problem, best, posed.biases))
    if not posed.recent.get("refined"):
        best = yield from _add_components(posed, best)
    featured = WithFeatures(designs, best, posed.biases, keep=posed.had_features)
    best = yield from _instead(best, featured)
    yield WithFeatures(designs, best, posed.biases, on_all_entries=True)


def _instead(old: Solution, solver: Solver) -> Generator[Solver | Spent, Solution, Solution]:
    new = yield solver
    if new is not old:
        yield Spent(old)
    return new


def _add_components(
    posed: ConvexProblem, best: Solution
) -> Generator[Solver | Spent, Solution, Solution]:
    """Threshold the residual, and refine. Again, while there may be more to find."""
    problem, cap, crowded = posed.problem, posed.last_cap, False
    width = components_to_add(best.factors.rank, crowded, cap)
    if not best.details["refined"]:
        width = first_components(problem.entries, sum(problem.shape), cap)
    quieter = QUIETER[problem.entries >= DEAR_ENTRIES]
    while width:
        before, found = best, (yield Spectral(posed, best, width))
        was_refined, rank = before.details["refined"], before.factors.rank
        if was_refined and not crowded and found.details["path"][-1]["rank"] == rank:
            yield Spent(found)
            break
        refined = yield from _instead(found, Variational(posed.problem, found, posed.biases))
        if was_refined and (refined.error or 0.0) > (before.error or 0.0):
            yield Spent(refined)
            break
        yield Spent(before)
        best, crowded = refined, is_crowded(refined.supported - rank, width)
        paid = before.error is None or (refined.error or 0.0) < WORTHWHILE * before.error
        if not (paid and (crowded or NOISE_FLOOR < refined.noise < before.noise / quieter)):
            break
        width = components_to_add(best.factors.rank, crowded, cap)
    return best


def _along_a_path(posed: ConvexProblem, designs: Designs) -> Stages:
    """Solve the convex problem for one λ after another, and refine the best solution."""
    problem, options, convex = posed.problem, posed.options, None
    if problem.validating or posed.refining:
        convex = yield ThresholdPath(posed)
    if convex and posed.refining:
        refined = yield Variational(problem, convex, posed.biases)
        if problem.validating and NOISE_FLOOR < refined.noise < NEARLY_EXACT:
            refined = yield from _add_components(posed, refined)
        refined = yield WithFeatures(designs, refined, posed.biases, keep=posed.had_features)
        # A warm start has seen the validation entries, which flatters the convex fit.
        if options.refine or posed.was_refined or not _is_worse(refined, convex):
            yield WithFeatures(designs, refined, posed.biases, on_all_entries=True)
            return
    yield ConvexOptimum(posed, convex)


def _is_worse(refined: Solution, convex: Solution) -> bool:
    return (refined.error or 0.0) > max(convex.error or 0.0, NOISE_FLOOR)
