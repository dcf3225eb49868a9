"""The default fit: its choices, its refinement and its warm start."""

import numpy as np
import pytest

import distcomplete as dc
from distcomplete.datasets.generate import skewed_ratings
from distcomplete.solvers.variational import half_sweeps
from tests.helpers import completed, low_rank, observe, relative_error, triplets


@pytest.fixture(scope="module")
def ratings():
    entries = skewed_ratings(1500, 400, 90_000)
    train = np.random.default_rng(0).random(len(entries[0])) < 0.8
    return tuple(tuple(each[side] for each in entries) for side in (train, ~train))


@pytest.fixture(scope="module")
def model(ratings):
    return dc.fit(ratings[0])


def test_weak_components_are_found_from_few_entries():
    random = np.random.default_rng(0)
    left, right = (np.linalg.qr(random.standard_normal((400, 4)))[0] for _ in range(2))
    truth = left * np.geomspace(1, 0.01, 4) @ right.T
    model = dc.fit(observe(truth, 3.5 * 4 * 796 / truth.size))
    assert model.rank == 4
    assert relative_error(completed(model, truth.shape), truth) < 3e-4


def test_the_rank_cap_grows_when_the_data_demands_it():
    truth = low_rank(300, 200, 50)
    model = dc.fit(observe(truth, 0.8))
    assert model.rank == 50
    assert relative_error(completed(model, truth.shape), truth) < 1e-2


def test_on_noisy_data_the_error_is_near_an_oracles():
    truth = low_rank(500, 400, 5)
    model = dc.fit(observe(truth, 0.3, noise=1.0))
    # Least squares at the true rank spends one unit of noise on each degree of freedom.
    oracle = np.sqrt(5 * (500 + 400) / (0.3 * truth.size))
    assert model.rank == 5
    assert np.sqrt(np.mean((completed(model, truth.shape) - truth) ** 2)) < 1.1 * oracle


def test_noise_alone_is_not_fitted():
    model = dc.fit(observe(np.zeros((300, 200)), 0.3, noise=1.0))
    assert completed(model, (300, 200)).std() < 0.12


def test_each_stage_improves_on_the_one_before(ratings, model):
    train, test = ratings
    rivals = dc.fit(train, refine=False), dc.fit(train, max_rank=0, refine=False)
    errors = [each.evaluate(test)["rmse"] for each in (model, *rivals)]
    assert errors == sorted(errors)
    assert [each.summary["refined"] for each in (model, *rivals)] == [True, False, False]
    assert rivals[0].summary["gap"] <= 1e-3 * rivals[0].history[-1]["objective"]


@pytest.mark.parametrize("refined", [True, False])
def test_intervals_hold_their_level(ratings, model, refined):
    fitted = model if refined else dc.fit(ratings[0], refine=False)
    assert fitted.evaluate(ratings[1])["coverage"] == pytest.approx(0.9, abs=0.02)


def test_the_penalty_is_the_best_on_the_path(ratings):
    model = dc.fit(ratings[0], refine=False)
    path = model.summary["path"]
    assert len(path) >= 3
    assert model.summary["penalty"] == min(path, key=lambda t: t["validation_rmse"])["penalty"]


def test_the_penalty_is_a_number_on_every_route(ratings, model):
    convex, warm = (
        dc.fit(ratings[0], refine=False, warm_start=model),
        dc.fit(ratings[0], warm_start=model),
    )
    edges = [each.summary["penalty"] / each.summary["penalty_factor"] for each in (model, warm)]
    assert edges == pytest.approx(
        [convex.summary["penalty"] / convex.summary["penalty_factor"]] * 2
    )
    assert len(convex.summary["path"]) >= 3  # It has not taken a threshold for its λ.
    assert dc.fit(ratings[0], max_rank=0).summary["penalty"] == 0


def test_refinement_that_harms_a_convex_solution_is_dropped(ratings, monkeypatch):
    sweep = half_sweeps.sweep

    def harmful(*arguments):
        swept = sweep(*arguments)
        return swept._replace(validation_error=2 * swept.validation_error)

    monkeypatch.setattr(half_sweeps, "sweep", harmful)
    assert not dc.fit(ratings[0], penalty=9.0).summary["refined"]
    assert dc.fit(ratings[0], penalty=9.0, refine=True).summary["refined"]


