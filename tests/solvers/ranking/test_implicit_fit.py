import pickle
from dataclasses import replace

import numpy as np
import pytest

import distcomplete as dc
from distcomplete.lists import ranker as formula
from distcomplete.model.parts import Parts
from distcomplete.solvers.ranking import tuning
from distcomplete.solvers.ranking.candidates import Candidates
from tests.clicks import all_scores, as_lists, best_by, clicked, fitted, ndcg, pairs, split
from tests.model.helpers import blocks

both_orientations = pytest.mark.parametrize("shape", [(240, 150), (120, 210)])


def with_counts(mask):
    counts = np.ceil(np.random.default_rng(0).lognormal(0.5, 1.5, mask.sum()))
    return (*np.nonzero(mask), counts)


@both_orientations
def test_lists_are_at_least_as_good_as_those_of_tuned_ease(shape):
    train, test = split(*shape)
    rivals = []
    for penalty in (10, 100, 1000):
        inverse = np.linalg.inv(1.0 * train.T @ train + penalty * np.eye(shape[1]))
        rivals.append(ndcg(best_by(train @ (-inverse / inverse.diagonal()), train, 20), test, 20))
    assert ndcg(as_lists(fitted(*shape).recommend(top=20)), test, 20) > 0.98 * max(rivals)


def test_the_scores_are_the_formula_with_dense_matrices():
    train = split()[0]
    model = dc.fit(with_counts(train), feedback="implicit", refine=True, tol=0)
    scorer, ranker = model._parts.scorer, model._parts.scorer.ranker
    vectors, blend, counts = scorer.vectors.whole(), ranker.blend, with_counts(train)[2]
    x = np.zeros(train.shape)
    x[train] = np.log2(1 + counts / np.exp(np.log(counts).mean()))
    by_row, by_column = np.maximum(x.sum(1, keepdims=True), 1), np.maximum(x.sum(0), 1)
    a = x / (by_row * by_column) ** 0.25
    v, squares = vectors[:, ranker.spectral], ranker.squares
    exact = np.linalg.svd(a, compute_uv=False)[: len(squares)]
    np.testing.assert_allclose(model.singular_values, exact, rtol=5e-3)

    g, c = squares / (squares + 2 * squares[-1]), 1 / (2.5 * squares[-1])
    remainder = c * (a.T @ a - v * squares @ v.T)
    gains = g + blend.flat * (1 - g) + blend.leading * np.sqrt(squares / squares[0])
    factors = vectors[:, ranker.weighted] * by_column[:, None] ** 0.25
    extra = 10 * x * (by_row / by_row.mean()) ** -0.5 * (by_column / by_column.mean()) ** -0.3
    ridge = ranker.penalty * np.eye(factors.shape[1])
    solved = [
        np.linalg.solve(factors.T * (1 + own) @ factors + ridge, (1 + own) * (own > 0) @ factors)
        for own in extra
    ]
    expected = a @ (v * gains @ v.T + blend.remainder * remainder)
    expected += 0.3 * blend.least_squares * (solved @ factors.T) / (by_row * by_column) ** 0.25
    expected += blend.popularity * (by_row * by_column) ** 0.75 / x.sum()
    leverage = (v * g @ v.T + remainder).diagonal()
    expected *= (by_column / by_column.mean()) ** blend.tilt / (1 - leverage) ** blend.leverage
    np.testing.assert_allclose(all_scores(model), expected, atol=1e-3)


def test_no_objective_rises_within_its_stage():
    history = dc.fit(pairs(split()[0]), tol=1e-4, refine=True).history
    for stage in ("spectrum", "least squares"):
        objectives = [each["objective"] for each in history if each["stage"] == stage]
        assert len(objectives) > 2 and (np.diff(objectives) < 1e-4 * objectives[0]).all()


def test_the_gradient_of_the_tuning():
    random = np.random.default_rng(0)
    listed = np.arange(40) < random.integers(20, 41, (50, 1))
    features = (random.normal(size=(8, 50, 40)) * listed).astype(np.float32)
    hits, weights = (np.arange(50), random.integers(0, 20, 50), np.ones(50)), np.full(7, 0.3)
    _, gradient = tuning.smooth_gain(weights, features, listed, hits)
    above, below = (
        np.array([tuning.smooth_gain(weights + step, features, listed, hits)[0] for step in steps])
        for steps in (1e-3 * np.eye(7), -1e-3 * np.eye(7))
    )
    np.testing.assert_allclose(gradient, (above - below) / 2e-3, atol=0.02 * abs(gradient).max())


