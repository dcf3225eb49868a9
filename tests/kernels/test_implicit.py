"""The kernels of implicit feedback and of lists, against the NumPy versions beside them."""

import numpy as np
import pytest
from scipy.sparse import csr_array

from distcomplete.kernels import implicit, lists
from distcomplete.lists import top as tiles
from distcomplete.lists.ranker import solve_weighted
from distcomplete.lists.top import NONE, Catalogue, Probes


def sparse(random, *shape):
    return (random.random(shape) * (random.random(shape) < 0.2)).astype(np.float32)


@pytest.mark.parametrize("width", [1, 7, 20])
def test_conjugate_gradients_reach_the_solution_and_report_its_gain(width):
    random = np.random.default_rng(width)
    dense = sparse(random, 30, 40)
    dense[3] = 0
    extra, table = csr_array(5 * dense), random.normal(size=(40, width + 3)).astype(np.float32)
    entries, base = (extra.indptr, extra.indices, extra.data, 1 + extra.data), 9 + np.arange(width)
    solved, fall = solve_weighted(entries, table, base, 30)
    expected = implicit.solve_weighted_reference(entries, table, base)
    np.testing.assert_allclose(solved, expected, atol=5e-3)
    pulls = (5 * dense + (dense > 0)) @ table[:, :width]
    assert fall == pytest.approx((pulls * expected).sum(), rel=1e-3)


def test_the_smooth_gain_and_its_gradient():
    random = np.random.default_rng(0)
    values, direction = (3 * random.normal(size=(2, 6, 30))).astype(np.float32)
    hits, gradient = (np.array([0, 0, 4]), np.array([2, 9, 5]), np.array([1, 2, 0.5])), 0 * values
    gain = implicit.smooth_dcg(values, hits, 10.0, np.empty(30, np.float32), gradient)
    below, at, above = (
        implicit.smooth_dcg_reference(values + step * direction.astype(float), hits, 10.0)
        for step in (-1e-5, 0, 1e-5)
    )
    assert gain == pytest.approx(at, rel=1e-4)
    assert (gradient * direction).sum() == pytest.approx((above - below) / 2e-5, rel=1e-3)


@pytest.mark.parametrize("top", [1, 12, 200])
@pytest.mark.parametrize("rank", [9, 70])
@pytest.mark.parametrize("near", [False, True])
def test_the_best_scores_and_those_of_pairs(top, rank, near, monkeypatch):
    for name, size in {"TILE_SCORES": 1, "WIDE_TILE_SCORES": 1, "TILE_COLUMNS": 90}.items():
        monkeypatch.setattr(tiles, name, size)
    random = np.random.default_rng(top)
    left, right = (random.normal(size=(height, rank)).astype(np.float32) for height in (70, 200))
    neighbours, takers, barred = (
        sparse(random, 70, 15),
        sparse(random, 15, 200),
        sparse(random, 70, 200),
    )
    scales = np.where(random.random(200) < 0.1, np.nan, random.uniform(0.1, 3, 200))
    catalogue = Catalogue.of(right, scales, csr_array(takers))
    probes = Probes(left, csr_array(neighbours) if near else None)
    expected = lists.scores_reference(left, right, scales, near * neighbours, takers)
    pairs = catalogue.at(probes, csr_array(barred))
    np.testing.assert_allclose(pairs, expected[barred > 0], atol=1e-5)

    expected[(barred > 0) | np.isnan(expected)] = -np.inf
    order = np.argsort(-expected, axis=1, kind="stable")[:, :top]
    best = np.take_along_axis(expected, order, 1)
    found = catalogue.best(probes, csr_array(barred), top)
    np.testing.assert_array_equal(found.columns, np.where(np.isinf(best), NONE, order))
    np.testing.assert_allclose(found.scores, best, atol=1e-5)
