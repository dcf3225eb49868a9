import numpy as np
import pandas as pd
import pytest

from distcomplete.core.errors import DistcompleteWarning, InputError
from distcomplete.ingest.formats import delimited, json_lines, lines
from distcomplete.ingest.layouts.detect import open_source, read_pairs
from distcomplete.ingest.options import ReadOptions
from tests.ingest.helpers import as_text, batches, entries, refusal, saved

HEADER = "user,item,rating\n"


@pytest.fixture
def short_passages(monkeypatch):
    monkeypatch.setattr(lines, "SAMPLE_BYTES", 500)
    monkeypatch.setattr(lines, "PASSAGE_BYTES", 700)
    monkeypatch.setattr(delimited, "PART_BYTES", 3000)
    monkeypatch.setattr(json_lines, "PART_BYTES", 3000)


def many(count=1500):
    return [f"{i // 7},{i % 7},{i % 5}" for i in range(count)]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1,2,3", [(1, 2, 3)]),
        ("Spring survey,,\n,,\na1,b1,3\na1,b2,4\n", [("a1", "b1", 3), ("a1", "b2", 4)]),
        ("0,1,2\n3,4,5\n", [(0, 1, 2), (3, 4, 5)]),
        ("007,1,0\n7,-0,-1e-3\n", [("007", "1", 0), ("7", "-0", -0.001)]),
        (f"{2**53 + 1},{2**64 - 1},1\n", [(2**53 + 1, str(2**64 - 1), 1)]),
        ("7.0,1.0,2\n8.0,1.0,3\n", [(7, 1, 2), (8, 1, 3)]),
        ("7.0,1,2\n7,1,3\n", [("7.0", 1, 2), ("7", 1, 3)]),
        (HEADER + "NA,null,1\nDE,x,NA\n", [("NA", "null", 1)]),
        ("3.5,ann,heat\n4,bob,dune\n", [("ann", "heat", 3.5), ("bob", "dune", 4)]),
        ("a,b,c\nann lee, Heat 2 ,1\n", [("ann lee", "Heat 2", 1)]),
        (HEADER + '" a", "b, ""c""" ,1\n', [(" a", 'b, "c"', 1)]),
        (HEADER + '1,5" disk,1\n2,7" disk,2\n', [(1, '5" disk', 1), (2, '7" disk', 2)]),
        ("sep=;\nu;i;r\n1;2;1.234,5\n", [(1, 2, 1234.5)]),
        ("1 2 3,5\n1 3 4,5\n", [(1, 2, 3.5), (1, 3, 4.5)]),
        (HEADER + "1,2,3,\n1,3,4,\n", [(1, 2, 3), (1, 3, 4)]),
        (HEADER + "1,2,3\n# a note\n  \n1,3,4", [(1, 2, 3), (1, 3, 4)]),
        ('"user" "item" "rating"\n"1" 5 6 1\n"2" 5 7 2\n', [(5, 6, 1), (5, 7, 2)]),
        (
            "review_id,product_sku,customer_email,stars,text\n1,07,a@x,4,ok\n2,08,a@x,5,good\n",
            [("a@x", "07", 4), ("a@x", "08", 5)],
        ),
        ("id,user_id,movie_title,rating\n1,5,Up,4\n2,5,It,3\n", [(5, "Up", 4), (5, "It", 3)]),
        ("user,imdb_id,rating,movie_title\n5,1,4,Up\n5,2,3,It\n", [(5, 1, 4), (5, 2, 3)]),
        ("date,station,level\n2024-01-01,a,1\n", [("2024-01-01", "a", 1)]),
        ("land,2001,2002,2003\nFR,1.5,,\nDE,,2.5,\n", [("FR", 2001, 1.5), ("DE", 2002, 2.5)]),
        ("x,y,z\n0.5,,\n,,\n,,2.5\n", [(0, "x", 0.5), (2, "z", 2.5)]),
        ("x,y,id\n0.5,,b\n,2.5,a\n", [("b", "x", 0.5), ("a", "y", 2.5)]),
    ],
)
def test_reads_without_flags(tmp_path, text, expected):
    assert entries(saved(tmp_path, text)) == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "data.csv: it is empty"),
        ("\n \n", "data.csv: it is empty"),
        (HEADER, "data.csv: it is empty"),
        (HEADER + "1,2,3\n\n1,3,good\n", "data.csv, line 4: the value 'good' is not a number"),
        (HEADER + "1,2,good\n", "line 2: the value 'good'"),
        ("1,2,good\n1,3,4\n2,2,5\n", "line 1: the value 'good'"),
        ("u1,i1,good\nu2,i2,4\nu3,i3,5\n", "line 1: the value 'good'"),
        ("1,2,3\n1,3,good\n", "line 2: the value 'good'"),
        ("1,2,3\r\n1,3,-inf\r\n", "line 2: the value -inf is infinite"),
        ("1,2,3\n1,3,1e999\n", "line 2: the value"),
        ("1,2\n1,3,4\n2,2,5\n", "line 1: expected 3 fields and found 2"),
        (HEADER + "1,2,3,5\n2,3,4,5\n", "line 2: expected 3 fields and found 4"),
        (HEADER + "1,2,3\n,3,4\n", "line 3: the row id is missing"),
        (HEADER + "1,2,3\n2,NA,4\n", "line 3: the column id is missing"),
        (HEADER + "a,1.23457E+11,4\n", "rounded by a spreadsheet"),
        (HEADER + '1,"a\nb",3\n1,c,x\n', "line 4: the value 'x'"),
        ('user,item,rating,note\n1,2,3,"oh\n1,3,4,no\n', "line 2: a quote opens"),
        ('user,item,rating,note\n1,2,3,"oh\n1,3,4,"no"\n', "line 2: a quote opens"),
        ("user;item;rating\n1;2;1,250\n", "--decimal"),
        ("user,rating\n1,2\n", "--column-column"),
        ("user,rating,timestamp\n1,2,978300760\n", "--column-column"),
        ("user,item,clicks,price\n1,2,3,4\n", "--value-column clicks for 'clicks', or --value"),
        ("name,height,mass\na,170,60\nb,180,70\nc,175,80\nd,160,50\n", "--layout"),
        ("a,b,c,d\n1,1,2,3\n1,2,4,5\n2,1,6,7\n", "--layout"),
        ("id,x,y\na,1.5,2\na,2.5,3\n", "the row label 'a' occurs more than once"),
        ("id,x,y\na,1.5,2\nb,2.5,3\nc,1.5,low\n", "line 4: the value 'low' in column 'y'"),
        ((HEADER + "Анна,Брат,5\n").encode("cp1251"), "line 2: the text is not valid utf-8"),
        ('{"user":1,"item":2,"rating":3}\nnull\n', "line 2: this is not a JSON object"),
    ],
)
def test_refuses_with_cause_and_place(tmp_path, text, message):
    assert message in refusal(saved(tmp_path, text))


