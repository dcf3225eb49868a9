"""Kinds of file that people publish, generated in many spellings and sizes."""

import itertools
import warnings

import numpy as np
import pandas as pd
import pytest

import distcomplete as dc
from distcomplete.core.errors import DistcompleteWarning
from tests.ingest.forms import written
from tests.ingest.helpers import as_text, entries, refusal, saved

pytestmark = pytest.mark.filterwarnings("error::distcomplete.core.errors.DistcompleteWarning")
SIZES = [(6, 6), (40, 9), (300, 25)]


def ratings(users, items, seed=0):
    """Every user and item has an entry."""
    rng = np.random.default_rng(seed)
    seen = rng.random((users, items)) < 0.6
    seen[np.arange(users), np.arange(users) % items] = True
    i, j = np.nonzero(seen)
    return pd.DataFrame({"user": i + 1, "item": 3 * j + 101, "rating": rng.integers(1, 6, len(i))})


def triples(frame):
    return sorted(as_text(frame.iloc[:, :3].itertuples(index=False)))


def read(tmp_path, content, **options):
    return sorted(as_text(entries(saved(tmp_path, content), **options)))


def pivot(frame, **settings):
    return frame.pivot_table(**{"index": "user", "columns": "item", "values": "rating"} | settings)


def as_files(frame, **settings):
    yield frame.to_csv(**settings)
    yield frame.to_csv(sep=";", decimal=",", **settings)
    if frame.size < 500:
        yield written(lambda file: frame.to_excel(file, **settings))


@pytest.mark.parametrize("size", SIZES)
@pytest.mark.parametrize(
    "names",
    [("ID_USER", "ID_HOTEL", "Rating"), ("guest", "hotel", "stars"), ("pid", "place_id", "score")],
)
def test_ratings_with_context_columns(tmp_path, size, names):
    rng, frame = np.random.default_rng(1), ratings(*size)
    for count, codes in ((3, [1, 2, 3]), (14, [1, 2, np.nan, 4]), (7, ["low", "high", ""])):
        context = {
            f"when_{'abcdefghijklmn'[k]}": rng.choice(codes, len(frame)) for k in range(count)
        }
        table = frame.set_axis(names, axis=1).assign(**context)
        for lines in (table, table.sample(frac=1, random_state=0))[: 1 + (size[0] > 6)]:
            assert read(tmp_path, lines.to_csv(index=False)) == triples(frame)


def test_a_close_verdict_is_said(tmp_path):
    frame = ratings(40, 9)
    table = np.hstack([frame, np.random.default_rng(0).integers(1, 4, (len(frame), 8))])
    with pytest.warns(DistcompleteWarning, match="--layout wide"):
        assert read(tmp_path, pd.DataFrame(table).to_csv(index=False, header=False)) == triples(
            frame
        )


@pytest.mark.parametrize("lines", [15, 60, 900])
def test_measurements_with_a_score_stay_a_grid(tmp_path, lines):
    rng = np.random.default_rng(lines)
    spans = {"age": 60, "children": 4, "score": 10} | {f"q{k}": 5 for k in range(9)}
    frame = pd.DataFrame({name: rng.integers(1, most, lines) for name, most in spans.items()})
    assert len(read(tmp_path, frame.to_csv(index=False))) == frame.size


@pytest.mark.parametrize("size", [*SIZES, (1500, 25)])
@pytest.mark.parametrize(
    "top", ["{0}\n{1}\n{2}\n", "{2}\n", "{0} {1} {2}\n\n", "{0} {2}\n", "users: {0}\nitems: {1}\n"]
)
def test_counts_above_the_entries(tmp_path, size, top):
    frame = ratings(*size)
    for mark in (" ", ",", "::"):
        body = frame.to_csv(index=False, header=False).replace(",", mark)
        assert read(tmp_path, top.format(*size, len(frame)) + body) == triples(frame)


