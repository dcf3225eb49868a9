"""Every problem, by each kind of method, against a solver that shares no code with it."""

from functools import cache

import cvxpy as cp
import numpy as np
import pytest
from scipy.optimize import linprog
from sklearn.linear_model import ElasticNet, Lasso, MultiTaskLasso

from distcomplete import recovery
from distcomplete.core.errors import DistcompleteWarning, InputError
from tests.recovery.helpers import (
    DENOISING_METHODS,
    EQUALITY_METHODS,
    PENALISED_METHODS,
    as_functions,
    by_cvxpy,
    by_highs,
    error,
    gaussian,
    sparse_problem,
)

pytestmark = pytest.mark.filterwarnings("error::distcomplete.core.errors.DistcompleteWarning")

# With so many nonzeros the optimum is not the planted signal, so only optimising finds it.
A, b, planted = sparse_problem(8, 20, 12)
B = gaussian(8, 3, seed=1)
G, g = gaussian(12, 20), gaussian(12)
M = gaussian(8, 6)
F = gaussian(10, 4, complex_=True)
intensities = np.abs(F @ gaussian(4, complex_=True)) ** 2
EXACT = {"fit_intercept": False, "tol": 1e-13, "max_iter": 10**6}


def l1(x):
    return np.abs(x).sum()


def nuclear(X):
    return np.linalg.norm(X, "nuc")


def within(residual, sigma):
    return cp.norm(residual, "fro") <= sigma if sigma else residual == 0


@cache
def optimum(problem, sigma, mu=0):
    x, X, L = cp.Variable(20), cp.Variable((20, 3)), cp.Variable((8, 6))
    if problem == "l1":
        return by_cvxpy(cp.norm1(x) + mu / 2 * cp.sum_squares(x), within(A @ x - b, sigma))
    if problem == "rows":
        return by_cvxpy(cp.sum(cp.norm(X, 2, axis=1)), within(A @ X - B, sigma))
    if problem == "nuclear":
        return by_cvxpy(cp.normNuc(cp.reshape(x, (4, 5), order="C")), within(G @ x - g, sigma))
    if problem == "robust":
        S = cp.Variable(M.shape)
        return by_cvxpy(cp.normNuc(L) + cp.sum(cp.abs(S)) / 8**0.5, within(L + S - M, sigma))
    Z = cp.Variable((4, 4), hermitian=True)
    measured = cp.real(cp.diag(F @ Z @ F.conj().T))
    return by_cvxpy(cp.real(cp.trace(Z)), Z >> 0, within(measured - intensities, sigma))


def check(result, objective, least, residual=0.0, sigma=0.0):
    assert result.converged
    assert objective == pytest.approx(least, rel=1e-6)
    assert np.linalg.norm(residual) <= sigma + 1e-5
    assert abs(result.gap) <= 1e-6 * objective


# One of each family; basis pursuit below runs them all.
CONSTRAINED = pytest.mark.parametrize(
    ("method", "sigma"),
    [(method, 0) for method in EQUALITY_METHODS if method not in ("lb", "bregman", "mabm")]
    + [(method, 0.5) for method in DENOISING_METHODS],
)
PENALISED = pytest.mark.parametrize("method", PENALISED_METHODS)


@pytest.mark.parametrize("method", EQUALITY_METHODS)
@pytest.mark.parametrize("form", [np.asarray, as_functions])
def test_basis_pursuit_agrees_with_highs(method, form):
    result, expected = recovery.basis_pursuit(form(A), b, method=method), by_highs(A, b)
    check(result, l1(result.x), l1(expected), A @ result.x - b)
    assert error(result.x, expected) < 1e-5 < error(planted, expected)


@pytest.mark.parametrize("method", EQUALITY_METHODS)
def test_nonnegative_basis_pursuit_agrees_with_highs(method):
    data = A @ np.abs(planted)
    result = recovery.basis_pursuit(A, data, nonnegative=True, method=method)
    expected = linprog(np.ones(20), A_eq=A, b_eq=data)
    check(result, result.x.sum(), expected.fun, A @ result.x - data)
    assert result.x.min() >= 0
    assert expected.fun > 1.001 * l1(by_highs(A, data))


