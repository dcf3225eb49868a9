import numpy as np
import pytest

from distcomplete.linalg.rank import sketch_width
from distcomplete.linalg.sketch import factorize, resize_basis
from tests.helpers import low_rank


@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float32, 1e-4), (np.float64, 1e-13)])
def test_subspace_iteration_finds_the_dense_svd(dtype, tolerance):
    random = np.random.default_rng(0)
    left, right = (np.linalg.qr(random.standard_normal((n, 40)))[0] for n in (200, 60))
    values = 0.6 ** np.arange(40)
    matrix, basis = ((left * values) @ right.T).astype(dtype), np.zeros((60, 0))
    for _ in range(8):
        sketch = matrix @ resize_basis(basis, 16, random).astype(dtype)
        rotation, found, basis = factorize(sketch.T @ sketch, matrix.T @ sketch)
    np.testing.assert_allclose(found[:8], values[:8], atol=tolerance)
    rebuilt = (sketch @ rotation * found)[:, :8] @ basis[:, :8].T
    np.testing.assert_allclose(
        rebuilt, (left * values)[:, :8] @ right[:, :8].T, atol=10 * tolerance
    )


@pytest.mark.parametrize("rank", [0, 1, 3])
def test_a_sketch_wider_than_the_rank_is_no_trouble(rank):
    matrix = low_rank(50, 30, rank)
    sketch = matrix @ resize_basis(np.zeros((30, 0)), 16, np.random.default_rng(0))
    rotation, values, right = factorize(sketch.T @ sketch, matrix.T @ sketch)
    assert len(values) == rank
    np.testing.assert_allclose((sketch @ rotation * values) @ right.T, matrix, atol=1e-10)


def test_the_width_follows_the_rank():
    assert sketch_width(2, 32, 100, np.float64) == 8
    assert sketch_width(16, 16, 100, np.float64) == 32
    assert sketch_width(16, 16, 96, np.float64, "full") == 96
    assert sketch_width(32, 32, 32, np.float32) == 32


def test_a_resized_basis_is_orthonormal_and_keeps_its_start():
    random = np.random.default_rng(0)
    basis = resize_basis(np.zeros((10, 0)), 4, random)
    wider = resize_basis(basis, 16, random)
    np.testing.assert_allclose(wider.T @ wider, np.eye(10), atol=1e-12)
    np.testing.assert_array_equal(wider[:, :4], basis)
