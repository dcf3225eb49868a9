"""Lists judged on what came next, beside the trending list.

python -m benchmarks.future period   the last tenth of three logs, and what the fit said of it
python -m benchmarks.future weeks    MovieTweetings' last six weeks, each from a fit to those before
python -m benchmarks.future next     each row's last event in Amazon Beauty
python -m benchmarks.future cost     a fit with times against one without, at two sizes
"""

import gzip
import io
import sys
import time
import zipfile

import numpy as np
import pandas as pd

import distcomplete as dc
from benchmarks.ranking import TOP, ndcg, timed
from benchmarks.splits import data_folder

WEEK = 7 * 86_400
PAIR = ["user", "item"]


def log(name):
    """A frame of user, item and time, in seconds."""
    if name == "Online Retail":
        lines = pd.read_csv(data_folder() / "online_retail.csv.xz").query("Quantity > 0")
        lines = lines.dropna(subset="CustomerID").astype({"CustomerID": int})
        seconds = pd.to_datetime(lines["InvoiceDate"]).astype("datetime64[s]").astype(int)
        return pd.DataFrame(
            {"user": lines["CustomerID"], "item": lines["StockCode"], "time": seconds}
        )
    file = "movietweetings-100k.zip" if name == "MovieTweetings" else "ml-latest-small.zip"
    with zipfile.ZipFile(data_folder() / file) as archive:
        text = archive.read(next(each for each in archive.namelist() if "/ratings." in each))
    header = None if name == "MovieTweetings" else 0
    lines = pd.read_csv(io.BytesIO(text.replace(b"::", b",")), header=header)
    return lines.iloc[:, [0, 1, 3]].set_axis([*PAIR, "time"], axis=1)


def judged(model, past, future, repeats=False):
    """The NDCG of its lists, and that of the commonest columns of the past's last tenth."""
    future = future.loc[future["user"].isin(past["user"]), PAIR].drop_duplicates()
    had = past.groupby(PAIR).size().rename("count").reset_index()
    if not repeats:
        future = future.merge(had, how="left").query("count.isna()")[PAIR]
    rows = pd.DataFrame({"user": future["user"].unique()})
    recent = past.loc[past["time"] > past["time"].quantile(0.9), "item"].value_counts()[:1000]
    rival = rows.merge(recent.rename("recent").reset_index(), how="cross")
    rival = rival.merge(had.merge(rows), how="outer" if repeats else "left").fillna(0)
    rival = rival if repeats else rival[rival["count"] == 0]
    rival = rival.sort_values(["count", "recent"], ascending=False).groupby("user").head(TOP)
    rival = rival.assign(rank=rival.groupby("user").cumcount() + 1)
    rival = rival.rename(columns={"user": "row", "item": "column"})
    return ndcg(model.recommend(rows["user"], top=TOP, repeats=repeats), future), ndcg(
        rival, future
    )


def period(*seeds):
    for name in "MovieTweetings", "Online Retail", "MovieLens small":
        events = log(name)
        later = events["time"] > events["time"].quantile(0.9)
        for seed in map(int, seeds or "0"):
            model = dc.fit(events[~later], time_column="time", seed=seed)
            for repeats in (False, True)[: 1 + ("repeat_share" in model.summary)]:
                ours, trending = judged(model, events[~later], events[later], repeats)
                said = model.summary[f"validation{'_repeats' * repeats}_ndcg"]
                print(
                    f"{name}{', with repeats' * repeats}: {ours:.4f}, trending {trending:.4f}; "
                    f"the fit said {said:.4f}, {said / ours:.2f} times that",
                    flush=True,
                )


def weeks():
    events, model, ratios = log("MovieTweetings"), None, []
    for start in events["time"].max() - WEEK * np.arange(6, 0, -1):
        past, week = events.query(f"time <= {start}"), events.query(f"0 < time - {start} <= {WEEK}")
        model = dc.fit(past, time_column="time", warm_start=model)
        ours, trending = judged(model, past, week)
        ratios.append(ours / trending)
        print(f"{ours:.4f}, trending {trending:.4f}; said {model.summary['validation_ndcg']:.4f}")
    print(f"against trending: {np.mean(ratios):.2f} on average, {min(ratios):.2f} at the least")


def next_item():
    with gzip.open(data_folder() / "beauty_sequences.txt.gz", "rt") as file:
        lines = [[*map(int, line.split())] for line in file]
    events = [(user, item, k) for user, *items in lines for k, item in enumerate(items[:-1])]
    last = pd.DataFrame([(line[0], line[-1]) for line in lines], columns=PAIR)
    model, fitting = timed(dc.fit, pd.DataFrame(events, columns=[*PAIR, "k"]), order_column="k")
    lists, listing = timed(model.recommend, top=10)
    print(f"NDCG@10 {ndcg(lists, last, 10):.4f}, fit {fitting:.1f} s, lists {listing:.1f} s")


def cost():
    dc.fit(log("MovieTweetings")[:5000], time_column="time")  # compiles the kernels
    retail = log("Online Retail")
    fourfold = pd.concat(retail.assign(user=retail["user"] + 10**5 * k) for k in range(4))
    for events in log("MovieTweetings"), retail, fourfold:
        seconds = []
        for column in "none", "time":
            started = time.process_time()
            dc.fit(events[PAIR] if column == "none" else events, time_column=column)
            seconds.append(time.process_time() - started)
        print("{:,} events: {:.1f} CPU s without times, {:.1f} with".format(len(events), *seconds))


if __name__ == "__main__":
    {"period": period, "weeks": weeks, "next": next_item, "cost": cost}[sys.argv[1]](*sys.argv[2:])
