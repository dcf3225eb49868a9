import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest

from distcomplete.core.errors import InputError
from distcomplete.datasets import generate
from distcomplete.datasets.generate import jester_like, skewed_ratings, write_skewed_ratings


def test_jester_like_has_jesters_shape():
    rows, columns, values = jester_like(rows=2000)
    counts = np.bincount(rows)
    assert (len(counts), columns.max(), counts.min(), counts.max()) == (2000, 99, 36, 100)
    assert len(np.unique(rows * 100 + columns)) == pytest.approx(0.725 * 200_000, rel=0.03)
    assert (values.min(), values.max()) == (-10, 10)
    np.testing.assert_array_equal(values, jester_like(rows=2000)[2])
    assert not np.array_equal(values, jester_like(1, rows=2000)[2])


@pytest.mark.parametrize(
    "size", [(1, 1, 1), (30, 20, 600), (5000, 300, 100_000), (50, 9000, 20_000), (999, 999, 10)]
)
def test_skewed_ratings_have_exactly_the_entries_asked_for(size):
    rows, columns, values = skewed_ratings(*size)
    assert len(np.unique(rows * size[1] + columns)) == len(values) == size[2]
    assert rows.max() < size[0] and columns.max() < size[1]
    assert set(values) <= set(np.arange(1, 11) / 2)


def test_both_sides_are_skewed():
    for side in skewed_ratings(5000, 2000, 100_000)[:2]:
        counts = np.sort(np.bincount(side))
        assert counts[-len(counts) // 10 :].sum() > 0.35 * counts.sum()


def test_parts_hold_what_the_arrays_hold(tmp_path, monkeypatch):
    monkeypatch.setattr(generate, "PART_ENTRIES", 3000)
    assert len(write_skewed_ratings(tmp_path, 500, 200, 10_000, seed=3)) == 4
    written = [column.to_numpy() for column in pq.read_table(tmp_path).columns]
    np.testing.assert_array_equal(written, skewed_ratings(500, 200, 10_000, seed=3))
    with pytest.raises(InputError, match="not overwriting"):
        write_skewed_ratings(tmp_path, 500, 200, 10_000)


def test_impossible_sizes_are_refused():
    with pytest.raises(InputError, match="cannot have 7 entries"):
        skewed_ratings(2, 3, 7)


@pytest.mark.parametrize("scattered", [False, True])
def test_long_ratings_have_their_size_and_a_separate_test_part(scattered, tmp_path, monkeypatch):
    monkeypatch.setattr(generate, "PART_ENTRIES", 5000)
    paths = generate.write_long_ratings(
        tmp_path, 3000, 2000, 40_000, test_share=0.05, scattered=scattered
    )
    train, test = (pd.read_parquet(tmp_path / split) for split in ("train", "test"))
    both = pd.concat([train, test])
    assert (len(paths), len(train), len(test)) == (5, 40_000, 2000)
    assert not both.duplicated(["row", "column"]).any() and set(both.row) == set(range(3000))
    assert train.row.is_monotonic_increasing != scattered
    assert both.value.dtype == np.float32 and both.value.std() == pytest.approx(1.17, abs=0.06)
