"""`fill` on holes that are not at random, and the truth of its errors, intervals and draws.

python -m benchmarks.holes outages FOLDER  # PM2.5 and metro, from FOLDER/tables
python -m benchmarks.holes series          # generated series of other shapes
python -m benchmarks.holes scarce          # a column that is known in few rows
python -m benchmarks.holes width           # the time for 250 columns, and for 251
python -m benchmarks.holes draws FOLDER    # a regression on red wines, pooled by Rubin's rules
"""

from __future__ import annotations

import argparse
import tempfile
import time
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import signal, stats
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer

import distcomplete as dc
from benchmarks.tables import factors

# A name, the true values of the cells to score, and the table with its holes.
Cases = Iterator[tuple[str, pd.DataFrame, pd.DataFrame]]
PREDICTORS = ["alcohol", "volatile_acidity", "sulphates"]


def with_outages(whole: pd.DataFrame, day: int, seed: int = 0) -> pd.DataFrame:
    """5% of the cells, two days of every third column, and runs of whole rows up to a day."""
    random = np.random.default_rng(seed)
    hidden = random.random(whole.shape) < 0.05
    for column in range(0, whole.shape[1], 3):
        hidden[random.integers(len(whole) - 2 * day) :][: 2 * day, column] = True
    for length in [1, 2, 3] * 5 + [day // 3] * 2 + [day]:
        hidden[random.integers(len(whole) - length) :][:length] = True
    return whole.mask(hidden)


def outages(folder: Path) -> Cases:
    whole, holed, metro = (
        pd.read_csv(folder / "tables" / name, index_col=0, parse_dates=True)
        for name in ("pm25_whole.csv.gz", "pm25_holed.csv.gz", "metro.csv")
    )
    whole[~whole.index.month.isin([3, 6, 9, 12])] = np.nan
    yield "PM2.5", whole, holed
    yield "metro", metro, with_outages(metro, 108)


def sensors(rows: int, columns: int, seed: int = 0) -> pd.DataFrame:
    """Hourly: three slow factors, a drift of each column's own, a daily season and noise."""
    random, hours = np.random.default_rng(seed), np.arange(rows)[:, None]
    common = signal.lfilter([0.25], [1, -0.97], random.normal(size=(rows, 3)), axis=0)
    own = signal.lfilter([0.2], [1, -0.9], random.normal(size=(rows, columns)), axis=0)
    season = np.sin(2 * np.pi * hours / 24 + random.normal(size=columns))
    values = common @ random.normal(size=(3, columns)) + own + season
    index = pd.date_range("2021-01-01", periods=rows, freq="h", name="time")
    return pd.DataFrame(values + random.normal(0, 0.1, values.shape), index).add_prefix("s")


def series() -> Cases:
    random = np.random.default_rng(1)
    whole = sensors(2000, 8)
    holed = with_outages(whole, 24)
    yield "2,000 × 8", whole, holed
    long = [each.melt(var_name="site", ignore_index=False) for each in (whole, holed)]
    yield "the same in long form", long[0], long[1]
    kept = random.random(len(whole)) < 0.7
    yield "30% of the timestamps missing", whole[kept], holed[kept]
    uneven = sensors(12_000, 8)[random.random(12_000) < 1 / 6]
    uneven.index += pd.to_timedelta(random.uniform(0, 1800, len(uneven)).round(), "s")
    yield "uneven steps", uneven, with_outages(uneven, 24)
    for rows, columns in (400, 1), (1500, 400), (50_000, 6):
        whole = sensors(rows, columns)
        yield f"{rows:,} × {columns}", whole, with_outages(whole, 24)


def race(cases: Cases) -> None:
    print("| | interpolation | fill | in empty rows | covered | in empty rows ", end="")
    print("| RMSE | as reported | seconds | of CPU |\n" + "|---" * 10 + "|")
    for name, whole, holed in cases:
        with tempfile.TemporaryDirectory() as folder:
            start, path = (
                np.array([time.perf_counter(), time.process_time()]),
                Path(folder, "c.parquet"),
            )
            summary = dc.fill(holed, cells=path, interval=0.9, return_summary=True)[1]
            seconds = [time.perf_counter(), time.process_time()] - start
            cells = pd.read_parquet(path)
        numbers = holed.select_dtypes("number")
        places = cells.row, numbers.columns.get_indexer(cells.column)
        lines = numbers.groupby(holed.get("site", np.zeros(len(holed)))).transform(
            lambda each: each.interpolate("time", limit_direction="both")
        )
        cells["truth"], cells["line"] = (
            each[numbers.columns].to_numpy()[places] for each in (whole, lines)
        )
        cells["empty"] = (numbers.count(axis=1).groupby(level=0).transform("sum") == 0).to_numpy()[
            cells.row
        ]
        cells = cells.dropna(subset="truth")
        misses, inside = (
            (cells.value - cells.truth).abs(),
            cells.truth.between(cells.lower, cells.upper),
        )
        said = cells.column.map({each["column"]: each["error"] for each in summary["by_column"]})
        figures = [
            (cells.line - cells.truth).abs().mean(),
            misses.mean(),
            misses[cells["empty"]].mean(),
        ]
        texts = [f"{each:.4g}" for each in figures]
        texts += [f"{each.mean():.1%}" for each in (inside, inside[cells["empty"]])]
        texts += [f"{np.sqrt(np.mean(each**2)):.3g}" for each in (misses, said)]
        print(f"| {name} |", " | ".join([*texts, *map("{:.0f}".format, seconds)]), "|", flush=True)


def scarce() -> None:
    """Among columns of noise, and among columns that have holes and depend on each other."""
    random = np.random.default_rng(0)
    for name, others, share in (
        ("noise", random.normal(size=(10_000, 5)), 0),
        ("related", factors(random, 10_000, 8, 3), 0.1),
    ):
        whole = pd.DataFrame(others).add_prefix("x")
        whole["lab"] = 100 + 10 * whole.x0 + random.normal(size=len(whole))
        holed = whole.mask(random.random(whole.shape) < share).assign(x0=whole.x0)
        holed["lab"] = whole.lab.where(random.permutation(len(whole)) < 100)
        fills = dc.fill(holed).lab, IterativeImputer().fit_transform(holed)[:, -1]
        errors = (np.sqrt(np.mean((each - whole.lab)[holed.lab.isna()] ** 2)) for each in fills)
        print("{}: fill {:.2f}, IterativeImputer {:.2f}".format(name, *errors))


def width() -> None:
    for columns in 4, 250, 251:  # The first loads the kernels.
        random = np.random.default_rng(0)
        whole = factors(random, 1000, columns, 8)
        hidden, start = random.random(whole.shape) < 0.2, time.process_time()
        misses = (dc.fill(np.where(hidden, np.nan, whole)) - whole)[hidden]
        seconds = time.process_time() - start
        print(f"{columns} columns: {seconds:.1f} s of CPU, RMSE {np.sqrt(np.mean(misses**2)):.3f}")


def regression(table: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """The slopes of quality on the predictors, and their variances."""
    design = np.column_stack([np.ones(len(table)), table[PREDICTORS]])
    slopes, squares = np.linalg.lstsq(design, table.quality)[:2]
    variances = np.diag(np.linalg.inv(design.T @ design)) * squares / (len(table) - len(slopes))
    return slopes[1:], variances[1:]


def pooled(tables: list[pd.DataFrame]) -> tuple[np.ndarray, np.ndarray]:
    """The slopes, and the half-widths of their 95% intervals."""
    slopes, variances = map(np.array, zip(*map(regression, tables), strict=True))
    within, between = variances.mean(axis=0), (1 + 1 / len(tables)) * slopes.var(axis=0, ddof=1)
    freedom = (len(tables) - 1) * (1 + within / between) ** 2
    return slopes.mean(axis=0), stats.t.ppf(0.975, freedom) * np.sqrt(within + between)


def draws(folder: Path, repeats: int, count: int = 20) -> None:
    wines = pd.read_csv(folder / "tables/red_wine.csv")
    truth, found = regression(wines)[0], {"fill": [], "chained": []}
    for seed in range(repeats):
        random = np.random.default_rng(seed)
        table = wines.sample(300, random_state=random, ignore_index=True)
        table[PREDICTORS] = table[PREDICTORS].mask(random.random((300, 3)) < 0.4)
        peer = IterativeImputer(sample_posterior=True, skip_complete=True).set_output(
            transform="pandas"
        )
        chained = [
            peer.set_params(random_state=count * seed + k).fit_transform(table)
            for k in range(count)
        ]
        found["fill"].append(pooled(dc.fill(table, draws=count, seed=seed)))
        found["chained"].append(pooled(chained))
    for name, results in found.items():
        slopes, widths = np.swapaxes(results, 0, 1)
        covered = (np.abs(slopes - truth) <= widths).mean(axis=0)
        print(
            name,
            "covers",
            covered.round(2),
            "with widths",
            2 * widths.mean(axis=0).round(4),
            end="",
        )
        print(", and slopes over the true ones", (slopes.mean(axis=0) / truth).round(2))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kind", choices=["outages", "series", "scarce", "width", "draws"])
    parser.add_argument("folder", nargs="?", type=Path)
    parser.add_argument("--repeats", type=int, default=60, help="of the regression")
    given = parser.parse_args()
    warnings.simplefilter("ignore", dc.DistcompleteWarning)
    warnings.filterwarnings("ignore", module="sklearn")
    if given.kind in ("outages", "series"):
        race(series() if given.kind == "series" else outages(given.folder))
    elif given.kind == "draws":
        draws(given.folder, given.repeats)
    else:
        {"scarce": scarce, "width": width}[given.kind]()


if __name__ == "__main__":
    main()
