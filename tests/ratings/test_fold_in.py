import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import distcomplete as dc
from distcomplete.linalg import inference
from tests.model import helpers
from tests.model.helpers import EMPTY_COLUMN, case, dense, entries, every_case


def newcomers(values, count=25):
    random = np.random.default_rng(5)
    weights = (random.random((count, values.shape[1])) < 0.3) * random.uniform(2, 9, (count, 1))
    weights[:, EMPTY_COLUMN], weights[:, 0] = 0, 3
    return values[:count] + 5, weights


@every_case
def test_new_rows_match_dense_algebra(traits, monkeypatch):
    model, values, weights = case(traits, clip=False)
    monkeypatch.setattr(inference, "RUN_BYTES", 1024)
    monkeypatch.setattr(inference, "TILE_BYTES", 2048)
    new_values, new_weights = newcomers(values)
    new_weights[::2, EMPTY_COLUMN] = 5
    with pytest.warns(dc.DistcompleteWarning, match="13 of"):
        grown = model.fold_in(entries(new_values, new_weights, first_row=len(values)))

    parameters, spread = model._parts.predictor, helpers.covariances(model, weights)[1]
    stored = parameters.columns.means.whole()
    units, prior, means = parameters.units, parameters.rows.prior, stored.copy()
    means[EMPTY_COLUMN] = parameters.columns.prior.mean
    spread[EMPTY_COLUMN] = np.linalg.inv(parameters.columns.prior.precision)
    # What a column's uncertainty adds to the variance of an entry in a row drawn from the prior.
    typical = prior.mean[None], np.linalg.inv(prior.precision)[None]
    doubts = helpers.entry_variances(*typical, 0 * means, spread)
    doubts -= typical[1][0, -1, -1]
    relative = new_weights / units.mean_weight
    trust, slopes = relative / (parameters.noise + relative * doubts), helpers.slopes(means)
    targets = (new_values - units.offset) / units.scale - means[:, -1]
    precisions = prior.precision + np.einsum("mn,ni,nj->mij", trust, slopes, slopes)
    pull = (trust * targets) @ slopes + prior.precision @ prior.mean
    solved, means = np.linalg.solve(precisions, pull[..., None])[..., 0], stored
    expected = units.offset + units.scale * (solved @ helpers.slopes(means).T + means[:, -1])
    assert_allclose(dense(grown), np.vstack([dense(model), expected]), atol=0.01)


@every_case
def test_a_new_row_has_lists_and_intervals_and_a_known_row_is_replaced(traits):
    model, values, weights = case(traits)
    new_values, new_weights = newcomers(values, 4)
    start = len(values) - 2
    grown = model.fold_in(entries(new_values, new_weights, first_row=start))
    weights = np.vstack([weights[:start], new_weights])
    assert grown.summary["entries"] == np.count_nonzero(weights)
    lists = helpers.lists_of(grown.recommend(top=1000), range(len(weights)))
    assert lists == helpers.brute_force_lists(grown, weights, 1000)
    assert_array_equal(dense(grown)[:start], dense(model)[:start])
    assert model.shape == values.shape
    with pytest.warns(dc.DistcompleteWarning):
        cold = np.diff(model.interval(start + 3, 1), axis=0)
    assert np.diff(grown.interval(start + 3, 1), axis=0) < 0.6 * cold


@pytest.mark.parametrize("refine", [True, False])
@pytest.mark.parametrize("shape", [(800, 100), (300, 400)])
def test_new_rows_are_nearly_as_good_as_a_refit(shape, refine):
    values = helpers.noisy_matrix(*shape, noise=1.0)
    weights = np.random.default_rng(2).random(shape) < 0.4
    old = len(values) - 30
    folded = dc.fit(entries(values[:old], weights[:old])[:3], refine=refine).fold_in(
        entries(values[old:], weights[old:], old)[:3]
    )
    refit = dc.fit(entries(values, weights)[:3], refine=refine)
    test = entries(values[old:], ~weights[old:], old)[:3]
    assert folded.evaluate(test)["rmse"] < 1.01 * refit.evaluate(test)["rmse"]


@pytest.mark.parametrize(("noise", "allowed"), [(1.0, 1.05), (0.0, 0.01)])
def test_a_model_without_a_noise_estimate_finds_one(noise, allowed):
    values = helpers.noisy_matrix(500, 60, noise=noise)
    model = dc.fit(values[:300])
    weights = np.random.default_rng(2).random((200, 60)) < (0.1 if noise else 0.4)
    new, test = (entries(values[300:], mask, 300)[:3] for mask in (weights, ~weights))
    rows = model._parts.predictor.rows._replace(prior=None, variances=None)
    columns = model._parts.predictor.columns._replace(variances=None, moments=None)
    blind = helpers.altered(model, rows=rows, columns=columns, noise=None)
    reference = model.fold_in(new).evaluate(test)["rmse"] if noise else values.std()
    assert blind.fold_in(new).evaluate(test)["rmse"] < allowed * reference


def test_unknown_columns_are_counted_and_stay_cold():
    model = case("tall").model
    with pytest.warns(dc.DistcompleteWarning, match="2 of 3 new entries"):
        grown = model.fold_in((["a", "a", "b"], [0, 777, 777], [1.0, 2.0, 3.0]))
    assert grown.is_cold(["a", "b"], 0).tolist() == [False, True]
    with pytest.raises(dc.InputError, match="777"):
        model.fold_in((["a"], [777], [1.0]))


def test_tomorrows_fit_starts_from_a_folded_model_matched_by_id():
    values = helpers.noisy_matrix(400, 60)
    weights = np.random.default_rng(2).random(values.shape) < 0.4
    today = dc.fit(entries(values[20:], weights[20:], 20)[:3])
    today = today.fold_in(entries(values[10:20], weights[10:20], 10)[:3])
    tomorrow = entries(values, weights)[:3]
    warm, cold = dc.fit(tomorrow, warm_start=today), dc.fit(tomorrow)
    test = entries(values, ~weights)[:3]
    assert len(warm.history) < len(cold.history)
    assert warm.evaluate(test)["rmse"] < 1.02 * cold.evaluate(test)["rmse"]