def test_the_tuning_finds_the_term_that_tells_the_hits():
    random = np.random.default_rng(0)
    hits, features = random.random((400, 60)) < 0.05, random.normal(size=(8, 400, 60))
    features[3] += 2 * hits
    features[6:] = 0
    candidates = Candidates(0 * hits, None, features.astype("f4"))
    blend = tuning.best_blend(tuning.Sample(candidates, hits, np.maximum(hits.sum(axis=1), 1)))
    assert blend.least_squares > 2 and blend.remainder < 0.7


def test_a_cluster_gives_the_same_lists(client):
    with blocks(3):
        model = dc.fit(pairs(split(120, 210)[0]), client=client)
    assert model.summary["blend"] == fitted(120, 210).summary["blend"]
    rows = np.arange(120).repeat(5)  # more than one task's
    expected = fitted(120, 210).recommend(rows, explain=1)
    assert model.recommend(rows, explain=1, client=client).equals(expected)
    assert model.similar(client=client).equals(fitted(120, 210).similar())


def test_a_fit_stopped_in_any_stage_is_a_model_and_resumes_to_the_same_end(tmp_path):
    whole = fitted()
    stages = [record["stage"] for record in whole.history]
    assert {"spectrum", "least squares", "blend", "final spectrum"} <= set(stages)
    with blocks(3):
        data = dc.read(pairs(split()[0]))
    for stop in sorted({stages.index(stage) + 1 for stage in stages}):
        with pytest.warns(dc.DistcompleteWarning, match="did not converge"):
            early = dc.fit(data, max_iter=stop, checkpoint=tmp_path / "c", checkpoint_every=0)
        assert len(early.recommend([1], top=3)) == 3
    resumed = dc.fit(data, checkpoint=tmp_path / "c")
    assert resumed.summary["resumed_from"] == stop
    assert resumed.recommend().equals(whole.recommend())


def test_a_warm_start_keeps_the_blend_and_takes_fewer_steps(tmp_path):
    train, test = split()
    earlier = dc.fit(pairs(train[:200, 10:]).assign(item=lambda frame: frame["item"] + 10))
    earlier.save(tmp_path / "earlier")
    warm = dc.fit(pairs(train), warm_start=tmp_path / "earlier", checkpoint=tmp_path / "c")
    assert warm.summary["warm_started"] and warm.summary["blend"] == earlier.summary["blend"]
    assert len(warm.history) < len(fitted().history) / 2
    cold = fitted()._parts.scorer
    alike = replace(cold, ranker=cold.ranker._replace(blend=warm._parts.scorer.ranker.blend))
    lists = (
        as_lists(each.recommend()) for each in (warm, dc.Model(Parts(None, alike), fitted()._facts))
    )
    found, expected = (ndcg(each, test, 10) for each in lists)
    assert found > 0.97 * expected


def test_a_warm_start_from_far_fewer_entries_tunes_again():
    model = dc.fit(pairs(split()[0]), warm_start=dc.fit(pairs(split()[0][:60])))
    assert model.summary["tuned_on"] == split()[0].sum()


def test_a_warm_start_of_the_other_feedback_is_cold():
    ratings = (*np.nonzero(split()[0]), np.arange(split()[0].sum()) % 5)
    with pytest.warns(dc.DistcompleteWarning, match="of implicit feedback, so the fit starts cold"):
        explicit = dc.fit(ratings, warm_start=fitted())
    with pytest.warns(dc.DistcompleteWarning, match="of explicit feedback, so the fit starts cold"):
        assert not dc.fit(pairs(split()[0]), warm_start=explicit).summary["warm_started"]


def test_saving_and_pickling_keep_the_lists(tmp_path):
    model = dc.fit(with_counts(split(120, 210)[0]), feedback="implicit")
    expected = model.recommend(explain=1)
    model.save(tmp_path / "model")
    for copy in dc.load(tmp_path / "model"), pickle.loads(pickle.dumps(model)):
        assert copy.recommend(explain=1).equals(expected) and copy.summary == model.summary


