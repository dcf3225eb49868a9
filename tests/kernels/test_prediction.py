import numpy as np
from numpy.testing import assert_allclose

from distcomplete.kernels import prediction


def test_entries_match_their_reference():
    random = np.random.default_rng(0)
    left, right = (random.normal(size=(n, 6)).astype(np.float32) for n in (9, 7))
    rows, columns, found = random.integers(-1, 9, 200), random.integers(-1, 7, 200), np.empty(200)
    prediction.entries(left, right, rows, columns, found)
    assert_allclose(found, prediction.entries_reference(left, right, rows, columns), atol=1e-12)
