"""What every solver promises."""

import json

import numpy as np
import pytest

import distcomplete as dc
from distcomplete.core.errors import DistcompleteWarning
from distcomplete.solvers.options import SOLVERS
from tests.solvers.exact.helpers import completed, error, figures, fit_quietly, low_rank

pytestmark = pytest.mark.parametrize("solver", SOLVERS)

CEILINGS = {
    "svt": 300,
    "proppa": 70,
    "admm": 80,
    "linearized-bregman": 420,
    "accelerated-bregman": 90,
    "bregman": 100,
    "modified-bregman": 70,
    "accelerated-lagrangian": 65,
}
NAN = np.nan
DEGENERATE = {
    "one entry": [[3.0]],
    "one row": [[1.0, -2.0, 4.0, 0.5]],
    "one column": [[1.0], [-2.0], [4.0], [0.5]],
    "zeros": [[0.0, 0.0, NAN], [NAN, 0.0, 0.0], [0.0, 0.0, 0.0]],
    "constant": [[7.0, 7.0, NAN], [NAN, 7.0, 7.0], [7.0, 7.0, 7.0], [7.0, 7.0, 7.0]],
    "empty lines": [[1.0, NAN, 2.0], [NAN, NAN, NAN], [2.0, NAN, 4.0], [3.0, NAN, 6.0]],
}


@pytest.fixture(scope="module")
def several_blocks():
    observations = dc.read(low_rank(400, 300, 3, 0.6)[1])
    assert len(observations.loaders) > 1
    return observations


@pytest.mark.parametrize("size", [1e-3, 1e6])
def test_recovers_rank_5_from_40_percent_with_default_options(solver, size):
    matrix, holes = low_rank(300, 200, 5, 0.4)
    model = dc.fit(holes * size, solver)
    assert model.converged and model.rank == 5
    assert error(model, matrix * size) < 1e-3
    assert len(model.history) <= CEILINGS[solver]
    assert not model.summary["at_rank_cap"]


def test_recovers_a_wide_matrix_of_rank_1(solver):
    matrix, holes = low_rank(30, 50, 1, 0.7)
    model = dc.fit(holes, solver, reference=matrix)
    assert error(model, matrix) < 1e-2
    assert model.history[-1]["error"] == pytest.approx(error(model, matrix), rel=1e-3, abs=1e-9)


@pytest.mark.parametrize("name", DEGENERATE)
def test_degenerate_tables(solver, name):
    table = np.array(DEGENERATE[name])
    model = dc.fit(table, solver)
    assert model.converged
    filled = completed(model, table.shape)
    assert np.isfinite(filled).all()
    if solver != "svt" or name in ("zeros", "constant"):  # svt takes a few entries for noise
        known = ~np.isnan(table)
        np.testing.assert_allclose(filled[known], table[known], atol=2e-3)


@pytest.mark.parametrize("cap", [0, 2])
def test_keeps_to_the_rank_cap(solver, cap):
    matrix, holes = low_rank(rank=4)
    model = fit_quietly(holes, solver, max_rank=cap)
    assert model.rank == cap
    assert model.summary["at_rank_cap"] or not cap
    assert error(model, matrix) < (0.8 if cap else 1.05)


@pytest.mark.parametrize("limit", [{"max_iter": 2}, {"max_seconds": 1e-9}])
def test_a_limit_is_reported(solver, limit):
    with pytest.warns(DistcompleteWarning, match=next(iter(limit))):
        model = dc.fit(low_rank()[1], solver, **limit)
    assert not model.converged and model.stop_reason in limit
    assert np.isfinite(completed(model)).all()


def test_callbacks_see_the_history_and_can_stop_it(solver):
    seen = []
    model = dc.fit(low_rank()[1], solver, callbacks=[lambda r: seen.append(r) or len(seen) == 4])
    assert model.stop_reason == "callback" and seen == model.history
    assert figures(model, "iteration") == [1, 2, 3, 4]
    assert all({"stage", "rank", "objective", "seconds"} <= set(record) for record in seen)
    json.dumps([model.summary, model.history], allow_nan=False)


def test_a_resumed_run_is_identical(solver, tmp_path):
    holes = low_rank(rank=9, share=0.9)[1]  # the basis has to grow, by random columns
    whole = fit_quietly(holes, solver, max_iter=24)
    for limit, every in ((1, 0), (11, None), (24, None)):
        saving = {"checkpoint": tmp_path / "checkpoint", "checkpoint_every": every}
        part = fit_quietly(holes, solver, max_iter=limit, **saving)
    assert part.summary["resumed_from"] == 11
    assert figures(part, "objective") == figures(whole, "objective")
    np.testing.assert_array_equal(completed(part), completed(whole))


def test_a_saved_model_predicts_the_same(solver, tmp_path):
    model = fit_quietly(low_rank()[1], solver, max_iter=20)
    model.save(tmp_path / "model")
    np.testing.assert_array_equal(completed(dc.load(tmp_path / "model")), completed(model))


def test_a_warm_start_ends_at_the_same_matrix(solver):
    matrix, holes = low_rank()
    earlier = fit_quietly(holes[:50] * 2 + 0.1, "svt")
    assert error(fit_quietly(holes, solver, warm_start=earlier), matrix) < 2e-3


def test_held_out_entries_are_not_seen(solver):
    holes = low_rank(30, 20, noise=1.0)[1]
    model = fit_quietly(holes, solver, holdout=0.3, max_iter=100)
    assert model.summary["entries"] < 0.8 * np.isfinite(holes).sum()
    assert model.evaluate(holes, holdout=0.3, level=None)["rmse"] > 0.8


def test_a_cluster_gives_the_result_of_threads(solver, several_blocks, client):
    threads, cluster = (
        fit_quietly(several_blocks, solver, client=where, max_iter=11) for where in (None, client)
    )
    assert threads.rank > 0
    np.testing.assert_allclose(figures(cluster, "objective"), figures(threads, "objective"), 1e-9)
    pairs = np.arange(300), np.arange(300)
    np.testing.assert_allclose(cluster.predict(*pairs), threads.predict(*pairs), atol=1e-9)
