"""The default route, and the convex problem as it is solved for two long sides."""

from unittest import mock

import numpy as np
import pytest

import distcomplete as dc
from distcomplete.blocked import problem, transpose
from distcomplete.datasets.generate import skewed_ratings
from distcomplete.kernels import half_sweep
from distcomplete.solvers.variational import solver
from tests.helpers import completed, low_rank, observe, relative_error
from tests.runtime.cluster.helpers import fit, in_blocks
from tests.solvers.svt.test_descent import PLAIN, plain_objective, soft_impute


@pytest.fixture
def long(monkeypatch):
    monkeypatch.setattr(problem, "LONG_IDS", 1)


@pytest.fixture(scope="module")
def ratings():
    entries = skewed_ratings(3000, 1500, 120_000)
    train = np.random.default_rng(0).random(len(entries[0])) < 0.8
    train, test = (tuple(each[side] for each in entries) for side in (train, ~train))
    return in_blocks(train, 5), test, dc.fit(train, penalty=9.0).evaluate(test)["rmse"]


def stages(model):
    return list(dict.fromkeys(record["stage"] for record in model.history))


@pytest.mark.parametrize("columns", [40_000, 50])
def test_every_shape_takes_one_route(columns):
    ids = np.arange(80_000)
    values = np.random.default_rng(0).standard_normal(len(ids))
    assert stages(fit((ids, ids % columns, values), max_iter=2)) == ["start", "threshold"]


@pytest.mark.parametrize("options", [{}, {"penalty": 9.0}, {"refine": False}])
def test_it_is_about_as_accurate_as_a_path_of_proximal_gradient(ratings, long, options):
    train, test, one_pass = ratings
    model = dc.fit(train, **options)
    scores = model.evaluate(test)
    assert (
        model.converged and scores["rmse"] < (1.01 if model.summary["refined"] else 1.04) * one_pass
    )
    assert scores["coverage"] == pytest.approx(0.9, abs=0.02)


def test_the_convex_optimum_is_soft_imputes(long):
    table = observe(low_rank(90, 50, 4), 0.5, noise=0.5)
    model, expected = dc.fit(table, penalty=8.0, tol=1e-6, **PLAIN), soft_impute(table, 8.0)
    np.testing.assert_allclose(completed(model, table.shape), expected, atol=0.02)
    assert model.history[-1]["objective"] == pytest.approx(
        plain_objective(table, expected, 8.0), 1e-4
    )
    assert model.rank == np.linalg.matrix_rank(expected, 1e-6)


@pytest.mark.parametrize("rank", [1, 5, 24])
def test_a_noiseless_matrix_is_recovered_with_its_rank(rank):
    truth = low_rank(500, 400, rank)
    model = dc.fit(observe(truth, 0.4))
    assert (model.rank, model.converged) == (rank, True)
    assert relative_error(completed(model, truth.shape), truth) < 3e-4


def test_spares_that_linger_do_not_call_for_more(monkeypatch):
    monkeypatch.setattr(solver, "NEGLIGIBLE", 0)  # On large data they die as slowly.
    model = dc.fit(observe(low_rank(500, 400, 3), 0.3, noise=1.0))
    assert max(record["rank"] for record in model.history) == 30


@pytest.mark.parametrize("options", [{}, {"biases": False}, {"max_rank": 0}, {"refine": False}])
@pytest.mark.parametrize(
    "table", [[[3.0, 1.0]], [[7.0, 7.0], [7.0, np.nan]], [[1.0, np.nan], [np.nan] * 2, [2.0, 5.0]]]
)
def test_degenerate_tables(long, table, options):
    model = dc.fit(np.array(table), feedback="explicit", **options)
    assert model.converged and np.isfinite(completed(model, np.shape(table))).all()


def test_the_rank_cap_holds(ratings):
    model = dc.fit(ratings[0], max_rank=2)
    assert (model.rank, model.summary["at_rank_cap"]) == (2, True)


@pytest.mark.parametrize("options", [{}, {"refine": False, "max_iter": 9}])
def test_a_fit_cut_short_predicts_and_resumes_anywhere(ratings, long, options, tmp_path):
    train, test, _ = ratings
    whole, saving = fit(train, **options), {"checkpoint": tmp_path / "c", "checkpoint_every": 0}
    names = [record["stage"] for record in whole.history]
    changes = [k for k in range(1, len(names)) if names[k] != names[k - 1]]
    for limit in sorted({1, *changes, *(k + 1 for k in changes), len(names)}):
        part = fit(train, **options | saving | {"max_iter": limit})
        assert part.evaluate(test, level=None)["rmse"] < 1.5 * test[2].std()
    assert part.summary["resumed_from"]
    np.testing.assert_array_equal(part.predict(*test[:2]), whole.predict(*test[:2]))


def test_long_columns_are_summed_by_the_rows_blocks_to_the_same_fit(monkeypatch, client):
    truth = low_rank(3000, 40, 2)
    table = observe(truth, 0.1, noise=0.3)
    table[:, [0, 7, 8]] = observe(truth, 1.0, noise=0.3)[:, [0, 7, 8]]
    observations = in_blocks(table, 3)
    whole = completed(fit(observations, max_iter=8), table.shape)
    monkeypatch.setattr(transpose, "LONG_ENTRIES", 1)
    with mock.patch.object(half_sweep, "solve_summed", wraps=half_sweep.solve_summed) as solved:
        divided = completed(fit(observations, max_iter=8), table.shape)
    assert solved.call_count and relative_error(divided, whole) < 0.05
    workers = completed(fit(observations, max_iter=8, client=client), table.shape)
    np.testing.assert_array_equal(workers, divided)


def test_workers_give_the_result_of_threads(ratings, client):
    train, test, _ = ratings
    threads, workers = (dc.fit(train, client=where).predict(*test[:2]) for where in (None, client))
    np.testing.assert_array_equal(workers, threads)


def test_a_warm_start_begins_where_the_last_fit_ended(ratings):
    train, test, _ = ratings
    cold = dc.fit(train)
    warm = dc.fit(train, warm_start=cold)
    first = [
        next(r["validation_rmse"] for r in m.history if r["stage"] == "refine")
        for m in (warm, cold)
    ]
    assert first[0] < 0.995 * first[1]
    assert warm.evaluate(test)["rmse"] < 1.005 * cold.evaluate(test)["rmse"]
