"""Time and columns in one Gaussian: a hole leans on its past, its future and the other columns.

Less its seasonal means, the table is a vector autoregression with correlated innovations e:

    x[t] = Σ_lag (a[lag] ∘ x[t − lag] + B[lag] f[t − lag]) + e[t]

Each column has its own weights a, and f are the leading principal components. Given those, the
holes' mean minimises Σ e[t]ᵀ S⁻¹ e[t], which is linear least squares. With noise on the right-hand
side the same solve gives a draw (Papandreou and Yuille, "Gaussian sampling by local perturbations",
2010). Draws and refits alternate (Nielsen, "The stochastic EM algorithm", 2000).
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.linalg.lapack import dpttrf, dpttrs
from scipy.ndimage import uniform_filter1d
from scipy.sparse.linalg import LinearOperator, cg

from distcomplete.tables.encoding import Cells
from distcomplete.tables.learners.rows import Rows
from distcomplete.tables.learners.series import interpolate
from distcomplete.tables.learners.slots import LEAD, Slots

# Chosen on generated series, and on known cells that were hidden in real ones.
FACTORS, RIDGE, SHRINKAGE = 6, 200.0, 0.03
ROUNDS, STEPS = 4, 10  # of EM, and of conjugate gradients in each; the last solve takes 6 × STEPS
FREEDOM, SPELL = 30, 5  # Student's t gives rough spells of so many steps less weight.
FEWEST_ROWS = 12
MANY_CYCLES = 30  # for a season to get lags; with fewer, they would only undo its means
SLIGHT = 0.05  # of the variance; a smaller difference between weekdays is left to the lags
FREE = 0.01  # the weight of the innovations before a series starts


def fit(rows: Rows, random: np.random.Generator) -> int:
    """Only a seed. Each stretch of a long table learns its own dynamics."""
    return int(random.integers(2**32))


def predict(seed: int, rows: Rows) -> np.ndarray:
    result, numbers = np.full(rows.features.shape, np.nan), rows.measurements
    cells = rows.cells._replace(values=rows.features[:, numbers])
    result[:, numbers] = autoregress(cells, np.random.default_rng(seed))[0]
    return result


def autoregress(cells: Cells, random: np.random.Generator) -> np.ndarray:
    """The holes' means, and one draw of them. NaN where a row has no time or a column no value."""
    result = np.full((2, *cells.values.shape), np.nan)
    assert cells.times is not None
    dated = np.flatnonzero(~np.isnan(cells.times))
    varying = np.flatnonzero(pd.DataFrame(cells.values[dated]).nunique() > 1)
    if len(np.unique(cells.times[dated])) < 2 or len(dated) < FEWEST_ROWS or not len(varying):
        return result
    cells = cells.take(dated)
    slots, values = Slots.of(cells), cells.values[:, varying]
    usual = _usual(values, cells.groups, slots)
    scales = np.nanstd(values - usual, axis=0) + 1e-6 * np.nanstd(values, axis=0)
    rest = pd.DataFrame((values - usual) / scales).groupby(slots.of_rows).mean()
    grid = rest.reindex(range(slots.length)).to_numpy()
    for each, solved in zip(result, _solved(grid, slots, random), strict=True):
        each[np.ix_(dated, varying)] = usual + scales * solved.T[slots.of_rows]
    return result