@CONSTRAINED
@pytest.mark.parametrize("mu", [0, 2])
def test_regularised_and_denoising_basis_pursuit(method, sigma, mu):
    result = recovery.basis_pursuit(A, b, sigma=sigma, mu=mu, method=method)
    objective = l1(result.x) + mu / 2 * result.x @ result.x
    check(result, objective, optimum("l1", sigma, mu), A @ result.x - b, sigma)


@CONSTRAINED
def test_joint_sparsity(method, sigma):
    result = recovery.joint_sparsity(A, B, sigma=sigma, method=method)
    objective = np.linalg.norm(result.x, axis=1).sum()
    check(result, objective, optimum("rows", sigma), A @ result.x - B, sigma)


@CONSTRAINED
def test_nuclear_norm(method, sigma):
    result = recovery.nuclear_norm(G, g, shape=(4, 5), sigma=sigma, method=method)
    check(result, nuclear(result.x), optimum("nuclear", sigma), G @ result.x.ravel() - g, sigma)


@CONSTRAINED
def test_robust_pca(method, sigma):
    result = recovery.robust_pca(M, sigma=sigma, method=method)
    objective = nuclear(result.x) + l1(result.sparse) / 8**0.5
    check(result, objective, optimum("robust", sigma), result.x + result.sparse - M, sigma)


@CONSTRAINED
def test_phase_lift(method, sigma):
    result = recovery.phase_lift(F, intensities, sigma=sigma, method=method)
    residual = np.diag(F @ result.lifted @ F.conj().T) - intensities
    check(result, np.trace(result.lifted).real, optimum("phase", sigma), residual, sigma)
    assert np.linalg.eigvalsh(result.lifted)[0] > -1e-12


@PENALISED
@pytest.mark.parametrize(("matrix", "data"), [(A, b), (A.T, planted)], ids=["wide", "tall"])
def test_lasso_agrees_with_scikit_learn(method, matrix, data):
    result = recovery.lasso(matrix, data, 1.5, method=method)
    expected = Lasso(1.5 / len(data), **EXACT).fit(matrix, data).coef_
    assert error(result.x, expected) < 1e-5
    assert ((result.x == 0) == (expected == 0)).all()


@PENALISED
def test_lasso_in_a_ball(method):
    result, x = recovery.lasso(A, b, radius=2, method=method), cp.Variable(20)
    least = by_cvxpy(cp.sum_squares(A @ x - b) / 2, cp.norm1(x) <= 2)
    check(result, np.sum((A @ result.x - b) ** 2) / 2, least)
    assert l1(result.x) <= 2 + 1e-12


@PENALISED
def test_elastic_net_agrees_with_scikit_learn(method):
    expected = ElasticNet(4 / 8, l1_ratio=0.25, **EXACT).fit(A, b).coef_
    assert error(recovery.elastic_net(A, b, 1, 3, method=method).x, expected) < 1e-5


@PENALISED
def test_penalised_joint_sparsity_agrees_with_scikit_learn(method):
    expected = MultiTaskLasso(2 / 8, **EXACT).fit(A, B).coef_.T
    assert error(recovery.joint_sparsity(A, B, penalty=2, method=method).x, expected) < 1e-5


def test_penalised_nuclear_norm():
    result, x = recovery.nuclear_norm(G, g, shape=(4, 5), penalty=2), cp.Variable((4, 5))
    least = by_cvxpy(cp.sum_squares(G @ cp.vec(x, order="C") - g) / 2 + 2 * cp.normNuc(x))
    check(result, np.sum((G @ result.x.ravel() - g) ** 2) / 2 + 2 * nuclear(result.x), least)


