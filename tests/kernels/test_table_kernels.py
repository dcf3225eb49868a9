"""The kernels of `fill`, each against the NumPy version beside it."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from distcomplete.kernels import conditional, distances, trees


def test_conditioning_on_any_number_of_holes():
    random = np.random.default_rng(0)
    precision = np.cov(random.normal(size=(9, 30)))
    holes = random.random((40, 9)) < np.linspace(0, 1, 40)[:, None]
    given = precision, holes, random.normal(size=(40, 9)), random.integers(3, size=40) / 2
    found, expected = conditional.condition(*given), conditional.condition_reference(*given)
    for each, reference in zip(found, expected, strict=True):
        assert_allclose(each, reference, atol=1e-9)


def test_manhattan_distances():
    rows, others = np.split(np.random.default_rng(0).normal(size=(50, 7)), [13])
    expected = distances.manhattan_reference(rows, others)
    assert_allclose(distances.manhattan(rows, others), expected, rtol=1e-5)


@pytest.mark.parametrize(("outputs", "leaf"), [(1, 1), (3, 4)])
def test_a_tree_grows_and_answers(outputs, leaf):
    random = np.random.default_rng(leaf)
    features = random.normal(size=(5, 90)).astype(np.float32)
    features[0], features[1] = features[0] > 0, 1
    given = features, random.normal(size=(outputs, 90)).astype(np.float32), random.random(202)
    tree, expected = trees.grow(*given, 4, leaf), trees.grow_reference(*given, 4, leaf)
    assert len(tree[0]) > 10
    for each, reference in zip(tree, expected, strict=True):
        assert_allclose(each, reference, atol=1e-5)
    rows, (sums, reference) = np.ascontiguousarray(features.T), np.ones((2, 90, outputs))
    trees.descend(tree, rows, sums)
    trees.descend_reference(tree, rows, reference)
    assert_allclose(sums, reference)
