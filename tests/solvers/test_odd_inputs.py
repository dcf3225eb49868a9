"""Hundreds of small, odd tables, and odd weights. Each fit ends in finite values or one message."""

import warnings

import numpy as np
import pytest

import distcomplete as dc
from distcomplete.blocked.weights import HEAVIEST, weight_limit
from distcomplete.solvers.options import SOLVERS
from tests.helpers import completed, low_rank, observe, relative_error, triplets


def exact(random, shape):
    return low_rank(*shape, random.integers(1, 4), random)


def two_valued(random, shape):
    return 1.0 * (exact(random, shape) + random.normal(0, random.choice([0, 1]), shape) > 0)


def indicators(random, shape):
    """Of categories, whose columns add up to 1."""
    answers = np.digitize(exact(random, (shape[0], shape[1] // 3 + 1)), [-1, 1])
    return np.eye(3)[answers].reshape(shape[0], -1)


def nearly_empty(random, shape):
    return observe(exact(random, shape), 0.06, 0.1, random)


def duplicated_columns(random, shape):
    return random.standard_normal((shape[0], 3))[:, random.integers(3, size=shape[1])]


def constant_columns(random, shape):
    return np.where(random.random(shape[1]) < 0.6, random.integers(3), exact(random, shape))


def growing(random, shape):
    return random.uniform(1, 1.2, shape[1]) ** np.arange(shape[0])[:, None]


KINDS = exact, two_valued, indicators, nearly_empty, duplicated_columns, constant_columns, growing
OPTIONS = [{}] * 8 + [{"refine": False}, {"biases": False}, {"loss": "robust"}, {"max_rank": 1}]


def assert_sound(table, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", dc.DistcompleteWarning)
        try:
            model = dc.fit(table, feedback="explicit", **options)
        except dc.InputError:
            assert np.isnan(table).all()
            return
    assert model.stop_reason != "diverged"
    assert np.abs(completed(model, table.shape)).max() <= 100 * np.nanmax(np.abs(table)) + 1e-30
    if model.summary["refined"]:
        assert np.isfinite(model.interval(*triplets(table)[:2])).all()


def odd_table(kind, seed):
    random = np.random.default_rng(seed)
    shape = random.choice([2, 9, 60, 60, 150]), random.choice([1, 2, 4, 4, 8, 24])
    return observe(kind(random, shape), random.choice([0.5, 0.8, 0.95]), seed=random)


@pytest.mark.parametrize("kind", KINDS)
def test_the_default_solver_fits_odd_tables(kind):
    for seed in range(30):
        assert_sound(odd_table(kind, seed), max_iter=300, **OPTIONS[seed % len(OPTIONS)])


@pytest.mark.parametrize("kind", KINDS)
def test_the_exact_solvers_fit_odd_tables(kind):
    for seed, solver in enumerate(SOLVERS[1:]):
        assert_sound(odd_table(kind, seed), solver=solver, max_iter=12)


@pytest.mark.parametrize("solver", ["svt", "admm"])
def test_a_fit_outlives_lapacks_fast_svd(solver, monkeypatch):
    """It fails on about one matrix in many thousands, and on which depends on the machine."""

    def failing(*arguments, **keywords):
        raise np.linalg.LinAlgError("SVD did not converge")

    truth = low_rank(40, 30, 2)
    monkeypatch.setattr(np.linalg, "svd", failing)
    assert relative_error(completed(dc.fit(observe(truth, 0.8), solver), truth.shape), truth) < 1e-2


@pytest.mark.parametrize("spread", [0.1, 3.0, 30.0])
def test_the_limit_of_the_weights_is_a_multiple_of_their_trimmed_mean(spread):
    weights = np.random.default_rng(0).lognormal(0, spread, 999)
    limit = weight_limit(weights)
    assert limit == pytest.approx(HEAVIEST * np.minimum(weights, limit).mean())


@pytest.mark.parametrize(
    ("heavy", "allowed"), [("one", 1.01), ("astronomic", 1.01), ("a few", 1.2), ("Pareto", 1.1)]
)
def test_heavy_weights_leave_the_fit_sound(heavy, allowed):
    """The weights say nothing here, so the more uneven they are, the more they must cost."""
    truth = low_rank(200, 120, 3)
    entries = triplets(observe(truth, 0.6, noise=0.3))
    weights = np.ones(len(entries[0]))
    if heavy == "Pareto":
        weights += np.random.default_rng(0).pareto(0.7, len(weights))
        kept = np.minimum(weights, weight_limit(weights))
        allowed *= np.sqrt(np.mean(kept**2)) / kept.mean()  # as in any weighted least squares
    else:
        weights[:: 500 if heavy == "a few" else len(weights)] = 1e5
    weights **= 40 if heavy == "astronomic" else 1
    with pytest.warns(dc.DistcompleteWarning, match="would outweigh all others"):
        model = dc.fit((*entries, weights))
    plain = relative_error(completed(dc.fit(entries), truth.shape), truth)
    assert (
        model.rank >= 3 and relative_error(completed(model, truth.shape), truth) < allowed * plain
    )