def test_a_missing_file(tmp_path):
    assert "absent.csv: there is no such file" in refusal(tmp_path / "absent.csv")
    assert "no data files" in refusal(tmp_path / "*.csv")


def test_flags_override_detection(tmp_path):
    text = "1~2~3~4\nа~б~в~г\n1.250~Анна~2~7\n99~Анна~3~8\n".encode("cp1251")
    (batch,) = batches(
        saved(tmp_path, text),
        separator="~",
        skip_rows=1,
        header=True,
        encoding="cp1251",
        decimal=",",
        missing=99,
        row_column="б",
        column_column=4,
        value_column="а",
        weight_column=3,
    )
    assert (batch.rows.to_pylist(), batch.columns.to_pylist()) == (["Анна"], [7])
    assert (batch.values.tolist(), batch.weights.tolist(), batch.missing) == ([1250], [2], 1)


@pytest.mark.parametrize(
    "option", [{"duplicates": "max"}, {"skip_rows": -1}, {"encoding": "zip"}, {"separator": '"'}]
)
def test_bad_options_are_named(option):
    with pytest.raises(InputError, match=next(iter(option))):
        ReadOptions(**option)


def test_bad_lines_can_be_skipped_and_counted(tmp_path):
    text = HEADER + '1,1,1\n1,2\n1,3,x\n,4,1\n1,"5,1\n1,6,inf\n1,7,\n,,\n1,8,2\n'
    (batch,) = batches(saved(tmp_path, text), bad_lines="skip")
    assert (batch.columns.to_pylist(), batch.skipped, batch.missing) == ([1, 8], 5, 1)


def test_weights_are_read_only_when_named(tmp_path):
    path = saved(tmp_path, "user,item,rating,weight\n1,1,1,2\n1,2,1,0\n")
    assert batches(path)[0].weights is None
    assert "line 3: the weight 0.0 is not positive" in refusal(path, weight_column="weight")


@pytest.mark.parametrize(
    "times",
    [
        ("1700000001", "1700000000", ""),
        ("2024-02-01", "2024-01-31T23:00:00Z", "NA"),
        ("13/02/2024", "14/01/2024", ""),
    ],
)
def test_times_are_ordered(tmp_path, times):
    text = "user,item,rating,date\n" + "".join(f"1,1,1,{time}\n" for time in times)
    assert np.argsort(batches(saved(tmp_path, text))[0].times).tolist() == [2, 1, 0]


def test_doubtful_dates_are_not_guessed(tmp_path):
    path = saved(tmp_path, "user,item,rating,date\n1,1,1,01/02/2024\n")
    with pytest.warns(DistcompleteWarning, match="--time-format"):
        assert batches(path)[0].times is None
    assert batches(path, time_format="%d/%m/%Y")[0].times[0] == 1706745600


def test_a_guessed_code_page_is_announced(tmp_path):
    with pytest.warns(DistcompleteWarning, match="Windows-1252"):
        assert entries(saved(tmp_path, "José,Léon,1\n".encode("latin-1"))) == [("José", "Léon", 1)]


