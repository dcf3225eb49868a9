"""Logs, lists and baskets as people publish them, under any names; and the advice of refusals."""

import re
import shlex
import warnings

import numpy as np
import pandas as pd
import pytest

import distcomplete as dc
from distcomplete.cli.arguments import build_parser
from distcomplete.cli.flags import read_options
from distcomplete.ingest import staging
from distcomplete.ingest.ambiguity import AmbiguousInput
from distcomplete.ingest.layouts.detect import read_pairs
from distcomplete.ingest.options import ReadOptions
from distcomplete.ingest.zeros import without_zeros
from tests.ingest.helpers import entries, entries_of, saved

pytestmark = pytest.mark.filterwarnings("ignore::distcomplete.DistcompleteWarning")


def shop(orders=150):
    rng = np.random.default_rng(0)
    order = np.repeat(np.arange(orders), rng.integers(2, 7, orders))
    user, item = rng.integers(100, 150, orders)[order], rng.integers(500, 540, len(order))
    event = rng.choice(["view", "cart", "buy"], len(order), p=[0.8, 0.15, 0.05])
    return pd.DataFrame(
        {
            "order_id": 9000 + order,
            "user": user,
            "item": item,
            "title": [f"a thing, no. {k}" for k in item],
            "date": pd.Timestamp("2024-01-01") + pd.to_timedelta(order, "D"),
            "ts": 1_700_000_000 + 50 * np.arange(len(order)),
            "price": rng.uniform(1, 99, 540).round(2)[item],
            "event": event,
            "receipt": pd.Series(order, dtype="Int64").where(event == "buy"),
            "device": rng.choice(["web", "app"], len(order)),
            "land": np.array(["FR", "DE", "IT"])[user % 3],
            "quantity": rng.choice([1, 2, 6, 12, -1, -2], len(order), p=[0.4, *[0.12] * 5]),
            "stars": rng.integers(1, 6, len(order)),
        }
    )


def spellings(folder, frame):
    """With its names, with names that say nothing, and with none."""
    yield saved(folder, frame.to_csv(index=False))
    for header in ([chr(97 + k) * 3 for k in range(frame.shape[1])], False):
        yield saved(folder, frame.to_csv(index=False, header=header, sep=";", decimal=","))


