"""Events keep their time, order and kind. pandas says what they should be."""

import pickle

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import zarr

import distcomplete as dc
from distcomplete.blocked import events as events_module
from distcomplete.blocked.events import AgeScale
from distcomplete.blocked.splits import split_events, split_loaders
from distcomplete.cli import main
from distcomplete.ingest import partition, pipeline, shuffle, staging
from distcomplete.ingest.cache import parsed_source, save_parsed
from distcomplete.ingest.holdout import divide
from distcomplete.ingest.layouts.detect import open_source
from distcomplete.ingest.options import DAY, ReadOptions
from distcomplete.runtime.engine import Engine
from tests.ingest.helpers import entries_of, saved

pytestmark = pytest.mark.filterwarnings("error::distcomplete.DistcompleteWarning")
START, KINDS = 1_600_000_000, {"buy": 5.0, "view": 1.0}


def log(seed=0, size=600, shape=(30, 12)):
    random = np.random.default_rng(seed)
    user, item = (random.integers(count, size=size) for count in shape)
    frame = pd.DataFrame({"user": user * 3, "item": [f"i{each}" for each in item]})
    return frame.assign(
        rating=random.integers(1, 6, size) / 1,
        time=START + DAY * random.integers(40, size=size),
        place=random.integers(3, size=size),
        action=random.choice(list(KINDS), size),
    )


def events_of(observations, loaders=None):
    frames = []
    for block in (load() for load in loaders or observations.events.loaders):
        ids = observations.row_ids[block.rows], observations.column_ids[block.columns]
        kinds = block.kinds is not None and np.array(list(observations.events.kinds))[block.kinds]
        fields = {"value": block.values, "time": block.times, "step": block.steps, "action": kinds}
        frames.append(pd.DataFrame({"user": ids[0], "item": ids[1], **fields}))
    return pd.concat(frames, ignore_index=True)


def lines(frame, names):
    return list(frame[names].itertuples(index=False, name=None))


@pytest.fixture
def divided_finely(monkeypatch):
    monkeypatch.setattr(partition, "block_count", lambda entries: 3)
    monkeypatch.setattr(shuffle, "FAN_IN", 2)
    for name in ("HELD_ENTRIES", "SPILLED_ENTRIES"):
        monkeypatch.setattr(staging, name, 150)


@pytest.mark.parametrize("shape", [(30, 12), (6, 40)])
@pytest.mark.parametrize("moments", [["time"], ["place"], ["time", "place"], []])
def test_each_line_is_an_event_in_its_place(divided_finely, shape, moments):
    frame = log(shape=shape)
    options = {"events": KINDS, "value_column": "rating"}
    options |= {"time_column": "time" if "time" in moments else "none"}
    options |= {"order_column": "place"} if "place" in moments else {}
    found = dc.read(frame, **options)
    got = events_of(found).rename(columns={"value": "rating"})
    expected = frame.sort_values(["user", *moments, "item", "action", "rating"])
    basket = expected.groupby(["user", *moments]).ngroup()
    expected["step"] = basket - basket.groupby(expected["user"]).transform("min")
    names = ["user", "item", "action", "rating", "step", *(set(moments) - {"place"})]
    assert lines(got, names) == lines(expected, names)
    assert found.events[3:] == (600, "time" in moments, bool(moments), "time" in moments, KINDS)
    last = frame.sort_values(moments, kind="stable").groupby(["user", "item"])["rating"].last()
    assert entries_of(found) == last.to_dict()
    shuffled = dc.read(frame.sample(frac=1, random_state=1), **options)
    assert shuffled.events.digest == found.events.digest


@pytest.mark.parametrize("shape", [(30, 12), (6, 40)])
def test_stores_pickles_and_parsed_files_keep_them(divided_finely, tmp_path, monkeypatch, shape):
    frame, options = log(shape=shape), {"events": KINDS, "order_column": "place", "window": "30d"}
    held = dc.read(frame, **options)
    for number, half in enumerate((frame[:200], frame[200:])):
        save_parsed(open_source(half, ReadOptions(**options)), tmp_path / str(number))
    parsed = pipeline.ingest(parsed_source([tmp_path / "0", tmp_path / "1"]))
    copied = dc.read(held, store=tmp_path / "copy")
    monkeypatch.setattr(pipeline, "MEMORY_ENTRIES", 0)
    stored = dc.read(frame, store=tmp_path / "store", **options)
    for other in (parsed, copied, stored, *map(pickle.loads, map(pickle.dumps, (held, stored)))):
        pd.testing.assert_frame_equal(events_of(other), events_of(held))
        assert other.events[2:] == held.events[2:]
    root = zarr.open(tmp_path / "store", mode="r")
    assert root[root.attrs["distcomplete"]["generation"]]["events-00000"]["times"][0] > START
    data = pickle.dumps(stored)
    dc.read(frame.assign(time=frame["time"] + 1), store=tmp_path / "store", **options)
    with pytest.raises(dc.StoreError, match="was replaced"):
        pickle.loads(data).events.loaders[0]()