def test_a_row_of_totals_is_announced(tmp_path):
    with pytest.warns(DistcompleteWarning, match="'Total'"):
        entries(saved(tmp_path, "id,x,y\na,1.5,2\nTotal,1.5,2\n"))


def test_a_wide_table_declares_empty_rows_and_columns(tmp_path):
    source = open_source(saved(tmp_path, "id,x,y,note\na,1.5,,hi\nb,,,ho\n"), ReadOptions())
    assert (source.row_ids.to_pylist(), source.column_ids.to_pylist()) == (["a", "b"], ["x", "y"])
    assert source.summary["ignored_columns"] == ["note"]


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("bad", ["1,2,x", "1,2", '1,"2,3', "1,2,3\0", "1.5,2,3", '1,2,"3,5"'])
@pytest.mark.parametrize("line", [400, 1501])
def test_late_faults_have_the_right_line(tmp_path, short_passages, end, bad, line):
    rows = ["Title", "", HEADER.strip(), *many()]
    rows[line - 1] = bad
    assert f"line {line}:" in refusal(saved(tmp_path, end.join(rows)))


def test_a_file_that_changes_after_the_sample(tmp_path, short_passages):
    path = saved(tmp_path, "\n".join([*many(), "007,x,2.5", ' 8 ,"a\nb",NA', '9,"c\nd",1']))
    assert len(open_source(path, ReadOptions()).parts) > 1
    expected = [(a, b, float(c)) for a, b, c in (line.split(",") for line in many())]
    assert as_text(entries(path)) == [*expected, ("007", "x", 2.5), ("9", "c\nd", 1)]


def test_json_that_changes_after_the_sample(tmp_path, short_passages):
    first = '{"user":1,"item":2,"rating":3}\n' * 300
    path = saved(tmp_path, first + '{"user":"ann","item":18446744073709551615,"rating":0.5}\n')
    assert as_text(entries(path))[-2:] == [("1", "2", 3), ("ann", str(2**64 - 1), 0.5)]
    assert "line 301:" in refusal(saved(tmp_path, first + '{"user":1,"item":2,"rating":"x"}'))


def test_a_column_that_turns_numeric_is_refused(tmp_path, short_passages):
    rows = [f"r{i},0.5,1,{'soon' if i < 100 else i}\n" for i in range(900)]
    assert "column 'y' starts without" in refusal(saved(tmp_path, "id,w,x,y\n" + "".join(rows)))


def test_a_split_grid_keeps_counting_rows(tmp_path, short_passages):
    path = saved(tmp_path, "".join(f"{i}.5,,\n" for i in range(2000)))
    assert entries(path) == [(i, 0, i + 0.5) for i in range(2000)]


def test_faults_in_memory_name_the_position():
    assert "position 1: the value inf" in refusal(([1, 2], [1, 2], [1, np.inf]))
    assert "position 1: the row id 2.5" in refusal(([1, 2.5], [1, 2], [1, 2]))
    assert "differ in length" in refusal(([1], [1, 2], [1, 2]))
    assert "row 1, column 0" in refusal(np.array([[1, 2], [np.inf, 3]]))
    assert "--layout long" in refusal(np.ones((20, 3)))
    assert "two dimensions" in refusal(np.ones(3))
    assert "cannot read this int" in refusal(3)


def pairs(source):
    found = read_pairs(source, ReadOptions())
    return [p for a, b in found for p in zip(a.to_pylist(), b.to_pylist(), strict=True)]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("2,1\n1,1\n\n2,1\n", [(2, 1), (1, 1), (2, 1)]),
        ("ann,heat", [("ann", "heat")]),
        ("ann lee,the thing\nbo ek,the fly\n", [("ann lee", "the thing"), ("bo ek", "the fly")]),
        ("ann lee\tthe thing\n", [("ann lee", "the thing")]),
        ("who,what\nu1,i1\nu2,i1\n", [("u1", "i1"), ("u2", "i1")]),
        ("rating,item,user\n,1,2\nNA,3,4\n5,5,6\n", [(2, 1), (4, 3), (6, 5)]),
        ("1:\n30\n31\n2:\n30\n", [(30, 1), (31, 1), (30, 2)]),
    ],
)
def test_pairs_keep_every_line_in_order(tmp_path, text, expected):
    assert pairs(saved(tmp_path, text)) == expected


def test_pairs_in_memory():
    array = np.array([[5, 1], [3, 2]])
    for source in (array, pd.DataFrame(array), ([5, 3], [1, 2]), [(5, 1), (3, 2)]):
        assert pairs(source) == [(5, 1), (3, 2)]


def test_a_line_without_a_pair_is_not_dropped(tmp_path):
    with pytest.raises(InputError, match="line 3: the row id is missing"):
        pairs(saved(tmp_path, HEADER + "1,2,3\n,,4\n"))
