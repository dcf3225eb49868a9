"""Against tuned rivals, whose figures docs/benchmarks.md gives."""

import numpy as np
import pandas as pd

import distcomplete as dc


def test_lastfm_beats_tuned_least_squares(real_data):
    pairs = pd.read_csv(real_data / "lastfm.csv.gz").iloc[:, :2].sort_values(["user", "artist"])
    train = np.random.default_rng(0).random(len(pairs)) < 0.8
    assert dc.fit(pairs[train]).evaluate(pairs[~train])["ndcg"] > 0.283


def test_lists_from_ratings_are_twice_as_good_as_the_most_popular(real_data):
    # With times the lists would be for what comes next, and not for ratings of all 22 years.
    ratings = dc.read(real_data / "ml-latest-small.zip", time_column="none")
    model = dc.fit(ratings, holdout=0.1)
    scores = model.evaluate(ratings, holdout=0.1, top=10, by="relevance")
    assert scores["ndcg"] > 2 * scores["popular_ndcg"]
