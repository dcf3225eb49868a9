import numpy as np
import pytest

import distcomplete as dc
from distcomplete.blocked.splits import split_loaders
from tests.helpers import completed, low_rank, observe, triplets


def side(source, share, held_out=True):
    observations, pairs = dc.read(source), set()
    for load in split_loaders(observations, share, held_out=held_out):
        block = load()
        long = block.start + np.repeat(np.arange(block.height), np.diff(block.indptr))
        ids = observations.long.to_numpy()[long], observations.short.to_numpy()[block.indices]
        pairs |= set(zip(*(ids[::-1] if observations.transposed else ids), strict=True))
    return {(int(row), int(column)) for row, column in pairs}


def test_the_sides_partition_the_entries_in_the_given_share():
    table = np.ones((400, 200))
    held, kept = side(table, 0.3), side(table, 0.3, held_out=False)
    assert len(held | kept) == table.size and not held & kept
    assert len(held) / table.size == pytest.approx(0.3, abs=0.005)
    mirrored = [(column, row) in held for row, column in held if row < 200]
    assert np.mean(mirrored) == pytest.approx(0.3, abs=0.02)


def test_a_split_is_stable_as_data_grows_turns_or_comes_as_text():
    small, wide = side(np.ones((30, 20)), 0.3), side(np.ones((40, 90)), 0.3)
    assert small == {(row, column) for row, column in wide if row < 30 and column < 20}
    rows, columns, values = triplets(np.ones((30, 20)))
    assert side((rows.astype(str), columns, values), 0.3) == small
    assert side(np.ones((30, 20)), 0.1) < small


def test_the_hash_is_that_of_every_release():
    assert sorted(side(np.ones((4, 4)), 0.3)) == [(0, 0), (0, 2), (1, 3), (2, 1), (2, 2), (3, 3)]


def test_a_fit_never_sees_what_it_holds_out():
    table = observe(low_rank(60, 40, 2), 0.8, noise=0.3)
    spoilt = table.copy()
    spoilt[tuple(np.transpose([*side(table, 0.25)]))] += 3
    first, second = (completed(dc.fit(t, holdout=0.25), t.shape) for t in (table, spoilt))
    np.testing.assert_allclose(first, second, atol=1e-4)