def test_counts_that_do_not_fit_are_doubted(tmp_path):
    frame = ratings(6, 6)
    with pytest.warns(DistcompleteWarning, match="is the file whole"):
        found = read(tmp_path, "6\n6\n99\n" + frame.to_csv(index=False, header=False))
    assert found == triples(frame)


def test_arff(tmp_path):
    head = (
        "% a note\n@RELATION 'a b'\n\n@attribute 'user id' string\n@Attribute\titem {x, 'y, z'}\n"
        "@attribute rating{0,1,2}\n@DATA\n"
    )
    rows = "'O\\'Hara', 'y, z', 2\n% a, b, c\nbo,x,?\n\"al\",x,1\n{0 cy, 2 1}\n{0 'd e',1 'y, z'}\n"
    expected = [("O'Hara", "y, z", 2), ("al", "x", 1), ("cy", "x", 1), ("d e", "y, z", 0)]
    assert read(tmp_path, (head + rows).replace("\n", "\r\n")) == expected
    assert "line 14:" in refusal(saved(tmp_path, head + rows + "{7 1}\n"))
    assert "no line @data" in refusal(saved(tmp_path, head[:-6]))


@pytest.mark.parametrize("size", SIZES)
def test_the_header_lines_of_a_pivot_table(tmp_path, size):
    frame = ratings(*size)
    for settings in ({"values": ["rating"]}, {"values": ["rating"], "aggfunc": ["mean"]}):
        table = pivot(frame, **settings)
        for each in (table, table.rename_axis("guest"), table.rename_axis(None)):
            for content in as_files(each):
                assert read(tmp_path, content) == triples(frame)
    assert sorted(as_text(entries(table))) == triples(frame)


@pytest.mark.parametrize("size", SIZES)
@pytest.mark.parametrize(("name", "how"), [("All", "mean"), ("Yhteensä", "sum"), ("*", "max")])
def test_margins_are_left_out_and_said(tmp_path, size, name, how):
    frame = ratings(*size)
    table = pivot(frame, margins=True, margins_name=name, aggfunc=how).rename_axis("guest")
    sides = [table.iloc[:-1], table.iloc[:, :-1], table.round(2), table.iloc[::-1, ::-1]]
    for content in itertools.chain(*map(as_files, [table, *sides[: 4 * (how != "max")]])):
        with pytest.warns(DistcompleteWarning, match=r"left out the totals.*--margins keep"):
            assert read(tmp_path, content) == triples(frame)
    assert len(read(tmp_path, table.to_csv(), margins="keep")) == table.count().sum()


def test_data_is_not_taken_for_a_margin(tmp_path):
    names = ["oak", "elm", "ash", "fir", "yew"]
    rising = np.random.default_rng(0).random((5, 5)).cumsum(0).cumsum(1)
    assert len(read(tmp_path, pd.DataFrame(rising, names, names).to_csv())) == 25


def yearly(rows, years, seed=0):
    rng = np.random.default_rng(seed)
    values = rng.lognormal(7.5, 1, (rows, 1)) * rng.uniform(1.01, 1.2, (rows, len(years))).cumprod(
        1
    )
    values[1:][rng.random((rows - 1, len(years))) < 0.1] = np.nan
    names = ["Land " + "".join(chr(65 + int(digit)) for digit in str(k)) for k in range(rows)]
    return pd.DataFrame(values, pd.Index(names, name="Territory"), years)


@pytest.mark.parametrize("rows", [4, 12, 400])
@pytest.mark.parametrize(
    "years", [range(2010, 2018), range(2020, 1990, -5), [1990, 2000, 2005, 2019], range(1, 13)]
)
def test_a_header_of_numbers_above_rising_rows(tmp_path, rows, years):
    for digits in (0, 1):
        table = yearly(rows, list(years)).round(digits)
        table = table if digits else table.astype("Int64")
        expected = triples(table.stack().dropna().reset_index())
        for content in as_files(table):
            assert read(tmp_path, content) == expected
        for place in (0, 1):
            labelled = table.reset_index()
            labelled.insert(place, "Measure", "Output per head")
            assert read(tmp_path, labelled.to_csv(index=False)) == expected
        bare = read(tmp_path, table.to_csv(index=False))
        assert sorted(v for *_, v in bare) == sorted(v for *_, v in expected)
        assert len(read(tmp_path, table.to_csv(header=False))) == len(expected)


