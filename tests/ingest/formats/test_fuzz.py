"""Seeded fuzzing of the detection, on tables whose cells are odd and whose shape is nearly sound.

Every input must end in a result or in one InputError. For a longer hunt:

    DISTCOMPLETE_CASES=20000 pytest tests/ingest/formats/test_fuzz.py
"""

import contextlib
import os
import random
import signal

import numpy as np
import pytest

from distcomplete.core.errors import InputError
from distcomplete.ingest.layouts.detect import read_pairs
from distcomplete.ingest.layouts.side_table import read_side_table
from distcomplete.ingest.options import ReadOptions
from distcomplete.tables.layout.census import take_census
from distcomplete.tables.layout.codes import doubts
from distcomplete.tables.layout.layout import Layout
from distcomplete.tables.source.columns import read_table
from tests.ingest.helpers import as_text, batches, entries, saved

CASES = int(os.environ.get("DISTCOMPLETE_CASES", "150"))
pytestmark = pytest.mark.filterwarnings("error", "ignore::distcomplete.DistcompleteWarning")
NAMES = [
    "user",
    "item",
    "rating",
    "date",
    "id",
    "All",
    "Total",
    "x",
    "qty",
    "country",
    "",
    "",
    "0",
    "2010",
    "year",
    "month",
]
ODD = [
    *[
        "",
        "",
        "NA",
        "All",
        "-",
        "1e308",
        "-1e308",
        "inf",
        "007",
        "1.5",
        "1,5",
        "$5",
        "5%",
        "1.000 €",
    ],
    *[
        "9" * 25,
        "9" * 5000,
        "²",
        "٣",
        "2024-01-01",
        '"',
        '"a\rb"',
        "'",
        "{0 1}",
        "{",
        "%",
        "#",
        "a:",
    ],
    *["1 2", "1.2.3", ".", "−1", "+1", "1e5", "\\", "users: 5", " ", "1700000000"],
    *["<0.5", ">1e999", "<1.2.3", "<LOD", "Total", "```", "kg"],
]
OPTIONS = [
    *[{}] * 8,
    *[{"layout": layout} for layout in ("long", "wide", "blocks", "lists", "baskets")],
    *[{"bad_lines": "skip"}, {"header": True}, {"header": False}, {"skip_rows": 1}],
    *[{"value_column": "none"}, {"row_column": 2}, {"ignore_column": 1}, {"missing": 1}],
    *[{"quantity_column": 3}, {"missing_in": {2: 1, 1: "kg"}}],
]


