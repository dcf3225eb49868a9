"""Minimise J(x) + (μ/2)‖x‖² subject to ‖Ax − b‖ ≤ σ, where J is a norm, perhaps on a cone."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

from distcomplete.iteration.driver import CONVERGED
from distcomplete.recovery import methods
from distcomplete.recovery.arrays import Array, inner, norm, positive, ratio
from distcomplete.recovery.methods.scales import natural_step
from distcomplete.recovery.operators import Operator
from distcomplete.recovery.problems.polishing import polish
from distcomplete.recovery.problems.solving import is_stationary, solve
from distcomplete.recovery.prox import L1, L2Ball, Prox
from distcomplete.recovery.prox.calculus import Regularised
from distcomplete.recovery.prox.sets import ResidualBall
from distcomplete.recovery.running import INFEASIBLE, Judge, Options, Result, Verdict, settings

OUT_OF_REACH = 1e7  # a system whose solutions are all this many times too large has none


@dataclass(frozen=True)
class Constrained:
    J: Prox
    operator: Operator
    b: Array
    sigma: float
    mu: float
    tol: float

    @cached_property
    def f(self) -> Prox:
        return Regularised(self.J, self.mu) if self.mu else self.J

    @cached_property
    def step(self) -> float:
        return natural_step(self.J, self.operator, self.b)

    def judge(self, dual: Callable[[Any], Array] = lambda state: state.y, every: int = 10) -> Judge:
        def verdict(state: Any, k: int) -> Verdict:
            y = dual(state)
            plain = self.verdict(state.x, y)
            # Doubling the wait bounds the work lost on attempts that come too early.
            due = k % every == 0 and (k // every).bit_count() == 1
            return (due and plain.stop_reason is None and self._polished(state.x, y)) or plain

        return Judge(verdict, every)

    def verdict(self, x: Array, y: Array) -> Verdict:
        """The dual is to maximise ⟨b, y⟩ − σ‖y‖ − f*(Aᴴy); y is shrunk until f* is finite."""
        residual, back = self.b - self.operator.forward(x), self.operator.adjoint(y)
        shrinkage = max(1.0, self.f.polar(back))
        bound = self._support(y) / shrinkage - self.f.conjugate_value(back / shrinkage)
        objective = self.f(x)
        gap = objective - max(bound, 0.0)
        infeasibility = ratio(max(norm(residual) - self.sigma, 0.0), norm(self.b))
        reason = None
        if infeasibility <= self.tol:
            settled = not self.mu or is_stationary(self.f, x, back, 1 / self.mu, 10 * self.tol)
            reason = CONVERGED if settled and abs(gap) <= self.tol * objective else None
        elif self.refutes(y, x) or self.refutes(residual, x):
            reason = INFEASIBLE
        figures = {"objective": objective, "gap": gap, "infeasibility": infeasibility}
        return Verdict(x, figures, reason)

    def dual_point(self, z: Array, normal: Array) -> Array:
        """The y with Aᴴy = normal that belongs to z, a point of the constraint's boundary."""
        if not self.sigma:
            return self.operator.multiplier(normal)
        # y is a multiple of the residual, and shares its part outside the range of A.
        residual = self.b - self.operator.forward(z)
        back = self.operator.adjoint(residual)
        multiple = ratio(inner(normal, back), inner(back, back))
        return multiple * residual + self.operator.multiplier(normal - multiple * back)

    def refutes(self, y: Array, x: Array) -> bool:
        """Farkas: every feasible point has J ≥ (⟨b, y⟩ − σ‖y‖)/J°(Aᴴy), whatever y is."""
        if self._support(y) <= 1e-9 * norm(self.b) * norm(y):
            return False
        reach = OUT_OF_REACH * max(self.J(x), self.step)
        return self._support(y) > reach * self.J.polar(self.operator.adjoint(y))

    def _support(self, y: Array) -> float:
        return inner(self.b, y) - self.sigma * norm(y)

    def _polished(self, x: Array, y: Array) -> Verdict | None:
        """The verdict on an exact solution guessed from x and y, if it is proved right."""
        A, is_linear_programme = self.operator.matrix, not (self.sigma or self.mu)
        if A is None or not is_linear_programme or not isinstance(self.J, L1):
            return None
        guess = polish(A, self.b, self.J, x, y) if x.ndim == 1 and x.dtype == float else None
        verdict = self.verdict(*guess) if guess else None
        return verdict if verdict and verdict.stop_reason == CONVERGED else None


def _admm(p: Constrained, options: Options) -> Result:
    judge = p.judge(lambda state: p.dual_point(state.z, -state.dual))
    ball, step = ResidualBall(p.operator, p.b, p.sigma), 1 / (3 / p.step + p.mu)
    return methods.admm(p.f, ball, p.operator.zero_x, step=step, judge=judge, **options)


def _primal_dual(p: Constrained, options: Options) -> Result:
    return methods.primal_dual(p.f, p.operator, p.b, sigma=p.sigma, judge=p.judge(), **options)


def _proppa(p: Constrained, options: Options) -> Result:
    misfit = L2Ball(p.sigma) if p.sigma else None
    if misfit:  # with a ball, its iterates would take too long to show that there is no solution
        nearest = p.operator.adjoint(p.operator.gram.solve(p.b))
        if p.refutes(p.b - p.operator.forward(nearest), p.operator.zero_x):
            return Result(nearest, [], INFEASIBLE)
    return methods.proppa(p.f, p.operator, p.b, misfit=misfit, judge=p.judge(), **options)


def _linearized_bregman(p: Constrained, options: Options, accelerated: bool) -> Result:
    return methods.linearized_bregman(
        p.J,
        p.operator,
        p.b,
        alpha=1 / p.mu if p.mu else None,
        recentre=not p.mu,
        accelerated=accelerated,
        reset="gradient-restart" if accelerated else "none",
        judge=p.judge(),
        **options,
    )


def _bregman(p: Constrained, options: Options, variant: str) -> Result:
    judge = p.judge(every=1)
    return methods.bregman(p.f, p.operator, p.b, variant=variant, judge=judge, **options)


Solvers = dict[str, Callable[[Constrained, Options], Result]]
SOLVERS: Solvers = {"admm": _admm, "primal-dual": _primal_dual, "proppa": _proppa}
EQUALITY_SOLVERS: Solvers = SOLVERS | {
    "lb": partial(_linearized_bregman, accelerated=False),
    "alb": partial(_linearized_bregman, accelerated=True),
    "bregman": partial(_bregman, variant="plain"),
    "mabm": partial(_bregman, variant="mabm"),
    "aalm": partial(_bregman, variant="aalm"),
}


def solve_constrained(
    J: Prox,
    system: tuple[Operator, Array],
    sigma: float,
    method: str,
    options: Options,
    mu: float = 0.0,
) -> Result:
    sigma, mu = positive(sigma, "sigma", or_zero=True), positive(mu, "mu", or_zero=True)
    problem = Constrained(J, *system, sigma, mu, settings(options)[0])
    if method == "auto":
        method = "admm" if problem.operator.cheap_to_factor else "primal-dual"
    return solve(problem, SOLVERS if sigma else EQUALITY_SOLVERS, method, options)