def test_without_times_there_are_no_events():
    frame = log()[["user", "item", "rating", "time"]]
    assert dc.read(frame, time_column="none").events is None
    assert dc.read(frame.assign(time=START)).events is None
    assert dc.read(frame.assign(time=np.nan)).events is None


@pytest.mark.parametrize("rule", ["last", "sum"])
@pytest.mark.parametrize("header", ["user,item,rating,time\n", ""])
def test_pairs_have_times_too(tmp_path, header, rule):
    path = saved(tmp_path, header + f"1,7,4,{START + 5}\n1,7,3,{START}\n2,8,5,{START}\n")
    found = dc.read(path, value_column="none", duplicates=rule)
    assert events_of(found)["time"].tolist() == [START, START + 5, START]
    assert found.maximum == (2 if rule == "sum" else 1)


@pytest.mark.parametrize(
    "written",
    [
        lambda seconds: seconds * 1000,
        lambda seconds: seconds * 10**9,
        lambda seconds: pd.to_datetime(seconds, unit="s"),
        lambda seconds: pd.to_datetime(seconds, unit="s").dt.strftime("%d.%m.%Y %H:%M:%S"),
    ],
)
def test_the_window_counts_back_from_the_latest_sound_time(divided_finely, written):
    frame = log()[["user", "item", "time"]]
    frame.loc[:2, "time"] = [0, 86_400, 5_700_000_000]
    frame.loc[3] = [1000, "gone", START]
    source = frame.assign(time=written(frame["time"]))
    with pytest.warns(dc.DistcompleteWarning, match="3 times are absurd"):
        whole, found = dc.read(source), dc.read(source, window="1w")
    facts = whole.summary["events"]
    assert (facts["first"], facts["last"], facts["without_time"]) == (START, START + 39 * DAY, 3)
    expected = frame[frame["time"].between(START + 33 * DAY, START + 39 * DAY)]
    assert sorted(lines(events_of(found), [*frame])) == sorted(lines(expected, [*frame]))
    assert found.summary["events"]["outside_window"] == len(frame) - len(expected)
    assert "gone" not in found.column_ids


def test_old_logs_future_logs_and_plain_numbers_are_not_absurd():
    frame = log()[["user", "item"]]
    for first, step in (("1960", "30D"), ("2150", "D")):
        dates = pd.date_range(first, periods=600, freq=step)
        assert dc.read(frame.assign(time=dates)).summary["events"]["without_time"] == 0
    counted = frame.assign(time=np.arange(600))
    assert dc.read(counted, window=50).events[3:7] == (50, True, True, False)
    with pytest.raises(dc.InputError, match="bare number"):
        dc.read(counted, window="50d")
    days = frame.assign(time=20240130 + np.arange(600) % 3 + 69 * (np.arange(600) % 3 == 2))
    assert dc.read(days, window="2d", time_format="%Y%m%d").events.count == 400


@pytest.mark.parametrize(
    ("cell", "problem", "time"),
    [("soon", "'soon' is not a time", -np.inf), (START * 1000, "is not in seconds", START)],
)
def test_a_faulty_time_is_refused_for_a_window_and_else_doubted(tmp_path, cell, problem, time):
    text = "user,item,time\n" + "".join(f"{k},1,{START + k}\n" for k in range(8)) + f"9,2,{cell}\n"
    path = saved(tmp_path, text)
    with pytest.raises(dc.InputError, match=f"line 10: .*{problem}"):
        dc.read(path, window="9d")
    with pytest.warns(dc.DistcompleteWarning, match=f"line 10: .*{problem}") as warned:
        assert events_of(dc.read(path, time_column="time"))["time"].iloc[-1] == time
        save_parsed(open_source(path, ReadOptions()), tmp_path / "parsed")
    assert len(warned) == 2
    assert dc.read(path, window="9d", bad_lines="skip").entries == 8
    assert dc.read(path, time_column="none").entries == 9


def test_a_log_that_needs_no_times_is_read_whatever_they_lack(tmp_path):
    saved(tmp_path, "user,item,date\n1,1,2024-01-02\n,,2024-01-02\n2,1,2024-01-03\n", "a.csv")
    saved(tmp_path, "user,item\n1,2\n", "b.csv")
    with pytest.warns(dc.DistcompleteWarning, match="only some entries have times"):
        assert lines(events_of(dc.read(tmp_path)), ["item", "step"]) == [(2, 0), (1, 1), (1, 0)]


