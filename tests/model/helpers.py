"""Small fitted models, with their data kept as dense arrays for plain formulas to check."""

from contextlib import contextmanager
from dataclasses import replace
from functools import cache
from typing import NamedTuple
from unittest import mock

import numpy as np
import pytest

import distcomplete as dc
from distcomplete.blocked.paged import Paged
from distcomplete.ingest import partition
from distcomplete.model.parts import Parts

# Earlier releases stored only the short side's posterior: "whole", or else its "variances" alone.
TRAITS = ["tall", "broad weighted", "tall whole", "broad whole weighted", "broad variances"]
every_case = pytest.mark.parametrize("traits", TRAITS)
both_orientations = pytest.mark.parametrize("traits", ["tall", "broad"])
EMPTY_ROW, EMPTY_COLUMN = 3, 5


class Case(NamedTuple):
    """Ids are positions. A weight of zero marks an entry that the model has not seen."""

    model: dc.Model
    values: np.ndarray
    weights: np.ndarray


def noisy_matrix(height, width, seed=0, noise=0.4):
    random = np.random.default_rng(seed)
    signal = random.normal(size=(height, 3)) @ random.normal(size=(3, width))
    signal += 3 + random.normal(size=(height, 1)) + random.normal(size=width)
    return 10 * (signal + random.normal(0, noise, signal.shape))


def with_holes(values, share, seed=1):
    return np.where(np.random.default_rng(seed).random(values.shape) < share, np.nan, values)


def entries(values, weights, first_row=0):
    rows, columns = np.nonzero(weights)
    return rows + first_row, columns, values[rows, columns], weights[rows, columns]


def all_pairs(shape):
    return [each.ravel() for each in np.indices(shape)]


def dense(model):
    return model.predict(*all_pairs(model.shape)).reshape(model.shape)


@contextmanager
def blocks(count):
    with (
        mock.patch.object(partition, "block_count", lambda entries: count),
        mock.patch("distcomplete.solvers.ranking.log.block_count", lambda entries: count),
    ):
        yield


@cache
def case(traits, **options):
    """Three blocks, an empty row and an empty column."""
    values = noisy_matrix(*((40, 90) if "broad" in traits else (90, 40)))
    random = np.random.default_rng(1)
    weights = (random.random(values.shape) < 0.5).astype(float)
    weights[EMPTY_ROW] = weights[:, EMPTY_COLUMN] = 0
    if "weighted" in traits:
        weights *= random.uniform(1, 8, values.shape)
    with blocks(3):
        observations = _read(values, weights, "weighted" in traits)
        model = dc.fit(observations, **{"refine": True} | options)
    assert len(observations.loaders) == 3
    if "whole" in traits or "variances" in traits:
        model = _as_released(model, "broad" in traits, "whole" in traits)
    return Case(model, values, weights)


def _as_released(model, flipped, whole):
    long, short = model._parts.predictor.sides[:: -1 if flipped else 1]
    if whole:
        posterior = short.posterior(np.arange(len(short.means)))
        squares = posterior.second_moments()
        squares[:, 1] += np.sqrt(posterior.variances[:, :2].prod(axis=1)) / 2  # a covariance
        short = short._replace(moments=Paged.of(squares[:, : len(posterior.layout.rows)].copy()))
    rows, columns = (long._replace(variances=None), short)[:: -1 if flipped else 1]
    return altered(model, rows=rows, columns=columns)


def _read(values, weights, weighted):
    from distcomplete.core.ids import as_ids
    from distcomplete.ingest.layouts.detect import open_source
    from distcomplete.ingest.options import ReadOptions
    from distcomplete.ingest.pipeline import ingest

    source = open_source(entries(values, weights)[: 3 + weighted], ReadOptions())
    height, width = map(np.arange, values.shape)
    return ingest(source._replace(row_ids=as_ids(height), column_ids=as_ids(width)))


def altered(model, **changes):
    """With other fields in its predictor."""
    return dc.Model(Parts(replace(model._parts.predictor, **changes), None), model._facts)


def covariances(model, weights):
    """Of each row's and each column's [factors, bias], by inverting each precision matrix."""
    parameters = model._parts.predictor
    flipped, size = parameters.rows.variances is not None, model.rank + 1
    if flipped and parameters.columns.variances is not None:
        return [side.variances.whole()[:, :, None] * np.eye(size) for side in parameters.sides]
    long, short = parameters.sides[:: -1 if flipped else 1]
    posterior = short.posterior(np.arange(len(short.means)))
    if posterior.moments is None:
        spread = posterior.variances[:, :, None] * np.eye(size)
    else:
        lower = np.tril_indices(size + 1)
        squares = np.zeros((len(posterior.means), size + 1, size + 1))
        squares[:, lower[0], lower[1]] = posterior.moments[:, : len(lower[0])]
        squares[:, lower[1], lower[0]] = posterior.moments[:, : len(lower[0])]
        squares = np.delete(np.delete(squares, -2, axis=1), -2, axis=2)
        spread = squares - np.einsum("ni,nj->nij", posterior.means, posterior.means, dtype=float)
    by_long = (weights.T if flipped else weights) / parameters.units.mean_weight
    solved = precisions(by_long, posterior.means, spread, long.prior, parameters.noise)
    return (inverse(solved, model), spread)[:: -1 if flipped else 1]


def inverse(precision, model):
    """The best independent approximation of a Gaussian keeps the diagonal of its precision."""
    return np.linalg.inv(precision * np.eye(model.rank + 1) if independent(model) else precision)


def independent(model):
    return all(side.moments is None for side in model._parts.predictor.sides)


def slopes(means):
    """An entry is x·[v, 1] + b: these are the [v, 1]."""
    return np.column_stack([means[:, :-1], np.ones(len(means))])


def precisions(weights, means, spread, prior, noise):
    squares = np.einsum("ni,nj->nij", slopes(means), slopes(means))
    squares[:, :-1, :-1] += spread[:, :-1, :-1]
    return prior.precision + np.einsum("mn,nij->mij", weights, squares) / noise


def entry_variances(left, left_spread, right, right_spread):
    return (
        np.einsum("ni,mij,nj->mn", slopes(right), left_spread, slopes(right))
        + np.einsum("mi,nij,mj->mn", slopes(left), right_spread, slopes(left))
        + np.einsum("mij,nij->mn", left_spread[:, :-1, :-1], right_spread[:, :-1, :-1])
    )


def brute_force_lists(model, weights, top):
    """For each row, the unseen columns that have entries, by falling score."""
    rows, columns = (model.factors(side).to_numpy(float)[:, 1:] for side in ("rows", "columns"))
    scores = columns[:, 0] + np.einsum("mk,nk->mn", rows[:, 1:], columns[:, 1:])
    orders = np.argsort(-scores, axis=1, kind="stable")
    allowed = (weights == 0) & weights.any(axis=0)
    return [order[mask[order]][:top].tolist() for order, mask in zip(orders, allowed, strict=True)]


def lists_of(frame, rows):
    found = frame.groupby("row")["column"].agg(list)
    return [found.get(row, []) for row in rows]
