"""A table's cells as features of one scale, and back."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

SKEWED = 1.0  # the skewness from which a positive column may be taken in logarithms
VAST = 1.0  # the deviation of the logarithms from which it always is


class Cells(NamedTuple):
    """Rows of a table. A category is the number of its level, and NaN is a hole."""

    values: np.ndarray
    times: np.ndarray | None = None  # of the rows, if they are a series
    groups: np.ndarray | None = None  # which series each row is of, if there are several

    @classmethod
    def joined(cls, parts: list[Cells]) -> Cells:
        fields = zip(*parts, strict=True)
        return cls._make(None if each[0] is None else np.concatenate(each) for each in fields)

    def take(self, rows: np.ndarray | slice) -> Cells:
        return Cells._make(None if each is None else each[rows] for each in self)

    @property
    def are_times(self) -> np.ndarray:
        """Which of the columns hold the rows' times."""
        times = np.nan if self.times is None else self.times[:, None]
        known = ~np.isnan(self.values)
        return np.all(self.values == times, axis=0, where=known) & known.any(axis=0)


class Schema(NamedTuple):
    levels: np.ndarray  # of each column; 0 for numbers
    periods: np.ndarray  # the time that each column stands for, or NaN
    cycles: np.ndarray  # the lengths of those that the rows' times run through


class Encoding(NamedTuple):
    """A number is one feature, and a category an indicator for each level. The cycles come last."""

    levels: np.ndarray
    periods: np.ndarray
    cycles: np.ndarray
    shifts: np.ndarray  # what is added to a column before its logarithm is taken, or NaN
    roots: np.ndarray  # which columns are taken in square roots
    centres: np.ndarray  # of each feature
    scales: np.ndarray

    @classmethod
    def of(cls, cells: Cells, schema: Schema, logs: bool) -> Encoding:
        """Every column must vary. With `logs`, all positive, skewed ones go into logarithms."""
        shifts = _shifts(cells.values, schema.levels, schema.periods, logs)
        roots = np.zeros(len(shifts), bool)
        if cells.times is not None:
            for column in np.flatnonzero(
                (schema.levels == 0) & np.isnan(schema.periods) & ~cells.are_times
            ):
                shifts[column], roots[column] = _in_time(
                    cells.values[:, column], cells.groups is not None
                )
        plain = cls(*schema, shifts, roots, np.zeros(1), np.ones(1))
        features = ColumnRanges.of(plain.encode(cells))
        scales = np.where(features.varying, features.deviation, 1.0)
        for span in map(plain.span, np.flatnonzero(schema.levels)):
            scales[span] = np.linalg.norm(features.deviation[span])
        return plain._replace(centres=np.nan_to_num(features.mean), scales=scales)

    @property
    def owners(self) -> np.ndarray:
        """The column of each feature, but for those of the cycles."""
        return np.repeat(np.arange(len(self.levels)), np.maximum(self.levels, 1))

    @property
    def starts(self) -> np.ndarray:
        """The first feature of each column."""
        widths = np.maximum(self.levels, 1)
        return np.cumsum(widths) - widths

    def span(self, column: int | np.integer) -> slice:
        start = int(self.starts[column])
        return slice(start, start + max(int(self.levels[column]), 1))

    @property
    def series(self) -> tuple[np.ndarray, np.ndarray]:
        """The features of the columns that stand for times, in order; and those times."""
        columns = np.argsort(self.periods)[: np.count_nonzero(~np.isnan(self.periods))]
        return self.starts[columns], self.periods[columns]

    def encode(self, cells: Cells) -> np.ndarray:
        return self.standardise(self.expand(cells.values), cells.times)

    def expand(self, values: np.ndarray) -> np.ndarray:
        """With indicators in place of each category."""
        expanded = values[:, self.owners]
        for column in np.flatnonzero(self.levels):
            codes = values[:, [column]]
            indicators = codes == np.arange(self.levels[column])
            expanded[:, self.span(column)] = np.where(np.isnan(codes), np.nan, indicators)
        return expanded

    def standardise(self, expanded: np.ndarray, times: np.ndarray | None) -> np.ndarray:
        """A value that has no logarithm, as a later row may bring, becomes a hole."""
        features, logged = expanded.copy(), ~np.isnan(self.shifts)
        shifted = expanded[:, self.starts[logged]] + self.shifts[logged]
        features[:, self.starts[logged]] = np.log(np.where(shifted > 0, shifted, np.nan))
        rooted = self.starts[self.roots]
        features[:, rooted] = np.sqrt(np.maximum(expanded[:, rooted], 0))
        if times is not None:
            angles = 2 * np.pi * times[:, None] / self.cycles
            features = np.column_stack([features, np.sin(angles), np.cos(angles)])
        return np.ascontiguousarray((features - self.centres) / self.scales)

    def decode(self, features: np.ndarray) -> np.ndarray:
        """The values. A category is its largest indicator."""
        plain, logged = features * self.scales + self.centres, ~np.isnan(self.shifts)
        values = plain[:, self.starts]
        values[:, logged] = np.exp(np.minimum(values[:, logged], 700)) - self.shifts[logged]
        values[:, self.roots] = np.maximum(values[:, self.roots], 0) ** 2
        for column in np.flatnonzero(self.levels):
            values[:, column] = plain[:, self.span(column)].argmax(axis=1)
        return values

    def moved(self, values: np.ndarray, steps: np.ndarray) -> np.ndarray:
        """Numbers, after a step in the units of each column's feature."""
        steps = steps * self.scales[self.starts]
        logged = (values + self.shifts) * np.exp(np.minimum(steps, 100)) - self.shifts
        rooted = np.maximum(np.sqrt(np.abs(values)) + steps * self.roots, 0) ** 2
        return np.select([self.roots, np.isnan(self.shifts)], [rooted, values + steps], logged)


