"""The kernels of implicit feedback and of lists, against the NumPy versions beside them."""

import numpy as np
import pytest
from scipy.sparse import csr_array

from distcomplete.kernels import implicit, learning
from distcomplete.lists import ranker, scan
from distcomplete.lists.query import NONE, Lists, Pairs, Query, Rules
from distcomplete.training.history import History


def sparse(random, *shape):
    return (random.random(shape) * (random.random(shape) < 0.2)).astype(np.float32)


@pytest.mark.parametrize("width", [1, 7, 20])
def test_conjugate_gradients_reach_the_solution_and_report_its_gain(width, monkeypatch):
    monkeypatch.setattr(ranker, "STEPS", 30)
    random = np.random.default_rng(width)
    dense = sparse(random, 30, 40)
    dense[3] = 0
    extra, table = csr_array(5 * dense), random.normal(size=(40, width + 3)).astype(np.float32)
    entries = extra.indptr.astype("i8"), extra.indices.astype("u4"), extra.data, 1 + extra.data
    base = 9 + np.arange(width, dtype=np.float32)
    solved, fall = ranker.solve_weighted(entries, table, base)
    expected = implicit.solve_weighted_reference(entries, table, base)
    np.testing.assert_allclose(solved, expected, atol=5e-3)
    pulls = (5 * dense + (dense > 0)) @ table[:, :width]
    assert fall == pytest.approx((pulls * expected).sum(), rel=1e-3)


def test_the_gradient_of_the_blend_is_the_slope_of_its_loss():
    random, size = np.random.default_rng(0), (5, learning.SAMPLED)
    weights, signals = random.normal(size=(8, 4)) / 2, random.normal(size=(5, 7, size[1])) / 2
    weights, batch, room = weights.astype("f4"), np.array([3, 0, 3]), np.empty(size, np.float32)
    thinned = signals.astype("f4"), sparse(random, *size), sparse(random, *size)
    learning.add_gradient(weights, thinned, batch, room, found := np.zeros_like(weights))
    own = [each[batch] for each in thinned]
    losses = [
        [learning.loss_reference(weights + sign * step, *own) for sign in (-1, 1)]
        for step in 1e-6 * np.eye(32).reshape(32, 8, 4)
    ]
    np.testing.assert_allclose(found, np.diff(losses).reshape(8, 4) / 2e-6, atol=1e-4)


@pytest.mark.parametrize("top", [1, 12, 200])
def test_every_way_to_the_best_scores_equals_a_sort(top, monkeypatch):
    monkeypatch.setattr(scan, "TILE_SCORES", 900)
    monkeypatch.setattr(scan, "TILE_COLUMNS", 90)
    random = np.random.default_rng(top)
    left, right = (random.integers(-3, 4, (height, 9)).astype("f4") for height in (70, 200))
    had, scales = csr_array(sparse(random, 70, 200)), random.integers(0, 3, 200)
    scores = np.where((scales > 0) & (had.toarray() == 0), left @ right.T * scales, np.nan)
    order = np.argsort(-scores, axis=1, kind="stable")[:, :top]
    best = np.nan_to_num(np.take_along_axis(scores, order, 1), nan=-np.inf)
    every = Pairs(200 * np.arange(71), np.tile(np.arange(200, dtype="i4")[::-1], 70))
    query, columns = (
        Query(np.arange(70), History.of(had.indptr, had.indices)),
        scan.Scan.of(right, scales),
    )
    for found in (
        columns.best(left, query, top),
        columns.best(left, query._replace(rules=Rules(allowed_by_row=every.ranges())), top),
        Lists.of(every, scores[:, ::-1].ravel(), top),
    ):
        np.testing.assert_array_equal(found, (np.where(np.isinf(best), NONE, order), best))
