"""New rows without a refit: each is solved against the columns as they stand."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np
import pyarrow as pa
from scipy.sparse import coo_array, csr_array, diags_array

from distcomplete.engine.sampling import Pattern
from distcomplete.errors import InputError
from distcomplete.ids import UNKNOWN, Vocabulary, same_type
from distcomplete.linalg import gaussian
from distcomplete.linalg.gaussian import Posterior
from distcomplete.model.parameters import Parameters, Side
from distcomplete.model.seen import SMALL, Seen, SeenBlock
from distcomplete.model.uncertainty import long_posteriors
from distcomplete.observations import Observations


def fold_in(model: Parameters, new: Observations) -> Parameters:
    """A row that the model knows is replaced. Entries in columns that it does not are ignored."""
    values, weights = _known_entries(model, new)
    solved = _solve(model, values, weights)
    counts = np.diff(values.indptr)
    solved = solved.moved_to(solved.means * (counts > 0)[:, None])

    old = model.rows.vocabulary
    places = old.indices(new.rows.ids).astype(np.int64)
    added = places == UNKNOWN
    places[added] = len(old) + np.arange(added.sum())
    # Where each row comes from, in the old rows followed by the new.
    sources = np.arange(len(old) + added.sum())
    changed = np.flatnonzero(added | (counts > 0))
    sources[places[changed]] = len(old) + changed
    ids = pa.concat_arrays(same_type([old.ids, new.rows.ids.filter(added)]))
    vocabulary = Vocabulary(ids, np.r_[old.counts, counts][sources])
    rows = Side(vocabulary, np.vstack([model.rows.means, solved.means])[sources], model.rows.prior)

    posterior = model.posterior
    if posterior is not None and model.transposed:
        posterior = Posterior.stack([posterior, solved]).take(sources)
    entries = weights.tocoo()
    shape = len(ids), entries.shape[1]
    extra = coo_array((entries.data, (places[entries.row], entries.col)), shape)
    seen = _seen_with(model, extra, kept=sources < len(old))
    small = vocabulary.counts.sum() <= SMALL
    return replace(model, rows=rows, posterior=posterior, seen=seen.in_memory() if small else seen)


def _known_entries(model: Parameters, new: Observations) -> tuple[csr_array, csr_array]:
    """The values and weights in the model's units: the new rows by the model's columns."""
    blocks = [load() for load in new.loaders]
    long = np.concatenate(
        [b.start + np.repeat(np.arange(b.height), np.diff(b.indptr)) for b in blocks]
    )
    short = np.concatenate([block.indices for block in blocks])
    rows, columns = (short, long) if new.transposed else (long, short)
    columns = model.columns.locate(new.columns.ids)[columns]
    known = columns != UNKNOWN
    if not known.any():
        raise InputError("none of the new rows has an entry in a column that the model knows")
    units = model.units
    values = (np.concatenate([block.values for block in blocks]) - units.offset) / units.scale
    weights = np.ones(len(values))
    if new.weighted:
        weights = (
            np.concatenate([np.asarray(block.weights) for block in blocks]) / units.mean_weight
        )
    places, shape = (rows[known], columns[known]), (len(new.rows), len(model.columns.means))
    return (
        csr_array((values[known].astype(np.float32), places), shape),
        csr_array((weights[known].astype(np.float32), places), shape),
    )


def _solve(model: Parameters, values: csr_array, weights: csr_array) -> Posterior:
    pattern = Pattern.of(values.indptr, values.indices, values.shape[1])
    columns = _column_beliefs(model, pattern.columns)
    features, prior = columns.features(), model.rows.prior or _empirical_prior(model.rows)
    noise, parts = max(model.noise or 0.0, gaussian.NOISE_FLOOR), []
    keep_moments = model.transposed and columns.moments is not None
    for _, span, run in pattern.runs(columns.layout.fitting(gaussian.RUN_BYTES)):
        evidence = gaussian.gather_evidence(
            run, values.data[span], weights.data[span], columns, features
        )
        rows = gaussian.infer(evidence, prior, noise)
        parts.append(rows if keep_moments else rows._replace(moments=None))
    return Posterior.stack(parts)


def _column_beliefs(model: Parameters, columns: np.ndarray) -> Posterior:
    if model.posterior is None:
        return Posterior.certain(model.columns.means[columns])
    if model.transposed:
        return Posterior.stack([part for _, part in long_posteriors(model, columns)])
    return model.posterior.take(columns)


def _empirical_prior(side: Side) -> gaussian.Prior:
    summed = gaussian.moment_sum(side.means[side.vocabulary.counts > 0])
    return gaussian.estimate_prior(summed, side.means.shape[1], shifted=False, biases=True)


def _seen_with(model: Parameters, extra: coo_array, kept: np.ndarray) -> Seen:
    by_block_side = csr_array(extra.T if model.transposed else extra)
    bounds = np.r_[model.seen.bounds[:-1], by_block_side.shape[0]]
    loaders: list[Callable[[], SeenBlock]] = []
    for load, (start, stop) in zip(model.seen.loaders, pairwise(bounds), strict=True):
        mask = kept if model.transposed else kept[start:stop]
        loaders.append(partial(_merged, load, by_block_side[start:stop], mask, model.transposed))
    return Seen(bounds, loaders, model.seen.owner)


def _merged(
    load: Callable[[], SeenBlock], extra: csr_array, kept: np.ndarray, by_column: bool
) -> SeenBlock:
    indptr, indices, weights = load()
    indptr = np.pad(indptr, (0, extra.shape[0] + 1 - len(indptr)), mode="edge")
    old = SeenBlock(indptr, indices, weights).matrix(extra.shape[1])
    keep = diags_array(kept.astype(np.float32))
    merged = csr_array((old @ keep if by_column else keep @ old) + extra)
    merged.sort_indices()
    weights = None if (merged.data == 1).all() else merged.data
    return SeenBlock(merged.indptr.astype(np.int64), merged.indices.astype(np.int32), weights)
