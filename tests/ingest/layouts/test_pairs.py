import numpy as np
import pandas as pd
import pytest

import distcomplete as dc
from tests.ingest.helpers import as_text, entries, refusal, saved

USERS, ITEMS = [1, 1, 2, 3, 3], [7, 8, 7, 9, 8]
EXPECTED = as_text((user, item, 1) for user, item in zip(USERS, ITEMS, strict=True))


@pytest.mark.parametrize(
    ("header", "line"),
    [
        ("user,item\n", "{0},{1}"),
        ("item;user\n", "{1};{0}"),
        ("source\ttarget\n", "{0}\t{1}"),
        ("", "{0} {1}"),
        ("", "{0}::{1}"),
        ("", "{0},{1},2024-03-0{0}"),
        ("user_id,item_id,timestamp\n", "{0},{1},170000000{1}"),
        ("date,user,item\n", "2024-03-0{0},{0},{1}"),
        (",who,item\n", "{2},{0},{1}"),
        ("", '{{"user": {0}, "item": {1}}}'),
    ],
)
def test_two_columns_of_ids_are_entries_of_one(tmp_path, header, line):
    lines = [line.format(*each) for each in zip(USERS, ITEMS, range(5), strict=True)]
    path = saved(tmp_path, header + "\n".join(lines))
    assert as_text(entries(path)) == EXPECTED
    assert dc.read(path).summary["detected"]["pairs"]


def test_pairs_in_any_container():
    frame = pd.DataFrame({"user": USERS, "item": ITEMS})
    for source in (
        (USERS, ITEMS),
        (np.array(USERS), np.array(ITEMS)),
        frame,
        frame.set_axis([5, 3, 9, 1, 0]),
        frame.set_axis(["a", "b"], axis=1),
        list(zip(USERS, ITEMS, strict=True)),
    ):
        assert as_text(entries(source)) == EXPECTED


def test_values_can_be_left_out(tmp_path):
    path = saved(tmp_path, "user,item,rating\n1,7,5\n2,8,\n")
    assert entries(path, value_column="none") == [(1, 7, 1), (2, 8, 1)]


@pytest.mark.parametrize(
    "text", ["x,y\n1,2.5\n1,3.5\n", "user,rating\n1,2\n", "1\n2\n", "user,item,liked\n1,2,no\n"]
)
def test_other_narrow_tables_are_refused(tmp_path, text):
    assert "data.csv" in refusal(saved(tmp_path, text))
