import json

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import distcomplete as dc
from distcomplete.blocked.vocabulary import Vocabulary
from distcomplete.features import encoding
from distcomplete.features.encoding import FeatureEncoding
from distcomplete.features.table import FeatureTable

KNOWN = Vocabulary(pa.array([1, 2, 3, 4]), np.ones(4, int))


def read(source):
    table = FeatureTable.read(source, "column", KNOWN)
    labels = ["listed", *(label for part in table.encoding.parts for label in part.labels)]
    return table, pd.DataFrame(table.matrix.toarray(), table.ids.to_pylist(), labels)


def test_titles_give_their_year_and_lists_their_recurring_items(tmp_path):
    lines = ["3::Up, Too (2009)::Comedy|Drama", "1::2001 (1968)::Drama", "2::Lost::"]
    (tmp_path / "movies.dat").write_text("\n".join([*lines, "4::M (1931)::Comedy|Noir", ""]))
    with pytest.warns(dc.DistcompleteWarning, match="only the year in brackets"):
        table, frame = read(tmp_path / "movies.dat")
    assert frame["2, later"].rank().tolist() == [2.5, 2.5, 4, 1]
    assert frame["2 missing"].tolist() == [0, 1, 0, 0]
    assert frame["3 = Drama"].tolist() == pytest.approx([1, 0, 0.5**0.5, 0])
    assert "3 = Noir" not in frame
    assert (
        FeatureEncoding.from_json(json.loads(json.dumps(table.encoding.to_json())))
        == table.encoding
    )


def test_wild_numbers_dates_and_other_separators():
    given = {
        "id": range(1, 101),
        "price": [1e300, np.inf, *range(98)],
        "day": pd.date_range("2020-01-01", periods=100, freq="17D"),
        "tags": [f"a{k % 5}; b{k % 7}" for k in range(100)],
        "name": [f"thing {k}" for k in range(100)],
    }
    with pytest.warns(dc.DistcompleteWarning, match="left out 'name'"):
        frame = read(pd.DataFrame(given))[1]
    assert np.isfinite(frame).all(axis=None) and frame["price missing"].sum() == 1
    assert frame["price, higher"].max() < 10
    assert frame["day, later"].is_monotonic_increasing and frame["day, later"].is_unique
    assert frame.filter(like="tags = ").shape[1] == 12


def test_only_the_most_frequent_categories_are_kept(monkeypatch):
    monkeypatch.setattr(encoding, "MOST_INDICATORS", 2)
    with pytest.warns(dc.DistcompleteWarning, match="of 3 categories, the 2 most frequent"):
        frame = read(pd.DataFrame({"id": range(9), "kind": list("aabbbcccc")}))[1]
    assert frame.columns[1:].tolist() == ["kind = b", "kind = c"]


@pytest.mark.parametrize(
    ("ids", "values", "message"),
    [
        (["x", "y"], [1, 2], "none of its ids is a column id.*like 'x'.*look like 1"),
        ([2, 3, 3], [1, 2, 3], "id 3 is listed more than once.*look like 1"),
        ([1, 2, 3, 4], [7] * 4, "no column after the ids can be a feature"),
    ],
)
def test_a_table_that_cannot_serve_is_refused(ids, values, message):
    with pytest.raises(dc.InputError, match=message):
        read(pd.DataFrame({"id": ids, "size": values}))


def test_partial_matches_are_counted_and_the_order_of_lines_is_no_matter():
    given = pd.DataFrame({"id": [9, 2, 1], "size": [1.0, 2.0, 4.0]})
    with pytest.warns(dc.DistcompleteWarning, match="describes 2 of the data's 4 columns.*as 3"):
        first, second, third = (read(f)[0] for f in (given, given[::-1], given.replace(4.0, 5.0)))
    assert first.digest == second.digest != third.digest
    assert first.aligned(4).toarray()[:, 0].tolist() == [1, 1, 0, 0]