def random_rows(rng):
    width, height = rng.choice([1, 2, 2, 3, 3, 4, 6, 12]), rng.choice([1, 2, 5, 9, 30, 30])
    makers = [
        lambda i: str(i + 1),
        lambda i: str(i // 3),
        lambda i: str(rng.randint(1, 5)),
        lambda i: f"{rng.gauss(0, 9):.2f}",
        lambda i: f"u{i}",
        lambda i: chr(97 + i % 26) * 2,
        lambda i: "",
        lambda i: rng.choice(["view", "buy"]),
        lambda i: f"2024-01-0{i % 3 + 1}",
        lambda i: rng.choice(["1", "2", "2", "-1", ""]),
        lambda i: rng.choice(["<0.5", "0.7", ">9", "2.5", ""]),
        lambda i: str(2000 + i // 12),
    ]
    columns = rng.choices(makers, [2, 2, 5, 3, *[1] * 8], k=width)
    tops = [
        rng.choices(NAMES, k=width),
        [rng.choice(NAMES), *(str(2000 + k) for k in range(width - 1))],
        ["", *["rating"] * (width - 1)],
        [rng.choice(NAMES), *[""] * (width - 1)],
        [str(height)] * rng.randint(1, 3),
    ]
    rows = rng.choices(tops, [4, 3, 1, 1, 1], k=rng.choice([0, 1, 1, 1, 2, 3]))
    if rng.random() < 0.2:
        rows += [rng.choices(["", "-", "kg", "(cm)", "Response"], k=width)] * rng.randint(1, 2)
    rows += [[make(i) for make in columns] for i in range(height)]
    if rng.random() < 0.1:
        rows.append(["Total", *rng.choices(["", "99"], k=width - 1)])
    if rng.random() < 0.15:
        rows = [row[: rng.randint(1, width)] for row in rows]
    for _ in range(rng.choice([0, 1, 2, 6])):
        row = rng.choice([rows[0], rows[-1], rng.choice(rows)])
        row[rng.choice([0, -1, rng.randrange(len(row))])] = rng.choice(ODD)
    return rows


def random_text(rng):
    rows, form = random_rows(rng), rng.choice(["text"] * 6 + ["arff", "market"])
    mark = {"arff": ",", "market": " "}.get(form) or rng.choice([",", ",", ";", "\t", " ", "::"])
    head = ""
    if form == "arff":
        kinds = ["numeric", "string", "{a,'b c'}", "{"]
        lines = (f"@attribute {rng.choice(NAMES) or 'y'} {rng.choice(kinds)}\n" for _ in rows[-1])
        head = f"@relation r\n{''.join(lines)}@data\n"
    elif form == "market":
        field = rng.choice(["real general", "pattern symmetric", "unsigned-integer general"])
        head = f"%%MatrixMarket matrix coordinate {field}\n30 30 {len(rows)}\n"
    end = rng.choice(["\n", "\n", "\r\n", mark + "\n"])
    return head + "".join(mark.join(row) + end for row in rows)


@contextlib.contextmanager
def result_or_message(seed):
    """The timer counts processor time, so that a busy machine is not taken for a hang."""

    def hang(*details):
        pytest.fail(f"seed {seed} hangs")

    previous = signal.signal(signal.SIGVTALRM, hang)
    signal.setitimer(signal.ITIMER_VIRTUAL, 10)
    try:
        yield
    except InputError as error:
        assert str(error).isprintable() and len(str(error)) < 3000, seed
    except Exception as error:
        error.add_note(f"seed {seed}")
        raise
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, previous)


def try_seed(folder, seed):
    rng = random.Random(seed)
    path = saved(folder, random_text(rng), rng.choice(["a.csv"] * 5 + ["item=7/a.csv"]))
    options = rng.choice(OPTIONS)
    with result_or_message(seed):
        for batch in batches(path, **options):
            assert len(batch.rows) == len(batch.columns) == len(batch.values)
            assert np.isfinite(batch.values).all()
    with result_or_message(seed):
        if seed % 2:
            assert all(len(a) == len(b) for a, b in read_pairs(path, ReadOptions(**options)))
        else:
            read_side_table(path, ReadOptions(**options)).validate(full=True)
    with result_or_message(seed):
        settings = ReadOptions(**options)
        table = read_table(path, settings, seed % 3 == 0, ["2"] * (seed % 5 == 0))
        census = take_census(table, settings, lambda rows: None)
        assert not np.isinf(census.sample.numbers).any()
        Layout.find(table, census, settings).notes() | doubts(table, census.sample, settings)


def test_random_lists_and_baskets_give_their_pairs(tmp_path):
    for seed in range(CASES // 3):
        rng = random.Random(seed)
        layout, mark = rng.choice(["lists", "baskets"]), rng.choice(",;\t| ")
        ids = [["{}", "i{}", "é{}"][seed % 3].format(k) for k in range(12)]
        lists = [rng.sample(ids, rng.randint(2, 6)) for _ in range(rng.randint(8, 40))]
        lines = [mark.join([str(k)] * (layout == "lists") + own) for k, own in enumerate(lists)]
        lines.insert(rng.randrange(len(lines)), rng.choice(["", "# a note", mark * 2]))
        lines = rng.choice([lines, ["```", *lines, "```"]])
        text = rng.choice(["\n", "\r\n"]).join(lines).encode(rng.choice(["utf-8-sig", "utf-16"]))
        expected = [(k, item, 1) for k, own in enumerate(lists) for item in own]
        assert as_text(entries(saved(tmp_path, text), layout=layout)) == as_text(expected), seed


def test_odd_tables_give_a_result_or_one_message(tmp_path):
    for seed in range(2 * CASES):
        try_seed(tmp_path, seed)
