"""The default fit on real ratings, split as docs/benchmarks.md describes."""

import pytest

import distcomplete as dc
from benchmarks.splits import load_split


@pytest.mark.parametrize(
    ("name", "most"), [("jester", 4.06), ("movielens", 0.807), ("mice", 0.416)]
)
def test_accuracy_and_coverage(real_data, name, most):
    train, test = load_split(name, real_data)
    scores = dc.fit(train).evaluate(test)
    assert scores["rmse"] <= most
    assert 0.88 <= scores["coverage"] <= 0.92


def test_the_convex_fit_of_jester_beats_the_proppa_paper(real_data):
    train, test = load_split("jester", real_data)
    scores = dc.fit(train, refine=False).evaluate(test, level=None)
    assert scores["rmse"] <= 4.12 and scores["nmae"] <= 0.163
