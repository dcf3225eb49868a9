"""Each kernel against the NumPy version beside it."""

import numpy as np
import pytest

from distcomplete.blocked.sampling import Pattern
from distcomplete.kernels import descent, half_sweep, packed, sorting, sparse
from distcomplete.kernels.simd import aligned_zeros, as_table
from distcomplete.linalg import inference

HEIGHT, WIDTH = 37, 29


def block(seed):
    random = np.random.default_rng(seed)
    mask = random.random((HEIGHT, WIDTH)) < 0.3
    mask[3] = False
    pattern = Pattern.over(np.r_[0, mask.sum(axis=1).cumsum()], mask.nonzero()[1], WIDTH)
    return lambda *shape: random.standard_normal(shape).astype(np.float32), mask, pattern


@pytest.mark.parametrize("rank", [1, 16, 40, 70])
def test_the_sparse_products(rank):
    normal, mask, pattern = block(rank)
    left, right, values = normal(HEIGHT, rank), normal(WIDTH, rank), normal(mask.sum())
    expected = sparse.sample_reference(*pattern[:2], left, right)
    np.testing.assert_allclose(pattern.sample(left, right), expected, atol=1e-4)
    expected = sparse.multiply_reference(*pattern[:2], values, right)
    np.testing.assert_allclose(pattern.times(values, right), expected, atol=1e-4)
    expected = sorting.order_by_key_reference(pattern.indices, WIDTH)
    np.testing.assert_equal(sorting.order_by_key(pattern.indices, WIDTH), expected)


@pytest.mark.parametrize("rank", [16, 32, 48])
def test_a_pass_of_proximal_gradient(rank):
    normal, mask, pattern = block(rank)
    left, right, scales = normal(HEIGHT, rank), normal(WIDTH, rank) / 4, 1 + normal(HEIGHT) ** 2
    values, previous, weights = normal(3, HEIGHT, WIDTH)
    held, biases, pace = weights > 1, (normal(HEIGHT), normal(WIDTH)), np.float32([0.4, 0.1])
    sketch, product = (aligned_zeros(height, rank, np.float32) for height in mask.shape)
    sums, fitted = (product, np.zeros(HEIGHT, np.float32), np.zeros(WIDTH)), 0 * values[mask]
    scratch = aligned_zeros(1, rank, np.float32), np.empty(WIDTH, np.float32)
    entries, point = (*pattern[:2], values[mask], held[mask]), (left, right, *biases, scales)
    descent.descend(
        entries,
        weights[mask] ** 2,
        True,
        point,
        *pace,
        previous[mask],
        fitted,
        sketch,
        sums,
        scratch,
    )
    *expected, residual = descent.descend_reference(
        values,
        weights**2 * mask * ~held,
        np.add.outer(*biases),
        (left, right, scales, previous),
        pace,
    )
    wanted = *expected, residual.sum(axis=1), residual.sum(axis=0)
    for found, reference in zip((sketch, *sums), wanted, strict=True):
        np.testing.assert_allclose(found, reference, atol=1e-5 * np.abs(reference).max())


@pytest.mark.parametrize("size", [1, 5, 19])
def test_the_packed_solves(size):
    normal, layout = block(size)[0], inference.packing(size)
    vectors, table = normal(11, size + 1), layout.table(11)
    packed.outer_products(as_table(vectors, np.float32), size + 1, table)
    squares = packed.outer_products_reference(vectors)
    np.testing.assert_allclose(table[:, : squares.shape[1]], squares, atol=1e-6)

    linear, prior = normal(11, size + 1), inference.Prior(np.ones(size), np.eye(size))
    statistics = inference.SufficientStatistics(table, as_table(linear, np.float32))
    bordered = np.vstack([np.eye(size, size + 1), np.ones(size + 1)])
    for row, found in enumerate(inference.infer(statistics, prior, 0.5).means):
        mean, _ = packed.solve_reference(squares[row][layout.places], linear[row, :-1], bordered, 2)
        np.testing.assert_allclose(found, mean, atol=1e-3)


@pytest.mark.parametrize("size", [1, 5, 15, 16, 35])
@pytest.mark.parametrize("by_row", [False, True])
def test_a_half_sweep(size, by_row):
    normal, random = block(size)[0], np.random.default_rng(size)
    indptr = np.r_[0, np.cumsum(random.choice([0, 1, 7, 2 * half_sweep.CHUNK + 1], HEIGHT))]
    indices = random.integers(WIDTH, size=indptr[-1], dtype=np.uint32)
    entries = indptr, indices, normal(len(indices)), normal(len(indices)) ** 2
    columns, root = (normal(WIDTH, size), normal(WIDTH, size) ** 2), normal(size, size)
    table = half_sweep.pack(*columns, *0.5 + random.random((2, WIDTH)))
    for found, given, error in zip(half_sweep.unpack(table), columns, (1.3e-4, 0.063), strict=True):
        np.testing.assert_allclose(found[:, :-1], given, rtol=error)
    shifts, ridges = (normal(HEIGHT, size), normal(HEIGHT) ** 2) if by_row else (normal(size), 0.0)
    arguments = (
        entries,
        as_table(table, np.float32),
        root @ root.T + np.eye(size),
        shifts,
        0.3 + random.random(HEIGHT),
        ridges,
        (1.5, normal(HEIGHT, size)) if by_row else None,
    )
    found, expected = half_sweep.solve_rows(*arguments), half_sweep.solve_rows_reference(*arguments)
    np.testing.assert_allclose(found[:2], expected[:2], rtol=1e-3, atol=3e-4)
    for own, wanted in zip(found[2:], expected[2:], strict=True):
        np.testing.assert_allclose(own, wanted, atol=1e-4 * wanted.max())
    pairs = random.integers(HEIGHT, size=50), random.integers(WIDTH, size=50, dtype=np.uint32)
    scored = pairs, found.means, found.variances, arguments[1], 0.9
    found_scores, wanted_scores = half_sweep.score(*scored), half_sweep.score_reference(*scored)
    np.testing.assert_allclose(found_scores, wanted_scores, rtol=1e-3, atol=1e-4)
    if not by_row:  # The longest row again, from the sums of its two halves.
        row, (_, table, precision, _, noises, *_) = np.diff(indptr).argmax(), arguments
        halves = np.array([0, 50, 2 * half_sweep.CHUNK + 1]) + indptr[row]
        summed = half_sweep.sum_rows((halves, *entries[1:]), table, size).sum(axis=0)
        again = half_sweep.solve_summed(summed, 1, precision, shifts, noises[row])
        for own, wanted in zip(again[:3], found, strict=False):
            np.testing.assert_allclose(own[0], wanted[row], rtol=1e-3, atol=3e-4)
