from functools import cache

import cvxpy as cp
import numpy as np
import pytest
from scipy.optimize import nnls

from distcomplete.core.errors import InputError
from distcomplete.iteration.momentum import RESET_RULES
from distcomplete.recovery import methods, prox
from tests.recovery.helpers import by_cvxpy, by_highs, error, gaussian, sparse_problem

A, b, planted = sparse_problem()
ZERO = np.zeros(40)


def soft(x, t):
    return np.sign(x) * np.maximum(np.abs(x) - t, 0)


def reset_options(reset):
    return {"reset": reset, "intervals": [30] * 20 if "schedule" in reset else ()}


@cache
def lasso_solution():
    x = cp.Variable(40)
    by_cvxpy(cp.sum_squares(A @ x - b) / 2 + cp.norm1(x))
    return x.value


def test_proximal_point_ends_finitely_on_a_polyhedral_function():
    result = methods.proximal_point(prox.L1(), [2.5, -1])
    assert [record["objective"] for record in result.history] == [1.5, 0.5, 0, 0]
    assert (result.converged, result.gap) == (True, None)


@pytest.mark.parametrize(
    "method", [methods.proximal_gradient, methods.fista, methods.barzilai_borwein]
)
def test_gradient_methods_take_a_penalty_or_a_set(method):
    result = method(prox.LeastSquares(A, b), prox.L1(), ZERO, tol=1e-9)
    assert error(result.x, lasso_solution()) < 1e-5
    result = method(prox.LeastSquares(A.T, planted), prox.Box(0), np.zeros(20), tol=1e-9)
    assert error(result.x, nnls(A.T, planted)[0]) < 1e-6


def test_momentum_restarts_and_spectral_steps_each_save_iterations():
    problem = prox.LeastSquares(A, b), prox.L1(), ZERO
    plain, restarted = methods.proximal_gradient(*problem), methods.fista(*problem)
    assert restarted.iterations < plain.iterations / 3
    assert restarted.iterations < methods.fista(*problem, reset="none").iterations
    assert methods.barzilai_borwein(*problem).iterations < plain.iterations / 3


@pytest.mark.parametrize("reset", RESET_RULES)
def test_fista_with_every_reset_rule(reset):
    result = methods.fista(prox.LeastSquares(A, b), prox.L1(), ZERO, **reset_options(reset))
    assert error(result.x, lasso_solution()) < 1e-4
    if not reset.startswith("residual"):
        assert any(record["reset"] for record in result.history) == (reset != "none")


def test_too_long_a_step_is_reported():
    result = methods.proximal_gradient(prox.LeastSquares(A, b), prox.L1(), ZERO, step=1)
    assert result.stop_reason == "diverged"
    assert np.isfinite(result.x).all()


def test_backward_backward_is_proximal_gradient_on_the_envelope():
    f, g, limits = prox.L1(), prox.AffineSet(A, b), {"max_iter": 30}
    one = methods.backward_backward(f, g, ZERO, step=0.1, **limits)
    assert one.x == pytest.approx(
        methods.proximal_gradient(prox.Envelope(f, 0.1), g, ZERO, **limits).x
    )


def test_alternating_projections_meet_or_say_that_they_cannot():
    data = A @ np.abs(gaussian(40))
    met = methods.alternating_projections(prox.AffineSet(A, data), prox.Box(0), ZERO)
    assert met.converged
    assert met.x.min() >= 0
    assert error(A @ met.x, data) < 1e-5
    apart = methods.alternating_projections(prox.L2Ball(centre=[3, 4]), prox.L2Ball(), [1, 0])
    assert apart.stop_reason == "infeasible"
    assert apart.x == pytest.approx([0.6, 0.8], abs=1e-6)


def test_plain_admm_follows_the_textbook():
    f, g = prox.L1(), prox.LeastSquares(A, b)
    x = u = ZERO
    for _ in range(15):
        z = np.linalg.solve(np.eye(40) + 0.1 * A.T @ A, x + u + 0.1 * A.T @ b)
        u = u + x - z
        x = soft(z - u, 0.1)
    assert methods.admm(f, g, ZERO, step=0.1, adaptive=False, max_iter=15).x == pytest.approx(x)


