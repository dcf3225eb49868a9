"""The defaults that follow the share of entries seen, and the options that turn them off."""

import numpy as np
import pytest

import distcomplete as dc
from tests.solvers.exact.helpers import (
    EXACT,
    LINEARIZED,
    completed,
    error,
    figures,
    fit_quietly,
    low_rank,
    svt,
)

STEPPED = ("proppa", "admm", *LINEARIZED)
MATRIX, HOLES = low_rank(900, 900, 2, 0.07)


@pytest.mark.parametrize("solver", EXACT)
def test_few_entries_take_few_iterations(solver):
    model = dc.fit(HOLES, solver, max_iter=200)
    assert model.converged and model.rank == 2 and error(model, MATRIX) < 3e-4


@pytest.mark.parametrize("solver", STEPPED)
def test_the_step_gives_way_to_full_rows_and_columns(solver):
    matrix, holes = low_rank(400, 400, 1, 0.06)
    holes[:40, :40] = matrix[:40, :40]
    holes[0], holes[:, 0] = matrix[0], matrix[:, 0]
    model = fit_quietly(holes, solver, max_iter=150)
    steps = figures(model, "step")
    assert min(steps) < 0.7 * steps[0]
    assert max(figures(model, "residual")) < 5 and error(model, matrix) < 0.1


@pytest.mark.parametrize(
    ("solver", "given", "step"),
    [
        ("proppa", {"penalty": 900.0}, 1),
        ("admm", {"penalty": 900.0}, 1),
        ("linearized-bregman", {"alpha": 50.0}, 1),
        ("accelerated-bregman", {"alpha": 50.0}, 1),
        ("linearized-bregman", {"step": 40.0}, 40),
    ],
)
def test_what_is_given_is_kept(solver, given, step):
    model = fit_quietly(HOLES, solver, max_iter=8, **given)
    assert set(figures(model, "step")) == {step}
    assert {name: model.summary[name] for name in given} == pytest.approx(given)


def test_a_long_step_is_the_linearized_admm():
    holes = low_rank(300, 8, 1, 0.15)[1]
    known, data = ~np.isnan(holes), np.nan_to_num(holes)
    model = fit_quietly(holes, "admm", max_iter=25)
    x = multiplier = np.zeros_like(data)
    for record in model.history:
        step, penalty = record["step"], record["penalty"]
        new = svt(x - known * (step * (x - data) + penalty * multiplier), penalty)
        if step == 1 or step * np.sum((known * (new - x)) ** 2) <= 1.2 * np.sum((new - x) ** 2):
            x, multiplier = new, multiplier + step * known * (new - data) / penalty
    assert model.history[0]["step"] == pytest.approx(0.25 / known.mean())
    seen = known.any(axis=1)
    np.testing.assert_allclose(completed(model, x.shape)[seen], x[seen], atol=1e-9)


def test_admm_lowers_its_penalty_for_small_singular_values():
    matrix, holes = (each + 100 for each in low_rank(150, 100, 3, 0.5))
    balanced = dc.fit(holes, "admm", max_iter=150)
    fixed = fit_quietly(holes, "admm", penalty=balanced.history[0]["penalty"], max_iter=150)
    assert error(balanced, matrix) < 1e-5 < error(fixed, matrix) / 10


def test_momentum_stays_in_hand_where_the_entries_barely_suffice():
    """The dual's spectrum crowds at α. With its first step kept, the error went back to 0.5."""
    matrix, holes = low_rank(600, 600, 5, 4 * 5 * 1195 / 600**2)
    assert error(fit_quietly(holes, "accelerated-bregman", max_iter=160), matrix) < 0.05