def test_a_dask_frame_on_workers(client, tmp_path):
    frame = log(shape=(6, 40))[["user", "item", "time"]]
    found = dc.read(dd.from_pandas(frame, 3), store=tmp_path, client=client, window="30d")
    assert found.events[2:] == dc.read(frame, window="30d").events[2:]
    parts = [divide(found, "time", 0.2, each).train for each in (client, None)]
    assert parts[0].events.digest == parts[1].events.digest


def test_kinds_weigh_the_pairs(tmp_path):
    text = "when,who,what,how,order\n" + "2024-01-02,a,x,view,\n2024-01-03,a,x,buy,17\n"
    path = saved(tmp_path, text + "2024-01-04,b,y,view,\n2024-01-04,b,z,return,\n")
    names = {"time_column": "when", "row_column": "who", "column_column": "what"}
    with pytest.warns(dc.DistcompleteWarning, match="line 5: the kind 'return' has no weight"):
        assert entries_of(dc.read(path, events=KINDS, **names)) == {("a", "x"): 5, ("b", "y"): 1}
    with pytest.warns(dc.DistcompleteWarning, match="'view', 'buy', 'return' count alike"):
        assert dc.read(path, event_column="how", **names).events.count == 4
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in names.items()]
    flags += ["--event", "view=1", "--event", "buy=5", "--event", "return=0", "--duplicates=sum"]
    assert main(["ingest", str(path), str(tmp_path / "store"), *flags]) == 0
    assert entries_of(dc.read(tmp_path / "store")) == {("a", "x"): 6, ("b", "y"): 1}


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        (log(), {"window": "3m"}, "window must be"),
        (log(), {"window": 90}, "give --window a unit"),
        (log(), {"window": "9d", "time_column": "none"}, "needs times"),
        (log(), {"events": {"buy": -1}}, "events must be"),
        (log(), {"events": ["buy=1", "buy=2"]}, "each kind once"),
        (log(), {"events": {"like": 1}}, "--event-column"),
        (log(), {"order_column": "action"}, "position 0: the order"),
        (np.eye(4), {"window": "9d"}, "for long tables"),
    ],
)
def test_refusals(source, options, message):
    with pytest.raises(dc.InputError, match=message):
        dc.read(source, **options)


def test_a_timeline_measures_age_in_events(divided_finely, monkeypatch):
    frame = log(size=5000)[["user", "item"]]
    frame["time"] = np.random.default_rng(0).lognormal(size=5000).round(4)
    frame.loc[:9, "time"] = np.nan
    times, loaders = frame["time"].fillna(-np.inf).to_numpy(), dc.read(frame).events.loaders
    expected = (times[:, None] < times).mean(axis=1)
    expected[:10] = 1
    exact = AgeScale.of(loaders, Engine())
    np.testing.assert_allclose(exact.age(times), expected)
    assert exact.cut(0.1) == np.quantile(times, 0.9, method="inverted_cdf")
    assert (times > exact.cut(1e-9)).sum() == 1
    monkeypatch.setattr(events_module, "EXACT_TIMES", 0)
    rough = AgeScale.of(loaders, Engine()).thinned(200)
    assert len(rough.times) <= 200 and abs(rough.age(times) - expected).max() < 0.01


@pytest.mark.parametrize("shape", [(30, 12), (6, 40)])
@pytest.mark.parametrize("split", ["time", "last"])
def test_nothing_later_reaches_the_earlier_part(divided_finely, shape, split):
    frame = log(shape=shape)[["user", "item", "rating", "time"]]
    frame.loc[0, "user"] = 1000  # whose only event stays
    found = dc.read(frame, duplicates="sum")
    train, test, cut = divide(found, split, 0.2)
    own = frame.groupby("user")["time"]
    later = (frame["time"] == own.transform("max")) & (frame["time"] > own.transform("min"))
    if split == "time":
        later = frame["time"] > np.quantile(frame["time"], 0.8, method="inverted_cdf")
        assert cut == frame["time"][~later].max()
    for part, own in ((train, frame[~later]), (test, frame[later])):
        assert entries_of(part) == own.groupby(["user", "item"])["rating"].sum().to_dict()
        assert sorted(events_of(part)["time"]) == sorted(own["time"])
        assert part.rows.ids == found.rows.ids and part.columns.ids == found.columns.ids
    with pytest.raises(dc.InputError, match="--split random"):
        divide(dc.read(frame, time_column="none"), split, 0.2)


@pytest.mark.parametrize("shape", [(30, 12), (6, 40)])
def test_a_random_hold_out_takes_events_with_their_entry(divided_finely, shape):
    found = dc.read(log(shape=shape)[["user", "item", "time"]], duplicates="sum")
    for held_out in (False, True):
        events = events_of(found, split_events(found, 0.3, held_out=held_out))
        part = pickle.loads(pickle.dumps(found))
        part.loaders = split_loaders(found, 0.3, held_out=held_out)
        assert events.groupby(["user", "item"]).size().to_dict() == entries_of(part)