@pytest.mark.parametrize("step", [1e-5, 1, 1e5])
def test_adaptive_admm_recovers_from_a_bad_step(step):
    result = methods.admm(prox.L1(), prox.LeastSquares(A, b), ZERO, step=step, max_iter=600)
    assert result.converged
    assert error(result.x, lasso_solution()) < 1e-5


def test_admm_stops_when_the_solution_or_the_multiplier_is_zero():
    misfit = prox.LeastSquares(A, b)
    at_zero = methods.admm(prox.L1(1000), misfit, ZERO, max_iter=500)
    assert at_zero.converged
    assert not at_zero.x.any()
    assert methods.admm(prox.Box(-9, 9), misfit, ZERO, max_iter=500).converged


def test_primal_smoothing_minimises_hubers_function_and_tends_to_basis_pursuit():
    x, feasible = cp.Variable(40), prox.AffineSet(A, b)
    least = by_cvxpy(cp.sum(cp.huber(x, 0.1)) / 0.2, A @ x == b)
    rough, fine = (methods.primal_smoothing(prox.L1(), feasible, ZERO, mu=mu) for mu in (0.1, 1e-4))
    assert prox.Huber(0.1)(rough.x) == pytest.approx(least, rel=1e-6)
    assert error(fine.x, by_highs(A, b)) < 1e-3 < error(rough.x, by_highs(A, b))


def test_lb_is_the_two_line_algorithm():
    v = x = ZERO
    for _ in range(50):
        v = v + 0.002 * A.T @ (b - A @ x)
        x = 5 * soft(v, 1)
    options = {"alpha": 5, "step": 0.002, "accelerated": False, "max_iter": 50}
    assert methods.linearized_bregman(prox.L1(), A, b, **options).x == pytest.approx(x)


@pytest.mark.parametrize("reset", RESET_RULES)
def test_alb_with_every_reset_rule(reset):
    x = cp.Variable(40)
    by_cvxpy(cp.norm1(x) + cp.sum_squares(x), A @ x == b)
    result = methods.linearized_bregman(prox.L1(), A, b, alpha=0.5, **reset_options(reset))
    assert error(result.x, x.value) < 1e-4
    if not reset.startswith("residual"):
        assert any(record["reset"] for record in result.history) == (reset != "none")


@pytest.mark.parametrize("reset", ["residual-restart", "residual-skip"])
def test_the_residual_rules_fire_when_the_residual_jumps(reset):
    history = methods.linearized_bregman(prox.L1(), A, b, alpha=50, reset=reset).history
    sizes = [record["residual"] for record in history]
    jumps = [k for k in range(2, len(sizes)) if sizes[k - 1] > 1.5 * sizes[k - 2]]
    assert jumps
    assert jumps == [k for k, record in enumerate(history) if record["reset"]]


@pytest.mark.parametrize(
    ("constraint", "model"),
    [
        (prox.Box(-0.1, 0.9), lambda x: [x >= -0.1, x <= 0.9]),
        (prox.L2Ball(2.5, centre=0.6), lambda x: [cp.norm2(x - 0.6) <= 2.5]),
    ],
)
def test_alb_with_a_convex_constraint(constraint, model):
    x, data = cp.Variable(40), A @ np.linspace(0, 0.8, 40)
    by_cvxpy(cp.norm1(x) + cp.sum_squares(x) / 2, A @ x == data, *model(x))
    free, bound = (
        methods.linearized_bregman(
            prox.L1(), A, data, alpha=1, constraint=given, reset="gradient-restart"
        )
        for given in (None, constraint)
    )
    assert error(bound.x, x.value) < 1e-4 < error(free.x, x.value)


def test_recentring_removes_the_bias_of_a_small_alpha():
    biased, exact = (
        methods.linearized_bregman(prox.L1(), A, b, alpha=0.1, recentre=recentre)
        for recentre in (False, True)
    )
    assert error(exact.x, by_highs(A, b)) < 1e-5 < 0.01 < error(biased.x, by_highs(A, b))


