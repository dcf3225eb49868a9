"""The advice of each refusal and warning about an input is followed, and gives the right result."""

import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import distcomplete as dc
from distcomplete.cli import main
from distcomplete.tables.hidden import masks
from tests.ingest.helpers import entries_of

INGEST, FILL = "ingest in.csv store.zarr", "fill in.csv --out out.csv"


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    """Gives the status, and all that was said."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(masks, "MOST_ROUNDS", 1)
    return lambda line: (main(shlex.split(line)), "".join(capsys.readouterr()))


def follow(run, text, command, advice):
    """`advice` is a pattern for the flags in the message. After a |, what the user must add."""
    Path("in.csv").write_bytes(text if isinstance(text, bytes) else text.encode())
    pattern, _, own = advice.partition(" | ")
    flags = re.search(pattern, run(command)[1])[0]
    status, said = run(f"{command.removesuffix(' --missing 0')} {flags} {own}")
    assert status == 0 and not re.search(f"warning: .*{pattern}", said), said


RATED = "user,item,rating\n1,2,3\n"
PAIRS = [(k % 12, 100 + k % 13) for k in range(120)]
STARS = {pair: 1 + k % 5 for k, pair in enumerate(PAIRS)}
ONES = dict.fromkeys(PAIRS, 1)


def log(header, line):
    return header + "\n" + "".join(line(k, *pair) + "\n" for k, pair in enumerate(PAIRS))


RATINGS = log("user,item,rating", lambda k, u, i: f"{u},{i},{STARS[u, i]}")
PRICED = log("user,item,price", lambda k, u, i: f"{u},{i},{i / 8}")
GRID = "name,a,b,c\n" + "".join(f"r{k},{k},{2 * k},{k % 2}\n" for k in range(1, 5))
CELLS = {
    (f"r{k}", c): v for k in range(1, 5) for c, v in zip("abc", (k, 2 * k, k % 2), strict=True)
}
DATED = "user,item,rating,date\n1,2,3,01/02/2024\n1,2,4,02/01/2024\n2,2,5,03/01/2024\n"


@pytest.mark.parametrize(
    ("text", "flags", "advice", "expected"),
    [
        (RATED + "1,3,good\n", "", "--bad-lines skip", {(1, 2): 3}),
        (RATED + "1,3,not seen\n", "", "--missing='.*'", {(1, 2): 3}),
        (RATED + "1,3\n2,2,4\n", "", "--bad-lines skip", {(1, 2): 3, (2, 2): 4}),
        (RATED + "1,3,1e300\n", "", r"--missing=\S+", {(1, 2): 3}),
        (RATED + "1,2,5\n", "--duplicates error", "--duplicates last", {(1, 2): 5}),
        ("user;item;rating\n1;2;1,250\n", "", "--decimal ,", {(1, 2): 1.25}),
        ("user;item;rating\n1;2;1,250\n", "", r"--decimal \.", {(1, 2): 1250}),
        (
            "user,item,rating,ts\n1,2,3,5\n1,3,4,soon\n",
            "",
            "--time-column none",
            {(1, 2): 3, (1, 3): 4},
        ),
        (DATED, "--time-column date", "--time-format %d/%m/%Y", {(1, 2): 3, (2, 2): 5}),
        (DATED, "--time-column date", "--time-format %m/%d/%Y", {(1, 2): 4, (2, 2): 5}),
        (DATED, "", "--time-format | %d/%m/%Y", {(1, 2): 3, (2, 2): 5}),
        (
            "user,item,rating\nЮля,Чай,3\n".encode("cp1251"),
            "",
            "--encoding | cp1251",
            {("Юля", "Чай"): 3},
        ),
        (RATINGS + "50,100,-99\n", "", "--missing=-99", STARS),
        (
            RATINGS + "Total,7,360\n",
            "",
            "--margins keep",
            {(str(u), i): v for (u, i), v in STARS.items()} | {("Total", 7): 360},
        ),
        (PRICED, "", "--value-column none", ONES),
        (
            log("user,item,bill", lambda k, u, i: f"{u},{i},{k if k % 9 == 0 else ''}"),
            "",
            "--value-column none",
            ONES,
        ),
        (
            log("user,item,price,channel", lambda k, u, i: f"{u},{i},{i / 8},web"),
            "",
            "--value-column price",
            {(u, i): i / 8 for u, i in PAIRS},
        ),
        (
            log("user,item,event", lambda k, u, i: f"{u},{i},{'buy' if k % 5 else 'view'}"),
            "",
            "--event-column .*",
            ONES,
        ),
        (
            GRID + "Total,10,20,2\n",
            "",
            "--margins keep",
            CELLS | {("Total", c): v for c, v in zip("abc", (10, 20, 2), strict=True)},
        ),
        (GRID + "r1,7,2,1\n", "--layout wide", "--row-column name", CELLS | {("r1", "a"): 7}),
        (
            "a,b\n1,2\n".replace(",", "~"),
            "",
            "--separator | '~' --layout wide",
            {(0, "a"): 1, (0, "b"): 2},
        ),
    ],
    ids=lambda value: value if isinstance(value, str) and value[:2] == "--" else "",
)
def test_for_entries(run, text, flags, advice, expected):
    follow(run, text, f"{INGEST} {flags}", advice)
    assert entries_of(dc.read("store.zarr")) == expected


RANDOM = np.random.default_rng(0)
MOOD = RANDOM.integers(1, 6, 150)
WHOLE = pd.DataFrame(
    {
        "q1": MOOD,
        "q2": 6 - MOOD,
        "sugar": 80 + 10 * MOOD + RANDOM.integers(-2, 3, 150),
        "years": 6 + MOOD,
        "ill": (MOOD > 3).astype(int),
        "rock": np.array([0, 20, 10, 50, 21, 40])[MOOD],
        "side": np.where(MOOD > 2, "high", "low"),
    }
)
HOLES = np.arange(150) % 10 == 3


@pytest.mark.parametrize(
    ("column", "code", "flags", "advice"),
    [
        ("q1", 9, "", "--missing-in q1=9"),
        ("q1", -8, "", "--missing=-8"),
        ("sugar", 9999, "", "--missing=9999"),
        ("sugar", 0, "", "--missing-in sugar=0"),
        ("sugar", 0, "--missing 0", "--missing-in sugar=0"),
        ("sugar", "no answer", "", "--missing='.*'"),
        ("rock", "", "", "--category rock"),
        ("side", "", "", "--categories"),
    ],
)
def test_for_a_table_to_fill(run, column, code, flags, advice):
    holed = WHOLE.astype(object)
    holed.loc[HOLES, column] = code
    follow(run, holed.to_csv(index=False), f"{FILL} {flags}".strip(), advice)
    pd.testing.assert_frame_equal(pd.read_csv("out.csv"), WHOLE, check_dtype=False, rtol=0.05)


def test_for_columns_that_are_not_filled(run):
    words = WHOLE[["side", "q1"]].replace({"q1": dict(enumerate("abcde", 1))})
    follow(
        run, words.assign(side=words["side"].mask(HOLES)).to_csv(index=False), FILL, "--categories"
    )
    assert pd.read_csv("out.csv")["side"].tolist() == words["side"].tolist()
    tickets = WHOLE.assign(ticket=[f"A/{k}" if k % 7 == 6 else str(k) for k in range(150)])
    holed = tickets.assign(q1=tickets["q1"].mask(HOLES))
    follow(run, holed.to_csv(index=False), FILL, "--ignore-column | ticket")
    pd.testing.assert_frame_equal(pd.read_csv("out.csv"), tickets, check_dtype=False, rtol=0.05)


def test_a_result_that_was_not_detected_is_not_only_offered_as_a_hole(run):
    text = WHOLE.assign(q1=WHOLE["q1"].astype(object).replace(1, "ND")).to_csv(index=False)
    Path("in.csv").write_text(text)
    word = re.search(r"write (\S+)\)", run(FILL)[1])[1]
    Path("in.csv").write_text(text := text.replace("ND", word))
    assert run(FILL)[0] == 0 and Path("out.csv").read_text() == text