@pytest.mark.parametrize("scale", [1e-3, 1e6, -1e40])
def test_units_do_not_matter(scale):
    table = observe(low_rank(80, 50, 2), 0.6, noise=0.3)
    plain, scaled = (completed(dc.fit(t), t.shape) for t in (table, scale * (table + 1000)))
    np.testing.assert_allclose(scaled / scale - 1000, plain, atol=2e-3)


def test_the_order_of_the_entries_does_not_matter(ratings, model):
    train, (rows, columns, _) = ratings
    order = np.random.default_rng(0).permutation(len(train[0]))
    shuffled = dc.fit(tuple(each[order] for each in train))
    np.testing.assert_array_equal(shuffled.predict(rows, columns), model.predict(rows, columns))


def test_two_worker_processes_agree_with_threads(ratings, model, client):
    rows, columns, _ = ratings[1]
    predictions = dc.fit(ratings[0], client=client).predict(rows, columns)
    np.testing.assert_allclose(predictions, model.predict(rows, columns), atol=1e-4)


def test_light_weights_discount_bad_entries():
    truth = low_rank(150, 100, 3)
    rows, columns, values = triplets(observe(truth, 0.5, noise=0.1))
    bad = np.random.default_rng(2).random(len(values)) < 0.3
    values = values + 3 * bad * np.random.default_rng(3).standard_normal(len(values))
    fits = dc.fit((rows, columns, values, np.where(bad, 1e-3, 1))), dc.fit((rows, columns, values))
    weighted, plain = (relative_error(completed(each, truth.shape), truth) for each in fits)
    assert weighted < plain / 4


def test_a_warm_start_keeps_its_rank_and_takes_fewer_steps(ratings, model):
    train, test = ratings
    earlier = np.random.default_rng(1).random(len(train[0])) < 0.95
    # Text ids sort differently, so only matching by id can line the factors up.
    yesterday = dc.fit(
        (train[0][earlier].astype(str), train[1][earlier].astype(str), train[2][earlier])
    )
    warm = dc.fit(train, warm_start=yesterday)
    assert len(warm.history) < len(model.history)
    assert "threshold" not in {record["stage"] for record in warm.history}
    assert warm.evaluate(test)["rmse"] < 1.005 * model.evaluate(test)["rmse"]


@pytest.mark.parametrize(("refine", "stage"), [(None, "threshold"), (False, "path")])
def test_a_warm_start_on_much_more_data_chooses_anew(ratings, refine, stage):
    earlier = dc.fit(tuple(each[::2] for each in ratings[0]), refine=refine)
    warm = dc.fit(ratings[0], warm_start=earlier, refine=refine)
    tried = {record["penalty"] for record in warm.history if record["stage"] == stage}
    assert len(tried) >= (1 if refine is None else 3)


def test_an_unrelated_warm_start_is_reported(model):
    rows, columns, values = triplets(observe(low_rank(30, 20, 1), 0.9))
    with pytest.warns(dc.DistcompleteWarning, match="nothing in common"):
        dc.fit((rows + 10**6, columns, values), warm_start=model)


@pytest.mark.parametrize("limit", [1, 2, 4, 6, 8])
def test_a_fit_cut_short_anywhere_says_so_and_still_predicts(limit):
    table = observe(low_rank(80, 50, 2), 0.6, noise=0.3)
    with pytest.warns(dc.DistcompleteWarning, match="max_iter"):
        model = dc.fit(table, max_iter=limit)
    assert (model.converged, len(model.history)) == (False, limit)
    assert np.isfinite(completed(model, table.shape)).all()


def test_a_small_exact_table_is_completed():
    table = np.outer(np.arange(1.0, 11), np.arange(1.0, 9))
    holed = observe(table, 0.8)
    assert relative_error(completed(dc.fit(holed), table.shape), table) < 0.02


def test_a_callback_sees_each_record_and_can_stop_the_fit(ratings):
    seen = []
    model = dc.fit(ratings[0], callbacks=[seen.append, lambda record: record["iteration"] == 4])
    assert (model.stop_reason, model.history) == ("callback", seen) and len(seen) == 4


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"max_rnak": 3}, "did you mean 'max_rank'"),
        ({"solver": "als"}, "solver must be one of"),
        ({"max_rank": -1}, "at least 0"),
        ({"max_iter": 2.5}, "a whole number"),
        ({"tol": float("nan")}, "finite"),
        ({"holdout": 1}, "below 1"),
        ({"refine": "no"}, "true or false"),
        ({"alpha": 1.0}, "not of svt"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(dc.InputError, match=message):
        dc.fit(np.ones((3, 3)), **options)
