import sys

import numpy as np
import pandas as pd
import pytest

import distcomplete as dc
from distcomplete.ingest.layouts.side_table import read_side_table
from tests.ingest.helpers import entries, refusal, saved

pyreadstat = pytest.importorskip("pyreadstat")
FRAME = pd.DataFrame({"id": [1, 2, 3], "region": [1.0, 5.0, 9.0], "age": [30.0, 99.0, 50.5]})
LABELS = {"region": {1: "north", 5: "south", 9: "refused"}, "age": {99: "unknown"}}


@pytest.mark.parametrize("kind", ["sav", "dta"])
def test_labels_and_codes_for_missing(tmp_path, kind):
    path = tmp_path / "survey"
    if kind == "sav":
        codes = {"region": [9], "age": [{"lo": 98, "hi": 99}]}
        pyreadstat.write_sav(FRAME, path, variable_value_labels=LABELS, missing_ranges=codes)
    else:
        frame = FRAME.astype({"region": object, "age": object}).replace({9.0: "a", 99.0: "b"})
        codes = {"region": ["a"], "age": ["b"]}
        pyreadstat.write_dta(frame, path, variable_value_labels=LABELS, missing_user_values=codes)
    expected = {"id": [1, 2, 3], "region": ["north", "south", None], "age": [30, None, 50.5]}
    assert read_side_table(path).to_pydict() == expected
    assert "cut" in refusal(saved(tmp_path, path.read_bytes()[:300], "cut"))


def test_ratings_keep_their_numbers(tmp_path, monkeypatch):
    frame = pd.DataFrame({"user": [1, 2], "item": ["a", "b"], "rating": [1, 5]})
    labels = {"rating": {1: "poor", 5: "fine"}}
    pyreadstat.write_sav(frame, tmp_path / "a", variable_value_labels=labels)
    pyreadstat.write_xport(frame, tmp_path / "b")
    frame.to_stata(tmp_path / "c", write_index=False)
    for name in "abc":
        assert entries(tmp_path / name) == [(1, "a", 1), (2, "b", 5)]
    monkeypatch.setitem(sys.modules, "pyreadstat", None)
    assert "Stata files need the `surveys` extra" in refusal(tmp_path / "c")


@pytest.mark.parametrize("kind", ["sav", "dta", "xport"])
def test_a_file_is_filled_with_its_labels_also_where_it_has_codes_for_missing(tmp_path, kind):
    size = np.random.default_rng(0).uniform(1, 9, 80).round(2)
    whole = pd.DataFrame({"a": size, "b": 2 * size, "c": 3 * size, "side": 1.0 + 4 * (size > 5)})
    holes = np.eye(80, 4, -20, bool)
    labels = {"variable_value_labels": {"side": {1: "low", 5: "high"}}}
    code, about = {  # SAS keeps its labels in another file.
        "sav": (99, labels | {"missing_ranges": {name: [99] for name in whole}}),
        "dta": ("a", labels | {"missing_user_values": {name: ["a"] for name in whole}}),
        "xport": (np.nan, {}),
    }[kind]
    holed = whole.astype(object if kind == "dta" else float).mask(holes, code)
    getattr(pyreadstat, f"write_{kind}")(holed, tmp_path / "t", **about)
    filled = dc.fill(tmp_path / "t", category="side")
    np.testing.assert_allclose(filled[[*"abc"]], whole[[*"abc"]], rtol=0.05)
    sides = whole["side"].map({1: "low", 5: "high"}) if about else whole["side"]
    assert filled["side"].tolist() == sides.tolist()


def test_statas_single_precision_keeps_its_digits(tmp_path):
    frame = pd.DataFrame({"a": [5.1, 4.9], "b": [0.2, 1.4]}, dtype="float32")
    frame.to_stata(tmp_path / "t.dta", write_index=False)
    dc.fill(tmp_path / "t.dta", out=tmp_path / "t.csv")
    assert (tmp_path / "t.csv").read_text() == "a,b\n5.1,0.2\n4.9,1.4\n"
