import numpy as np
import pytest

from distcomplete.blocked.sampling import Pattern
from distcomplete.linalg import inference
from distcomplete.linalg.calibration import count_errors, half_width
from distcomplete.linalg.inference import Affine, Posterior, Prior


def covariances(posterior):
    """Of [factors, bias], from the packed moments of [factors, 1, bias]."""
    layout = posterior.layout
    moments = posterior.second_moments()[:, layout.swapped][:, layout.places][:, :-1, :-1]
    return moments - posterior.means[:, :, None] * posterior.means[:, None, :]


def solved_rows(size, height=21, width=30):
    random = np.random.default_rng(size)
    means = random.standard_normal((width, size)).astype(np.float32)
    columns = Posterior(means, random.uniform(0, 0.3, means.shape).astype(np.float32))
    weights = random.uniform(0.5, 2, (height, width)) * (random.random((height, width)) < 0.4)
    weights[2] = 0
    values, root = random.standard_normal(weights.shape), random.standard_normal((size, size))
    prior = Prior(random.standard_normal(size), root @ root.T + np.eye(size))
    at = np.nonzero(weights)
    pattern = Pattern.over(np.searchsorted(at[0], np.arange(height + 1)), at[1], width)
    evidence = inference.gather_statistics(
        pattern, np.float32(values[at]), np.float32(weights[at]), columns, columns.features()
    )
    return inference.infer(evidence, prior, 0.5), (columns, values, weights, prior)


@pytest.mark.parametrize("size", [1, 2, 3, 4, 14, 33])
def test_posteriors_agree_with_dense_algebra(size):
    rows, (columns, values, weights, prior) = solved_rows(size)
    design = np.column_stack([columns.means[:, :-1], np.ones(30)])
    spread = np.column_stack([columns.variances[:, :-1], np.zeros(30)])
    for row, (value, weight) in enumerate(zip(values, weights, strict=True)):
        information = (design.T * weight) @ design + np.diag(weight @ spread)
        covariance = np.linalg.inv(prior.precision + information / 0.5)
        pull = design.T @ (weight * (value - columns.means[:, -1])) / 0.5
        mean = covariance @ (prior.precision @ prior.mean + pull)
        np.testing.assert_allclose(rows.means[row], mean, atol=2e-4)
        np.testing.assert_allclose(covariances(rows)[row], covariance, atol=2e-5)


def test_entry_variances_agree_with_sampling():
    rows, (columns, *_) = solved_rows(4)
    pattern = Pattern.over(np.r_[0, np.ones(21)], np.array([7]), 30)
    mean, variance = inference.entry_beliefs(pattern, rows, columns)
    random = np.random.default_rng(0)
    x = random.multivariate_normal(
        rows.means[0], covariances(rows)[0], 200_000, check_valid="ignore"
    )
    y = random.normal(columns.means[7], np.sqrt(columns.variances[7]), (200_000, 4))
    entries = (x[:, :-1] * y[:, :-1]).sum(axis=1) + x[:, -1] + y[:, -1]
    assert mean[0] == pytest.approx(entries.mean(), abs=0.01)
    assert variance[0] == pytest.approx(entries.var(), rel=0.02)


def test_an_affine_map_carries_the_variances_along():
    rows, _ = solved_rows(5)
    random = np.random.default_rng(0)
    change = Affine(random.standard_normal((4, 2)), random.standard_normal(4), 0.7)
    mapped, matrix = rows.mapped(change), change.matrix()
    biases = rows.means[:, -1] + rows.means[:, :-1] @ change.to_bias + 0.7
    np.testing.assert_allclose(mapped.means[:, -1], biases, atol=1e-5)
    expected = np.einsum("ki,nk,ki->ni", matrix, rows.variances, matrix)
    np.testing.assert_allclose(mapped.variances, expected, rtol=1e-5)


def test_half_widths_follow_the_errors_and_not_a_gaussian():
    errors = np.random.default_rng(0).laplace(size=200_000)
    for level in (0.5, 0.9, 0.99):
        assert half_width(count_errors(errors), level) == pytest.approx(
            -np.log(1 - level), rel=0.02
        )
    assert half_width(count_errors(errors[:5]), 0.9) == pytest.approx(1.645, abs=1e-3)
    assert half_width(count_errors(errors[:100]), 0.9999) > half_width(
        count_errors(errors[:100]), 0.99
    )