@pytest.mark.parametrize("mark", [",", ";", "\t"])
@pytest.mark.parametrize("padding", [0, 1, 8])
def test_the_export_of_a_statistics_office(tmp_path, mark, padding):
    table = yearly(10, list(range(2010, 2018))).round(1)
    end = mark * padding
    titles = f'"Source"{mark}"Yearly, all"{end}\n\n"Updated"{mark}"2024-06-28"{end}\n{end}\n'
    body = table.to_csv(sep=mark, quoting=1, lineterminator=mark + "\n")
    assert read(tmp_path, "\ufeff" + titles + body) == triples(table.stack().dropna().reset_index())


def test_amounts_are_numbers(tmp_path):
    text = 'id,x,y\na,"$1,270.30",12%\nb,-$5,7.5 %\nc,"$2,000",-1%\n'
    assert [v for *_, v in read(tmp_path, text)] == [1270.3, 12, -5, 7.5, 2000, -1]
    text = "id;x;y\na;1.270,30 €;1\nb;2.000 €;2\n"
    assert [v for *_, v in read(tmp_path, text)] == [1270.3, 1, 2000, 2]
    assert "'2.000 €'" in refusal(
        saved(tmp_path, "id;x;y;z\na;5 €;1;1\nb;6 €;1;1\nc;2.000 €;2;1\n")
    )


def test_a_column_with_another_decimal_mark_is_not_dropped_in_silence(tmp_path):
    with pytest.warns(DistcompleteWarning, match="left out 'y'.*--decimal"):
        read(tmp_path, "id;x;y;z\na;1.5;2,5;1\nb;2.5;3,5;2\n")


def doubts(source, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        summary = dc.read(source, **options).summary
    return summary, " ".join(str(warning.message) for warning in caught)


@pytest.mark.parametrize("code", [-200, -999.9, 32767, -5000, 9999])
def test_a_code_for_missing_is_doubted(code):
    rng = np.random.default_rng(0)
    values = rng.normal([2, 900, 10], [1, 100, 8], (200, 3)).round(1)
    assert doubts(values)[1] == ""
    holes = rng.random(values.shape) < 0.05
    values[holes] = code
    said = doubts(values)[1]
    assert f"{holes.sum()} of 600" in said and f"--missing={code}" in said
    assert doubts(values, missing=code)[0]["entries"] == 600 - holes.sum()


@pytest.mark.parametrize("scale", [[-2, -1, 1, 2], [-10, -5, 5, 10], [20, 40, 60, 80, 100]])
def test_the_end_of_a_scale_is_no_code(scale):
    assert doubts(np.random.default_rng(0).choice(scale, (30, 8)))[1] == ""


def test_zeros_that_may_be_holes_are_doubted(tmp_path):
    frame = ratings(40, 9)
    path = saved(tmp_path, pivot(frame, fill_value=0).to_csv())
    assert "--missing 0" in doubts(path)[1]
    summary, said = doubts(path, missing=0)
    assert (summary["entries"], said) == (len(frame), "")
    assert doubts(frame.assign(rating=frame["rating"] - 1))[1] == ""


def test_columns_that_do_not_look_their_part_are_doubted():
    frame = ratings(28, 9)
    dated = frame.assign(user=[f"2024-03-{day:02}" for day in frame["user"]])
    dated = dated.rename(columns={"user": "date"})
    assert "holds dates" in doubts(dated)[1]
    assert doubts(dated, row_column="date")[1] == ""
    numbered = frame.assign(user=range(len(frame))).rename(columns={"user": "line"})
    assert "only numbers the lines" in doubts(numbered)[1]
    timed = frame.assign(rating=1_700_000_000 + frame.index).set_axis(list("abc"), axis=1)
    assert "--value-column none" in doubts(timed)[1]