def test_ridge_regression_is_the_elastic_net_without_l1():
    expected = np.linalg.solve(A.T @ A + 3 * np.eye(20), A.T @ b)
    assert error(recovery.elastic_net(A, b, 0, 3).x, expected) < 1e-5


@pytest.mark.parametrize("form", [np.asarray, as_functions])
def test_phase_lift_returns_the_signal_up_to_its_phase(form):
    sensing, x = gaussian(48, 8, complex_=True), gaussian(8, complex_=True)
    found = recovery.phase_lift(form(sensing), np.abs(sensing @ x) ** 2).x
    assert error(found, x * np.exp(-1j * np.angle(x[np.abs(x).argmax()]))) < 1e-5


def test_robust_pca_separates_planted_parts():
    low_rank, spikes = gaussian(40, 2) @ gaussian(2, 35), 10.0 * (gaussian(40, 35) > 1.8)
    result = recovery.robust_pca(low_rank + spikes)
    assert max(error(result.x, low_rank), error(result.sparse, spikes)) < 1e-5


def test_the_default_solves_a_large_gaussian_problem_exactly_in_a_few_iterations():
    matrix, data, x = sparse_problem(800, 2000, 160)
    result = recovery.basis_pursuit(matrix, data)
    assert error(result.x, x) < 1e-12
    assert result.iterations <= 20


@pytest.mark.parametrize("method", DENOISING_METHODS)
@pytest.mark.parametrize("max_iter", [3, 10, 25])
def test_the_gap_of_an_early_stop_rests_on_a_true_lower_bound(method, max_iter):
    result = recovery.joint_sparsity(A, B, method=method, max_iter=max_iter)
    assert (result.stop_reason, result.converged, result.iterations) == (
        "max_iter",
        False,
        max_iter,
    )
    assert 0 < np.linalg.norm(result.x, axis=1).sum() - result.gap <= optimum("rows", 0)


SCALED = {
    "equality": lambda s, t, m: recovery.basis_pursuit(as_functions(s * A), t * b, method=m),
    "sigma": lambda s, t, m: recovery.basis_pursuit(s * A, t * b, sigma=t / 2, method=m),
    "mu": lambda s, t, m: recovery.basis_pursuit(s * A, t * b, mu=s / t, method=m),
    "lasso": lambda s, t, m: recovery.lasso(s * A, t * b, s * t, method=m),
    "ball": lambda s, t, m: recovery.lasso(s * A, t * b, radius=2 * t / s, method=m),
    "ridge": lambda s, t, m: recovery.elastic_net(s * A, t * b, s * t, s * s, method=m),
    "nuclear": lambda s, t, m: recovery.nuclear_norm(s * G, t * g, shape=(4, 5), method=m),
    "robust": lambda s, t, m: recovery.robust_pca(t / s * M, method=m),
    "phase": lambda s, t, m: recovery.phase_lift(s * F, t * t * intensities, method=m),
}


@pytest.mark.parametrize(
    ("name", "method"),
    [(name, "auto") for name in SCALED]
    + [("equality", method) for method in ("primal-dual", "proppa", "alb", "aalm")]
    + [(name, method) for name in ("lasso", "ball") for method in ("fista", "proppa")],
)
def test_defaults_do_not_depend_on_units(name, method):
    plain = SCALED[name](1, 1, method)
    for s, t in [(1e-3, 1e6), (1e6, 1e-3), (1e6, 1e6)]:
        scaled = SCALED[name](s, t, method)
        assert error(scaled.x * s / t, plain.x) < 1e-5
        assert scaled.iterations <= 1.5 * plain.iterations


