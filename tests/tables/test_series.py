"""Tables in time, and their totals."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose

import distcomplete as dc
from distcomplete.ingest.options import ReadOptions
from distcomplete.tables.layout import totals
from distcomplete.tables.layout.times import find_periods, find_timeline, read_times
from distcomplete.tables.learners.series import interpolate
from distcomplete.tables.source.columns import read_table

RANDOM = np.random.default_rng(0)
STEPS = RANDOM.normal(0, 0.1, (40, 12)) + RANDOM.normal(0.05, 0.05, (40, 1))
GROWTH = pd.DataFrame(
    np.exp(RANDOM.normal(6, 2, (40, 1)) + STEPS.cumsum(axis=1)),
    pd.Index([f"land {k}" for k in range(40)], name="country"),
    [str(year) for year in range(2005, 2017)],
)
HOLED = GROWTH.mask(RANDOM.random(GROWTH.shape) < 0.25)


def relative_error(filled):
    return np.abs(np.log(filled / GROWTH)).to_numpy()[HOLED.isna()].mean()


LOGS = relative_error(np.exp(np.log(HOLED).interpolate(axis=1, limit_direction="both")))


def test_years_in_columns_with_totals_and_an_empty_year():
    table = HOLED.assign(**{"2017": np.nan}, Total=HOLED.sum(axis=1))
    table.loc["World"] = table.sum(min_count=1)
    with pytest.warns(dc.DistcompleteWarning) as caught:
        filled = dc.fill(table)
    said = " ".join(str(each.message) for each in caught)
    assert "row 'World' and column 'Total'" in said and "('2017'): left empty" in said
    assert relative_error(filled.iloc[:40, :12]) < 1.02 * LOGS and filled["2017"].isna().all()


def test_an_exact_series_leaves_an_empty_year_empty_too():
    exact = HOLED * 0 + np.outer(np.linspace(1, 9, 40), np.linspace(1, 2, 12))
    with pytest.warns(dc.DistcompleteWarning, match="'2017'.*left empty"):
        assert dc.fill(exact.assign(**{"2017": np.nan})).isna().sum().sum() == 40


def test_a_line_for_each_country_and_year_in_any_order():
    long = HOLED.reset_index().melt("country", var_name="year", value_name="output")
    long = long.astype({"year": int}).sample(frac=1, random_state=0)
    filled, summary = dc.fill(long, return_summary=True)
    assert "a series in 'year', one for each 'country'" in summary["notes"][0]
    wide = filled.pivot(index="country", columns="year", values="output").rename(columns=str)
    assert relative_error(wide.loc[GROWTH.index]) < 1.15 * LOGS


def test_interpolation_stays_in_its_group():
    random = np.random.default_rng(0)
    times, groups, values = random.random(40), random.integers(2, size=40), random.random(40)
    values[::3] = np.nan
    found = interpolate(values[:, None], times, groups)[:, 0]
    for row in range(0, 40, 3):
        others = (groups == groups[row]) & ~np.isnan(values)
        order = np.argsort(times[others])
        assert_allclose(
            found[row], np.interp(times[row], times[others][order], values[others][order])
        )


@pytest.mark.parametrize(
    "names",
    [
        ["1999", "2000", "2002"],
        ["gdp_1999", "gdp_2000", "gdp_2001"],
        ["1999 [YR1999]", "2000 [YR2000]", "2001 [YR2001]"],
        ["2019-12", "2020-01", "2020-02"],
        ["2019Q4", "2020Q1", "2020Q2"],
        ["12/30/20", "12/31/20", "1/1/21"],
        ["Nov 2020", "Dec 2020", "Jan 2021"],
        ["Jan", "Feb", "Mar"],
        ["week_9", "week_10", "week_11"],
    ],
    ids=lambda names: names[0],
)
def test_columns_named_for_times(names):
    other, *periods = find_periods(["area", *names])
    assert np.isnan(other) and (np.diff(periods) > 0).all()


def test_numbered_columns_are_no_series():
    for names in ["0", "1", "2"], ["x1", "x2", "x3"], ["0.5", "1.5", "2.5"]:
        assert np.isnan(find_periods(names)).all()


@pytest.mark.parametrize("form", ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y %H:%M", "%d %b %Y"])
def test_a_column_of_dates(form):
    texts = pd.date_range("2020-03-01", periods=11).strftime(form)
    table = read_table(pd.DataFrame({"x": np.arange(11) / 7, "seen": texts}), ReadOptions())
    line = find_timeline(table, next(table.stretches(99)), ReadOptions())
    assert (np.diff(read_times(pa.array(texts), line.format)) == 86_400).all()


def test_totals_are_told_from_data():
    body, names = HOLED.to_numpy(), list(HOLED.index)
    assert totals.total_rows(body, ["Total Recall", *names[1:]]) == {}
    assert [*totals.total_rows(np.vstack([GROWTH.sum(), body]), ["Earth", *names])] == [0]
    parts = [body[:9], np.nansum(body[:9], axis=0), body[9:], np.nanmean(body, axis=0)]
    labels = [*names[:9], "Subtotal north", *names[9:], "Average"]
    assert [*totals.total_rows(np.vstack(parts), labels)] == [9, 41]
    true_total = np.column_stack([body, GROWTH.sum(axis=1)])
    assert totals.total_columns(true_total, np.zeros(13, bool)) == {}