@pytest.mark.parametrize("matrix", ["Gaussian", "normalised", "Bernoulli"])
@pytest.mark.parametrize("signal", ["Gaussian", "uniform"])
def test_the_bregman_papers_table_at_a_fifth_of_its_size(matrix, signal):
    G, _, x = sparse_problem(160, 400, 32)
    G = {"Gaussian": G, "normalised": G / np.linalg.norm(G, axis=0), "Bernoulli": np.sign(G)}[
        matrix
    ]
    if signal == "uniform":
        x = (x != 0) * np.random.default_rng(0).uniform(-1, 1, 400)
    options = {"alpha": 5, "step": 2 / (5 * np.linalg.norm(G, 2) ** 2), "tol": 1e-5}
    fast = methods.linearized_bregman(prox.L1(), G, G @ x, max_iter=600, **options)
    assert fast.converged
    assert error(fast.x, x) < 3e-5
    limit = {"accelerated": False, "max_iter": 2 * fast.iterations}
    assert not methods.linearized_bregman(prox.L1(), G, G @ x, **limit, **options).converged


def test_the_accelerated_bregman_methods_take_fewer_steps():
    f, x = prox.ElasticNet(1, 1), cp.Variable(40)
    by_cvxpy(cp.norm1(x) + cp.sum_squares(x) / 2, A @ x == b)
    counts = {}
    for variant in ("plain", "mabm", "aalm"):
        result = methods.bregman(f, A, b, variant=variant, weight=0.02)
        assert error(result.x, x.value) < 1e-4
        counts[variant] = result.iterations
    assert max(counts["mabm"], counts["aalm"]) < 0.7 * counts["plain"]


def test_proppa_is_the_papers_algorithm_3():
    B = np.hstack([A, -np.eye(20)]).T @ np.linalg.inv(A @ A.T + np.eye(20))
    (x, z), v = np.split(B @ b, [40]), np.zeros(20)
    for k in range(1, 31):
        lam = 100 / k**2
        x, z = np.split(np.r_[x, z] - B @ (A @ x - z - b + lam * v), [40])
        x, z = soft(x, lam), z / (1 + 2 * lam)
        v = v + (A @ x - z - b) / lam
    options = {"step": 100, "decay": 2, "min_step": 0, "balance": 1, "max_iter": 30}
    found = methods.proppa(prox.L1(), A, b, misfit=prox.SquaredNorm(2), **options)
    assert found.x == pytest.approx(x)


def test_proppa_outruns_projected_gradient_on_a_quadratic_programme():
    root, p = gaussian(100, 100), gaussian(100)
    Q, C, d = root.T @ root / 100, gaussian(10, 100), gaussian(10)
    exact = np.linalg.solve(np.block([[Q, C.T], [C, np.zeros((10, 10))]]), np.r_[-p, d])[:100]
    f = prox.Quadratic(Q, p)
    soft_path = methods.proppa(f, C, d, step=1e3, max_iter=300)
    hard_path = methods.proximal_gradient(f, prox.AffineSet(C, d), 0 * p, max_iter=300)
    assert error(soft_path.x, exact) < 1e-4 < 0.1 < error(hard_path.x, exact)


class WeightedL1(prox.Prox):
    weights = np.linspace(0.2, 5, 40)

    def value(self, x):
        return self.weights @ np.abs(x)

    def proximal(self, x, t):
        return soft(x, t * self.weights)


@pytest.mark.parametrize(
    "solve",
    [
        methods.primal_dual,
        methods.proppa,
        methods.bregman,
        lambda *problem: methods.linearized_bregman(*problem, recentre=True),
        lambda f, A, b: methods.admm(f, prox.AffineSet(A, b), ZERO),
    ],
)
def test_a_users_own_function_works_in_the_constrained_methods(solve):
    result = solve(WeightedL1(), A, b)
    assert result.converged
    assert error(result.x, by_highs(A / WeightedL1.weights, b) / WeightedL1.weights) < 1e-5


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: methods.proximal_point(prox.L1(), [np.nan]), "x0 holds NaN"),
        (lambda: methods.fista(prox.LeastSquares(A, b), prox.L1(), b), "acts on shape"),
        (lambda: methods.fista(prox.L1(), prox.L1(), b), "L1 has no gradient"),
        (lambda: methods.bregman(prox.L1(), A, b, variant="fast"), "unknown variant"),
        (lambda: methods.linearized_bregman(prox.L1(), A, b, alpha=0), "alpha must be"),
        (lambda: methods.linearized_bregman(prox.L1(), A, b, reset="often"), "unknown reset"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(InputError, match=message):
        call()