@pytest.mark.parametrize("method", EQUALITY_METHODS)
@pytest.mark.parametrize(
    ("matrix", "data", "nonnegative"),
    [(A.T, planted, False), (np.abs(A), -np.abs(b), True), (0 * A, b, False)],
    ids=["inconsistent", "wrong sign", "zero map"],
)
def test_an_infeasible_system_says_so(method, matrix, data, nonnegative):
    with pytest.warns(DistcompleteWarning, match="no x meets the constraints"):
        result = recovery.basis_pursuit(matrix, data, nonnegative=nonnegative, method=method)
    assert (result.stop_reason, result.converged, result.gap) == ("infeasible", False, None)
    assert np.isfinite(result.x).all()


@pytest.mark.parametrize("method", DENOISING_METHODS)
def test_sigma_must_reach_the_least_residual(method):
    least = np.sqrt(np.linalg.lstsq(A.T, planted)[1][0])
    assert recovery.basis_pursuit(A.T, planted, sigma=1.05 * least, method=method).converged
    with pytest.warns(DistcompleteWarning, match="infeasible"):
        recovery.basis_pursuit(A.T, planted, sigma=0.8 * least, method=method)


@pytest.mark.parametrize("method", EQUALITY_METHODS)
def test_no_signal_gives_zero(method):
    assert not recovery.basis_pursuit(A, 0 * b, method=method).x.any()


@PENALISED
def test_the_ends_of_the_lasso_path(method):
    assert not recovery.lasso(A, b, 1.01 * np.abs(A.T @ b).max(), method=method).x.any()
    assert not recovery.lasso(A, 0 * b, 1, method=method).x.any()
    assert not recovery.lasso(A, b, radius=0, method=method).x.any()
    assert error(A @ recovery.lasso(A, b, radius=100, method=method).x, b) < 1e-6


def test_a_sigma_over_the_norm_of_b_gives_zero():
    assert not recovery.basis_pursuit(A, b, sigma=2 * np.linalg.norm(b)).x.any()


def test_limits_and_callbacks():
    stopped = recovery.lasso(A, b, 1, callback=lambda record: record["iteration"] == 12)
    assert (stopped.stop_reason, stopped.iterations) == ("callback", 12)
    assert stopped.history[9].keys() >= {"residual", "objective", "gap", "seconds"}
    assert recovery.lasso(A, b, 1, max_seconds=1e-9).stop_reason == "max_seconds"


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: recovery.lasso(A, b), "either a penalty or a radius"),
        (lambda: recovery.lasso(A, b, 1, radius=1), "not both"),
        (lambda: recovery.lasso(A, b, -1), "penalty must be a positive number"),
        (lambda: recovery.lasso(A, b, np.nan), "penalty must be a positive number"),
        (lambda: recovery.lasso(A, b, 1, method="alb"), "use auto, admm, fista"),
        (lambda: recovery.lasso(A, b, 1, maxiter=5), "unknown option 'maxiter'"),
        (lambda: recovery.lasso(A, b, 1, max_iter=2.5), "max_iter must be a whole number"),
        (lambda: recovery.lasso(A, b, 1, tol=-1), "tol must be"),
        (lambda: recovery.basis_pursuit(A, b, sigma=-1), "sigma must be"),
        (lambda: recovery.basis_pursuit(A, b, sigma=1, method="alb"), "admm, primal-dual, proppa$"),
        (lambda: recovery.basis_pursuit(1j * A, b, nonnegative=True), "real numbers"),
        (lambda: recovery.joint_sparsity(A, b), "one column for each signal"),
        (lambda: recovery.joint_sparsity(A, B, sigma=1, penalty=1), "not both"),
        (lambda: recovery.nuclear_norm(G, g), "pass shape="),
        (lambda: recovery.nuclear_norm(G, g, shape=(4, 4)), "20 unknowns"),
        (lambda: recovery.robust_pca([[1, 2], [np.nan, 4]]), r"M holds NaN.*\[1, 0\]"),
        (lambda: recovery.nuclear_norm(G, g, shape=20), "tuple of integers"),
        (lambda: recovery.robust_pca(b), "M must be 2-dimensional"),
        (lambda: recovery.phase_lift(F, 1j * intensities), "squared magnitudes"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(InputError, match=message):
        call()
