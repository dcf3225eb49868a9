"""The predictor: an entry is offset + scale · (a_i + b_j + u_i · v_j)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from distcomplete.blocked.paged import Paged
from distcomplete.core.ids import UNKNOWN
from distcomplete.kernels import prediction as kernels
from distcomplete.linalg.inference import Posterior, Prior, packing
from distcomplete.linalg.lowrank import principal_axes
from distcomplete.training.cold_start import ColdStarts
from distcomplete.training.seen import Seen
from distcomplete.training.tables import Tables, distinct, lines_at, mapped, zeros
from distcomplete.training.training_set import TrainingSet, Units

NOISY = 0.01  # the share of the variance left unexplained above which predictions are clipped
TABLES = "means", "variances", "moments", "prior_means", "implied", "log_noises"


class FeaturePrior(NamedTuple):
    """The prior of an id, given its features. Each field is None if the fit had no use for it.

    A row's mean is `prior_mean`, plus its line of the table `prior_means`, plus what its pattern
    adds through the columns' table `implied`.
    """

    prior_mean: np.ndarray | None = None
    prior_precision: np.ndarray | None = None
    prior_coefficients: np.ndarray | None = None  # give `prior_means` from the user's features
    count_slopes: np.ndarray | None = None  # of the logarithm of the count

    @property
    def prior(self) -> Prior | None:
        if self.prior_mean is None or self.prior_precision is None:
            return None
        return Prior(self.prior_mean, self.prior_precision)


class SideFactors(NamedTuple):
    """The numbers of the rows, or of the columns."""

    means: Paged  # [factors, bias] of each id; zero where it is not known
    # A refined model stores the posterior of at least one side. That of the other, if not stored,
    # follows from the pattern, in which each of its ids then has all its entries in one tile.
    variances: Paged | None = None
    moments: Paged | None = None  # packed, without padding
    prior_means: Paged | None = None
    implied: Paged | None = None
    log_noises: Paged | None = None  # of each id's factor in the noise, if it is uneven
    prior: Prior | None = None  # of a refined model
    features: FeaturePrior = FeaturePrior()

    @classmethod
    def of(cls, tables: Tables, prior: Prior | None, features: FeaturePrior) -> SideFactors:
        """A table that is not in TABLES is passed over."""
        others = {name: tables.get(name) for name in TABLES[1:]}
        return cls(tables["means"], **others, prior=prior, features=features)

    @property
    def tables(self) -> Tables:
        return {name: table for name in TABLES if (table := getattr(self, name)) is not None}

    def take(self, indices: np.ndarray) -> np.ndarray:
        """The means, in double precision. Those of UNKNOWN are zeros."""
        return lines_at(self.means, indices).astype(np.float64)

    def noises(self, indices: np.ndarray) -> np.ndarray:
        """Each id's factor in the variance of the noise. That of UNKNOWN is 1."""
        if self.log_noises is None:
            return np.ones(len(indices), np.float32)
        return np.exp(lines_at(self.log_noises, indices)[:, 0])

    def table_for(self, indices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Means that include those of these indices, and the line of each. UNKNOWN is negative."""
        if self.means.in_memory:
            return np.ascontiguousarray(self.means.whole()), indices.astype(np.int64)
        touched, places = distinct(indices)
        return lines_at(self.means, touched), places

    def posterior(self, indices: np.ndarray) -> Posterior:
        assert self.variances is not None
        means, moments = self.means.take(indices).astype(np.float32, copy=False), None
        if self.moments is not None:
            layout = packing(means.shape[1])
            moments = layout.table(len(means))
            moments[:, : len(layout.rows)] = self.moments.take(indices)
        return Posterior(means, self.variances.take(indices), moments)


@dataclass(frozen=True)
class Predictor:
    training: TrainingSet
    rows: SideFactors
    columns: SideFactors
    rank: int
    noise: float | None = None  # a variance; None if the fit could not estimate it
    calibration: np.ndarray | None = None
    cold_starts: ColdStarts = (None, None)

    @classmethod
    def constant(cls, training: TrainingSet, noise: float | None = None) -> Predictor:
        """It predicts the mean everywhere."""
        rows, columns = (SideFactors(zeros(side.vocabulary, 1)) for side in training.sides)
        return cls(training, rows, columns, 0, noise)

    @property
    def sides(self) -> tuple[SideFactors, SideFactors]:
        return self.rows, self.columns

    @property
    def units(self) -> Units:
        return self.training.units

    @property
    def refined(self) -> bool:
        return any(side.variances is not None for side in self.sides)

    def tables(self, axis: int) -> Tables:
        return self.sides[axis].tables

    def with_tables(self, training: TrainingSet, tables: Sequence[Tables]) -> Predictor:
        pairs = zip(tables, self.sides, strict=True)
        rows, columns = (SideFactors.of(own, old.prior, old.features) for own, old in pairs)
        return replace(self, training=training, rows=rows, columns=columns)

    def for_tasks(self, intervals: bool) -> Predictor:
        """Without what predictions do not need, since it would travel to every worker."""
        rows, columns = (
            side._replace(features=FeaturePrior(*side.features[:2]))
            if intervals
            else SideFactors(side.means)
            for side in self.sides
        )
        recomputed = (rows.variances is None) != (columns.variances is None)
        training = self.training._replace(seen=Seen(self.training.seen.tiles if recomputed else []))
        training = training._replace(histories=None)
        return Predictor(training, rows, columns, self.rank, self.noise, self.calibration)

    def predict(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """At indices, which may be UNKNOWN. Not yet clipped."""
        entries = np.empty(len(rows))
        (left, own_rows), (right, own_columns) = map(
            SideFactors.table_for, self.sides, (rows, columns)
        )
        kernels.entries(left, right, own_rows, own_columns, entries)
        return self.units.values(entries, (rows == UNKNOWN) | (columns == UNKNOWN))

    def singular_values(self) -> np.ndarray:
        """In the user's units."""
        return (
            self.units.scale
            * principal_axes(_gram(self.rows.means), _triangle(self.columns.means))[1]
        )

    def truncated(self, rank: int) -> Predictor:
        """The best approximation of this rank. Its errors are not those that the fit measured."""
        if rank >= self.rank:
            return self
        left, right = self.rows.means, self.columns.means
        # With right = Q·R, the singular vectors are those that R gives, times Q = right·R⁺.
        factor = right.whole()[:, :-1] if right.in_memory else _triangle(right)
        transform, values, vectors = principal_axes(_gram(left), factor)
        roots = np.sqrt(np.maximum(values[:rank], np.finfo(float).tiny))
        left = mapped(left, partial(_times, transform[:, :rank] / roots))
        if right.in_memory:
            right = Paged.of(_with_factors(vectors[:, :rank] * roots, right.whole()))
        else:
            right = mapped(
                right, partial(_times, np.linalg.pinv(factor) @ vectors[:, :rank] * roots)
            )
        return Predictor(self.training, SideFactors(left), SideFactors(right), rank)


def tables_of(posterior: Posterior) -> dict[str, np.ndarray]:
    """As a side holds them."""
    tables = {"means": posterior.means, "variances": posterior.variances}
    if posterior.noises is not None:
        tables["log_noises"] = np.log(posterior.noises)[:, None]
    if posterior.moments is not None:
        tables["moments"] = np.ascontiguousarray(posterior.moments[:, : len(posterior.layout.rows)])
    return tables


def _gram(means: Paged) -> np.ndarray:
    pages = (page()[:, :-1].astype(np.float64) for page in means.pages)
    return np.sum([factors.T @ factors for factors in pages], axis=0)


def _triangle(means: Paged) -> np.ndarray:
    """R of the factors' QR decomposition, a page at a time (TSQR: Demmel et al., 2012)."""
    triangles = [np.linalg.qr(page()[:, :-1].astype(np.float64), "r") for page in means.pages]
    return np.asarray(np.linalg.qr(np.vstack(triangles), "r"))


def _times(transform: np.ndarray, means: np.ndarray) -> np.ndarray:
    return _with_factors(means[:, :-1] @ transform, means)


def _with_factors(factors: np.ndarray, means: np.ndarray) -> np.ndarray:
    return np.column_stack([factors, means[:, -1]]).astype(means.dtype)
