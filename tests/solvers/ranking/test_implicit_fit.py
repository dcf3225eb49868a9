import pickle
from dataclasses import replace

import numpy as np
import pytest

import distcomplete as dc
from distcomplete.lists.query import Pairs
from distcomplete.lists.ranker import PLAIN
from distcomplete.lists.scorer import Learnt
from distcomplete.model.parts import Parts
from distcomplete.solvers.ranking import learning, neighbours
from distcomplete.solvers.ranking.examples import Examples
from distcomplete.solvers.ranking.interactions import UNFITTED
from tests.clicks import as_lists, best_by, clicked, fitted, ndcg, pairs, split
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


def test_the_signals_are_the_formulas_with_dense_matrices():
    train = split()[0]
    with blocks(3):
        model = dc.fit(with_counts(train), feedback="implicit", tol=0)
    lister, counts = model._lister(None, None), with_counts(train)[2]
    catalogue, ranker = lister.order.catalogue, lister.order.ranker
    x = np.zeros(train.shape)
    x[train] = np.log2(1 + counts / np.exp(np.log(counts).mean()))
    by_row, by_column = np.maximum(x.sum(1, keepdims=True), 1), np.maximum(x.sum(0), 1)
    a = x / (by_row * by_column) ** 0.25
    v, squares = catalogue.columns.vectors, ranker.squares
    exact = np.linalg.svd(a, compute_uv=False)[: len(squares)]
    np.testing.assert_allclose(model.singular_values, exact, rtol=5e-3)

    g, c = squares / (squares + 2 * squares[-1]), 1 / (2.5 * squares[-1])
    remainder = c * (a.T @ a - v * squares @ v.T)
    factors = catalogue.columns.factors * by_column[:, None] ** 0.25
    extra = 10 * x * (by_row / by_row.mean()) ** -0.5 * (by_column / by_column.mean()) ** -0.3
    ridge = ranker.penalty * np.eye(factors.shape[1])
    solved = [
        np.linalg.solve(factors.T * (1 + own) @ factors + ridge, (1 + own) * (own > 0) @ factors)
        for own in extra
    ]
    lengths = np.linalg.norm(x / by_column**0.25, axis=1, keepdims=True)
    unit, together = x / by_column**0.25 / lengths, a.T @ a * (1 - np.eye(150))
    leading, leverage = np.sqrt(squares / squares[0]), (v * g @ v.T + remainder).diagonal()
    filters = {"low_rank": c * squares, "flat": 1 - g, "leading": leading}
    filters["taste"] = g + 0.1 * (1 - g) - 0.15 * leading
    expected = {name: unit @ v * each @ v.T for name, each in filters.items()} | {
        "least_squares": solved @ factors.T / by_column**0.25 / lengths,
        "remainder": unit @ (remainder * (together > 0)),
        "together": unit @ together,
        "votes": x @ (together > 0),
        "peak": np.sqrt(unit**2 @ together**2),
        "walk": unit @ (together / together.sum(axis=1, keepdims=True)),
        "popularity": np.log(by_column / by_column.mean()),
        "leverage": -np.log(1 - leverage),
        "diagonal": np.log((a**2).sum(axis=0) / by_column**0.5),
        "length": np.log(by_row),
    }
    base = expected["taste"] + expected["remainder"] + 0.12 * expected["least_squares"]
    base += 0.45 * by_row * by_column**0.75 / x.sum() / lengths
    expected["base"] = base * (by_column / by_column.mean()) ** 0.08 / (1 - leverage) ** 1.4
    every = Pairs(150 * np.arange(241), np.tile(np.arange(150, dtype="i4"), 240))
    with catalogue.room() as room:
        projection = catalogue.project(lister.query(np.arange(240)).history, room)
        signals = catalogue.signals(projection, every, room)
    for name, found in zip(PLAIN.signals, signals.T.reshape(-1, 240, 150), strict=True):
        assert np.abs(found - expected[name]).max() < 0.01 * np.abs(expected[name]).max(), name


