"""The solvers against the papers' iterations on dense arrays, and the equivalences they prove.

With at most 8 columns the sketch spans them all, so that iterates agree to rounding.
"""

import numpy as np
import pytest

import distcomplete as dc
from distcomplete.iteration.momentum import RESET_RULES
from distcomplete.solvers.exact import bregman
from tests.solvers.exact.helpers import (
    EXACT,
    LAGRANGIAN,
    LINEARIZED,
    completed,
    error,
    figures,
    fit_quietly,
    low_rank,
    nuclear,
    svt,
)

HOLES = 3 * low_rank(25, 8, 2, 0.7, noise=0.1)[1]
KNOWN, DATA = ~np.isnan(HOLES), np.nan_to_num(HOLES)
SIZE = np.linalg.norm(DATA)


def test_proppa_is_algorithm_4():
    first = 10 * np.sqrt(DATA.size) * np.abs(DATA).sum() / KNOWN.sum()
    x, v, primal, dual = DATA, 0, [], []
    for k in range(1, 61):
        penalty, old = first / k, x
        x = svt(x - KNOWN * (x - DATA + penalty * v), penalty)
        v = v + KNOWN * (x - DATA) / penalty
        primal.append(np.linalg.norm(KNOWN * (x - DATA)) / SIZE)
        dual.append(np.linalg.norm(x - old) / penalty / np.sqrt(x.size))
    model = fit_quietly(HOLES, "proppa", max_iter=60)
    np.testing.assert_allclose(completed(model), x, atol=1e-10)
    np.testing.assert_allclose(figures(model, "residual"), primal, 1e-8)
    np.testing.assert_allclose(figures(model, "dual_residual")[1:], dual[1:], 1e-8)
    assert model.history[-1]["objective"] == pytest.approx(nuclear(x))
    assert model.summary["penalty"] == pytest.approx(first)


@pytest.mark.parametrize("options", [{"solver": "admm"}, {"solver": "proppa", "decay": 0}])
def test_proppa_with_a_constant_penalty_is_admm(options):
    x = u = np.zeros_like(DATA)
    for _ in range(30):
        z = np.where(KNOWN, DATA, x + u)
        x = svt(z - u, 5.0)
        u = u + x - z
    model = fit_quietly(HOLES, penalty=5.0, max_iter=30, **options)
    np.testing.assert_allclose(completed(model), x, atol=1e-10)


def test_linearized_bregman_is_dual_ascent_and_the_svt_of_cai_candes_and_shen():
    alpha, step = 80.0, 1.4
    x = by_ascent = by_svt = subgradient = y = sums = np.zeros_like(DATA)
    for _ in range(40):
        gradient = step / alpha * KNOWN * (x - DATA)
        old, x = x, svt(x - alpha * (gradient - subgradient), alpha)
        subgradient = subgradient - gradient - (x - old) / alpha
        y = y + step / alpha * KNOWN * (DATA - by_ascent)
        by_ascent = alpha * svt(y, 1)
        sums = sums + step * KNOWN * (DATA - by_svt)
        by_svt = svt(sums, alpha)
    model = fit_quietly(HOLES, "linearized-bregman", alpha=alpha, step=step, max_iter=40)
    for expected in (x, by_ascent, by_svt):
        np.testing.assert_allclose(completed(model), expected, atol=1e-9)
    duals = figures(model, "dual_objective")
    assert duals[-1] == pytest.approx(np.vdot(DATA, y) - np.vdot(x, x) / (2 * alpha))
    assert duals == sorted(duals)


@pytest.mark.parametrize("rule", RESET_RULES)
def test_accelerated_bregman_with_each_reset_rule(rule):
    holes = low_rank(25, 8, 1, 0.9)[1]
    known, data = ~np.isnan(holes), np.nan_to_num(holes)
    test, _, action = rule.partition("-")
    alpha, theta, y, z, residual = 300.0, 1.0, 0 * data, 0 * data, data
    duals, norms, resets = [], [], []
    for k in range(1, 41):
        beta, ahead = (1 - theta) * (np.sqrt(theta**2 + 4) - theta) / 2, y + residual / alpha
        fires = {
            "none": False,
            "objective": k > 2 and duals[-1] < duals[-2],
            "residual": k > 2 and norms[-1] > 1.5 * norms[-2],
            "gradient": k > 2 and np.vdot(residual, ahead - z) < 0,
            "schedule": k in (20, 25),
        }[test]
        if fires:
            beta, theta = 0, 1.0 if action == "restart" else theta
        y, z = ahead + beta * (ahead - z), ahead
        x = alpha * svt(y, 1)
        residual = known * (data - x)
        theta *= (np.sqrt(theta**2 + 4) - theta) / 2
        duals.append(np.vdot(data, y) - np.vdot(x, x) / (2 * alpha))
        norms.append(np.linalg.norm(residual))
        resets.append(fires)
    intervals = [20, 5] if test == "schedule" else None
    options = {"alpha": alpha, "reset": rule, "reset_intervals": intervals, "tol": 0}
    model = fit_quietly(holes, "accelerated-bregman", max_iter=40, **options)
    assert figures(model, "reset") == resets and any(resets) == (rule != "none")
    np.testing.assert_allclose(figures(model, "dual_objective"), duals, 1e-9)
    np.testing.assert_allclose(completed(model), x, atol=1e-9)


