import numpy as np
from numpy.testing import assert_allclose

from distcomplete.kernels import ranking


def test_entries_match_their_reference():
    random = np.random.default_rng(0)
    left, right = (random.normal(size=(n, 6)).astype(np.float32) for n in (9, 7))
    rows, columns, found = random.integers(-1, 9, 200), random.integers(-1, 7, 200), np.empty(200)
    ranking.entries(left, right, rows, columns, found)
    assert_allclose(found, ranking.entries_reference(left, right, rows, columns), atol=1e-12)


def test_heaps_end_as_their_reference_says_despite_ties_and_a_rough_tile():
    random = np.random.default_rng(0)
    left, right = random.integers(-3, 4, (20, 4)) / 1, random.integers(-3, 4, (150, 4)).astype("f4")
    names = 2 * np.arange(150, dtype=np.int32)
    excluded = [names[random.random(150) < 0.3] for _ in left]
    rows = left, np.full(20, 0.5), np.cumsum([0, *map(len, excluded)]), np.concatenate(excluded)
    tile = (left @ right.T + random.uniform(-0.4, 0.4, (20, 150))).astype(np.float32)
    scores, best = np.full((20, 5), -np.inf), np.full((20, 5), -2, np.int32)
    ranking.keep_best(tile, rows, (right, names), (scores, best))
    found = np.take_along_axis(best, np.lexsort((best, -scores)), 1)
    assert (found == ranking.keep_best_reference(left, right, names, excluded, 5)).all()