def test_a_table_keeps_the_closest_and_samples_long_rows_without_bias(monkeypatch):
    train = np.random.default_rng(0).random((40, 130)) < np.linspace(0.02, 0.9, 40)[:, None]
    a = train / (np.maximum(train.sum(1, keepdims=True), 1) * train.sum(0)) ** 0.25
    exact = a.T @ a * (1 - np.eye(130))

    def table():
        with blocks(3):
            columns = dc.fit(pairs(train), max_rank=3)._parts.scorer.learnt.whole()
        return columns.neighbours[:, 0], columns.closeness[:, 0]

    with monkeypatch.context() as patch:
        patch.setattr(neighbours, "LINE", 9)
        near, closeness = table()
    np.testing.assert_allclose(closeness, np.take_along_axis(exact, near, 1), rtol=1e-4)
    np.testing.assert_allclose(np.sort(closeness), np.sort(exact)[:, -9:], rtol=1e-4)
    monkeypatch.setattr(neighbours, "LEAST_PAIRS", 0)
    monkeypatch.setattr(neighbours, "PAIRS", 0)
    near, closeness = table()
    sampled = np.abs(closeness - np.take_along_axis(exact, near, 1))[closeness > 0] > 1e-3
    assert sampled.mean() > 0.5 and closeness.sum() == pytest.approx(exact.sum(), rel=0.01)


def test_no_objective_rises_within_its_stage():
    history = dc.fit(pairs(split()[0]), tol=1e-4, refine=True).history
    for stage in ("spectrum", "least squares"):
        objectives = [each["objective"] for each in history if each["stage"] == stage]
        assert len(objectives) > 2 and (np.diff(objectives) < 1e-4 * objectives[0]).all()


def test_the_blend_learns_what_no_linear_term_can_and_its_kernel_agrees():
    random = np.random.default_rng(0)
    signals = random.normal(size=(600, 30, len(PLAIN.signals))).astype(np.float32)
    truth = signals[..., 2] * np.sign(signals[..., 3])
    hits = (truth == truth.max(axis=1, keepdims=True)).astype(np.int8)
    examples = Examples(*(np.split(a, [250]) for a in (signals, hits, hits.sum(1))), np.zeros(2))
    blend, gain, *_ = learning.learn([examples], UNFITTED, False, 0)
    assert gain / 600 > 0.6  # A linear term gets about 0.25.
    lines = signals.reshape(-1, signals.shape[-1])
    inputs = np.column_stack([learning.squashed(lines, blend.gains), np.ones(len(lines))])
    expected = inputs @ blend.linear + np.maximum(inputs @ blend.inner, 0) @ blend.outer
    np.testing.assert_allclose(blend.logits(lines.copy()), expected, atol=1e-3)
    assert (expected.reshape(600, 30).argmax(axis=1) == truth.argmax(axis=1)).mean() > 0.35


def test_a_cluster_gives_the_same_lists(client):
    with blocks(3):
        model = dc.fit(pairs(split(120, 210)[0]), client=client)
    assert model.summary["signals"] == fitted(120, 210).summary["signals"]
    rows = np.arange(120).repeat(5)  # more than one task's
    expected = fitted(120, 210).recommend(rows, explain=1)
    assert model.recommend(rows, explain=1, client=client).equals(expected)
    assert model.similar(client=client).equals(fitted(120, 210).similar())


@blocks(3)
def test_a_fit_stopped_in_any_stage_is_a_model_and_resumes_to_the_same_end(tmp_path):
    whole = fitted()
    stages = [record["stage"] for record in whole.history]
    assert {"spectrum", "least squares", "blend", "final spectrum"} <= set(stages)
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
    assert warm.summary["warm_started"] and warm.summary["signals"] == earlier.summary["signals"]
    assert {each["stage"].split()[0] for each in warm.history} == {"final"}
    assert len(warm.history) <= len(fitted().history) / 2
    cold = fitted()._parts.scorer
    alike = replace(cold, learnt=Learnt.of(warm._parts.scorer.learnt.blends, cold.learnt.whole()))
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