def test_bregman_is_adding_back_the_residual_and_the_augmented_lagrangian(monkeypatch):
    penalty = 6.0

    def minimise(gradient):
        x = 0 * DATA
        for _ in range(600):
            x = svt(x - penalty * gradient(x), penalty)
        return x

    def misfit(x, target):
        return KNOWN * (x - target) / penalty

    subgradient, target, multiplier = 0, DATA, 0
    for _ in range(3):
        by_distance = minimise(lambda x, p=subgradient: misfit(x, DATA) - p)
        subgradient = subgradient - misfit(by_distance, DATA)
        by_adding = minimise(lambda x, b=target: misfit(x, b))
        target = target + KNOWN * (DATA - by_adding)
        by_lagrangian = minimise(lambda x, s=multiplier: misfit(x, DATA) - KNOWN * s)
        multiplier = multiplier + (DATA - by_lagrangian) / penalty
    monkeypatch.setattr(bregman, "INNER_ACCURACY", 1e-8)
    monkeypatch.setattr(bregman, "INNER_ITERATIONS", 1000)
    model = dc.fit(HOLES, "bregman", penalty=penalty, callbacks=[lambda r: r["outer"] == 3])
    for expected in (by_distance, by_adding, by_lagrangian):
        np.testing.assert_allclose(completed(model), expected, atol=1e-5)


def test_the_accelerations_need_fewer_updates_of_the_multiplier():
    holes = low_rank(100, 80, 4, 0.4)[1]
    plain, *others = (dc.fit(holes, name).summary["outer_iterations"] for name in LAGRANGIAN)
    assert max(others) < 0.7 * plain


@pytest.mark.parametrize("solver", EXACT)
def test_noisy_entries_give_the_optimum_of_a_convex_solver(solver):
    cvxpy = pytest.importorskip("cvxpy")
    holes = 3 * low_rank(16, 12, 2, 0.6, noise=0.5)[1]
    known = ~np.isnan(holes)
    options = {"alpha": 20} if solver in LINEARIZED else {}
    options |= {"quadratic": 1 / 20} if solver in LAGRANGIAN else {}
    x = cvxpy.Variable(holes.shape)
    objective = cvxpy.normNuc(x) + (cvxpy.sum_squares(x) / 40 if options else 0)
    best = cvxpy.Problem(cvxpy.Minimize(objective), [x[known] == holes[known]]).solve("CLARABEL")
    model = dc.fit(holes, solver, **options)
    assert model.history[-1]["objective"] == pytest.approx(best, rel=3e-4)
    assert error(model, x.value) < 5e-3


@pytest.mark.parametrize("rule", ["geometric", "full"])
def test_proppa_finds_the_rank_and_every_digit(rule):
    left, values, right = np.linalg.svd(np.random.default_rng(0).uniform(0, 100, (200, 200)))
    matrix = left[:, :10] * values[:10] @ right[:10]
    holes = np.where(np.random.default_rng(1).random(matrix.shape) < 0.7, matrix, np.nan)
    model = dc.fit(holes, "proppa", tol=1e-14, rank_rule=rule)
    assert model.converged and model.rank == 10 and len(model.history) < 300
    assert error(model, matrix) < 1e-13


def test_the_second_row_of_the_bregman_papers_table_2():
    matrix, holes = low_rank(200, 200, 10, 10 * 390 / 0.2 / 200**2)
    plain, accelerated, restarted = (
        dc.fit(holes, solver, alpha=1000, **options)
        for solver, options in zip(
            (*LINEARIZED, LINEARIZED[1]), ({}, {"reset": "none"}, {}), strict=True
        )
    )
    assert len(plain.history) == pytest.approx(283, rel=0.25)
    assert len(accelerated.history) == pytest.approx(171, rel=0.15)
    assert len(restarted.history) < len(accelerated.history)
    assert max(error(model, matrix) for model in (plain, accelerated, restarted)) < 3e-4


def test_momentum_does_not_feed_on_the_errors_of_the_sketch():
    """So few entries crowd the dual's spectrum. With one plain pass the error stayed near 0.8."""
    matrix, holes = low_rank(300, 300, 10, 10 * 590 / 0.3 / 300**2)
    model = dc.fit(holes, "accelerated-bregman", alpha=1500, max_iter=450)
    assert model.converged and error(model, matrix) < 1e-3


def test_proppa_on_jester(real_data):
    ratings = dc.read(real_data / "jester_dataset_1_1.zip")
    model = dc.fit(ratings, "proppa", holdout=0.5, tol=1e-3)
    assert model.rank == 100
    assert model.singular_values.sum() == pytest.approx(43_400, rel=5e-3)
    for rank, published in ((100, 0.1683), (12, 0.1629)):
        scores = model.truncate(rank).evaluate(ratings, holdout=0.5, level=None)
        assert scores["mae"] / 20 == pytest.approx(published, abs=1e-3)
