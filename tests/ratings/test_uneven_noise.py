"""Noise that differs by row, by column and by level. Intervals must hold within each group."""

import numpy as np
import pytest

import distcomplete as dc
from distcomplete.linalg import calibration
from distcomplete.linalg.noise import noise_factors

SHAPE = 700, 150


def split(values, random):
    draws = random.random(SHAPE)
    return [(*np.nonzero(own), 1.0 * values[own]) for own in (draws < 0.35, draws > 0.6)]


def rank_3(random):
    return random.normal(size=(SHAPE[0], 3)) @ random.normal(size=(3, SHAPE[1])) / np.sqrt(3)


def coverages(model, test, by):
    """In the lowest fifth by some figure, in the middle, and in the highest tenth."""
    lower, upper = model.interval(*test[:2])
    groups = np.digitize(by, np.quantile(by, [0.2, 0.9]))
    return np.bincount(groups, (lower <= test[2]) & (test[2] <= upper)) / np.bincount(groups)


@pytest.fixture(scope="module")
def counts():
    random = np.random.default_rng(0)
    effects = random.normal(0, 0.8, (SHAPE[0], 1)) + random.normal(0, 0.8, SHAPE[1])
    rates = np.exp(effects + 0.7 * rank_3(random))
    return rates, *split(random.poisson(rates), random)


def test_counts_keep_their_total_and_busy_cells_their_intervals(counts):
    rates, train, test = counts
    model = dc.fit(train, feedback="explicit")
    assert model.summary["loss"] == "squared"
    assert model.predict(*test[:2]).sum() == pytest.approx(test[2].sum(), rel=0.05)
    assert coverages(model, test, rates[test[:2]]).min() > 0.8
    scores, predictions = model.evaluate(test), model.predict(*test[:2])
    assert scores["coverage_high"] == pytest.approx(
        coverages(model, test, predictions)[2], abs=0.03
    )
    assert scores["coverage_low"] > 0.8


def test_typos_among_counts_are_still_found(counts):
    rows, columns, values = counts[1]
    with pytest.warns(dc.DistcompleteWarning, match="4 of .* lie far outside"):
        spoilt = np.where(np.arange(len(values)) % 10_000, values, 1e6)
        model = dc.fit((rows, columns, spoilt), feedback="explicit", max_iter=50)
    assert model.summary["loss"] == "robust"


@pytest.mark.parametrize("axis", [0, 1])
def test_intervals_follow_the_noise_of_each_id_and_outlive_saving(axis, tmp_path):
    random = np.random.default_rng(axis)
    deviations = 0.3 * random.lognormal(0, 0.6, SHAPE[axis])
    noise = np.expand_dims(deviations, 1 - axis) * random.normal(size=SHAPE)
    train, test = split(rank_3(random) + noise, random)
    dc.fit(train).save(tmp_path / "model")
    found = coverages(dc.load(tmp_path / "model"), test, deviations[test[axis]])
    np.testing.assert_allclose(found, 0.9, atol=0.06)


@pytest.mark.parametrize("spread", [0.0, 0.7])
def test_the_unevenness_is_the_variance_of_the_factors_logarithms(spread):
    random = np.random.default_rng(0)
    counts = random.integers(20, 200, 3000)
    ratios = random.lognormal(0, spread, 3000) * random.chisquare(counts) / counts
    found = noise_factors(np.float32(ratios), counts, spread**2)[1].unevenness
    assert found == pytest.approx(spread**2, rel=0.1)


def test_the_width_follows_errors_that_grow_with_the_level():
    random = np.random.default_rng(0)
    predictions, asked = random.exponential(size=30_000), np.array([0.2, 1, 4])
    errors = np.sqrt(1 + predictions) * random.normal(size=len(predictions))
    found = calibration.half_widths(calibration.count_by_level(errors, predictions), 0.9, asked)
    np.testing.assert_allclose(found, 1.645 * np.sqrt(1 + asked), rtol=0.05)