def _usual(values: np.ndarray, groups: np.ndarray | None, slots: Slots) -> np.ndarray:
    """Each series' mean, and the seasons' means as far as odd and even cycles agree on them."""
    frame = pd.DataFrame(values)
    means = frame.groupby(np.zeros(len(frame)) if groups is None else groups).transform("mean")
    usual = means.fillna(frame.mean()).to_numpy(copy=True)
    for period in slots.periods:
        cycles, phases = np.divmod(slots.ticks, period)
        whole, odd, even = (
            (frame - usual)[rows]
            .groupby(phases[rows])
            .mean()
            .reindex(range(period))
            .fillna(0)
            .to_numpy()
            for rows in (cycles == cycles, cycles % 2 == 1, cycles % 2 == 0)
        )
        if period == slots.periods[0]:
            usual += (whole * _agreement(whole.T, odd.T, even.T))[phases]
        else:  # A weekday has few examples, so weekdays that are alike share theirs.
            days = [each.reshape(period // slots.periods[0], -1) for each in (whole, odd, even)]
            sizes, axes = np.linalg.eigh(days[0] @ days[0].T)
            kept = _agreement(*(axes.T @ each for each in days))
            kept *= sizes > SLIGHT * period * (frame - usual).var().sum()
            usual += (axes * kept @ axes.T @ days[0]).reshape(period, -1)[phases]
    return usual


def _agreement(whole: np.ndarray, odd: np.ndarray, even: np.ndarray) -> np.ndarray:
    """The share of each line of means that is no noise."""
    return np.clip(np.sum(odd * even, axis=1) / (np.sum(whole**2, axis=1) + 1e-12), 0, 1)


def _solved(grid: np.ndarray, slots: Slots, random: np.random.Generator) -> list[np.ndarray]:
    """From here on, time runs along the last axis."""
    holes = np.ascontiguousarray(np.isnan(grid).T)
    start = interpolate(grid, np.arange(len(grid), dtype=float))
    x = np.ascontiguousarray(np.where(holes, start.T, grid.T), np.float32)
    seasons = [period for period in slots.periods if MANY_CYCLES * period < len(grid)]
    lags = [*range(1, LEAD + 1), *(period + k for period in seasons for k in (0, 1))]
    weights = np.ones(slots.length, np.float32)
    weights[slots.starts[:, None] + np.arange(LEAD)] = FREE
    # A slot without any value would only repeat what the last round believed.
    telling = (~holes).sum(axis=0) > 0
    telling[slots.starts + LEAD] = False
    for _ in range(ROUNDS):
        process = Process.of(x, sorted({*lags}), telling)
        e = process.innovations(x)
        sizes = uniform_filter1d(np.sum(process.precision @ e * e, axis=0), SPELL)
        weights[telling] = (FREEDOM + len(x)) / (FREEDOM + sizes[telling])
        noise = random.standard_normal(x.shape, np.float32) / np.sqrt(weights)
        x = process.solve(x, holes, weights, process.root @ noise, STEPS)
    return [process.solve(x * ~holes, holes, weights, np.zeros_like(x), 6 * STEPS), x]


class Process(NamedTuple):
    lags: list[int]
    own: np.ndarray  # a, for each column and lag
    axes: np.ndarray  # f = axes @ x
    shared: np.ndarray  # B, for each column and for each component and lag
    root: np.ndarray = np.empty(0)  # of S, the innovations' covariance
    precision: np.ndarray = np.empty(0)

    @classmethod
    def of(cls, x: np.ndarray, lags: list[int], telling: np.ndarray) -> Process:
        """The components are regressed out first, which leaves a small problem for each column."""
        axes = np.linalg.eigh(x @ x.T)[1][:, ::-1][:, : min(FACTORS, len(x) - 1)].T.copy()
        common = _lagged(axes @ x, lags).reshape(-1, x.shape[1]) * telling
        terms = _lagged(x, [*lags, 0])
        terms *= telling
        crossed = (terms @ common.T).astype(float)
        ridge = min(RIDGE, telling.sum() / 10) * np.eye(len(common))
        slopes = crossed @ np.linalg.inv(common @ common.T + ridge)
        grams = terms @ terms.transpose(0, 2, 1) - slopes @ crossed.transpose(0, 2, 1)
        pooled = grams.mean(axis=0)
        grams += pooled / max(telling.sum(), 1) * len(lags) ** 2 + 1e-3 * np.eye(len(pooled))
        own = np.linalg.solve(grams[:, :-1, :-1], grams[:, :-1, -1:])[..., 0]
        shared = slopes[:, -1] - np.einsum("cl,clk->ck", own, slopes[:, :-1])
        process = cls(lags, own.astype(np.float32), axes, shared.astype(np.float32))
        innovations = process.innovations(x)[:, telling].astype(float)
        width, count = innovations.shape
        covariance = innovations @ innovations.T / max(count, 1)
        share = min(SHRINKAGE + width / (width + count) / 2, 1)
        covariance += share * (np.diag(np.diag(covariance)) - covariance) + 1e-6 * np.eye(width)
        root, precision = np.linalg.cholesky(covariance), np.linalg.inv(covariance)
        return process._replace(root=root.astype(x.dtype), precision=precision.astype(x.dtype))

    def innovations(self, x: np.ndarray) -> np.ndarray:
        result = x - self.shared @ _lagged(self.axes @ x, self.lags).reshape(-1, x.shape[1])
        for k, lag in enumerate(self.lags):
            result[:, lag:] -= self.own[:, k, None] * x[:, :-lag]
        return result

    def adjoint(self, e: np.ndarray) -> np.ndarray:
        """Of `innovations`."""
        pulls = (self.shared.T @ e).reshape(len(self.axes), len(self.lags), e.shape[1])
        result, factors = e.copy(), np.zeros((len(self.axes), e.shape[1]), e.dtype)
        for k, lag in enumerate(self.lags):
            result[:, :-lag] -= self.own[:, k, None] * e[:, lag:]
            factors[:, :-lag] += pulls[:, k, lag:]
        return result - self.axes.T @ factors

    def solve(
        self, x: np.ndarray, holes: np.ndarray, weights: np.ndarray, target: np.ndarray, steps: int
    ) -> np.ndarray:
        """The table whose innovations are nearest to the target, by conjugate gradients from x.

        The preconditioner is each column's own chain. Without it a long gap takes as many steps.
        """

        def pull(e: np.ndarray) -> np.ndarray:
            return self.adjoint(self.precision @ e * weights)[holes]

        def product(step: np.ndarray) -> np.ndarray:
            moved[holes] = step
            return pull(self.innovations(moved))

        (columns, slots), moved = np.nonzero(holes), np.zeros_like(x)
        carry = self.own[:, :LEAD].sum(axis=1).clip(0, 0.98)[columns]
        own = np.diag(self.precision)[columns] * weights[slots]
        following = np.diag(self.precision)[columns] * np.r_[weights[1:], 0][slots]
        joined = np.r_[(np.diff(slots) == 1) & (np.diff(columns) == 0), False]
        diagonal, below, _ = dpttrf(own + following * carry**2, -(following * carry * joined)[:-1])
        shape = (len(slots),) * 2
        chains = LinearOperator(shape, lambda r: dpttrs(diagonal, below, r)[0], dtype=float)
        system, result = LinearOperator(shape, product, dtype=float), x.copy()
        result[holes] += cg(
            system, pull(target - self.innovations(x)), rtol=1e-4, maxiter=steps, M=chains
        )[0]
        return result


def _lagged(x: np.ndarray, lags: list[int]) -> np.ndarray:
    result = np.zeros((len(x), len(lags), x.shape[1]), x.dtype)
    for k, lag in enumerate(lags):
        result[:, k, lag:] = x[:, : max(x.shape[1] - lag, 0)]
    return result
