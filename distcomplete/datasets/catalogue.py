"""The public data sets that `fetch` knows, with their credits."""

from __future__ import annotations

from typing import NamedTuple

from distcomplete.core.errors import InputError


class Dataset(NamedTuple):
    description: str
    file: str
    folders: tuple[str, ...]  # the publisher's URLs, tried in order
    sha256: str
    member: str | None  # if given, the checksum is of this file inside the zip
    citation: str
    terms: str


CATALOGUE = {
    "jester": Dataset(
        description="1,810,455 ratings of 100 jokes by 24,983 people, from −10 to 10",
        file="jester_dataset_1_1.zip",
        folders=(
            "https://eigentaste.berkeley.edu/dataset/archive",
            "https://eigentaste.berkeley.edu/dataset",
        ),
        sha256="cb7841756ded125b15f3d95c9f8241224065e96354c132a46ae4214deeab7615",
        member=None,
        citation=(
            'K. Goldberg, T. Roeder, D. Gupta and C. Perkins, "Eigentaste: A Constant Time '
            'Collaborative Filtering Algorithm", Information Retrieval 4(2), 2001.'
        ),
        terms="Free for research, with the citation.",
    ),
    "movielens-small": Dataset(
        description="100,836 ratings of 9,724 films by 610 people, in half stars",
        file="ml-latest-small.zip",
        folders=("https://files.grouplens.org/datasets/movielens",),
        sha256="aa289ca83157595d0df6aea1be6a4ded676ddc4385472e8313a8ed9805352646",
        member="ratings.csv",
        citation=(
            'F. M. Harper and J. A. Konstan, "The MovieLens Datasets: History and Context", '
            "ACM TiiS 5(4), 2015."
        ),
        terms="From GroupLens, for non-commercial use under the terms in the archive's README.",
    ),
}


def lookup(name: str) -> Dataset:
    if name not in CATALOGUE:
        raise InputError(f"no data set is called {name!r}; choose from {', '.join(CATALOGUE)}")
    return CATALOGUE[name]
