import numpy as np
import pytest
from scipy.sparse import csr_array

from distcomplete.blocked.short_side import ShortSide
from distcomplete.features import regression
from distcomplete.features.regression import Design, Group, Responses, regress


def fitted(features, targets, weights, groups, rounds=3):
    side, weights = ShortSide(len(targets)), np.float32(weights)[:, None]
    matrices = np.float32(features[:, :3]), csr_array(np.float32(features[:, 3:]))
    own = Responses(np.float32(weights * targets), weights)
    return regress(side, Design(matrices, groups), own, np.ones(targets.shape[1]), rounds=rounds)


def test_with_plenty_of_data_it_is_weighted_least_squares(monkeypatch):
    monkeypatch.setattr(regression, "TOLERANCE", 1e-4)
    random = np.random.default_rng(0)
    features = random.normal(size=(4000, 8)) @ (np.eye(8) + 0.2) + 1
    weights = random.uniform(0.2, 3, 4000)
    targets = features @ random.normal(size=(8, 2)) + 5
    targets += random.normal(size=targets.shape) / np.sqrt(weights)[:, None]
    found = fitted(features, targets, weights, [Group(8)])
    roots = np.sqrt(weights)[:, None]
    expected = np.linalg.lstsq(np.c_[features, np.ones(4000)] * roots, targets * roots)[0]
    assert found.centred.coefficients == pytest.approx(expected[:-1], abs=5e-3)
    assert found.centred.intercept + found.mean == pytest.approx(expected[-1], abs=0.02)


def test_the_ridge_is_near_the_true_one_and_noise_is_left_out():
    random = np.random.default_rng(1)
    useful = np.eye(400)[np.arange(2000) % 400]
    features = np.c_[random.normal(size=(2000, 3)), useful, np.ones(2000)]
    targets = useful @ random.normal(0, 0.5, (400, 2)) + random.normal(size=(2000, 2))
    found = fitted(features, targets, np.ones(2000), [Group(3), Group(400), Group(1)])
    coefficients = found.centred.coefficients
    assert not coefficients[:3].any() and not coefficients[-1].any()
    # Five observations of variance 1, and a prior of variance 1/4.
    best = useful.T @ (targets - targets.mean(axis=0)) / (5 + 4)
    assert np.linalg.norm(coefficients[3:-1] - best) < 0.12 * np.linalg.norm(best)
