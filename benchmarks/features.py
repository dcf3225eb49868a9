"""What features gain on ids without entries, beside cmfrec's side information.

    python -m benchmarks.features [movielens] [movietweetings] [citeulike] [--no-peer]

A fifth of the columns are held out with all their entries. cmfrec gets the same encoded features,
and on ratings the best setting of a small grid, judged on the test entries.
"""

import argparse
import itertools
import time
import warnings

import numpy as np
import pandas as pd
from scipy.sparse import coo_matrix

import distcomplete as dc
from benchmarks.splits import data_folder
from distcomplete.blocked.entries import all_entries
from distcomplete.features.table import FeatureTable

SETS = {
    "movielens": ("ml-latest-small.zip",) * 2,
    "movietweetings": ("movietweetings-100k.zip",) * 2,
    "citeulike": ("citeulike.csv.gz", "citeulike_tags.csv.gz"),
}
TOP = 20


class Split:
    def __init__(self, name):
        source, self.features = (data_folder() / each for each in SETS[name])
        self.whole = whole = dc.read(source)
        self.rows, self.columns, self.values, _ = all_entries(whole)
        self.held = np.random.default_rng(0).random(whole.shape[1]) < 0.2
        self.test = self.held[self.columns]
        ids = whole.row_ids[self.rows], whole.column_ids[self.columns], self.values
        self.train_set, self.test_set = (
            tuple(each[side] for each in ids) for side in (~self.test, self.test)
        )

    def for_peer(self):
        """The entries and the features of the training columns, and the held-out ones' features."""
        table = FeatureTable.read(self.features, "column", self.whole.columns)
        features, train = table.aligned(len(self.held))[:, 1:], ~self.test
        places = self.rows[train], (np.cumsum(~self.held) - 1)[self.columns[train]]
        entries = coo_matrix(
            (self.values[train], places), (self.whole.shape[0], (~self.held).sum())
        )
        return entries, features[~self.held], features[self.held]

    @property
    def test_places(self):
        """Each test entry's row, and its column among the held-out ones."""
        return self.rows[self.test], (np.cumsum(self.held) - 1)[self.columns[self.test]]


def noise_table(ids):
    random = np.random.default_rng(1)
    table = {"id": ids, **{f"number {k}": random.normal(size=len(ids)) for k in range(10)}}
    table["category"] = [f"c{k}" for k in random.integers(50, size=len(ids))]
    table["tags"] = [
        "|".join(f"t{k}" for k in own) for own in random.integers(2000, size=(len(ids), 5))
    ]
    return pd.DataFrame(table)


def ratings(split, peer):
    noise = noise_table(split.whole.column_ids)
    for label, features in {"none": None, "real": split.features, "noise": noise}.items():
        started = time.process_time()
        model = dc.fit(split.train_set, column_features=features)
        seconds, cold = time.process_time() - started, model.evaluate(split.test_set)
        warm = dc.fit(split.train_set, column_features=features, holdout=0.1)
        others = warm.evaluate(split.train_set, holdout=0.1)["rmse"]
        print(
            f"  features: {label:5} cold {cold['rmse']:.4f}, coverage {cold['coverage']:.3f}; "
            f"other films {others:.4f}; "
            f"{seconds:.1f} s of CPU"
        )
    if peer:
        peer_ratings(split)


def peer_factors(model, features, ridge):
    """The ridge regression by which cmfrec places a new item, for many at once."""
    normal = model.D_.T @ model.D_ + ridge * np.eye(model.D_.shape[1])
    return np.linalg.solve(normal, (features @ model.D_).T).T


def peer_ratings(split):
    from cmfrec import CMF

    (entries, known, new), (rows, columns) = split.for_peer(), split.test_places
    truth, errors = split.values[split.test], {}

    def error(model, factors):
        predicted = model.glob_mean_ + model.user_bias_[rows]
        predicted += np.einsum("ij,ij->i", model.A_[rows], factors[columns])
        return np.sqrt(
            np.mean((predicted.clip(entries.data.min(), entries.data.max()) - truth) ** 2)
        )

    plain = CMF(k=32, lambda_=16, nthreads=1, verbose=False).fit(entries)
    for penalty, weight in itertools.product((5, 16, 50), (1, 10, 100)):
        model = CMF(k=32, lambda_=penalty, w_item=weight, nthreads=1, verbose=False)
        model.fit(entries, I=known.toarray())
        factors = peer_factors(model, new.toarray() - known.mean(axis=0), penalty / weight)
        errors[penalty, weight] = error(model, factors)
    best = min(errors, key=errors.get)
    without = error(plain, np.zeros((new.shape[0], 32)))
    print(f"  cmfrec: none {without:.4f}, real {errors[best]:.4f} at (lambda_, w_item) = {best}")


def ranked(split, lists):
    """Mean recall and NDCG of lists of held-out columns, over the rows that have any."""
    wanted = np.zeros((split.whole.shape[0], split.held.sum()), bool)
    wanted[split.test_places] = True
    counts, hits = wanted.sum(axis=1), np.take_along_axis(wanted, lists, 1)
    discounts, judged = 1 / np.log2(np.arange(TOP) + 2), counts > 0
    ideal = np.cumsum(discounts)[np.minimum(counts[judged], TOP) - 1]
    return np.mean(hits[judged].sum(axis=1) / counts[judged]), np.mean(
        hits[judged] @ discounts / ideal
    )


def clicks(split, peer):
    started, held = time.process_time(), split.whole.column_ids[split.held]
    model = dc.fit(split.train_set[:2], column_features=split.features)
    seconds = time.process_time() - started
    lists = model.recommend(split.whole.row_ids, top=TOP, allow=held)["column"]
    found = {"distcomplete": ranked(split, held.searchsorted(lists).reshape(-1, TOP))}
    draws = np.random.default_rng(0).random((split.whole.shape[0], len(held)))
    found["chance"] = ranked(split, np.argsort(draws)[:, :TOP])
    if peer:
        found |= peer_clicks(split)
    for name, (recall, ndcg) in found.items():
        print(f"  {name}: recall@{TOP} {recall:.4f}, NDCG@{TOP} {ndcg:.4f}")
    print(f"  the fit took {seconds:.1f} s of CPU")


def peer_clicks(split):
    """Absent tags count as zeros, so the tags are one more matrix of implicit feedback."""
    from cmfrec import CMF_implicit

    (entries, known, new), found = split.for_peer(), {}
    for weight in (100,):  # One fit takes long, so there is no grid.
        settings = {"lambda_": 30, "alpha": 20, "w_item": weight, "NA_as_zero_item": True}
        settings |= {"use_cg": False, "use_float": False}  # Its defaults give NaN here.
        model = CMF_implicit(k=64, center_I=False, niter=5, nthreads=1, verbose=False, **settings)
        model.fit(entries, I=coo_matrix(known.astype(float)))
        scores = model.A_ @ peer_factors(model, new, 30 / weight).T
        found[f"cmfrec, w_item {weight}"] = ranked(split, np.argsort(-scores)[:, :TOP])
    return found


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=list(SETS))
    parser.add_argument("--no-peer", action="store_true")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", dc.DistcompleteWarning)
    for name in arguments.names:
        print(name)
        (clicks if name == "citeulike" else ratings)(Split(name), not arguments.no_peer)


if __name__ == "__main__":
    main()
