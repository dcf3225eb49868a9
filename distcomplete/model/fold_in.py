"""A model with more rows, without a refit."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np
import pyarrow as pa
from scipy.sparse import coo_array, csr_array, diags_array

from distcomplete.blocked.observations import Observations
from distcomplete.core.errors import InputError, warn
from distcomplete.core.ids import UNKNOWN, Vocabulary, same_type
from distcomplete.linalg.inference import Posterior
from distcomplete.model.factorization import Factorization, Side
from distcomplete.model.lookup import all_entries
from distcomplete.model.new_rows import NewRows, solve_rows
from distcomplete.model.pattern import SMALL, Seen, SeenBlock


def fold_in(model: Factorization, new: Observations) -> Factorization:
    """A row that the model knows is replaced. Columns that it does not know are not added."""
    entries = _entries(model, new)
    counts, solved = entries.counts, solve_rows(model, entries)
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
    shape, known = (len(ids), len(model.columns.means)), entries.indices != UNKNOWN
    where = places.repeat(counts), entries.indices[known]
    extra = coo_array((entries.weights[known], where), shape)
    seen = _seen_with(model, extra, kept=sources < len(old))
    small = vocabulary.counts.sum() <= SMALL
    return replace(model, rows=rows, posterior=posterior, seen=seen.in_memory() if small else seen)


def _entries(model: Factorization, new: Observations) -> NewRows:
    rows, own_columns, values, weights = all_entries(new)
    columns = model.columns.locate(new.columns.ids)[own_columns]
    known = columns != UNKNOWN
    if not known.all():
        example = new.columns.ids[own_columns[np.argmin(known)]].as_py()
        if not known.any():
            raise InputError(
                f"none of the new rows' columns, such as {example!r}, is known to the model"
            )
        warn(
            f"{np.count_nonzero(~known):,} of {len(known):,} new entries are in columns that the "
            f"model does not know, such as {example!r}; those columns stay cold until a refit"
        )
    return NewRows.of(model, len(new.rows), (rows, columns), values, weights)


def _seen_with(model: Factorization, extra: coo_array, kept: np.ndarray) -> Seen:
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