def _shifts(values: np.ndarray, levels: np.ndarray, periods: np.ndarray, logs: bool) -> np.ndarray:
    """The columns of a series share one decision, so that they stay comparable."""
    shifts, series = np.full(len(levels), np.nan), ~np.isnan(periods)
    for column in np.flatnonzero((levels == 0) & ~series):
        shifts[column] = _shift(values[:, column], logs)
    if series.any():
        shifts[series] = _shift(values[:, series], True)
    return shifts


def _in_time(values: np.ndarray, several: bool) -> tuple[float, bool]:
    """A series' shift, and whether to take its root instead: its noise grows with its level.

    Several series in one column are treated as they would be with a column for each time.
    """
    known = values[~np.isnan(values)]
    if known.min() < 0 or _skewness(known) < SKEWED / 2:
        return np.nan, False
    shift = _shift(known, True) if several or _skewness(np.sqrt(known)) > 1.5 * SKEWED else np.nan
    return shift, bool(np.isnan(shift))


def _shift(values: np.ndarray, logs: bool) -> float:
    known = values[~np.isnan(values)]
    if known.min() < 0 or (skewness := _skewness(known)) < SKEWED:
        return np.nan
    shift = 0.0 if known.min() > 0 else float(np.quantile(known[known > 0], 0.25))
    logged = np.log(known + shift)
    wanted = logs or logged.std() > VAST
    return shift if wanted and abs(_skewness(logged)) < 0.8 * skewness else np.nan


def _skewness(values: np.ndarray) -> float:
    centred = (values - values.mean()) / np.ptp(values)
    return float(np.mean(centred**3) / np.mean(centred**2) ** 1.5)


DOUBT = 2  # standard deviations of the noise
ALIKE = 0.9  # the share of columns whose range must hold the table's mean, to call them one scale


class ColumnRanges(NamedTuple):
    """Of each column's observed cells; NaN for a column that has none."""

    mean: np.ndarray
    deviation: np.ndarray
    minimum: np.ndarray
    maximum: np.ndarray
    floor: np.ndarray  # a bound that the column seems to have by its nature, or −∞
    ceiling: np.ndarray

    @classmethod
    def of(cls, table: np.ndarray) -> ColumnRanges:
        minimum, maximum = np.fmin.reduce(table), np.fmax.reduce(table)
        counts = np.maximum(np.count_nonzero(~np.isnan(table), axis=0), 1)
        # Brought to [0, 1] first, so that squares neither overflow nor vanish.
        width = np.where(maximum > minimum, maximum - minimum, 1.0)
        unit = (table - minimum) / width
        centre = np.nansum(unit, axis=0) / counts
        spread = np.sqrt(np.nansum((unit - centre) ** 2, axis=0) / counts)
        limits = _floor(table, minimum), -_floor(-table, -maximum)
        return cls(minimum + centre * width, spread * width, minimum, maximum, *limits)

    @property
    def varying(self) -> np.ndarray:
        return self.deviation > 0

    @property
    def empty(self) -> np.ndarray:
        return np.isnan(self.mean)

    def standardised(self, table: np.ndarray) -> np.ndarray:
        """A constant column says nothing about the others, so it is all holes."""
        return (table - self.mean) / np.where(self.varying, self.deviation, np.nan)

    def restrained(self, fills: np.ndarray, noise: np.ndarray | float) -> np.ndarray:
        """A fill leaves its column's range only if noise of this size cannot explain the gap."""
        inside = np.clip(fills, self.minimum, self.maximum)
        beyond = np.where(np.abs(fills - inside) > DOUBT * noise, fills, inside)
        return np.clip(beyond, self.floor, self.ceiling)

    def share_a_scale(self) -> bool:
        mean = np.nanmean(self.mean)
        holds = (self.minimum <= mean) & (mean <= self.maximum)
        return bool(holds[~self.empty].mean() >= ALIKE)


def _floor(table: np.ndarray, minimum: np.ndarray) -> np.ndarray:
    """A minimum that recurs is the end of a scale. Else a column is taken to keep its sign."""
    recurs = np.count_nonzero(table == minimum, axis=0) > 1
    return np.where(recurs, minimum, np.where(minimum >= 0, 0.0, -np.inf))
