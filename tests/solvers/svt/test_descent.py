"""The convex problem of the default solver, against independent solvers."""

import cvxpy as cp
import numpy as np
import pytest

import distcomplete as dc
from tests.helpers import completed, low_rank, observe, triplets

PLAIN = {"biases": False, "balance": False, "refine": False}


def soft_impute(table, penalty):
    """Mazumder, Hastie and Tibshirani's iteration, on a dense SVD."""
    estimate = np.zeros(table.shape)
    for _ in range(600):
        left, values, right = np.linalg.svd(np.where(np.isnan(table), estimate, table), False)
        estimate = (left * np.maximum(values - penalty, 0)) @ right
    return estimate


def plain_objective(table, estimate, penalty):
    return np.nansum((table - estimate) ** 2) / 2 + penalty * np.linalg.norm(estimate, "nuc")


@pytest.mark.parametrize("shape", [(90, 50), (50, 90)])
@pytest.mark.parametrize("penalty", [3.0, 12.0])
def test_the_plain_optimum_is_soft_imputes(shape, penalty):
    table = observe(low_rank(*shape, 4), 0.5, noise=0.5)
    model, expected = dc.fit(table, penalty=penalty, tol=1e-5, **PLAIN), soft_impute(table, penalty)
    assert model.converged and len(model.history) < 150
    np.testing.assert_allclose(completed(model, shape), expected, atol=5e-3)
    assert model.rank == np.linalg.matrix_rank(expected, 1e-6)
    optimum = plain_objective(table, expected, penalty)
    assert model.history[-1]["objective"] == pytest.approx(optimum, rel=1e-5)


def test_the_weighted_optimum_with_biases_is_cvxpys():
    random = np.random.default_rng(0)
    table = 3 + low_rank(24, 16, 2) + random.standard_normal((24, 1))
    table[random.random(table.shape) > np.linspace(0.5, 0.95, 24)[:, None]] = np.nan
    rows, columns, values = triplets(table)
    weights = random.uniform(0.2, 3, len(values))
    model = dc.fit((rows, columns, values, weights), penalty=2.0, refine=False, tol=1e-6)

    weights /= weights.mean()
    w, v = ((np.bincount(side) / np.bincount(side).mean() + 1) / 2 for side in (rows, columns))
    z, a, b = cp.Variable((24, 16)), cp.Variable((24, 1)), cp.Variable((1, 16))
    fitted = np.average(values, weights=weights) + a @ np.ones((1, 16)) + np.ones((24, 1)) @ b
    fitted += cp.multiply(z, np.outer(w, v) ** -0.5)
    loss = weights @ cp.square(values - fitted[rows, columns]) / 2
    ridge = 5 * (cp.sum_squares(a) + cp.sum_squares(b)) / 2
    optimum = cp.Problem(cp.Minimize(loss + ridge + 2 * cp.normNuc(z))).solve("SCS", eps=1e-8)
    assert model.history[-1]["objective"] == pytest.approx(optimum, rel=1e-5)
    np.testing.assert_allclose(completed(model, table.shape), fitted.value, atol=0.01)


def test_the_objective_never_rises_and_the_gap_bounds_its_excess():
    table = observe(low_rank(90, 50, 4), 0.3, noise=0.5)
    history = dc.fit(table, penalty=4.0, tol=1e-5, **PLAIN).history
    objectives = np.array([record["objective"] for record in history])
    assert (np.diff(objectives) <= 1e-5 * objectives[1:]).all()
    optimum = plain_objective(table, soft_impute(table, 4.0), 4.0)
    for record in history[3:]:
        if not record["discarded"]:
            assert record["objective"] - optimum <= record["gap"] + 1e-5 * optimum
    assert history[-1]["gap"] < 1e-4 * optimum


def test_a_penalty_above_the_spectral_norm_gives_rank_zero():
    table = observe(low_rank(60, 40, 3), 0.5)
    norm = np.linalg.norm(np.nan_to_num(table), 2)
    assert dc.fit(table, penalty=1.01 * norm, **PLAIN).rank == 0
    assert dc.fit(table, penalty=0.97 * norm, tol=1e-5, **PLAIN).rank >= 1


def test_a_run_that_ends_at_the_cap_says_so():
    table = observe(low_rank(60, 40, 6), 0.7)
    capped, free = (dc.fit(table, penalty=2.0, max_rank=cap, **PLAIN) for cap in (3, 20))
    assert (capped.rank, capped.converged, capped.summary["at_rank_cap"]) == (3, True, True)
    assert not free.summary["at_rank_cap"]