@pytest.mark.parametrize("value", [1, 4.5, 0, -2])
def test_equal_values_are_implicit_and_still_predicted(value):
    entries = (*np.nonzero(clicked(30, 24)), np.full(clicked(30, 24).sum(), value))
    model = dc.fit(entries)
    assert model.summary["feedback"] == "implicit" and "implicit" in repr(model)
    assert model.predict([0, 1], [0, 1]).tolist() == [value, value]
    for options in {"feedback": "explicit"}, {"loss": "squared"}, {"solver": "admm"}:
        assert dc.fit(entries, **options).summary["feedback"] == "explicit"


@pytest.mark.parametrize("value", [1, 4.5, 0])
def test_a_model_of_equal_values_does_all_that_one_of_ratings_does(value, tmp_path):
    entries = (*np.nonzero(clicked(30, 24)), np.full(clicked(30, 24).sum(), value))
    dc.fit(entries).save(tmp_path / "model")
    for model in dc.fit(entries), dc.load(tmp_path / "model"):
        lower, upper = model.interval([0, 99], 1)
        assert (lower <= value).all() and (upper >= value).all() and (upper - lower < 0.02).all()
        assert model.summary["penalty"] == 0 and model.evaluate(entries)["coverage"] == 1
        assert model.outliers(([0, 1], [0, 1], [value, 9]), top=1).value.tolist() == [9]
        cut, grown = model.truncate(0), model.fold_in(([99, 99], [1, 7], [-3, -2]))
        assert cut.rank == 0 and cut.predict(0, 1) == value == grown.predict(99, 13)
        assert cut.recommend().equals(model.recommend())
        assert grown.recommend(99)["column"].equals(model.recommend(clicks=[1, 7])["column"])


def test_summed_pairs_are_counts():
    frame = pairs(clicked(30, 24))
    model = dc.fit(frame.iloc[[*range(len(frame)), 0, 0]], duplicates="sum")
    assert (model.summary["feedback"], model.summary["maximum"]) == ("implicit", 3)


@pytest.mark.filterwarnings("ignore:.*far outside the rest")
def test_counts_fitted_as_ratings_get_a_hint():
    with pytest.warns(dc.DistcompleteWarning, match=r"look like counts.*--feedback implicit"):
        assert dc.fit(with_counts(split()[0])).summary["feedback"] == "explicit"


def test_what_makes_no_sense_is_refused_in_one_message():
    with pytest.raises(dc.InputError, match="cannot be negative, but row 'b' has -2 in column 8"):
        dc.fit((["a", "b"], [7, 8], [3, -2]), feedback="implicit")
    with pytest.raises(dc.InputError, match=r"penalty=2.* not for implicit feedback"):
        dc.fit(pairs(clicked(30, 24)), penalty=2)
    with pytest.raises(dc.InputError, match=r"solver='admm'.* not for implicit feedback"):
        dc.fit(pairs(clicked(30, 24)), "admm", feedback="implicit")
    with pytest.raises(dc.InputError, match=r"implicit feedback .* has no intervals"):
        fitted().interval(0, 0)
    with pytest.raises(dc.InputError, match="no ratings to predict"):
        fitted().recommend(by="prediction")


@pytest.mark.filterwarnings("ignore:.*get no list")
@pytest.mark.parametrize("options", [{}, {"max_rank": 1}, {"max_rank": 5, "refine": False}])
@pytest.mark.parametrize(
    "mask",
    [
        np.ones((1, 1)),
        np.ones((1, 300)),
        np.ones((300, 1)),
        np.eye(250),
        np.kron(np.eye(3), np.ones((20, 12))),
    ],
    ids=["one entry", "one row", "one column", "no overlap", "full blocks"],
)
def test_degenerate_patterns_give_finite_lists(mask, options):
    model = dc.fit(pairs(mask), **options)
    lines = model.recommend(top=2)
    assert model.converged and model.rank <= options.get("max_rank", 192)
    assert len(lines) == np.minimum((mask == 0).sum(axis=1), 2).sum()
    assert np.isfinite(lines["score"]).all()


def test_a_list_visits_no_more_neighbours_than_its_budget(monkeypatch):
    monkeypatch.setattr(formula, "BUDGET", 9000)
    train, test = (each.copy() for each in split())
    train[:, 0], test[:, 0] = True, False
    model = dc.fit(pairs(train))
    order = model._lister(None, None).order
    visited = order.probes(order.project(order.entries)).neighbours.toarray() != 0
    assert 0 < (visited @ (train.sum(axis=1) + formula.REACH_OF_ROW)).max() <= 9000
    found, unbounded = (ndcg(as_lists(each.recommend()), test, 10) for each in (model, fitted()))
    assert found > 0.9 * unbounded
