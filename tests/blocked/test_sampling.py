import numpy as np
import pytest
from scipy.sparse import csr_array

from distcomplete.blocked.sampling import Pattern
from distcomplete.blocked.sums import Extremes
from distcomplete.runtime.sums import add
from tests.helpers import observe, problem_of

TOLERANCES = {np.float32: 2e-5, np.float64: 1e-13}


def sparse_case(seed, dtype, shape=(150, 40)):
    random = np.random.default_rng(seed)
    mask = random.random(shape) < 0.2
    mask[3], mask[:, 5] = False, False
    matrix = csr_array(np.where(mask, random.standard_normal(shape), 0).astype(dtype))
    return random, matrix, Pattern.of(matrix.indptr, matrix.indices, shape[1])


@pytest.mark.parametrize("dtype", TOLERANCES)
@pytest.mark.parametrize("width", [0, 1, 8, 16, 17, 32, 40, 64, 100, 130])
def test_products_agree_with_scipy(dtype, width):
    random, matrix, pattern = sparse_case(width, dtype)
    left, right = (random.standard_normal((n, width)).astype(dtype) for n in matrix.shape)
    close = {"atol": 10 * TOLERANCES[dtype], "rtol": 0}
    np.testing.assert_allclose(
        pattern.sample(left, right), (left @ right.T)[matrix.nonzero()], **close
    )
    np.testing.assert_allclose(pattern.times(matrix.data, right), matrix @ right, **close)
    product = pattern.transposed_times(matrix.data, left)
    np.testing.assert_allclose(product, np.delete(matrix.T @ left, 5, axis=0), **close)


def test_the_operator_passes_the_adjoint_test_across_blocks():
    random = np.random.default_rng(0)
    problem = problem_of(observe(random.standard_normal((900, 200)), 0.4))
    assert len(problem.rows.blocks) > 1
    left, right = random.standard_normal((900, 7)), random.standard_normal((200, 7))

    def both_sides(entries, left):
        pattern, values = entries.pattern, entries.values
        return pattern.sample(left, right) @ values, pattern.transposed_times(values, left)

    forward, adjoint = problem.engine.sum(
        both_sides, problem.rows.blocks, problem.rows.spread(left)
    )
    assert forward == pytest.approx(np.vdot(adjoint, right), rel=1e-12)


def test_an_operand_of_the_wrong_size_never_reaches_a_kernel():
    _, matrix, pattern = sparse_case(0, np.float64)
    with pytest.raises(ValueError, match="size"):
        pattern.sample(np.ones((149, 3)), np.ones((40, 3)))
    with pytest.raises(ValueError, match="size"):
        pattern.times(matrix.data[1:], np.ones((40, 3)))


def test_runs_and_tiles_cover_each_entry_once():
    random, matrix, pattern = sparse_case(1, np.float64)
    right = random.standard_normal((40, 3))
    product = np.zeros((150, 3))
    for rows, entries, run in pattern.runs(32):
        for start in range(0, 39, 10):
            inside, tile = run.tile(start, start + 10)
            product[rows] += tile.times(matrix.data[entries][inside], right)
    np.testing.assert_allclose(product, matrix @ right, atol=1e-12)
    np.testing.assert_allclose(pattern.row_sums(matrix.data), matrix.sum(axis=1), atol=1e-12)


def test_replies_add_up_each_in_its_own_way():
    assert add((Extremes(0, 1), 2), (Extremes(-1, 0), 3)) == ((-1, 1), 5)


def test_kernels_keep_nan():
    _, _, pattern = sparse_case(2, np.float32)
    left = np.full((150, 16), np.nan, np.float32)
    assert np.isnan(pattern.sample(left, np.zeros((40, 16)))).all()
