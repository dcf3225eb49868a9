import numpy as np
import pytest

from distcomplete.blocked import dense
from distcomplete.blocked.problem import load_problem
from distcomplete.blocked.sampling import Pattern
from distcomplete.linalg.threshold import LowRankPlusSparse, blocked_sides, threshold, zero_matrix
from distcomplete.runtime.engine import Engine
from tests.runtime.cluster.helpers import in_blocks
from tests.solvers.exact.helpers import low_rank, svt


@pytest.fixture(params=["one pass", "two sides"])
def case_of(request):
    return lambda holes: Case(holes, request.param == "one pass")


class Case:
    def __init__(self, holes, one_pass):
        self.problem = load_problem(in_blocks(holes, 2), Engine(), one_pass=one_pass)
        self.sparse = np.nan_to_num(holes) / self.problem.scale
        self.spectrum = np.linalg.svd(self.sparse, compute_uv=False)
        self.random = np.random.default_rng(0)

    def threshold(self, level, low_rank=None, weight=1.0, cap=1000, **options):
        low_rank = low_rank or zero_matrix(self.problem, self.random)
        blocks = tuple(side.blocks for side in blocked_sides(self.problem))
        operator = LowRankPlusSparse(low_rank, blocks, lambda entries: weight * entries.values)
        return threshold(self.problem, operator, level, self.random, cap=cap, **options)

    def dense(self, matrix):
        sketch = np.vstack(self.problem.engine.collect(np.asarray, matrix.sketch))
        return sketch @ matrix.transform @ self.basis(matrix)[:, : matrix.rank].T

    def basis(self, matrix):
        return matrix.basis if self.problem.one_pass else self.problem.columns.whole(matrix.basis)


@pytest.mark.parametrize("tracking", [False, True])
@pytest.mark.parametrize("rank", [1, 8, 20])
def test_matches_a_dense_svd_without_a_hint_of_the_rank(case_of, rank, tracking):
    case = case_of(low_rank(150, 100, rank, 0.8)[1])
    level = case.spectrum[rank - 1 : rank + 1].mean()
    result = case.threshold(level, passes=60, tracking=tracking)
    assert result.rank == rank and not result.cut
    np.testing.assert_allclose(case.dense(result), svt(case.sparse, level), atol=1e-9)
    basis = case.basis(result)
    np.testing.assert_allclose(basis.T @ basis, np.eye(basis.shape[1]), atol=1e-13)


def test_low_rank_plus_sparse(case_of):
    case = case_of(low_rank(1000, 120, 4, 0.9)[1])
    level = case.spectrum[3] / 2
    first = case.threshold(level, passes=2)
    second = case.threshold(level, first, weight=0.5, passes=8)
    expected = svt(case.dense(first) + 0.5 * case.sparse, level)
    np.testing.assert_allclose(case.dense(second), expected, atol=1e-10)


def test_tracking_converges_sooner_where_there_is_no_gap(case_of):
    case = case_of(np.random.default_rng(1).standard_normal((300, 200)))
    level = case.spectrum[4:6].mean()
    plain, tracked = (
        np.linalg.norm(
            case.dense(case.threshold(level, passes=25, tracking=tracking))
            - svt(case.sparse, level)
        )
        for tracking in (False, True)
    )
    assert tracked < plain / 10


def test_small_singular_values_keep_their_digits(case_of):
    random = np.random.default_rng(2)
    left, right = (np.linalg.qr(random.standard_normal((n, 6)))[0] for n in (50, 30))
    case = case_of(left * np.logspace(0, -10, 6) @ right.T)
    result = case.threshold(case.spectrum[5] / 2, passes=4)
    np.testing.assert_allclose(result.values, case.spectrum[:6] - case.spectrum[5] / 2, rtol=1e-4)


def test_the_cap_keeps_the_largest_values_and_says_so(case_of):
    case = case_of(low_rank(60, 40, 6, 1.0)[1])
    result = case.threshold(0.1, cap=3, passes=5)
    assert result.cut
    np.testing.assert_allclose(result.values, case.spectrum[:3] - 0.1)


@pytest.mark.parametrize(("rule", "width"), [("geometric", 16), ("full", 40)])
def test_the_basis_grows_when_every_value_is_kept(case_of, rule, width):
    case = case_of(low_rank()[1])
    assert case.basis(case.threshold(1e-3, rule=rule)).shape == (40, width)


@pytest.mark.parametrize(("level", "weight"), [(1e9, 1.0), (1.0, 0.0)])
def test_nothing_above_the_level_gives_zero(case_of, level, weight):
    case = case_of(low_rank()[1])
    result = case.threshold(level, weight=weight, passes=3)
    assert result.rank == 0 and not case.dense(result).any()


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_overflow_is_an_error(case_of):
    with pytest.raises(FloatingPointError):
        case_of(low_rank()[1]).threshold(1.0, weight=1e200)


def test_the_dense_products_are_the_sparse_ones():
    random = np.random.default_rng(3)
    known = random.random((20, 50)) < 0.8
    known[:, 7] = known[3] = False
    pattern = Pattern.of(np.r_[0, known.sum(1).cumsum()], np.nonzero(known)[1], 50)
    left, right = random.standard_normal((20, 40)), random.standard_normal((50, 40))
    assert dense.pays(pattern, 40) and not dense.pays(pattern, 8)
    values = dense.sample(pattern, left, right)
    np.testing.assert_allclose(values, pattern.sample(left, right))
    expected = np.delete(known * (left @ right.T), 7, axis=1)
    np.testing.assert_allclose(dense.expand(pattern, values), expected)
