"""What the exact solvers share: options, guards, references and truncation."""

import numpy as np
import pytest

import distcomplete as dc
from distcomplete.core.errors import DistcompleteWarning, InputError
from tests.solvers.exact.helpers import (
    LINEARIZED,
    completed,
    error,
    figures,
    fit_quietly,
    low_rank,
    nuclear,
)

FAMILIES = ("proppa", "accelerated-bregman", "accelerated-lagrangian")
MATRIX, HOLES = low_rank()


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("solver", LINEARIZED)
@pytest.mark.parametrize("step", [30.0, 1e200])
def test_divergence_is_reported_with_the_best_iterate(solver, step):
    with pytest.warns(DistcompleteWarning, match="diverged"):
        model = dc.fit(HOLES, solver, step=step)
    assert model.stop_reason == "diverged"
    assert error(model, MATRIX) <= 1


@pytest.mark.parametrize("solver", FAMILIES)
def test_noise_under_a_rank_cap_stops_the_run_with_its_best_iterate(solver):
    matrix, holes = low_rank(noise=0.2)
    with pytest.warns(DistcompleteWarning, match="max_rank"):
        model = dc.fit(holes, solver, max_rank=2)
    assert model.stop_reason == "max_rank" and model.summary["at_rank_cap"]
    assert len(model.history) < 300 and error(model, matrix) < 0.15


@pytest.mark.parametrize("solver", FAMILIES)
def test_the_true_rank_as_a_cap_does_no_harm(solver):
    model = fit_quietly(HOLES, solver, max_rank=2)
    assert model.converged and error(model, MATRIX) < 1e-3


@pytest.mark.parametrize("solver", FAMILIES)
def test_biases_are_fitted_first(solver):
    matrix, holes = low_rank(80, 60, share=0.7)
    shift = 100 + np.arange(60) / 10
    model = dc.fit(holes + shift, solver, biases=True)
    assert np.abs(completed(model) - matrix - shift).max() < 0.01
    assert model.singular_values[0] < 2 * np.linalg.norm(matrix, 2)


def test_balance_minimises_the_weighted_norm():
    random = np.random.default_rng(0)
    known = random.random((30, 20)) < np.outer(np.linspace(0.4, 1, 30), np.linspace(0.3, 1, 20))
    holes = np.where(known, random.standard_normal(known.shape), np.nan)
    roots = np.sqrt(np.outer(*((n / n.mean() + 1) / 2 for n in (known.sum(1), known.sum(0)))))
    balanced = completed(dc.fit(holes, "proppa", balance=True))
    np.testing.assert_allclose(
        balanced * roots, completed(dc.fit(holes * roots, "proppa")), atol=1e-6
    )
    assert nuclear(balanced * roots) < 0.999 * nuclear(completed(dc.fit(holes, "proppa")) * roots)


@pytest.mark.parametrize("solver", FAMILIES)
def test_refinement_removes_noise_and_gives_intervals(solver):
    matrix, holes = low_rank(noise=0.3)
    plain = dc.fit(holes, solver, tol=1e-3)
    refined = dc.fit(holes, solver, tol=1e-3, refine=True)
    assert refined.converged and refined.history[-1]["stage"] == "refine"
    assert error(refined, matrix) < 0.7 * error(plain, matrix)
    lower, upper = refined.interval(np.arange(40), np.arange(40))
    assert np.mean(upper - lower) == pytest.approx(2 * 1.645 * 0.3, rel=0.3)


@pytest.mark.parametrize("table", [np.zeros((4, 3)), np.full((4, 3), 2.0)])
@pytest.mark.parametrize("biases", [False, True])
def test_every_extra_at_once_on_a_flat_table(table, biases):
    model = dc.fit(table, "admm", refine=True, balance=True, biases=biases)
    np.testing.assert_allclose(completed(model), table, atol=0.05)


