"""Minimise ½‖Ax − b‖² + f(x)."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

from distcomplete.iteration.driver import CONVERGED
from distcomplete.recovery import methods
from distcomplete.recovery.arrays import Array, inner, ratio
from distcomplete.recovery.operators import Operator
from distcomplete.recovery.problems.solving import is_stationary, solve
from distcomplete.recovery.prox import LeastSquares, Prox, SquaredNorm
from distcomplete.recovery.running import Judge, Options, Result, Verdict, settings


@dataclass(frozen=True)
class Penalised:
    f: Prox
    misfit: LeastSquares
    tol: float

    def judge(self, dual: Callable[[Any], Array]) -> Judge:
        return Judge(lambda state, k: self.verdict(state.x, dual(state)))

    def verdict(self, x: Array, y: Array) -> Verdict:
        """The dual is to maximise ⟨b, y⟩ − ½‖y‖² − f*(Aᴴy); y is shrunk until f* is finite."""
        b, back = self.misfit.b, self.misfit.operator.adjoint(y)
        shrinkage = max(1.0, self.f.polar(back))
        y = y / shrinkage
        bound = inner(b, y) - inner(y, y) / 2 - self.f.conjugate_value(back / shrinkage)
        objective = self.misfit(x) + self.f(x)
        gap = objective - max(bound, 0.0)
        # The floor is for an optimum of zero, as in a ball that holds a solution of Ax = b.
        closed = gap <= self.tol * max(objective, self.tol * inner(b, b) / 2)
        closed = closed and is_stationary(self.f, x, -self.misfit.gradient(x), self.step, self.tol)
        return Verdict(x, {"objective": objective, "gap": gap}, CONVERGED if closed else None)

    @cached_property
    def step(self) -> float:
        """One over the curvature of the misfit along Aᴴb."""
        b, back = self.misfit.b, self.misfit.operator.adjoint(self.misfit.b)
        return ratio(inner(b, b), inner(back, back)) or 1.0


def _admm(p: Penalised, options: Options) -> Result:
    judge = p.judge(lambda state: p.misfit.residual(state.z))
    return methods.admm(
        p.f, p.misfit, p.misfit.operator.zero_x, step=p.step, judge=judge, **options
    )


def _gradient(p: Penalised, options: Options, method: Callable[..., Result]) -> Result:
    judge = p.judge(lambda state: p.misfit.residual(state.x))
    return method(p.misfit, p.f, p.misfit.operator.zero_x, judge=judge, **options)


def _proppa(p: Penalised, options: Options) -> Result:
    operator, b, judge = p.misfit.operator, p.misfit.b, p.judge(lambda state: state.y)
    # A ball has no scale of its own for the default step to follow.
    step = None if p.f.polar(operator.adjoint(b)) else 1000 * p.step
    return methods.proppa(p.f, operator, b, misfit=SquaredNorm(), step=step, judge=judge, **options)


SOLVERS: dict[str, Callable[[Penalised, Options], Result]] = {
    "admm": _admm,
    "fista": partial(_gradient, method=methods.fista),
    "proximal-gradient": partial(_gradient, method=methods.proximal_gradient),
    "barzilai-borwein": partial(_gradient, method=methods.barzilai_borwein),
    "proppa": _proppa,
}


def solve_penalised(
    f: Prox, system: tuple[Operator, Array], method: str, options: Options
) -> Result:
    problem = Penalised(f, LeastSquares(*system), settings(options)[0])
    if method == "auto":
        method = "admm" if problem.misfit.operator.cheap_to_factor else "fista"
    return solve(problem, SOLVERS, method, options)
