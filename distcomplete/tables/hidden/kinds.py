"""The kinds of hole. Weights, errors and intervals are those of the hidden cells of its kind."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from distcomplete.tables.learners.gaussian import variances
from distcomplete.tables.learners.rows import Rows
from distcomplete.tables.learners.series import distances

# A walk's variance at a steps from one end of a gap and b from the other is ab / (a + b).
DEPTHS = (0.6, 1.1, 2.5, 7, 20)
EMPTINESS = (0.45, 0.9)  # the share of holes at that time, or in that row
LOSSES = (2, 6)  # without a series: a hole's variance, over that of the only hole in a row
SPELL = 25  # rows, over which the roughness of a series is taken
KINDS = 3 * (len(DEPTHS) + 1)


class Holes(NamedTuple):
    """Arrays with a value for each cell. Only those of the holes mean anything."""

    kinds: np.ndarray  # 3 × the depth in its gap + how little is known beside it
    doubts: np.ndarray  # by what factor its miss is expected to exceed that of a usual, lone hole
    gaps: np.ndarray  # the length of its gap, in steps; 0 outside a series
    events: np.ndarray  # its share of its gap, or of the outage in which nearly all is missing

    @classmethod
    def of(cls, rows: Rows) -> Holes:
        cells, encoding = rows.cells, rows.encoding
        holes = np.isnan(cells.values)
        measured = (encoding.levels == 0) & ~cells.are_times & (cells.times is not None)
        beside = holes[:, measured] if measured.any() else holes
        shares = beside.mean(axis=1)
        crowds = np.ones(len(holes))
        if cells.times is not None:
            at_once = pd.Series(shares).groupby(cells.times, dropna=False)
            shares = (shares + at_once.transform("mean").to_numpy()) / 2
            crowds = np.where(
                shares < EMPTINESS[-1], 1, at_once.transform("size") * beside.shape[1]
            )
        kinds = np.digitize(shares, EMPTINESS)[:, None].repeat(holes.shape[1], axis=1)
        doubts, gaps = np.ones(holes.shape), np.zeros(holes.shape)
        if cells.times is not None or not np.isnan(encoding.periods).all():
            before, after = distances(cells, encoding.periods)
            with np.errstate(divide="ignore"):
                kinds += 3 * np.digitize(1 / (1 / before + 1 / after), DEPTHS)
            # At the end of a series, a gap counts as far as the hole lies into it.
            gaps = np.where(np.isinf(before + after), np.minimum(before, after), before + after - 1)
            gaps = np.where(np.isinf(gaps), 0, np.maximum(np.round(gaps), 1))
            if cells.times is not None and measured.any():
                doubts[:, measured] = _roughness(rows)[:, None]
        elif len(rows.gaussian[0]):
            numbers, alone = encoding.levels == 0, 1 / np.diag(np.linalg.inv(rows.gaussian[1]))
            losses = (variances(rows.gaussian, rows.features) / alone)[:, encoding.starts[numbers]]
            kinds[:, numbers], doubts[:, numbers] = np.digitize(losses, LOSSES), np.sqrt(losses)
        return cls(kinds, doubts, gaps, 1 / (gaps.clip(1) * crowds[:, None]))

    @property
    def alone(self) -> np.ndarray:
        """Where nearly nothing is known beside the hole."""
        return self.kinds % 3 == 2

    def at(self, *places: np.ndarray) -> Holes:
        return Holes._make(each[places] for each in self)


def _roughness(rows: Rows) -> np.ndarray:
    """How much the series move about each row's time, over how much they usually do."""
    _, times, groups = rows.cells
    assert times is not None
    groups = np.zeros(len(times)) if groups is None else groups
    order = np.lexsort((times, groups))
    steps = (
        pd.DataFrame(rows.features[order][:, rows.measurements]).groupby(groups[order]).diff().abs()
    )
    sizes = (steps / steps.mean()).mean(axis=1).rolling(SPELL, SPELL // 5, center=True).mean()
    sizes = sizes.interpolate(limit_direction="both").fillna(1).to_numpy()
    return (1 + 2 * sizes[np.argsort(order)]) / 3  # shrunk, since few steps tell it


def stand_ins(kinds: np.ndarray, fewest: int) -> np.ndarray:
    """For each kind, the nearest of which there are so many; a harder one rather than an easier."""
    counts = np.bincount(kinds, minlength=KINDS)
    common = np.flatnonzero(counts >= min(fewest, counts.max()))
    steps = [own[:, None] - own[common] for own in np.divmod(np.arange(KINDS), 3)]
    return common[np.argmin(sum(np.abs(each) + each / 3 for each in steps), axis=1)]