def test_weights_get_a_warning():
    rows, columns = np.nonzero(np.isfinite(HOLES))
    with pytest.warns(DistcompleteWarning, match="weights make no difference"):
        dc.fit((rows, columns, HOLES[rows, columns], 1.0 + rows), "admm")


@pytest.mark.parametrize("solver", ["proppa", "admm", "bregman"])
def test_a_warm_start_saves_the_wait_for_small_singular_values(solver):
    matrix, holes = (each + 20 for each in low_rank(120, 80, 3, 0.5))
    rough = dc.fit(holes, "proppa", tol=1e-4)
    warm, cold = dc.fit(holes, solver, warm_start=rough), dc.fit(holes, solver)
    assert len(warm.history) < 0.8 * len(cold.history)
    assert error(warm, matrix) < 1e-5


def test_a_dual_method_says_that_it_starts_cold():
    with pytest.warns(DistcompleteWarning, match="starts cold"):
        dc.fit(HOLES, "accelerated-bregman", warm_start=dc.fit(HOLES, "admm"))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"solver": "proppa", "alpha": 1}, "alpha is an option of"),
        ({"solver": "admm", "decay": 2}, "decay is an option of proppa"),
        ({"solver": "linearized-bregman", "penalty": 1}, "its threshold is alpha"),
        ({"solver": "linearized-bregman", "reset": "none"}, "reset is an option of"),
        ({"solver": "accelerated-bregman", "reset": "often"}, "reset must be one of"),
        ({"solver": "accelerated-bregman", "reset": "schedule-skip"}, "go together"),
        ({"solver": "accelerated-bregman", "reset_intervals": [5, 0]}, "at least 1"),
        ({"solver": "bregman", "quadratic": -1}, "at least 0"),
        ({"solver": "admm", "reference": MATRIX.T}, "needs 60 rows and 40 columns"),
        ({"solver": "admm", "reference": HOLES}, "holds NaN"),
        ({"solver": "admm", "reference": "truth.csv"}, "array of numbers"),
        ({"solver": "admm", "reference": (MATRIX,)}, "a pair"),
        ({"solver": "admm", "reference": (MATRIX, np.ones((40, 2)))}, "right factor"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        dc.fit(HOLES, **options)


@pytest.mark.parametrize("shape", [(40, 25), (25, 40)])
def test_a_reference_may_be_a_pair_of_factors(shape):
    matrix, holes = low_rank(*shape)
    left, values, right = np.linalg.svd(matrix, full_matrices=False)
    pair = left[:, :2] * values[:2], right[:2].T
    dense, factored = (
        fit_quietly(holes, "admm", biases=True, max_iter=20, reference=reference)
        for reference in (matrix, pair)
    )
    np.testing.assert_allclose(figures(factored, "error"), figures(dense, "error"), 1e-9)
    assert dense.history[-1]["error"] == pytest.approx(error(dense, matrix))


@pytest.mark.parametrize("size", [1e-90, 1e90])
@pytest.mark.parametrize("solver", FAMILIES)
def test_the_size_of_the_values_changes_nothing(solver, size):
    unit, scaled = dc.fit(HOLES, solver), dc.fit(HOLES * size, solver)
    np.testing.assert_allclose(
        figures(scaled, "objective"), np.multiply(figures(unit, "objective"), size), 1e-4
    )


@pytest.mark.parametrize("shape", [(40, 25), (25, 40)])
def test_truncation_is_the_best_approximation_of_its_rank(shape):
    model = dc.fit(low_rank(*shape, rank=4, share=0.9)[1], "admm")
    left, values, right = np.linalg.svd(completed(model))
    for rank in (0, 1, 3, 4, 9):
        cut, kept = model.truncate(rank), min(rank, 4)
        best = left[:, :kept] * values[:kept] @ right[:kept]
        assert cut.rank == kept
        np.testing.assert_allclose(completed(cut), best, atol=1e-10)
        np.testing.assert_allclose(cut.singular_values, values[:kept])
    with pytest.raises(InputError, match="whole number"):
        model.truncate(-1)