def said(source, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = dc.read(source, **options)
    return found, " ".join(str(warning.message) for warning in caught)


def keywords(flags):
    return read_options(build_parser().parse_args(["ingest", "a", "b", *flags]))


def ones(rows, columns):
    return dict.fromkeys(zip(rows, columns, strict=True), 1)


@pytest.mark.parametrize(
    "names",
    [
        "ts user event item receipt",
        "user item event",
        "user item device",
        "user item date device land",
        "date user item price",
        "user date title",
        "order_id date user item title price",
        "order_id item price date user land",
    ],
)
def test_no_column_of_a_log_is_a_rating(tmp_path, names):
    frame = shop()[names.split()]
    pairs = list(zip(frame["user"], frame["item" if "item" in frame else "title"], strict=True))
    for path in spellings(tmp_path, frame):
        found = dc.read(path)
        assert entries_of(found) == dict.fromkeys(pairs, 1) and found.summary["detected"]["pairs"]
        assert (found.events is not None) == bool({"ts", "date"} & {*frame})
        ((rows, columns),) = read_pairs(path, ReadOptions())
        assert list(zip(rows.to_pylist(), columns.to_pylist(), strict=True)) == pairs


@pytest.mark.parametrize(
    "names", ["user item stars ts", "user item stars device", "land title quantity"]
)
def test_values_stay_values(tmp_path, names):
    frame = shop()[names.split()].drop_duplicates(names.split()[:2])
    for path in spellings(tmp_path, frame.replace({-1: 3, -2: 40})):
        assert not dc.read(path).summary["detected"].get("pairs")


def test_a_panel_keeps_its_dates_as_ids(tmp_path):
    days = pd.date_range("2024-01-01", periods=30).strftime("%Y-%m-%d")
    frame = pd.MultiIndex.from_product([days, range(9)]).to_frame(False, ["date", "station"])
    frame["level"] = np.random.default_rng(0).integers(0, 40, len(frame))
    for path in spellings(tmp_path, frame):
        assert entries(path) == list(frame.itertuples(index=False, name=None))


def test_a_shops_export_gives_purchases_net_of_returns(tmp_path, client, monkeypatch):
    frame = shop()[["order_id", "item", "title", "quantity", "date", "price", "user", "land"]]
    frame["user"] = frame["user"].where(frame["order_id"] % 5 > 0)
    net = frame.groupby(["user", "item"])["quantity"].transform("sum")
    bought = frame[(net > 0) & (frame["quantity"] > 0)]
    for path in spellings(tmp_path, frame):
        found, text = said(path)
        assert entries_of(found) == ones(bought["user"], bought["item"])
        assert found.shape == (bought["user"].nunique(), bought["item"].nunique())
        assert found.events.count == len(bought)
        assert found.summary["guests"] == frame["user"].isna().sum() and "guests" in text
    monkeypatch.setattr(staging, "SPILLED_ENTRIES", 100)
    halves = [saved(tmp_path, frame[k::2].to_csv(index=False), f"{k}.csv") for k in (0, 1)]
    spread = dc.read(halves, store=tmp_path / "store", client=client)
    assert entries_of(spread) == entries_of(found)


def test_the_kinds_are_named_with_flags_that_weigh_them():
    frame = shop()[["user", "item", "event"]].drop_duplicates(["user", "item"])
    flags = shlex.split(re.search("--event-column.*", said(frame)[1])[0].replace("buy=1", "buy=5"))
    weighed = entries_of(dc.read(frame, **keywords(flags)))
    assert weighed == {(u, i): 5 if e == "buy" else 1 for u, i, e in frame.to_numpy()}


@pytest.mark.parametrize(
    ("names", "options", "message"),
    [
        ("user item price", {}, "as a price does; --value-column none"),
        ("user item receipt", {}, "have no value in 'receipt'.*--value-column none"),
        ("land device stars", {}, "repeats of a pair"),
    ],
)
def test_a_doubtful_reading_is_never_silent(names, options, message):
    assert re.search(message, said(shop()[names.split()], **options)[1])


LISTS = {7: [30, 10, 20, 10], 3: [20], 5: [40, 30], 9: [10, 50, 20], 4: [50, 40, 30, 20, 10]}
BASKETS = [["rye bread", "tea"], ["tea"], ["jam, red", "tea", "ham"], ["ham", "rye bread"]]
BASKETS += [["tea", "ham", "oil", "rye bread"]]
PADDED = pd.DataFrame([dict(enumerate(basket)) for basket in BASKETS])
LISTED = {(row, item): 1 for row, items in LISTS.items() for item in items}
BOUGHT = {(row, item): 1 for row, items in enumerate(BASKETS) for item in items}


def lists(line="{} {}", mark=" "):
    return "".join(line.format(k, mark.join(map(str, v))) + "\n" for k, v in LISTS.items())


@pytest.mark.parametrize("top", ["", "# a note\n\n", "Plays 2024\nuser items\n"])
@pytest.mark.parametrize(
    "text",
    [lists(), lists("{},{},,", ","), lists("{}\t{}"), lists("{}: {}"), lists('{},"{}"', ",")],
)
def test_lists_keep_their_order(tmp_path, top, text):
    for content in (top + text, (top + text).replace("\n", "\r\n\r\n").encode("utf-16")):
        found = dc.read(saved(tmp_path, content), layout="lists")
        assert entries_of(found) == LISTED
        columns = np.concatenate([load().columns for load in found.events.loaders])
        in_order = [item for row in sorted(LISTS) for item in LISTS[row]]
        assert found.columns.ids.take(columns).to_pylist() == in_order


def test_baskets_are_numbered_through_files_and_frames(tmp_path):
    frame = PADDED.add_prefix("Item ")
    files = [saved(tmp_path, frame[k : k + 3].to_csv(index=False), f"{k}.csv") for k in (0, 3)]
    for source in (files, frame, pd.DataFrame({"items": BASKETS})):
        assert entries_of(dc.read(source, layout="baskets")) == BOUGHT


@pytest.mark.parametrize("top", ["Till 4, March\n\n", "sep=;\n"])
def test_a_title_is_no_basket(tmp_path, top):
    text = top + "".join(";".join(basket) + "\n" for basket in BASKETS * 20)
    assert dc.read(saved(tmp_path, text), layout="baskets").shape == (100, 5)


def test_whole_numbers_beside_a_day_and_an_id_stay_values_and_are_questioned():
    log = shop().drop_duplicates(["user", "item"])
    dated = log[["date", "user", "item"]].set_axis(["day", "who", "what"], axis=1)
    found, text = said(dated)
    assert found.entries == len(dated.drop_duplicates(["day", "who"]))
    assert "--value-column none for ids" in text
    assert entries_of(dc.read(dated, value_column="none")) == ones(log["user"], log["item"])


def test_even_a_few_repeats_within_a_day_are_questioned():
    days = pd.date_range("2024-01-01", periods=200).astype(str)
    rng = np.random.default_rng(0)
    log = {"who": rng.integers(200, size=2000), "on": rng.choice(days, 2000)}
    assert "may be ids" in said(pd.DataFrame(log | {"what": rng.integers(90, size=2000)}))[1]


def test_an_order_number_shows_kinds_in_any_language(tmp_path):
    log = shop()[["ts", "user", "event", "item", "receipt"]]
    log["event"] = log["event"].map({"view": "gesehen", "cart": "korb", "buy": "gekauft"})
    log["ts"] = pd.to_datetime(log["ts"], unit="s")
    for path in spellings(tmp_path, log):
        assert entries_of(dc.read(path)) == ones(log["user"], log["item"])


def refusals():
    """A text, and what its readings must give, by the flags that choose them."""
    log = shop().drop_duplicates(["user", "item"]).assign(plays=lambda f: f.index % 7)
    pairs = ones(log["user"], log["item"])
    stars, plays = (log.set_index(["user", "item"])[k].to_dict() for k in ("stars", "plays"))
    csv = PADDED.to_csv(index=False, header=False)
    yield lists(), {"lists": LISTED}
    yield csv, {"baskets": BOUGHT}
    yield re.sub(",+\n", "\n", csv), {"baskets": BOUGHT}
    rated = log[["user", "item", "stars", "plays"]].rename(columns={"stars": "nota"})
    yield rated.to_csv(index=False), {"nota": stars, "plays": plays, "none": pairs}
    liked = log[["user", "item"]].assign(liked=np.where(log["stars"] > 3, "yes", "no"))
    fans = liked[liked["liked"] == "yes"]
    yield liked.to_csv(index=False), {"--event=yes=1": ones(fans["user"], fans["item"])}
    pages = log[["user", "title"]].assign(title=log.index % 31, page=log["title"])
    pages["title"] = "t" + pages["title"].astype(str)
    yield (
        pages.to_csv(index=False, header=["user", "a", "b"]),
        {"b": ones(log["user"], log["title"])},
    )
    grid = {
        (r, c): v
        for r, line in enumerate([[1, 1, 2, 3], [1, 2, 4, 5], [2, 1, 6, 7]])
        for c, v in zip("abcd", line, strict=True)
    }
    yield "a,b,c,d\n1,1,2,3\n1,2,4,5\n2,1,6,7\n", {"wide": grid}


@pytest.mark.parametrize(("text", "expected"), list(refusals()), ids=lambda value: "")
def test_each_command_that_a_refusal_offers_reads_what_it_says(tmp_path, text, expected):
    def follow(flags):
        try:
            return {"".join(flags[-1:]): entries_of(dc.read(path, **keywords(flags)))}
        except AmbiguousInput as error:
            lines = error.commands(["ingest", "a", "b", *flags]).splitlines()
        return {k: v for line in lines for k, v in follow(shlex.split(line)[4:]).items()}

    path = saved(tmp_path, text)
    found = follow([])
    assert len(found) > 1 and {key: found[key] for key in expected} == expected


@pytest.mark.parametrize("names", ["ts user event item", "order_id user item stars", "user item"])
def test_totals_fences_titles_and_units_are_no_events(tmp_path, names):
    frame = shop()[names.split()]
    header, *lines = frame.to_csv(index=False).splitlines()
    plain, width = entries_of(dc.read(frame)), frame.shape[1]
    total, units = "Total" + ",812" * (width - 1), ",".join(["(number)"] * width)
    for above, below in [
        (["```csv", header], ["```"]),
        (["Sales in March", "", header], [total, "," * (width - 1)]),
        ([header, units], []),
    ]:
        found, text = said(saved(tmp_path, "\r\n".join([*above, *lines, *below]).encode("utf-16")))
        assert entries_of(found) == plain and ("left out the totals" in text) == (total in below)


@pytest.mark.parametrize("pair", [("Ann", "ann"), ("AB1", "ＡＢ１"), ("ｶ", "カ")])
def test_ids_that_differ_in_case_or_width_are_doubted(pair):
    found, text = said(([*pair, "Bo"], ["x", "y", "X1"]))
    assert found.shape == (3, 3) and "1 of the row ids" in text and "column ids" not in text
    assert all(ascii(one) in text for one in pair)


def test_a_full_grid_loses_its_zeros_for_implicit_feedback():
    taken = np.random.default_rng(0).random((9, 30)) < 0.2
    grid = dc.read(taken.astype(float))
    assert entries_of(without_zeros(grid)) == ones(*np.nonzero(taken))
    assert without_zeros(seen := dc.read(([1, 2], [1, 2], [0, 1]))) is seen


def test_online_retail_as_it_is(real_data):
    frame = pd.read_csv(path := real_data / "online_retail.csv.xz", dtype={"StockCode": str})
    net = frame.groupby(["CustomerID", "StockCode"])["Quantity"].sum()
    assert entries_of(dc.read(path)) == dict.fromkeys(net.index[net > 0], 1)
